"""The variance components of counts and classes, by a Gaussian variational approximation."""

from typing import NamedTuple

import numpy as np

from smisis._core.families import Objective
from smisis._core.solvers.mixed.expected import ExpectedLoss
from smisis._core.solvers.mixed.precision import Precision
from smisis._core.solvers.mixed.reml import LOOSE, MOST_STEPS, Components, LinearFit, Mode, Scoring, Structure
from smisis._support.arrays import Floats
from smisis._support.threads import checkpoint

_MOST_MODE_STEPS = 50
_ROUGH_GAIN = 1e-4
_LEAST_WEIGHT = 1e-6  # as a share of the mean
_NUDGE = 0.2  # a relative change of theta whose effect is well above the error of a mode


class FixedPart(NamedTuple):
    """These are the design's columns, their coefficients in a mode, and the ridge on each."""

    columns: Floats
    coef: Floats
    ridges: Floats


def variational_components(
    structure: Structure, family: Objective, mode: Mode, design: FixedPart, start: Precision | None
) -> Components:
    """Estimate theta by the Gaussian variational approximation (Opper and Archambeau 2009; Ormerod and Wand
    2012).

    It is penalized quasi-likelihood (Breslow and Clayton 1993), but for the family's loss averaged over the
    normal uncertainty of each row's u. Without that average, theta and the coefficients of a binary response
    come out far too small. The averaged loss is expanded at its mode, which gives a linear mixed model of the
    working response. One step of REML in that model and a search for the new mode alternate. `start` is the
    precision of an earlier estimate.
    """
    weights = _derivatives(family, mode)[1]
    units, ceilings = structure.units(weights), structure.ceilings(weights)
    scoring = Scoring(ceilings)
    theta = units / 4 / len(units) if start is None else start.theta
    precision = start or structure.precision(theta, weights)
    for _ in range(MOST_STEPS):
        precision, mode, design, fit, is_settled = _updated(structure, family, precision, theta, mode, design)
        theta, decrement = scoring.step(precision, fit, None)
        if converged := decrement < LOOSE and is_settled:
            break
    return Components(precision, mode, converged and bool((precision.theta < ceilings).all()))


def covariance_through_components(
    structure: Structure, family: Objective, found: Components, design: FixedPart
) -> Floats:
    """Compute J I^-1 J', which the uncertainty of theta adds to the covariance of the coefficients.

    J is their derivative in theta, and I is theta's observed information (Kass and Steffey 1989). Both are
    difference quotients between modes. The term vanishes for least squares, but is large where events are
    rare: the data then fix the intercept plus theta / 2 far better than either.
    """
    theta = found.precision.theta
    free = np.flatnonzero(theta > 0)

    def estimates(at: Floats) -> Floats:
        """Give the coefficients, and then the gradient in the free components."""
        precision, mode, fixed = found.precision, found.mode, design
        for _ in range(_MOST_MODE_STEPS):
            precision, mode, fixed, fit, is_settled = _updated(structure, family, precision, at, mode, fixed)
            if is_settled:
                break
        effects, traces = fit.by_component(precision)
        gradient = (effects @ fit.residuals - traces) / 2
        return np.concatenate([fixed.coef, gradient[free]])

    k = len(design.coef)
    if not (len(free) and found.converged):
        return np.zeros((k, k))
    here, nudges = estimates(theta), np.diag(_NUDGE * (theta + 1 / np.maximum(found.precision.traces, 1.0)))
    slopes = np.array([(estimates(theta + nudges[at]) - here) / nudges[at, at] for at in free])
    sizes, axes = np.linalg.eigh(-(slopes[:, k:] + slopes[:, k:].T) / 2)
    known = sizes > 1e-6 * np.abs(sizes).max()  # components that cannot be told apart move no coefficient
    moves = axes[:, known].T @ slopes[:, :k] / np.sqrt(sizes[known])[:, None]
    return np.asarray(moves.T @ moves)


