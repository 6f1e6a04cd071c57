"""`max_missing=`: the columns of a source that have too many holes."""

import numpy as np

from smisis._columns import Block, ColumnSource
from smisis._columns.base import BLOCK_CELLS
from smisis._support.arrays import Floats, Indices


class _MissingCounts:
    def __init__(self, frequency: Floats, incomplete: Indices) -> None:
        self._frequency, self._incomplete = frequency, incomplete
        self._step = max(1, BLOCK_CELLS // 8 // len(frequency))

    def __call__(self, block: Block) -> Floats:
        first, last = self._incomplete.searchsorted([block.start, block.stop])
        own = self._incomplete[first:last] - block.start
        if (matrix := block.as_sparse()) is not None:
            entries = matrix[own].tocoo()
            missing = np.isnan(entries.data)
            counts = np.bincount(entries.row[missing], self._frequency[entries.col[missing]], len(own))
            return counts.astype(float)
        pieces = np.split(own, range(self._step, len(own), self._step))
        return np.concatenate([np.isnan(block.take_raw(piece)) @ self._frequency for piece in pieces])


def too_incomplete(source: ColumnSource, max_missing: float, frequency: Floats) -> Indices:
    incomplete = source.audit().incomplete
    if not len(incomplete):
        return incomplete
    counts = np.concatenate(list(source.map_blocks(_MissingCounts(frequency, incomplete))))
    return incomplete[counts / frequency.sum() > max_missing]
