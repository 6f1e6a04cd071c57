"""Column names, made and indexed only when asked for, since there may be millions."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

_NUMBERED = re.compile(r"x([1-9][0-9]{0,17})")
# A fit asks for only a few names. An index of millions would cost far more than that many scans.
_MOST_SCANS = 16


def name_of(label: Any) -> str:
    """Among names of two levels, pandas files a plain "y" as ("y", "")."""
    if isinstance(label, tuple) and len(filled := [part for part in label if part != ""]) == 1:
        return str(filled[0])
    return str(label)


class Names:
    """The given labels as text, or x1, x2, ... where there are none."""

    _n_asked = 0

    def __init__(self, labels: Sequence[Any] | Any | None, count: int) -> None:
        if labels is not None and len(labels) != count:
            raise ValueError(f"There are {len(labels)} names for {count} columns. Give one name a column.")
        if labels is not None and getattr(labels, "nlevels", 1) > 1:
            labels = list(map(name_of, labels))
        self._labels = getattr(labels, "array", labels)  # a Series would be indexed by label
        self._count = count

    def __getitem__(self, position: int) -> str:
        return f"x{position + 1}" if self._labels is None else str(self._labels[position])

    def all(self) -> list[str]:
        if self._labels is None:
            return [f"x{number}" for number in range(1, self._count + 1)]
        return list(map(str, self._labels.tolist() if hasattr(self._labels, "tolist") else self._labels))

    def position(self, name: str) -> int | None:
        if self._labels is not None:
            self._n_asked += 1
            if self._n_asked > _MOST_SCANS:
                return self._positions.get(name)
            try:
                return (
                    self._count - 1 - self._backwards.index(name)
                )  # of equal names the last, as in the index
            except ValueError:
                return None
        match = _NUMBERED.fullmatch(name)
        return int(match[1]) - 1 if match and int(match[1]) <= self._count else None

    def refuse_repeats(self, where: str) -> None:
        names = self.all()
        if len(set(names)) < len(names):
            name, times = Counter(names).most_common(1)[0]
            raise ValueError(f"{times} columns of {where} are named {name!r}. Give each column its own name.")

    @cached_property
    def _backwards(self) -> list[str]:
        return self.all()[::-1]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return dict(zip(reversed(self._backwards), range(self._count), strict=True))
