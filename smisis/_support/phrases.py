"""Pieces of the sentences that users read."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

SHOWN = 5


def shown(value: Any) -> str:
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def listed(values: Sequence[Any], total: int | None = None) -> str:
    """`total` counts the values, if only the first few are given."""
    hidden = (len(values) if total is None else total) - min(len(values), SHOWN)
    rest = f" and {hidden:,} more" if hidden else ""
    return ", ".join(shown(value) for value in values[:SHOWN]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def nearest_column(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, if any is near."""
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
