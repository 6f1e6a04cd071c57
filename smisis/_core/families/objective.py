"""A loss bound to a sample: all that the solvers, the screening and the loop know of a family."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from smisis._constants import PRIOR_SD
from smisis._core.families.gram import chain_rule
from smisis._core.families.sample import Sample
from smisis._support.arrays import Array, Floats, Indices

WEAK_RIDGE = PRIOR_SD**-2

ONLY_FIT = np.zeros(1, dtype=np.intp)


class Objective(ABC):
    """The summed, weighted loss as a function of the linear predictor `eta`, offset included.

    `eta` is (outputs, rows) for one fit and (fits, outputs, rows) for a batch.
    """

    width = 1  # outputs: one, or one fewer than the classes
    known_scale = False  # whether twice a fall in loss is a chi-squared statistic as it stands
    is_quadratic = False
    is_self_concordant = False  # whether the third derivative is bounded by the second
    has_edge = False  # whether a finite `eta` can be out of range
    separation_ridge = 0.0  # for a loss whose minimum can lie at infinity
    screening_ridge = 0.0  # part of the definition of the utilities
    bandwidth = 0.0  # positive for the smoothed form of a loss with kinks
    has_kinks = False
    is_glm = False
    is_unitless = False  # odds, hazard ratios or margins, whose loss has a curvature of at most about 1
    rows_per_term = 1.0  # the paper's default d is n / (rows_per_term * log n)

    def __init__(self, sample: Sample) -> None:
        self.sample = sample

    # Fitting

    @abstractmethod
    def by_row(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """For a batch: the loss (fits,), its slope (fits, outputs, rows) and a positive semi-definite
        curvature (fits, outputs, outputs, rows). The loss is not finite where `eta` is out of range."""

    def expand(
        self, eta: Floats, shared: Floats, own: Floats, active: Indices
    ) -> tuple[Floats, Floats, Floats]:
        """For a batch: the loss, and its gradient and Hessian in the coefficients (see `chain_rule`)."""
        value, slope, curvature = self.by_row(eta)
        return value, *chain_rule(slope, curvature, shared, own, active)

    def expand_one(self, eta: Floats, design: Floats) -> tuple[float, Floats, Floats]:
        value, gradient, hessian = self.expand(eta[None], design, np.empty((1, 0, eta.shape[1])), ONLY_FIT)
        return float(value[0]), gradient[0], hessian[0]

    def value(self, eta: Floats) -> float:
        return float(self.by_row(eta[None])[0][0])

    def start(self) -> float:
        """A constant linear predictor to start from."""
        return 0.0

    def degeneracy(self) -> str | None:
        """Why nothing can be learnt from this sample, if so."""
        y = self.sample.y
        if y.min() < y.max():
            return None
        levels = self.sample.levels
        return f"is {levels[int(y[0])] if levels else float(y[0])!r} on every row"

    def separates(self, eta: Floats) -> bool:
        """For a loss whose minimum stays finite under separation, so that the solver cannot notice."""
        return False

    def invariant_directions(self) -> Floats:
        """Changes of `eta` that leave the loss as it is, one a row."""
        return np.empty((0, len(self.sample.y)))

    def adapted(self, eta: Floats) -> "Objective":
        """The same loss with its scale or bandwidth suited to the residuals of this fit."""
        return self

    @property
    def estimated(self) -> Any:
        """The family with whatever `adapted` has estimated written into it, or None if that is nothing."""
        return None

    def smoothed(self, tightness: float = 1.0) -> "Objective":
        """A form with two derivatives, which tends to this loss as `tightness` tends to 0."""
        return self

    @property
    def smoothing_ridge(self) -> float:
        """A smoothed hinge falls for ever past its margin; this holds it, and vanishes with the bandwidth."""
        return self.separation_ridge * self.bandwidth / 4

    def class_balanced(self) -> "Objective":
        """The loss with every class given the same total weight, if it gives up small classes otherwise."""
        return self

    def likelihood(self) -> "Objective":
        """The smooth loss whose refits an information criterion compares."""
        return self.smoothed()

    def dispersion(self, eta: Floats) -> float:
        """The family's own estimate of what twice a fall in loss is divided by to be chi-squared."""
        return 1.0 if self.known_scale else self.empirical_dispersion(eta)

    def empirical_dispersion(self, eta: Floats) -> float:
        """Squared slope over curvature, which suits a column of noise whatever the rows' true variances."""
        _, slope, curvature = self.smoothed().by_row(eta[None])
        squares = (slope[0] ** 2 / self.sample.frequency).sum()
        return float(squares / max(np.trace(curvature[0]).sum(), 1e-300))

    def slope_moments(self, eta: Floats, dispersion: float) -> tuple[Floats, Floats] | None:
        """By row, the mean and the variance that the family gives the squared slope over the frequency.
        None where the response cannot contradict the family in this way, as classes cannot."""
        if self.sample.classes is not None:
            return None
        _, slope, curvature = self.smoothed().by_row(eta[None])
        mean = dispersion * curvature[0, 0, 0]
        return mean, np.full(len(mean), np.mean((slope[0, 0] ** 2 / self.sample.frequency - mean) ** 2))

    def row_deviances(self, eta: Floats) -> Floats | None:
        """Of one observation on each row, where one row's can outweigh all the others'."""
        return None

    def row_scores(self, eta: Floats, columns: Floats) -> Floats:
        """(columns, outputs, rows): each row's independent share of the gradient."""
        return columns[:, None] * self.smoothed().by_row(eta[None])[1][0]

    def information(self, eta: Floats, design: Floats) -> Floats:
        """The bread of a sandwich, before it is inverted."""
        return self.smoothed().expand_one(eta, design)[2]

    @property
    def eta_unit(self) -> float:
        """A typical size of the linear predictor: 1 unless it carries the response's units."""
        return 1.0

    def mean_curvature(self, eta: Floats) -> float:
        """The mean curvature at a fit, which turns a coefficient into the units of lambda."""
        curvature = self.smoothed().by_row(eta[None])[2][0]
        return float(np.trace(curvature).sum()) / (self.width * self.sample.total_weight)

    # Reporting

    @property
    def outputs(self) -> tuple[Floats, tuple[Any, ...]]:
        """The matrix that maps fitted outputs to reported ones, and their labels if there are several."""
        return np.ones((1, 1)), ()

    @property
    def covariance_is_sandwich(self) -> bool:
        return not (self.known_scale or self.is_glm)

    def covariance(self, eta: Floats, design: Floats, ridge: Floats) -> Floats:
        """Of the coefficients of `design`, had it been chosen beforehand: Huber's sandwich, or the inverse
        information of a likelihood. `ridge` is by coefficient."""
        bread: Array = np.linalg.pinv(self.information(eta, design) + np.diag(ridge), hermitian=True)
        if self.known_scale:
            return bread
        scores = self.row_scores(eta, design).reshape(-1, eta.shape[1]) / np.sqrt(self.sample.frequency)
        spare = max(self.sample.count - len(design), 1.0)
        return bread @ (scores @ scores.T) @ bread * (self.sample.count / spare)

    def loglike(self, eta: Floats, n_params: float) -> float:
        """The log-likelihood, or minus the loss where there is none."""
        return -self.value(eta)

    def scale(self, eta: Floats, n_params: float) -> float:
        return 1.0

    def measures(self, eta: Floats) -> dict[str, float]:
        """Figures of fit, by the results' attribute name. `loss` marks a fit that has no true likelihood."""
        return {"loss": self.value(eta)}

    def baseline(self, eta: Floats) -> dict[int, tuple[Floats, Floats]]:
        """The baseline hazard of a survival model."""
        return {}

    def residuals(self, eta: Floats) -> dict[str, Floats]:
        """By statsmodels' attribute name; `resid` is always there."""
        return {"resid": self.sample.y - eta[0]}

    def refit(self, exog: Any, params: Floats) -> Any:
        """statsmodels' unpenalized fit to the frame `exog`, near our `params`, or None if it has none."""
        return None

    def counterpart(self, exog: Any, params: Floats, covariance: Floats | None, scale: float) -> Any:
        """statsmodels' results for the frame `exog` with these estimates, or None if it has no such model."""
        return None

    def with_offset(self, refit: Any, rows: Indices) -> Any:
        """For statsmodels' models that take no offset, and so were fitted to the response less it."""
        if self.sample.offset.any():
            residuals = refit.resid  # worked out, and kept, before the fitted values change
            refit.model.data.ynames = "y - offset"
            refit._cache["fittedvalues"] = self.sample.y[rows] - np.asarray(residuals)
        return refit

    def replicated(self, exog: Any) -> Indices | None:
        """Row positions repeated by whole-number weights, for statsmodels' models that take no weights."""
        weights = self.sample.weights
        if (weights != np.round(weights)).any() or weights.sum() * exog.shape[1] > 1e8:
            return None
        return np.repeat(np.arange(len(weights)), weights.astype(np.intp))
