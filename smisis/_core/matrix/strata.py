"""The share of a column's variance that lies within strata, which is all that a stratified loss can see."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from smisis._core.matrix.simd import StridedView
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.compiled import kernel

# The columns that are summed at once, so that their totals and the lines of memory being read stay in cache.
_STRIPE_OF_ROWS, _STRIPE_OF_COLUMNS = 512, 32


class StratumRows(NamedTuple):
    """Some rows of a source with their positive weights, stratum by stratum."""

    rows: Indices
    ends: Indices  # of each stratum in `rows`
    weights: Floats  # in the order of `rows`

    def of_dense(self, view: StridedView) -> Floats:
        """Divide each column's weighted sum of squares within strata by that about its overall mean.

        It is 0 for a constant column, and NaN for one with a missing value.
        """
        step, stripe = (1, _STRIPE_OF_ROWS) if view.row_major else (view.stride, _STRIPE_OF_COLUMNS)
        starts = view.row_starts()[self.rows]
        return _within_shares(view.flat, starts, step, view.width, stripe, self.ends, self.weights)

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
def _within_shares(
    flat: Array, starts: Indices, step: int, width: int, stripe: int, ends: Indices, weights: Floats
) -> Floats:
    """Column j has its value for the place i at `flat[starts[i] + j * step]`.

    Values are measured from the first of their stratum, so a column that is constant there adds exact zeros.
    """
    shares, whole = np.empty(width), weights.sum()
    line, origin, first, sums = np.empty(stripe), np.empty(stripe), np.empty(stripe), np.empty(stripe)
    within, linear, between = np.empty(stripe), np.empty(stripe), np.empty(stripe)
    for left in range(0, width, stripe):
        count, start = min(stripe, width - left), 0
        for j in range(count):
            origin[j] = flat[starts[0] + (left + j) * step]
            within[j] = linear[j] = between[j] = sums[j] = 0.0
        for end in ends:
            size = 0.0
            for place in range(start, end):
                values, weight = flat[starts[place] + left * step :], weights[place]
                target = first if place == start else line
                if step == 1:
                    for j in range(count):
                        target[j] = values[j]
                else:
                    for j in range(count):
                        target[j] = values[np.uintp(j * step)]
                size += weight
                if place > start:
                    for j in range(count):
                        gap = line[j] - first[j]
                        sums[j] += weight * gap
                        within[j] += weight * gap * gap
            inverse = 1 / size
            for j in range(count):
                gap = sums[j] * inverse
                mean = first[j] - origin[j] + gap
                within[j] -= sums[j] * gap
                linear[j] += size * mean
                between[j] += size * mean * mean
                sums[j] = 0.0
            start = end
        for j in range(count):
            total = within[j] + between[j] - linear[j] * linear[j] / whole
            shares[left + j] = 0.0 if total <= 0 else within[j] / total
    return shares
