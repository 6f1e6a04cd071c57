"""A source with the same names and rows as another, and its values passed through a function."""

from collections.abc import Callable, Iterator

import numpy as np

from smisis._core.matrix.base import BLOCK_CELLS, ColumnSource
from smisis._core.matrix.dense import DenseColumns
from smisis._core.matrix.spool import Spool
from smisis._core.matrix.streamed import StreamedColumns
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.threads import checkpoint

# Given columns, one a line, and their positions. It may write to them.
Change = Callable[[Floats, Indices], Floats]

_MOST_CELLS_HELD = 2**25


def in_pieces(source: ColumnSource, positions: Indices) -> Iterator[tuple[Floats, Indices]]:
    """These columns, a few at a time, with their positions."""
    step = max(1, BLOCK_CELLS // 4 // max(1, source.n_rows))
    for start in range(0, len(positions), step):
        checkpoint()
        yield source.take_raw(positions[start : start + step]), positions[start : start + step]


class _Changing(StreamedColumns):
    def _read(self, columns: slice | Indices) -> Array:
        return self._reader(columns)  # the inner source words its own errors


def on_demand(source: ColumnSource, change: Change) -> ColumnSource:
    every = np.arange(source.n_columns)

    def read(columns: slice | Indices) -> Floats:
        return change(source.take_raw(every[columns]), every[columns]).T

    return _Changing(read, "", (source.n_rows, source.n_columns), source.names(), source.sample_ids)


def changed(source: ColumnSource, change: Change, *, spool_as: type | None = None) -> ColumnSource:
    """Held in memory if small. Otherwise kept in a temporary file of the type `spool_as`, or made anew."""
    shape, pieces = (source.n_rows, source.n_columns), in_pieces(source, np.arange(source.n_columns))
    if source.n_rows * source.n_columns <= _MOST_CELLS_HELD:
        values = np.empty(shape[::-1])
        for lines, positions in pieces:
            values[positions] = change(lines, positions)
        return DenseColumns(values.T, source.names(), source.sample_ids)
    if spool_as is None:
        return on_demand(source, change)
    spool = Spool(source.n_rows, spool_as)
    for lines, positions in pieces:
        spool.add(change(lines, positions))
    return _Changing(lambda columns: spool.read(columns).T, "", shape, source.names(), source.sample_ids)
