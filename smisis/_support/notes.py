"""What a fit tells its user, and pieces of those sentences. Code goes by a note's kind, not its text."""

import difflib
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

Kind = Literal[
    "data",  # rows or columns that were dropped, converted or matched
    "imputation",
    "option",  # one that had no effect
    "search",
    "estimate",  # of a parameter of the family
    "convergence",
    "separation",
    "shrinkage",
    "ridge",
    "signature",  # its terms were drawn from an averaged model
    "copies",  # selected terms have near-copies
    "limits",  # on new rows' values
    "diagnostic",  # the data contradict an assumption
]

SHOWN = 5


@dataclass(frozen=True)
class Note:
    kind: Kind
    text: str
    alert: bool = False  # the answer may be wrong, so it is also a warning


class Notes:
    """Notes in the order given, each once."""

    def __init__(self, notes: Iterable[Note] = ()) -> None:
        self._notes = dict.fromkeys(notes)

    def add(self, text: str, *, kind: Kind = "data", alert: bool = False) -> None:
        self._notes[Note(kind, text, alert)] = None

    def __iter__(self) -> Iterator[Note]:
        return iter(self._notes)

    @property
    def texts(self) -> list[str]:
        return [note.text for note in self]

    @property
    def alerts(self) -> list[str]:
        return [note.text for note in self if note.alert]


def shown(value: Any) -> str:
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def one_line(text: Any) -> str:
    """Write line breaks and other control characters as Python writes them."""
    hidden = ("Cc", "Cs", "Zl", "Zp")
    return "".join(repr(each)[1:-1] if unicodedata.category(each) in hidden else each for each in str(text))


def listed(values: Sequence[Any], total: int | None = None) -> str:
    """List the first few values, and count the rest. Give `total` if `values` are only the first few."""
    hidden = (len(values) if total is None else total) - min(len(values), SHOWN)
    rest = f" and {hidden:,} more" if hidden else ""
    return ", ".join(shown(value) for value in values[:SHOWN]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def nearest_column(name: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the known name nearest to `name`, if any is near."""
    wanted = name.strip().casefold()
    by_folded = {other.strip().casefold(): other for other in known}
    near = [other for other in by_folded if abs(len(other) - len(wanted)) <= 2]
    if len(near) > 2_000:  # difflib is slow, and one slip leaves the start or the end intact
        half = len(wanted) // 2
        near = [other for other in near if other.startswith(wanted[:half]) or other.endswith(wanted[half:])]
    matches = [wanted] if wanted in by_folded else difflib.get_close_matches(wanted, near, n=1)
    # `HLA-DRB1` without quotes arrives here as `HLA`.
    matches = matches or [other for other in by_folded if wanted and other.startswith(wanted)]
    if not matches:
        return ""
    match = by_folded[matches[0]]
    written = "" if match.isidentifier() else f" In a formula a column of that name is Q({match!r})."
    return f" Did you mean {match!r}?{written}"
