"""The variance components: REML for least squares, and a variational approximation for other losses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smisis._core.design.random.covariances import Covariance, DenseKinship, ImplicitKinship, Intercepts
from smisis._core.families import Objective
from smisis._core.solvers.mixed.expected import ExpectedLoss
from smisis._core.solvers.mixed.factored import (
    DensePrecision,
    RotatedPrecision,
    SparsePrecision,
    Tridiagonal,
    TridiagonalPrecision,
)
from smisis._core.solvers.mixed.iterative import IterativePrecision, KrylovBasis
from smisis._core.solvers.mixed.precision import DiagonalPrecision, Precision
from smisis._support import limits
from smisis._support.arrays import Floats
from smisis._support.threads import checkpoint

_MOST_STEPS, _MOST_MODE_STEPS = 100, 50
# On the squared step in theta, in standard errors: where a step is cheap, and where it is not.
_TIGHT, _LOOSE = 1e-10, 1e-3
# The largest theta, in units of a row's own variance. A kinship matrix has fewer exact digits than labels.
_MOST_FOR_KINSHIP, _MOST_FOR_LABELS = 1e4, 1e10
_ROUGH_GAIN = 1e-4
_LEAST_WEIGHT = 1e-6  # as a share of the mean


class Structure:
    """A structure is the covariances of a fit's rows. It chooses how their precision is computed.

    Any kinship matrix comes first. `has_fixed_weights` says that the loss is least squares.
    """

    def __init__(self, covariances: Sequence[Covariance], *, has_fixed_weights: bool) -> None:
        self.covariances, first = covariances, covariances[0]
        is_large = isinstance(first, DenseKinship) and len(first.matrix) > limits.KINSHIP_ROWS_HELD
        self._basis = KrylovBasis(covariances) if is_large or isinstance(first, ImplicitKinship) else None
        self._dense = first if isinstance(first, DenseKinship) and not is_large else None
        self._rotates = self._dense is not None and has_fixed_weights and len(covariances) == 1

    @property
    def is_cheap(self) -> bool:
        """Whether a new theta costs time in proportion to the rows."""
        return self._rotates or (self._basis is None and self._dense is None)

    def precision(self, theta: Floats, weights: Floats) -> Precision:
        if self._basis is not None:
            return IterativePrecision(self._basis, theta, weights)
        if not theta.any():
            return DiagonalPrecision(self.covariances, theta, weights)
        if self._dense is None:
            return SparsePrecision(self.covariances, theta, weights)
        if self._rotates:
            return RotatedPrecision(self._dense, theta, weights)
        return DensePrecision(self.covariances, theta, weights)

    def rotated(self, vectors: Floats, weights: Floats) -> Floats:
        """Take vectors to the coordinates of `rotated_precision`, where REML is quickest."""
        if self._dense is None or not self._rotates:
            return vectors
        return (vectors * np.sqrt(weights)) @ Tridiagonal.of(self._dense, weights).rotation

    def rotated_precision(self, theta: Floats, weights: Floats) -> Precision:
        if self._dense is None or not self._rotates:
            return self.precision(theta, weights)
        return TridiagonalPrecision(Tridiagonal.of(self._dense, weights), theta)

    def units(self, weights: Floats) -> Floats:
        """Give the theta at which each component varies as much as a row's own error."""
        return 1 / np.array([max(np.mean(each.diagonal * weights), 1e-300) for each in self.covariances])

    def ceilings(self, weights: Floats) -> Floats:
        most = [
            _MOST_FOR_LABELS if isinstance(one, Intercepts) else _MOST_FOR_KINSHIP for one in self.covariances
        ]
        return self.units(weights) * most


class LinearFit(NamedTuple):
    """This is the generalized least squares fit of a working response z on the design X."""

    coef: Floats
    inverse: Floats  # (X'MX + any ridge)^-1
    solved: Floats  # M X
    residuals: Floats  # P z = M (z - X b)
    squares: float  # z'P z

    @classmethod
    def of(
        cls, precision: Precision, response: Floats, design: Floats, ridges: Floats | float = 0.0
    ) -> "LinearFit":
        solved = precision.solve(np.concatenate([response[None], design]))
        hessian = solved[1:] @ design.T + np.eye(len(design)) * ridges
        inverse = np.asarray(np.linalg.pinv(hessian, 1e-13, hermitian=True), float)
        coef = inverse @ (design @ solved[0])
        residuals = solved[0] - coef @ solved[1:]
        return cls(coef, inverse, solved[1:], residuals, float(residuals @ (response - coef @ design)))


