"""A block's columns a few at a time, centred, with sparse ones kept sparse."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from smisis._core.matrix.base import Block
from smisis._support.arrays import Floats, Indices
from smisis._support.threads import checkpoint

_PIECE_CELLS, _NARROWEST_PIECE = 2**19, 32
_RARE = 1 / 8  # a fuller column is quicker to work on when written out


def raw_pieces(block: Block, n_rows: int, narrowest: int = _NARROWEST_PIECE) -> Iterator[tuple[Indices, Any]]:
    """Yield raw copies of the block's columns, a few at a time. The rare ones stay sparse."""
    positions = np.arange(block.stop - block.start)
    if (matrix := block.as_sparse()) is not None:
        rare = np.diff(matrix.indptr) <= _RARE * n_rows
        if rare.any():
            yield block.start + positions[rare], sparse.csr_array(matrix[positions[rare]], dtype=float)
        positions = positions[~rare]
    step = max(narrowest, _PIECE_CELLS // n_rows)
    for first in range(0, len(positions), step):
        checkpoint()
        yield block.start + positions[first : first + step], block.take_raw(positions[first : first + step])


def _by_entry(matrix: Any, values: Floats) -> Floats:
    return np.repeat(values, np.diff(matrix.indptr))


def with_data(matrix: Any, data: Floats) -> Any:
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


class Centred:
    """Centred columns, as `values - offset[:, None]` so that sparse ones stay so. A missing value is 0."""

    def __init__(self, raw: Any, centre: Floats) -> None:
        self.values, self.centre = raw, centre
        if sparse.issparse(raw):
            np.copyto(raw.data, _by_entry(raw, centre), where=np.isnan(raw.data))
            self.offset = centre
        else:
            raw -= centre[:, None]
            np.copyto(raw, 0.0, where=np.isnan(raw))
            self.offset = np.zeros(len(centre))

    @classmethod
    def at_means(cls, raw: Any, shares: Floats) -> "Centred":
        centre = raw @ shares
        if len(incomplete := np.flatnonzero(np.isnan(centre))):
            part = raw[incomplete]
            if sparse.issparse(part):
                known, missing = (with_data(part, f(part.data)) for f in (np.nan_to_num, np.isnan))
            else:
                known, missing = np.nan_to_num(part), np.isnan(part)
            centre[incomplete] = known @ shares / np.maximum(1 - missing @ shares, 1e-300)
        return cls(raw, centre)

    def factors(self, shares: Floats) -> Floats:
        """Compute the reciprocal standard deviations, with 0 for a column that varies only by rounding."""
        std = np.sqrt(np.maximum(self.values**2 @ shares - self.offset**2, 0))
        return 1 / np.where(std > 1e-13 * np.abs(self.centre), std, np.inf)

    def times(self, by_row: Floats) -> Floats:
        return self.values @ by_row - np.outer(self.offset, by_row.sum(axis=0))

    def transposed_times(self, by_column: Floats) -> Floats:
        return self.values.T @ by_column - self.offset @ by_column

    def gram(self, factors: Floats, precision: type = np.float64) -> Floats:
        if not sparse.issparse(self.values):
            scaled = np.multiply(self.values, factors[:, None], out=np.empty(self.values.shape, precision))
            return scaled.T @ scaled
        scaled = with_data(self.values, self.values.data * _by_entry(self.values, factors))
        offset = self.offset * factors
        cross = scaled.T @ offset
        return (scaled.T @ scaled).toarray() - cross - cross[:, None] + offset @ offset