def _updated(
    structure: Structure,
    family: Objective,
    precision: Precision,
    theta: Floats,
    mode: Mode,
    design: FixedPart,
) -> tuple[Precision, Mode, FixedPart, LinearFit, bool]:
    """Find the precision and the mode at `theta` from earlier ones, and say whether their weights agree."""
    checkpoint()
    # The old precision leads most of the way to the new mode, so that the new one has the right weights.
    loss = ExpectedLoss(family, _carried_variances(precision, theta))
    mode, design, _ = _mode(precision, theta, loss, mode, design, _ROUGH_GAIN)
    precision = structure.precision(theta, weights := _derivatives(loss, mode)[1])
    loss = ExpectedLoss(family, precision.effect_variances)
    least_gain = _ROUGH_GAIN if precision.is_iterative else 1e-11
    mode, design, fit = _mode(precision, theta, loss, mode, design, least_gain)
    drift = np.abs(_derivatives(loss, mode)[1] - weights).sum() / weights.sum()
    return precision, mode, design, fit._replace(residuals=mode.solved), bool(drift < 1e-2)


def _carried_variances(precision: Precision, theta: Floats) -> Floats:
    """Guess the `effect_variances` at a new theta, by keeping what the data add to each prior precision."""
    diagonals = np.array([each.diagonal for each in precision.covariances])
    before, after, known = precision.theta @ diagonals, theta @ diagonals, precision.effect_variances
    with np.errstate(divide="ignore", invalid="ignore"):
        added = np.where(known > 0, np.maximum(1 / known - 1 / before, 0.0), precision.weights)
    return np.asarray(after / (1 + after * added))


def _derivatives(loss: Objective, mode: Mode) -> tuple[Floats, Floats]:
    """Compute each row's gradient at the mode, and its curvature, which is kept from vanishing."""
    _, gradient, curvature = loss.by_row((mode.fixed + mode.effects)[None, None])
    return gradient[0, 0], np.maximum(curvature[0, 0, 0], _LEAST_WEIGHT * curvature.mean() + 1e-100)


def _mode(
    precision: Precision, theta: Floats, loss: Objective, mode: Mode, design: FixedPart, least_gain: float
) -> tuple[Mode, FixedPart, LinearFit]:
    """Minimize L(X b + u) + u'S^-1 u / 2 + the ridge at `theta`, until a step gains under `least_gain`.

    The steps are Newton's, but keep the given precision, which may be that of another theta and W.
    """
    columns, coef, ridges = design

    def cost(at: Mode, coef: Floats) -> float:
        value = loss.value((at.fixed + at.effects)[None]) + at.penalty + float(ridges @ coef**2) / 2
        return value if np.isfinite(value) else np.inf

    # With a larger theta the same a overshoots, so shorter ones are tried too.
    parts = precision.by_component(mode.solved[None])[:, 0]
    starts = {
        size: Mode(mode.fixed, size * mode.solved, size * theta @ parts) for size in (1.0, 0.8, 0.5, 0.0)
    }
    size = min(starts, key=lambda each: cost(starts[each], coef))
    mode, parts, value = starts[size], size * parts, cost(starts[size], coef)
    fit = LinearFit.of(precision, mode.effects, columns, ridges)
    for _ in range(_MOST_MODE_STEPS):
        working = precision.theta @ parts - _derivatives(loss, mode)[0] / precision.weights
        solved = precision.solve(working[None])[0]
        step = fit.inverse @ (columns @ solved - ridges * coef)
        solved = solved - step @ fit.solved
        by_parts = precision.by_component(solved[None])[:, 0] - parts
        change = step @ columns, solved - mode.solved, theta @ by_parts
        for length in 0.5 ** np.arange(20):
            trial = Mode(*(at + length * by for at, by in zip(mode, change, strict=True)))
            if (reached := cost(trial, coef + length * step)) < value:
                break
        else:
            break
        mode, coef, parts = trial, coef + length * step, parts + length * by_parts
        value, gain = reached, value - reached
        if gain < least_gain:
            break
    return mode, design._replace(coef=coef), fit
