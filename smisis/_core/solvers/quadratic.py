"""A penalized quadratic, minimized by local linear approximation on its Gram matrix.

Coefficients come in groups, `bounds[g]:bounds[g + 1]`. The penalty on a group of norm t has the derivative
max(level[g] - decay * max(t - knee[g], 0), 0); a group of level 0 is free.
"""

import numpy as np

from smisis._core.solvers.cholesky import solve_in_place
from smisis._support.arrays import Floats, Indices
from smisis._support.compiled import inner, kernel

_MAX_SWEEPS = 20_000  # where a minimum is about to vanish, thousands are needed
_SWEEPS_BETWEEN_NEWTON_STEPS = 4


@kernel
def follow_quadratic(
    hessian: Floats,
    centre: Floats,
    centre_gradient: Floats,
    start: Floats,
    bounds: Indices,
    level: Floats,
    knee: Floats,
    decay: float,
    ridges: Floats,
    lambdas: Floats,
    radius: float,
    tolerance: float,
    path: Floats,
    rises: Floats,
) -> tuple[int, bool, bool]:
    """Solve the expansion about `centre` at one lambda after another, each from the solution before.

    `level`, `knee` and `ridges` are for a lambda of 1. Solutions go into `path`, and the expansion's rise
    there into `rises`, until one differs from the first in its groups or in converging, or lies further from
    the centre than `radius`. Returns their number, whether the next was too far, and whether they converged.
    """
    size, groups = len(centre), len(level)
    coef, gradient, ridged = np.empty(size), np.empty(size), np.empty((size, size))
    levels, knees = np.empty(groups), np.empty(groups)
    converged = True
    for place in range(len(lambdas)):
        lam = lambdas[place]
        for group in range(groups):
            levels[group], knees[group] = level[group] * lam, knee[group] * lam
        for a in range(size):
            coef[a] = path[place - 1, a] if place else start[a]
        for a in range(size):
            gradient[a] = centre_gradient[a] + lam * ridges[a] * coef[a]
            for b in range(size):
                ridged[a, b] = hessian[a, b]
                gradient[a] += hessian[a, b] * (coef[b] - centre[b])
            ridged[a, a] += lam * ridges[a]
        solved = minimize_quadratic(ridged, gradient, coef, bounds, levels, knees, decay, tolerance)
        distance = linear = 0.0
        for a in range(size):
            path[place, a] = coef[a]
        for a in range(size):
            linear += centre_gradient[a] * (coef[a] - centre[a])
            distance += (gradient[a] - lam * ridges[a] * coef[a] - centre_gradient[a]) * (coef[a] - centre[a])
        rises[place] = linear + distance / 2
        if not distance <= radius:
            return place, True, converged
        for group in range(groups):
            now = first = False
            for a in range(bounds[group], bounds[group + 1]):
                now, first = now or coef[a] != 0, first or path[0, a] != 0
            if now != first:
                return place, False, converged
        if place and solved != converged:
            return place, False, converged
        converged = solved
    return len(lambdas), False, converged


@kernel
def penalty_change(
    old: Floats, new: Floats, bounds: Indices, level: Floats, knee: Floats, decay: float, ridges: Floats
) -> tuple[float, int]:
    """Compute the change in the penalty from `old` to `new` coefficients, and count the groups that leave.

    It goes group by group, as the penalty's flat part can dwarf the loss of a near perfect fit.
    """
    change, n_leaving = 0.0, 0
    for group in range(len(level)):
        before = after = 0.0
        for a in range(bounds[group], bounds[group + 1]):
            before, after = before + old[a] * old[a], after + new[a] * new[a]
            change += ridges[a] * (new[a] - old[a]) * (new[a] + old[a]) / 2
        n_leaving += (before > 0) & (after == 0)
        flat = knee[group] + level[group] / decay if decay else np.inf
        before, after = min(np.sqrt(before), flat), min(np.sqrt(after), flat)
        excess_before, excess_after = max(before - knee[group], 0.0), max(after - knee[group], 0.0)
        if before != after:
            change += level[group] * (after - before) - decay * (excess_after**2 - excess_before**2) / 2
    return change, n_leaving


