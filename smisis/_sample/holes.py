"""`max_missing=`: the columns of a source that have too many holes."""

import numpy as np

from smisis._columns import Block, ColumnSource
from smisis._columns.base import BLOCK_CELLS
from smisis._support.arrays import Indices


class _HoleCounts:
    def __init__(self, n_rows: int, incomplete: Indices) -> None:
        self._step, self._incomplete = max(1, BLOCK_CELLS // 8 // n_rows), incomplete

    def __call__(self, block: Block) -> Indices:
        first, last = self._incomplete.searchsorted([block.start, block.stop])
        own = self._incomplete[first:last] - block.start
        if (matrix := block.as_sparse()) is not None:
            entries = matrix[own].tocoo()
            return np.bincount(entries.row[np.isnan(entries.data)], minlength=len(own))
        pieces = np.split(own, range(self._step, len(own), self._step))
        return np.concatenate([np.isnan(block.take_raw(piece)).sum(axis=1) for piece in pieces])


def too_incomplete(source: ColumnSource, max_missing: float) -> Indices:
    incomplete = source.audit().incomplete
    if not len(incomplete):
        return incomplete
    counts = np.concatenate(list(source.map_blocks(_HoleCounts(source.n_rows, incomplete))))
    return incomplete[counts / source.n_rows > max_missing]
