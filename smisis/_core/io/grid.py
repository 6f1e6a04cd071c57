"""Rows of cells as text, before anything is known about headers or types."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

T = TypeVar("T")
_SAMPLE_SIZE = 30


def spread(items: Sequence[T]) -> Sequence[T]:
    """A few items from all through the sequence."""
    return items[:: max(len(items) // _SAMPLE_SIZE, 1)]


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank. They are split on demand: all cells at once would fill the memory."""

    records: list[Any]
    line_numbers: list[int]
    split: Callable[[Any], list[str]]
    sep: str | None = None

    def __len__(self) -> int:
        return len(self.records)

    def __iter__(self) -> Iterator[list[str]]:
        return map(self.split, self.records)

    def row(self, position: int) -> list[str]:
        return self.split(self.records[position])

    def section(self, start: int, stop: int | None = None) -> "Grid":
        return replace(self, records=self.records[start:stop], line_numbers=self.line_numbers[start:stop])

    def sample(self) -> list[list[str]]:
        return [self.split(record) for record in spread(self.records)]
