"""Compiled loops of the cumulative link model, P(y <= k) = F(cut_k - eta), which profile out the cut points.

A row of class k has the loss -w log(F(b) - F(a)), where a and b are the cut points below and above the class,
less eta. The rows come sorted by class, and class k has those from `starts[k]` up to `starts[k + 1]`. `edges`
are the cut points between minus and plus infinity.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from smisis._core.families.kernels import exp, log
from smisis._support.arrays import Floats, Indices
from smisis._support.compiled import inner, kernel

LOGIT, PROBIT, CLOGLOG = range(3)
# What is kept for each row: the loss l, l_a, l_b, l_aa + l_ab, l_bb + l_ab and l_ab.
LOSS, BELOW, ABOVE, CROSS_BELOW, CROSS_ABOVE, MIXED = range(6)

_MOST_STEPS = 200
_LAST_MOVE = 1e-3
# The last step's gain is predicted, and is wrong by less than the Newton decrement times the move.
_LOSS_ERROR = 1e-10
_NO_GAIN = 1e-14
_FAR = 1e8  # stands for an infinite distance
_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_LOG_ROOT_TWO_PI = math.log(_ROOT_TWO_PI)
_MILLS_CENTRE = 4.0


def _mills_series() -> Floats:
    """Fit (x + c) times Mills' ratio by a polynomial in t = (x - c) / (x + c), highest power first.

    It holds for all x >= 0, to about 1e-14.
    """

    def scaled(t: Any) -> Any:
        x = _MILLS_CENTRE * (1 + t) / (1 - t)
        return (x + _MILLS_CENTRE) * erfcx(x / math.sqrt(2)) * _ROOT_TWO_PI / 2

    return np.array(chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled, 20))[::-1], dtype=float)


_MILLS_SERIES = _mills_series()


@inner
def _logit_rows(eta: Floats, weights: Floats, lower: float, upper: float, out: Floats, first: int) -> None:
    """Here F(b) - F(a) = F(-a) F(b) (1 - exp(a - b)), and the last factor is the same for the whole class."""
    span = slice(first, first + len(eta))
    loss, below, above = out[LOSS, span], out[BELOW, span], out[ABOVE, span]
    cross_below, cross_above, mixed = out[CROSS_BELOW, span], out[CROSS_ABOVE, span], out[MIXED, span]
    odds = 1 / math.expm1(upper - lower)
    of_gap = math.log1p(odds)
    for i in range(len(eta)):
        # Nothing smaller counts, and it would slow the arithmetic.
        cross_below[i] = exp(-min(abs(lower - eta[i]), 100.0))
    for i in range(len(eta)):
        cross_above[i] = exp(-min(abs(upper - eta[i]), 100.0))
    for i in range(len(eta)):
        beyond = max(lower - eta[i], 0.0) + max(eta[i] - upper, 0.0)
        loss[i] = weights[i] * (log((1 + cross_below[i]) * (1 + cross_above[i])) + beyond + of_gap)
    for i in range(len(eta)):
        small = cross_below[i]
        larger = 1 / (1 + small)
        below[i] = weights[i] * ((1.0 if eta[i] < lower else small) * larger + odds)
        cross_below[i] = weights[i] * small * larger * larger
    for i in range(len(eta)):
        small = cross_above[i]
        larger = 1 / (1 + small)
        above[i] = -weights[i] * ((1.0 if eta[i] > upper else small) * larger + odds)
        cross_above[i] = weights[i] * small * larger * larger
    for i in range(len(eta)):
        mixed[i] = -weights[i] * odds * (1 + odds)


@inner
def _mills_ratios(values: Floats) -> None:
    """Replace each x >= 0 by (1 - Phi(x)) / phi(x). Unlike libm's erfc, this lets the loop be vectorized."""
    for i in range(len(values)):
        reciprocal = 1 / (values[i] + _MILLS_CENTRE)
        t, series = 1 - 2 * _MILLS_CENTRE * reciprocal, 0.0
        for power in range(len(_MILLS_SERIES)):
            series = series * t + _MILLS_SERIES[power]
        values[i] = series * reciprocal


