"""What a fit has to tell its user. Code goes by a note's kind, and never by its wording."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Literal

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