@kernel
def minimize_quadratic(
    hessian: Floats,
    gradient: Floats,
    coef: Floats,
    bounds: Indices,
    level: Floats,
    knee: Floats,
    decay: float,
    tolerance: float,
) -> bool:
    """Move `coef`, and the `gradient` there, to a stationary point; say whether it was reached.

    It is block coordinate descent with group soft-thresholding. Each update replaces the penalty by its
    tangent at the current size, the local linear approximation of Zou and Li (2008), so the objective never
    rises.
    """
    size, groups = len(coef), len(level)
    tangent, norms, step = np.empty(groups), np.empty(groups), np.empty(size)
    for sweep in range(_MAX_SWEEPS):
        largest = 0.0
        for group in range(groups):
            first, stop = bounds[group], bounds[group + 1]
            lipschitz = squared = 0.0
            for a in range(first, stop):
                row = 0.0
                for b in range(first, stop):
                    row += abs(hessian[a, b])
                lipschitz = max(lipschitz, row)
                squared += coef[a] * coef[a]
            tangent[group] = max(level[group] - decay * max(np.sqrt(squared) - knee[group], 0.0), 0.0)
            norms[group] = 0.0
            if lipschitz <= 0:
                continue
            squared = 0.0
            for a in range(first, stop):
                step[a] = coef[a] - gradient[a] / lipschitz
            for a in range(first, stop):
                squared += step[a] * step[a]
            target = np.sqrt(squared)
            norms[group] = max(target - tangent[group] / lipschitz, 0.0)
            for a in range(first, stop):
                moved = step[a] * (norms[group] / target) if norms[group] > 0 else 0.0
                change = moved - coef[a]
                if change != 0:
                    coef[a] = moved
                    largest = max(largest, lipschitz * change * change)
                    for b in range(size):
                        gradient[b] += hessian[a, b] * change
        if largest <= tolerance:
            return True
        if sweep % _SWEEPS_BETWEEN_NEWTON_STEPS == 1:
            _newton_on_support(hessian, gradient, coef, bounds, tangent, norms)
    return False


@inner
def _newton_on_support(
    hessian: Floats, gradient: Floats, coef: Floats, bounds: Indices, tangent: Floats, norms: Floats
) -> None:
    """Take a Newton step in the nonzero groups, since coordinate descent is slow on correlated columns."""
    size, groups = len(coef), len(tangent)
    matrix, step = np.zeros((size, size)), np.zeros(size)
    for group in range(groups):
        if norms[group] > 0:
            shrinkage = tangent[group] / norms[group]
            for a in range(bounds[group], bounds[group + 1]):
                step[a] = -gradient[a] - shrinkage * coef[a]
                for other in range(group + 1):
                    for b in range(bounds[other], bounds[other + 1]):
                        if norms[other] > 0:
                            matrix[a, b] = hessian[a, b]
                        if other == group and bounds[group + 1] - bounds[group] > 1:
                            matrix[a, b] += shrinkage * ((a == b) - coef[a] * coef[b] / norms[group] ** 2)
    solve_in_place(matrix, step, size)

    length = 1.0
    for group in range(groups):
        a = bounds[group]
        if bounds[group + 1] == a + 1 and tangent[group] > 0 and coef[a] * (coef[a] + step[a]) < 0:
            length = min(length, -coef[a] / step[a])
    gradient_change = matrix[0]
    linear = quadratic = 0.0
    for a in range(size):
        total = 0.0
        for b in range(size):
            total += hessian[a, b] * step[b]
        gradient_change[a] = total
        linear += gradient[a] * step[a]
        quadratic += total * step[a]
    for _ in range(12):
        change = length * linear + length * length * quadratic / 2
        for group in range(groups):
            squared = 0.0
            for a in range(bounds[group], bounds[group + 1]):
                squared += (coef[a] + length * step[a]) ** 2
            change += tangent[group] * (np.sqrt(squared) - norms[group])
        if change < 0:
            for a in range(size):
                coef[a] += length * step[a]
                gradient[a] += length * gradient_change[a]
            return
        length /= 2