@inner
def _probit_rows(eta: Floats, weights: Floats, lower: float, upper: float, out: Floats, first: int) -> None:
    """Each interval is mirrored so that its middle is below 0, where Phi keeps its digits.

    Its upper end is then `near`, and its lower end `far`. The rows of `out` hold the steps on the way.
    """
    span = slice(first, first + len(eta))
    loss, below, above = out[LOSS, span], out[BELOW, span], out[ABOVE, span]
    near, ratio, mass = out[CROSS_BELOW, span], out[CROSS_ABOVE, span], out[MIXED, span]
    for i in range(len(eta)):
        near[i] = min(upper - eta[i], eta[i] - lower)
    for i in range(len(eta)):
        above[i], below[i] = abs(near[i]), min(max(upper - eta[i], eta[i] - lower), _FAR)
    for i in range(len(eta)):
        ratio[i] = exp(max((above[i] - below[i]) * (above[i] + below[i]) / 2, -100.0))  # phi(far) / phi(near)
    _mills_ratios(above)
    _mills_ratios(below)
    for i in range(len(eta)):
        below[i] *= ratio[i]
    for i in range(len(eta)):
        loss[i] = exp(-min(near[i] * near[i] / 2, 100.0)) / _ROOT_TWO_PI if near[i] > 0 else 1.0
    for i in range(len(eta)):  # in the tail, the probability is in units of phi(near)
        mass[i] = max(1 - loss[i] * (above[i] + below[i]) if near[i] > 0 else above[i] - below[i], 1e-300)
    for i in range(len(eta)):
        above[i] = loss[i] / mass[i]  # phi(near) over the probability
    for i in range(len(eta)):
        unit = 0.0 if near[i] > 0 else near[i] * near[i] / 2 + _LOG_ROOT_TWO_PI
        loss[i] = weights[i] * (unit - log(mass[i]))
    for i in range(len(eta)):
        a, b = max(lower - eta[i], -_FAR), min(upper - eta[i], _FAR)
        at_near, at_far = above[i], above[i] * ratio[i]
        at_a, at_b = (at_near, at_far) if a + b > 0 else (at_far, at_near)
        below[i], above[i] = weights[i] * at_a, -weights[i] * at_b
        near[i], ratio[i] = below[i] * (at_a - at_b - a), above[i] * (at_a - at_b - b)
        mass[i] = above[i] * at_a


@inner
def _cloglog_rows(eta: Floats, weights: Floats, lower: float, upper: float, out: Floats, first: int) -> None:
    """Here F(b) - F(a) = exp(-A) (1 - exp(A - B)), for the cumulative hazards A = exp(a) and B = exp(b).

    Below b = -50 the loss is a straight line. The rows of `out` hold the steps on the way.
    """
    span = slice(first, first + len(eta))
    loss, below, above = out[LOSS, span], out[BELOW, span], out[ABOVE, span]
    low, high, mass = out[CROSS_BELOW, span], out[CROSS_ABOVE, span], out[MIXED, span]
    for i in range(len(eta)):
        low[i] = exp(min(max(lower - min(eta[i], upper + 50), -150.0), 199.0))
    for i in range(len(eta)):
        high[i] = exp(min(max(upper - eta[i], -50.0), 200.0))
    for i in range(len(eta)):
        above[i] = exp(max(low[i] - high[i], -100.0)) if high[i] - low[i] < 100 else 0.0
    for i in range(len(eta)):
        x = high[i] - low[i]
        series = x * (1 - x * (1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x / 720)))))
        mass[i] = max(series, 1e-300) if x < 0.01 else 1 - above[i]
    for i in range(len(eta)):
        loss[i] = weights[i] * (low[i] - log(mass[i]) + max(eta[i] - upper - 50, 0.0))
    for i in range(len(eta)):
        odds, hazard = above[i] / mass[i], low[i]
        at_a, at_b = hazard * (1 + odds), high[i] * odds
        below[i], above[i] = weights[i] * at_a, -weights[i] * at_b
        low[i], high[i] = below[i] * (1 + hazard * odds - at_b), above[i] * (1 + at_a - at_b - high[i])
        mass[i] = above[i] * at_a


