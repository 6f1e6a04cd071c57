"""Sources with the same names and rows as another, but with transformed or differently imputed values."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Generic

import numpy as np

from smisis._core.io.matrices.base import ScratchFile
from smisis._core.matrix.base import BLOCK_CELLS, Audit, Block, ColumnSource, T, impute_means
from smisis._core.matrix.dense import DenseColumns, explicit_products
from smisis._core.matrix.streamed import StreamedColumns
from smisis._core.matrix.views import BlockView
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.threads import checkpoint

# It takes (columns, rows), which it may overwrite, and the columns' positions.
Transform = Callable[[Floats, Indices], Floats]

_MOST_CELLS_HELD = 2**25


def positions_in(source: ColumnSource, names: Collection[str]) -> Indices:
    """Return the sorted positions of those of `names` that the source has."""
    if len(names) < source.n_columns:
        return np.array(sorted(at for at in map(source.position, names) if at is not None), dtype=np.intp)
    wanted = set(names)
    return np.flatnonzero([name in wanted for name in source.names()])


def in_pieces(source: ColumnSource, positions: Indices) -> Iterator[tuple[Floats, Indices]]:
    """Yield the raw columns at `positions` a few at a time, as (columns, rows), with their positions."""
    step = max(1, BLOCK_CELLS // 4 // max(1, source.n_rows))
    for start in range(0, len(positions), step):
        checkpoint()
        yield source.take_raw(positions[start : start + step]), positions[start : start + step]


class _TransformedColumns(StreamedColumns):
    def _read(self, columns: slice | Indices) -> Array:
        return self._reader(columns)  # the inner source words its own errors


def on_demand(source: ColumnSource, change: Transform) -> ColumnSource:
    """Return a source that applies `change` to the columns each time that they are read."""
    every = np.arange(source.n_columns)

    def read(columns: slice | Indices) -> Floats:
        return change(source.take_raw(every[columns]), every[columns]).T

    return _TransformedColumns(read, "", (source.n_rows, source.n_columns), source.names(), source.sample_ids)


def changed(source: ColumnSource, change: Transform, *, scratch_dtype: type | None = None) -> ColumnSource:
    """Return a source whose columns are those of `source` passed through `change`.

    A small result is held in memory. A large one is kept in a temporary file of the type `scratch_dtype` or,
    without that, computed on demand.
    """
    shape, pieces = (source.n_rows, source.n_columns), in_pieces(source, np.arange(source.n_columns))
    if source.n_rows * source.n_columns <= _MOST_CELLS_HELD:
        values = np.empty(shape[::-1])
        for lines, positions in pieces:
            values[positions] = change(lines, positions)
        return DenseColumns(values.T, source.names(), source.sample_ids)
    if scratch_dtype is None:
        return on_demand(source, change)
    scratch = ScratchFile(source.n_rows, scratch_dtype)
    for lines, positions in pieces:
        scratch.add(change(lines, positions))
    return _TransformedColumns(
        lambda columns: scratch.read(columns).T, "", shape, source.names(), source.sample_ids
    )


def with_frequencies(source: ColumnSource, frequency: Floats | None) -> ColumnSource:
    """Impute missing values by frequency-weighted means, where that makes a difference."""
    if frequency is None or not np.ptp(frequency) or not len(source.audit().incomplete):
        return source
    return FrequencyWeightedColumns(source, frequency)


class FrequencyWeightedColumns(ColumnSource):
    """A source whose missing values read as sum_i f_i x_ij / sum_i f_i, for frequencies f_i."""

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
        return impute_means(self.take_raw(positions), self._frequency)

    def map_blocks(self, task: Callable[[Block], T]) -> Iterator[T]:
        return self._source.map_blocks(_OnWeightedBlock(task, self._frequency, self.audit().incomplete))

    def select_rows(self, rows: Indices) -> ColumnSource:
        return FrequencyWeightedColumns(self._source.select_rows(rows), self._frequency[rows])


@dataclass
class _OnWeightedBlock(Generic[T]):
    task: Callable[[Block], T]
    frequency: Floats
    incomplete: Indices

    def __call__(self, block: Block) -> T:
        first, last = self.incomplete.searchsorted([block.start, block.stop])
        return self.task(_WeightedBlock(block, self.frequency, self.incomplete[first:last] - block.start))


class _WeightedBlock(BlockView):
    def __init__(self, block: Block, frequency: Floats, incomplete: Indices) -> None:
        super().__init__(block, block.start)
        self._frequency, self._incomplete = frequency, incomplete

    def take(self, positions: Indices) -> Floats:
        return impute_means(self.take_raw(positions), self._frequency)

    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        """Take the block's own sums, and compute those of its incomplete columns again."""
        sums, squares = map(np.array, super().products(vectors, weights, may_shift=may_shift))
        own = self._incomplete
        sums[:, own], squares[:, own] = explicit_products(self, own, vectors, weights, may_shift=may_shift)
        return sums, squares
