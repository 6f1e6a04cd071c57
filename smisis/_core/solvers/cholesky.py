"""Small symmetric solves that tolerate collinear columns, and the effect of dropping coefficients."""

import numpy as np

from smisis._core.families.kernels import invert_in_place
from smisis._support.arrays import Floats, Indices
from smisis._support.compiled import kernel

_ALIASED = 1e-13


@kernel
def solve_in_place(matrix: Floats, vector: Floats, size: int) -> float:
    """Solve a symmetric system by Cholesky's method into `vector`, and return vector' matrix^-1 vector.

    Only the leading `size` rows count. An unknown that those before it make redundant is set to 0. The
    Cholesky factor overwrites `matrix`, with reciprocals on the diagonal and 0 there for such an unknown.
    """
    quadratic = 0.0
    for a in range(size):
        for b in range(a + 1):
            rest = matrix[a, b]
            for c in range(b):
                rest -= matrix[a, c] * matrix[b, c]
            if b < a:
                matrix[a, b] = rest * matrix[b, b]
            else:
                matrix[a, a] = 1 / np.sqrt(rest) if rest > _ALIASED * matrix[a, a] and rest > 0 else 0.0
        rest = vector[a]
        for c in range(a):
            rest -= matrix[a, c] * vector[c]
        vector[a] = rest * matrix[a, a]
        quadratic += vector[a] * vector[a]
    for a in range(size - 1, -1, -1):
        vector[a] *= matrix[a, a]
        for c in range(a):
            vector[c] -= matrix[a, c] * vector[a]
    return quadratic


@kernel
def drop_each(hessian: Floats, coef: Floats, bounds: Indices) -> tuple[Floats, Floats]:
    """Find the effect of setting each group of coefficients to 0, on a quadratic with its minimum at `coef`.

    With V the inverse Hessian, the loss rises by half Wald's statistic, b_g' V_gg^-1 b_g / 2, and the minimum
    moves to b - V_.g V_gg^-1 b_g. Group g is `bounds[g]:bounds[g + 1]`.

    Returns
    -------
    rises, moved : (groups,) and (groups, coefficients)
    """
    size, groups = len(coef), len(bounds) - 1
    inverse = np.empty((size, size))
    for a in range(size):
        for b in range(size):
            inverse[a, b] = hessian[a, b]
        # The jitter keeps the inverse finite where a direction is redundant.
        inverse[a, a] += 1e-12 * (hessian[a, a] if hessian[a, a] > 0 else 1.0)
    invert_in_place(inverse, 0.0, np.empty(size))

    rises, moved = np.empty(groups), np.empty((groups, size))
    block, multipliers = np.empty((size, size)), np.empty(size)
    for group in range(groups):
        first, count = bounds[group], bounds[group + 1] - bounds[group]
        for a in range(count):
            multipliers[a] = coef[first + a]
            for b in range(count):
                block[a, b] = inverse[first + a, first + b]
        rises[group] = solve_in_place(block, multipliers, count) / 2
        for b in range(size):
            moved[group, b] = coef[b]
            for a in range(count):
                moved[group, b] -= inverse[first + a, b] * multipliers[a]
    return rises, moved
