"""The share of a column's variance that lies within strata, which is all that a stratified loss can see.

The kernels add a stratum's rows one at a time, by West's (1979) updates. A row of weight w that lies d from
the mean of the earlier ones, whose weight is W, moves that mean by d w / (W + w) and adds d^2 w W / (W + w)
to the sum of squares. So a column that is constant within strata gives an exact zero.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from smisis._core.matrix.simd import StridedView
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.compiled import kernel

_STRIPE = 1024  # the columns of a row-major block that are summed at once, so that their totals stay in cache


@dataclass(frozen=True)
class StratumRows:
    """Some rows of a source with their positive weights, stratum by stratum."""

    rows: Indices
    ends: Indices  # of each stratum in `rows`
    weights: Floats  # in the order of `rows`

    @cached_property
    def _by_rank(self) -> tuple[Indices, Indices, Floats, Floats, Floats]:
        """Lay out the first row of every stratum, then the second, and so on, the largest strata first.

        Returns the positions in `rows`, where each rank ends, the two factors of each row's update, and the
        strata's weights.
        """
        counts = np.diff(self.ends, prepend=0)
        ranks = np.arange(len(self.rows)) - np.repeat(self.ends - counts, counts)
        places = np.lexsort((-np.repeat(counts, counts), ranks))
        ends, weights = np.cumsum(np.bincount(ranks)), self.weights[places]
        sizes, before = np.zeros(len(counts)), np.empty(len(places))
        for start, end in zip([0, *ends[:-1]], ends, strict=True):
            before[start:end] = sizes[: end - start]
            sizes[: end - start] += weights[start:end]
        moves = weights / (before + weights)
        return places, ends, moves, moves * before, sizes

    def of_dense(self, view: StridedView) -> Floats:
        """Divide each column's weighted sum of squares within strata by that about its overall mean.

        It is 0 for a constant column, and NaN for one with a missing value.
        """
        starts = view.row_starts()[self.rows]
        if view.row_major:
            return _shares_row_major(view.flat, starts, view.width, self.ends, self.weights)
        places, ends, moves, gains, sizes = self._by_rank
        return _shares_column_major(
            view.flat, starts[places], view.stride, view.width, ends, moves, gains, sizes
        )

    def of_sparse(self, matrix: Any) -> Floats:
        """Do as `of_dense` for a sparse matrix of (columns, rows)."""
        shape = len(self.ends), matrix.shape[1]
        summing = sparse.csr_array((self.weights, self.rows, np.append(0, self.ends)), shape)
        matrix, sizes = sparse.csr_array(matrix, dtype=float), summing.sum(axis=1)
        squares, sums = matrix.power(2) @ summing.sum(axis=0), matrix @ summing.T
        within = squares - sums.power(2) @ (1 / sizes)
        total = squares - sums.sum(axis=1) ** 2 / sizes.sum()
        return np.asarray(np.where(within <= 1e-12 * squares, 0.0, within / np.maximum(total, 1e-300)))


@kernel
def _shares_row_major(flat: Array, starts: Indices, width: int, ends: Indices, weights: Floats) -> Floats:
    """The strata's means are then added up by the same updates, which gives the squares between them."""
    shares, means, overall = np.empty(width), np.empty(_STRIPE), np.empty(_STRIPE)
    within, between = np.empty(_STRIPE), np.empty(_STRIPE)
    for left in range(0, width, _STRIPE):
        count, start, whole = min(_STRIPE, width - left), 0, 0.0
        for j in range(count):
            within[j] = between[j] = overall[j] = 0.0
        for end in ends:
            values, size = flat[starts[start] + left :], weights[start]
            for j in range(count):
                means[j] = values[j]
            for place in range(start + 1, end):
                values, move = flat[starts[place] + left :], weights[place] / (size + weights[place])
                for j in range(count):
                    gap = values[j] - means[j]
                    means[j] += move * gap
                    within[j] += move * size * gap * gap
                size += weights[place]
            move = size / (whole + size)
            for j in range(count):
                gap = means[j] - overall[j]
                overall[j] += move * gap
                between[j] += move * whole * gap * gap
            start, whole = end, whole + size
        for j in range(count):
            shares[left + j] = within[j] / (within[j] + between[j]) if within[j] else 0.0
    return shares


@kernel
def _shares_column_major(
    flat: Array,
    starts: Indices,
    stride: int,
    width: int,
    ends: Indices,
    moves: Floats,
    gains: Floats,
    sizes: Floats,
) -> Floats:
    """All strata are updated at once, rank by rank, so that the loops can be vectorized."""
    shares, gaps, whole, count = np.empty(width), np.empty(len(starts)), sizes.sum(), len(sizes)
    means, later, later_gains = gaps[:count], gaps[count:], gains[count:]
    for j in range(width):
        values = flat[j * stride :]
        for place in range(len(starts)):
            gaps[place] = values[np.uintp(starts[place])]
        for rank in range(1, len(ends)):
            own, move = gaps[ends[rank - 1] : ends[rank]], moves[ends[rank - 1] :]
            for stratum in range(len(own)):
                own[stratum] -= means[stratum]
                means[stratum] += move[stratum] * own[stratum]
        within = linear = squares = 0.0
        for place in range(len(later)):
            within += later_gains[place] * later[place] * later[place]
        for stratum in range(count):
            gap = means[stratum] - means[0]
            linear, squares = linear + sizes[stratum] * gap, squares + sizes[stratum] * gap * gap
        between = squares - linear * linear / whole
        shares[j] = within / (within + between) if within else 0.0
    return shares
