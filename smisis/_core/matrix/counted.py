"""A source whose rows have frequencies, so that a missing value reads as its column's weighted mean."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic

import numpy as np

from smisis._core.matrix.base import Audit, Block, ColumnSource, T, fill_holes
from smisis._core.matrix.dense import written_out_products
from smisis._core.matrix.views import BlockView
from smisis._support.arrays import Array, Floats, Indices


def counted_rows(source: ColumnSource, frequency: Floats | None) -> ColumnSource:
    """The source itself where the frequencies change nothing."""
    if frequency is None or not np.ptp(frequency) or not len(source.audit().incomplete):
        return source
    return CountedRows(source, frequency)


class CountedRows(ColumnSource):
    def __init__(self, source: ColumnSource, frequency: Floats) -> None:
        self._source, self._frequency = source, frequency
        self.n_rows, self.n_columns = source.n_rows, source.n_columns
        self.sample_ids, self.imputes_by_default = source.sample_ids, source.imputes_by_default

    def name(self, position: int) -> str:
        return self._source.name(position)

    def names(self) -> list[str]:
        return self._source.names()

    def position(self, name: str) -> int | None:
        return self._source.position(name)

    def audit(self) -> Audit:
        return self._source.audit()

    def take_raw(self, positions: Indices) -> Floats:
        return self._source.take_raw(positions)

    def take(self, positions: Indices) -> Floats:
        return fill_holes(self.take_raw(positions), self._frequency)

    def map_blocks(self, task: Callable[[Block], T]) -> Iterator[T]:
        return self._source.map_blocks(_OnCountedBlock(task, self._frequency, self.audit().incomplete))

    def select_rows(self, rows: Indices) -> ColumnSource:
        return CountedRows(self._source.select_rows(rows), self._frequency[rows])


@dataclass
class _OnCountedBlock(Generic[T]):
    task: Callable[[Block], T]
    frequency: Floats
    incomplete: Indices

    def __call__(self, block: Block) -> T:
        first, last = self.incomplete.searchsorted([block.start, block.stop])
        return self.task(_CountedBlock(block, self.frequency, self.incomplete[first:last] - block.start))


class _CountedBlock(BlockView):
    def __init__(self, block: Block, frequency: Floats, incomplete: Indices) -> None:
        super().__init__(block, block.start)
        self._frequency, self._incomplete = frequency, incomplete

    def take(self, positions: Indices) -> Floats:
        return fill_holes(self.take_raw(positions), self._frequency)

    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        """The block's own, with those of its incomplete columns worked out again."""
        sums, squares = map(np.array, super().products(vectors, weights, may_shift=may_shift))
        own = self._incomplete
        sums[:, own], squares[:, own] = written_out_products(self, own, vectors, weights, may_shift=may_shift)
        return sums, squares
