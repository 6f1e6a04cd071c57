"""The variance components of least squares, by REML."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from smisis._core.design.random.covariances import Covariance, DenseKinship, ImplicitKinship, Intercepts
from smisis._core.families import Objective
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

MOST_STEPS = 100
# On the squared step in theta, in standard errors: where a step is cheap, and where it is not.
_TIGHT, LOOSE = 1e-10, 1e-3
# The largest theta, in units of a row's own variance. A kinship matrix has fewer exact digits than labels.
_MOST_FOR_KINSHIP, _MOST_FOR_LABELS = 1e4, 1e10
_MOST_ON_LINK = 25.0  # a variance that the linear predictor may always reach
_OVERSHOOT = 1e-3  # a fall in log-likelihood that is no rounding error


class Structure:
    """A structure is the covariances of a fit's rows. It chooses how their precision is computed.

    Any kinship matrix comes first. `has_fixed_weights` says that the loss is least squares.
    """

    def __init__(self, covariances: Sequence[Covariance], *, has_fixed_weights: bool) -> None:
        self.covariances, self.has_fixed_weights, first = covariances, has_fixed_weights, covariances[0]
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
        if self.has_fixed_weights:
            return self.units(weights) * most
        # Large counts have next to no error of their own.
        return np.maximum(self.units(weights) * most, _MOST_ON_LINK * self.units(np.ones(len(weights))))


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

    def by_component(self, precision: Precision) -> tuple[Floats, Floats]:
        """Compute K_k P z and tr(P K_k), which give the restricted likelihood's gradient in theta."""
        products = precision.by_component(np.concatenate([self.residuals[None], self.solved]))
        explained = np.einsum("kai,ai->k", products[:, 1:], self.inverse @ self.solved)
        return products[:, 0], precision.traces - explained


class Scoring:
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
        whole, (effects, traces) = precision.traces, fit.by_component(precision)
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
    scoring, tolerance = Scoring(structure.ceilings(weights)), _TIGHT if structure.is_cheap else LOOSE
    residual_df = max(count - np.count_nonzero(rotated[1:].any(axis=1)), 1.0)
    last, reached, decrement = theta, -np.inf, np.inf
    for steps_left in range(MOST_STEPS, -1, -1):
        checkpoint()
        precision = structure.rotated_precision(theta, weights)
        fit = LinearFit.of(precision, rotated[0], rotated[1:])
        loglike = _restricted_loglike(precision, fit, residual_df)
        if loglike < reached - _OVERSHOOT and steps_left:
            theta = (last + theta) / 2
            continue
        last, reached = theta, loglike
        moved, decrement = scoring.step(precision, fit, residual_df)
        if decrement < tolerance or not steps_left:
            break
        theta = moved
    return theta, fit, decrement < LOOSE


def _restricted_loglike(precision: Precision, fit: LinearFit, residual_df: float) -> float:
    """Compute it up to a constant, with the dispersion profiled out. It is NaN if M is iterative."""
    if not fit.squares > 0:
        return np.nan
    sizes = np.linalg.eigvalsh(fit.inverse)
    design = -np.log(sizes[sizes > 1e-13 * sizes.max(initial=0.0)]).sum()
    return -float(precision.log_determinant + design + residual_df * np.log(fit.squares)) / 2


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