class _Scoring:
    """This takes Newton's steps in theta with the average information (Gilmour, Thompson and Cullis 1995).

    With P = M - M X (X'MX)^-1 X'M and the dispersion phi, the restricted log-likelihood has the gradient
    (z'P K_k P z / phi - tr(P K_k)) / 2, and the average information z'P K_k P K_l P z / (2 phi). That is
    rescaled to the expected information of a K_k with equal eigenvalues, for which one step is exact. The
    secant through the last two steps then sets the length.
    """

    def __init__(self, ceilings: Floats) -> None:
        self._ceilings = ceilings
        self._last: tuple[Floats, Floats] | None = None  # theta, and its full step

    def step(self, precision: Precision, fit: LinearFit, residual_df: float | None) -> tuple[Floats, float]:
        """Give the next theta, and the squared length of the full step in standard errors.

        The dispersion is profiled out on `residual_df` degrees of freedom, or is 1 if that is None.
        """
        theta = precision.theta
        if residual_df is not None and not fit.squares > 0:  # an exact fit leaves nothing to share out
            return theta, 0.0
        dispersion = 1.0 if residual_df is None else fit.squares / residual_df
        products = precision.by_component(np.concatenate([fit.residuals[None], fit.solved]))
        whole, effects = precision.traces, products[:, 0]
        traces = whole - np.einsum("kai,ai->k", products[:, 1:], fit.inverse @ fit.solved)
        observed, overlaps = effects @ fit.residuals / dispersion, effects @ fit.solved.T
        information = (
            precision.solve(effects) @ effects.T - overlaps @ fit.inverse @ overlaps.T
        ) / dispersion
        sizes = np.sqrt(np.maximum(information.diagonal(), 1e-300))
        if residual_df is not None:
            information -= np.outer(observed, observed) / residual_df
        rescaling = np.sqrt(np.clip(traces / np.maximum(observed, 1e-300), 0.1, 1e6))
        information *= np.outer(rescaling, rescaling) / 2
        gradient = (observed - traces) / 2

        # A component that the design spans, or that is at a bound and pressing on it, does not move.
        is_spanned = traces < 1e-5 * whole
        free = ~is_spanned & np.where(gradient > 0, theta < self._ceilings, theta > 0)
        scales, step = 1 / (sizes * rescaling)[free], np.where(is_spanned, -theta, 0.0)
        standardized = information[np.ix_(free, free)] * np.outer(scales, scales) + 1e-9 * np.eye(free.sum())
        step[free] = scales * np.linalg.solve(standardized, scales * gradient[free])
        decrement = abs(float(gradient[free] @ step[free])) + float(theta[is_spanned].any())
        length = self._length(theta, step, sizes)
        moved, decrement = theta + length * step, decrement * max(length, 1.0)
        most = np.minimum(self._ceilings, 30 * (theta + 1 / np.maximum(whole, 1e-300) * len(fit.residuals)))
        return np.where(is_spanned, 0.0, np.clip(moved, 0.0, most)), decrement

    def _length(self, theta: Floats, step: Floats, sizes: Floats) -> float:
        last, self._last = self._last, (theta, step)
        if last is None:
            return 1.0
        moved, shortening = (theta - last[0]) * sizes, (last[1] - step) * sizes
        return (
            float(np.clip(moved @ moved / (moved @ shortening), 0.1, 8.0)) if moved @ shortening > 0 else 2.0
        )


def reml(
    structure: Structure, weights: Floats, rotated: Floats, count: float, start: Floats | None
) -> tuple[Floats, LinearFit, bool]:
    """Maximize the restricted likelihood of a linear mixed model (Patterson and Thompson 1971).

    `rotated` holds the response and then the design, in the structure's coordinates, and `count` is the
    number of observations. Returns theta, the fit in those coordinates, and whether it converged.
    """
    theta = structure.units(weights) / len(structure.covariances) if start is None else start
    scoring, tolerance = _Scoring(structure.ceilings(weights)), _TIGHT if structure.is_cheap else _LOOSE
    residual_df = max(count - np.count_nonzero(rotated[1:].any(axis=1)), 1.0)
    for steps_left in range(_MOST_STEPS, -1, -1):
        checkpoint()
        precision = structure.rotated_precision(theta, weights)
        fit = LinearFit.of(precision, rotated[0], rotated[1:])
        moved, decrement = scoring.step(precision, fit, residual_df)
        if decrement < tolerance or not steps_left:
            break
        theta = moved
    return theta, fit, decrement < _LOOSE


class Mode(NamedTuple):
    """A mode is the fixed part X b + offset, and the random effects u = S a that are likeliest given it."""

    fixed: Floats
    solved: Floats  # a
    effects: Floats  # u

    @property
    def penalty(self) -> float:
        """u' S^-1 u / 2."""
        return float(self.solved @ self.effects) / 2


class Components(NamedTuple):
    """The variance components are in `precision`, and `mode` is the fit at them."""

    precision: Precision
    mode: Mode
    converged: bool


class FixedPart(NamedTuple):
    """These are the design's columns, their coefficients in a mode, and the ridge on each."""

    columns: Floats
    coef: Floats
    ridges: Floats


def linear_components(
    structure: Structure, loss: Objective, eta: Floats, design: Floats, start: Floats | None
) -> Components:
    """Estimate theta for least squares on `design`. `eta` is any linear predictor of that design."""
    weights, residuals = loss.sample.weights, loss.sample.y - eta
    rotated = structure.rotated(np.concatenate([residuals[None], design]), weights)
    theta, fit, converged = reml(structure, weights, rotated, loss.sample.count, start)
    precision, step = structure.precision(theta, weights), fit.coef @ design
    (solved,), (effects,) = precision.effects((residuals - step)[None])
    return Components(precision, Mode(eta + step, solved, effects), converged)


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
    units, scoring = structure.units(weights), _Scoring(structure.ceilings(weights))
    theta = units / 4 / len(units) if start is None else start.theta
    precision = start or structure.precision(theta, weights)
    for _ in range(_MOST_STEPS):
        checkpoint()
        # The old precision leads most of the way to the new mode, so that the new one has the right weights.
        loss = ExpectedLoss(family, _carried_variances(precision, theta))
        mode, design, _ = _mode(precision, theta, loss, mode, design, _ROUGH_GAIN)
        precision = structure.precision(theta, weights := _derivatives(loss, mode)[1])
        loss, least_gain = (
            ExpectedLoss(family, precision.effect_variances),
            _ROUGH_GAIN if precision.is_iterative else 1e-11,
        )
        mode, design, fit = _mode(precision, theta, loss, mode, design, least_gain)
        theta, decrement = scoring.step(precision, fit._replace(residuals=mode.solved), None)
        drift = np.abs(_derivatives(loss, mode)[1] - weights).sum() / weights.sum()
        if converged := bool(decrement < _LOOSE and drift < 1e-2):
            break
    return Components(precision, mode, converged)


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