@kernel
def fill_rows(link: int, eta: Floats, weights: Floats, starts: Indices, edges: Floats, out: Floats) -> float:
    """Write each row's loss and derivatives into `out`, which is (6, rows), and return the whole loss."""
    for k in range(len(starts) - 1):
        first, stop, lower, upper = starts[k], starts[k + 1], edges[k], edges[k + 1]
        if first == stop:
            continue
        if not lower < upper:
            return np.inf
        if link == LOGIT:
            _logit_rows(eta[first:stop], weights[first:stop], lower, upper, out, first)
        elif link == PROBIT:
            _probit_rows(eta[first:stop], weights[first:stop], lower, upper, out, first)
        else:
            _cloglog_rows(eta[first:stop], weights[first:stop], lower, upper, out, first)
    return _sum(out[LOSS])


@inner
def _sum(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@inner
def _newton_step(rows: Floats, starts: Indices, step: Floats, factor: Floats) -> float:
    """Write Newton's step for the cut points into `step`, laid out as the edges, and return the decrement.

    Their Hessian is tridiagonal. `factor` gets its LDL' form: the reciprocals of D, and L's subdiagonal.
    """
    n_cuts, decrement = len(starts) - 2, 0.0
    mixed_below = _sum(rows[MIXED, : starts[1]])
    for k in range(n_cuts):
        under, over = slice(starts[k], starts[k + 1]), slice(starts[k + 1], starts[k + 2])
        mixed_above = _sum(rows[MIXED, over])
        diagonal = _sum(rows[CROSS_ABOVE, under]) + _sum(rows[CROSS_BELOW, over]) - mixed_below - mixed_above
        factor[1, k] = mixed_below * factor[0, k - 1] if k else 0.0
        factor[0, k] = 1 / max(diagonal - factor[1, k] * mixed_below, 1e-13 * diagonal, 1e-100)
        step[k + 1] = -_sum(rows[ABOVE, under]) - _sum(rows[BELOW, over]) - factor[1, k] * step[k]
        decrement += step[k + 1] ** 2 * factor[0, k]
        mixed_below = mixed_above
    for k in range(n_cuts - 1, -1, -1):
        later = factor[1, k + 1] * step[k + 2] if k + 1 < n_cuts else 0.0
        step[k + 1] = step[k + 1] * factor[0, k] - later
    return decrement


@inner
def _minimize(
    link: int,
    eta: Floats,
    weights: Floats,
    starts: Indices,
    reach: float,
    edges: Floats,
    step: Floats,
    factor: Floats,
    rows: Floats,
) -> float:
    """Move the `edges` to the minimum by damped Newton steps of at most `reach`, and return the loss there.

    The last step is left in `step`, and `rows` are the derivatives from before it.
    """
    trial, best, length = edges.copy(), np.inf, 1.0
    for _ in range(_MOST_STEPS):
        value = fill_rows(link, eta, weights, starts, trial, rows)
        if value < np.inf and value <= best + 1e-13 * value:
            best, decrement, longest, move = value, _newton_step(rows, starts, step, factor), 0.0, 0.0
            for k in range(1, len(edges) - 1):
                edges[k], longest = trial[k], max(longest, abs(step[k]))
                move = max(move, longest, abs(step[k] - step[k - 1]) / (trial[k] - trial[k - 1]))
            if move < _LAST_MOVE and decrement * move < _LOSS_ERROR:
                return best - decrement / 2
            if decrement < _NO_GAIN:  # the classes are separated, and a cut point could lie anywhere between
                step[:] = 0.0
                return best
            length = min(reach / longest, 1.0)
        elif best == np.inf:
            break
        else:
            length /= 2
        for k in range(1, len(edges) - 1):
            trial[k] = edges[k] + length * step[k]
    step[:] = 0.0
    return np.inf


@kernel
def profile(
    link: int, eta: Floats, order: Indices, weights: Floats, starts: Indices, guide: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
    """Minimize the loss over the cut points, for each of a batch of linear predictors.

    `order` sorts the rows by class, and leaves out those without weight. `guide` holds the mean and the
    variance of F, and then the cut points that are best when eta is 0. They start where a normal eta would
    take them.

    Returns
    -------
    value, gradient, curvature
        As from `Objective.by_row`. The curvature is that at fixed cut points.
    cuts : (fits, cuts)
    cross : (fits, 2, sorted rows)
        Minus the loss's second derivative in eta and the cut point below, and the one above.
    factors : (fits, 2, cuts)
        Of the cut points' Hessian; see `_newton_step`.
    """
    fits, n, n_cuts = len(eta), len(order), len(starts) - 2
    value, cuts = np.empty(fits), np.empty((fits, n_cuts))
    gradient, curvature = np.zeros((fits, 1, eta.shape[2])), np.zeros((fits, 1, 1, eta.shape[2]))
    cross, factors = np.empty((fits, 2, n)), np.zeros((fits, 2, n_cuts))
    own, rows, edges, step = np.empty(n), np.zeros((6, n)), np.empty(n_cuts + 2), np.zeros(n_cuts + 2)
    total = _sum(weights)
    edges[0], edges[-1] = -np.inf, np.inf
    for fit in range(fits):
        mean = squares = 0.0
        for i in range(n):
            own[i] = eta[fit, 0, order[i]]
        for i in range(n):
            mean += weights[i] * own[i] / total
        for i in range(n):
            own[i] -= mean
        for i in range(n):
            squares += weights[i] * own[i] * own[i]
        spread = np.sqrt(1 + squares / total / guide[1])
        for k in range(n_cuts):
            edges[k + 1] = guide[0] + spread * (guide[k + 2] - guide[0])
        value[fit] = _minimize(link, own, weights, starts, 4 * spread, edges, step, factors[fit], rows)
        for k in range(n_cuts):
            cuts[fit, k] = mean + edges[k + 1] + step[k + 1]
        for k in range(n_cuts + 1):
            for i in range(starts[k], starts[k + 1]):
                below, above = rows[CROSS_BELOW, i], rows[CROSS_ABOVE, i]
                change = below * step[k] + above * step[k + 1]
                gradient[fit, 0, order[i]] = -rows[BELOW, i] - rows[ABOVE, i] - change
                curvature[fit, 0, 0, order[i]] = max(below + above, 0.0)
                cross[fit, 0, i], cross[fit, 1, i] = below, above
    return value, gradient, curvature, cuts, cross, factors


@inner
def _gathered_product(column: Floats, order: Indices, values: Floats) -> float:
    total = 0.0
    for i in range(len(order)):
        total += column[np.uintp(order[i])] * values[i]
    return total


@kernel
def allow_for_cuts(
    hessian: Floats,
    cross: Floats,
    factors: Floats,
    shared: Floats,
    own: Floats,
    active: Indices,
    order: Indices,
    starts: Indices,
) -> None:
    """Turn each fit's Hessian at fixed cut points into that of the profile, H - B' A^-1 B.

    A is the cut points' own Hessian, and B that between them and the coefficients. The designs are as in
    `chain_rule`.
    """
    size, n_cuts = hessian.shape[1], len(starts) - 2
    solved = np.empty(size)
    for fit in range(len(active)):
        point = min(fit, len(cross) - 1)
        solved[:] = 0.0
        for k in range(n_cuts):
            under, over = slice(starts[k], starts[k + 1]), slice(starts[k + 1], starts[k + 2])
            for a in range(size):
                column = shared[a] if a < len(shared) else own[active[fit], a - len(shared)]
                entry = _gathered_product(column, order[under], cross[point, 1, under])
                entry += _gathered_product(column, order[over], cross[point, 0, over])
                solved[a] = entry - factors[point, 1, k] * solved[a]
            for a in range(size):
                for b in range(size):
                    hessian[fit, a, b] -= solved[a] * solved[b] * factors[point, 0, k]
