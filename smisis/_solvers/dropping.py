"""What the quadratic expansion about a minimum predicts if one group of coefficients is set to zero."""

import numpy as np

from smisis._solvers.cholesky import solve_in_place
from smisis._support.arrays import Floats, Indices
from smisis._support.compiled import kernel


@kernel
def drop_each(hessian: Floats, coef: Floats, bounds: Indices) -> tuple[Floats, Floats]:
    """For each group `bounds[g]:bounds[g + 1]`: the rise in loss, and where the other coefficients move."""
    size, groups = len(coef), len(bounds) - 1
    inverse = np.empty((size, size))
    for a in range(size):
        for b in range(size):
            inverse[a, b] = hessian[a, b]
        # The jitter keeps the inverse finite where a direction is redundant.
        inverse[a, a] += 1e-12 * (hessian[a, a] if hessian[a, a] > 0 else 1.0)
    for pivot in range(size):  # Gauss-Jordan elimination
        reciprocal = 1 / inverse[pivot, pivot] if inverse[pivot, pivot] > 0 else 0.0
        inverse[pivot, pivot] = 1.0
        for b in range(size):
            inverse[pivot, b] *= reciprocal
        for a in range(size):
            if a != pivot:
                factor, inverse[a, pivot] = inverse[a, pivot], 0.0
                for b in range(size):
                    inverse[a, b] -= factor * inverse[pivot, b]

    rises, moved = np.empty(groups), np.empty((groups, size))
    block, pull = np.empty((size, size)), np.empty(size)
    for group in range(groups):
        first, count = bounds[group], bounds[group + 1] - bounds[group]
        for a in range(count):
            pull[a] = coef[first + a]
            for b in range(count):
                block[a, b] = inverse[first + a, first + b]
        rises[group] = solve_in_place(block, pull, count) / 2
        for b in range(size):
            moved[group, b] = coef[b]
            for a in range(count):
                moved[group, b] -= inverse[first + a, b] * pull[a]
    return rises, moved
