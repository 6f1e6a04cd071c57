"""A second look at each term of a fit: which rows its gain comes from, and how much it really varies."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from smisis import _constants as constants
from smisis._losses import Objective
from smisis._sample.covariance import Covariance
from smisis._screening.fit import Fit
from smisis._screening.misfit import Misfit, Residuals
from smisis._screening.sandwich import design_effect, leverages, variances_of_sums
from smisis._support.arrays import Array, Floats


class Scrutiny:
    """Of the minimum `eta` of a smooth loss on the columns `matrix`. Each row of `steps` is a term: the
    coefficients of that minimum less those of the minimum without the term."""

    def __init__(
        self,
        objective: Objective,
        cov: Covariance,
        matrix: Floats,
        eta: Floats,
        hessian: Floats,
        steps: Floats,
    ) -> None:
        self._objective, self._cov, self._matrix, self._eta, self._hessian = (
            objective,
            cov,
            matrix,
            eta,
            hessian,
        )
        # (terms, outputs, rows): what each term adds to the linear predictor, beyond what the others can
        self._directions = steps.reshape(len(steps), len(matrix), objective.width).transpose(0, 2, 1) @ matrix

    @cached_property
    def leverages(self) -> Floats:
        jitter = 1e-12 * self._hessian.diagonal().max(initial=0.0) + 1e-300
        bread = np.linalg.inv(self._hessian + jitter * np.eye(len(self._hessian)))
        return leverages(self._objective, self._eta, self._matrix, bread)

    def gains_of_two_rows(self) -> tuple[Floats, Floats]:
        """For each term, the fall in loss on the two observations that gain most by it, and on all others."""
        frequency = self._objective.sample.frequency
        # A row's gain is the integral of its slope along the direction, which the midpoint gives closely.
        slopes = self._objective.by_row(self._eta - self._directions / 2)[1]
        with np.errstate(all="ignore"):
            gains = np.nan_to_num(-(slopes * self._directions).sum(axis=1))
            each = gains / np.maximum(frequency, 1)
        second, first = np.argpartition(each, -2, axis=1)[:, -2:].T
        terms = np.arange(len(gains))
        two = each[terms, first] + each[terms, np.where(frequency[first] >= 2, first, second)]
        return two, gains.sum(axis=1) - two

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self._objective, self._eta, len(self._matrix))

    def spread(self) -> list[Misfit]:
        return self.residuals.along(self._directions, self.leverages)

    def contradicted(self) -> Array:
        """For each term, whether the data give a reason not to take its variance from the family."""
        if self._objective.sample.classes is not None:
            return np.zeros(len(self._directions), dtype=bool)
        tests = [self.residuals.kurtosis(), *[self.residuals.dispersion()] * self._objective.known_scale]
        overall = any(test.is_significant for test in tests)
        return np.array([overall or test.is_significant for test in self.spread()], dtype=bool)

    def design_effects(self, eta: Floats) -> Floats:
        """For each term, if the residuals were those of `eta`."""
        slope, sample = self._objective.by_row(eta[None])[1][0], self._objective.sample
        return np.array([design_effect(each, slope, sample, self._cov) for each in self._directions])

    def dispersions(self) -> Floats:
        """For each term, what twice its fall in loss is to be divided by, judging by the rows' own scores.

        The sandwich at the fit with the term (Wald's) is too small for a lucky term, which has absorbed the
        residuals that made it. That at the fit without (the score test's) is too large for a true one. Their
        geometric mean gives about the likelihood ratio, which lies between those two tests.
        """
        sample = self._objective.sample
        along = partial(_dispersion_along, self._objective, self._cov, len(self._matrix))
        with np.errstate(all="ignore"):
            wald = np.array([along(self._eta, each, self.leverages) for each in self._directions])
            score = np.array([along(self._eta - each, each) for each in self._directions])
            mean = np.sqrt(wald) * np.sqrt(score)
        # Bartlett's factor, which matters only where the groups are few.
        return np.where(np.isfinite(mean), mean, wald) * sample.n_groups / max(sample.n_groups - 1.5, 0.5)


def clipped_score_statistic(objective: Objective, cov: Covariance, without: Fit, columns: Floats) -> float:
    """The sandwich score test of adding `columns` to a fit, with their far-out values pulled in.

    The score test of a skewed column cannot be large, however strong its effect, since a few rows hold its
    variance. This one shows that the bulk of the rows support it too.
    """
    ends = np.quantile(columns, [constants.CLIPPED_SHARE, 1 - constants.CLIPPED_SHARE], axis=1)[..., None]
    return score_statistic(objective, cov, without, np.clip(columns, *ends))


def score_statistic(objective: Objective, cov: Covariance, without: Fit, columns: Floats) -> float:
    """The sandwich score test of adding `columns` to a fit."""
    matrix = np.concatenate([without.matrix, columns])
    _, gradient, hessian = objective.expand_one(without.eta, matrix)
    gradient[: without.coef.size] = 0.0
    step = np.linalg.lstsq(hessian, gradient, rcond=1e-10)[0]
    direction = step.reshape(len(matrix), -1).T @ matrix
    dispersion = _dispersion_along(objective, cov, len(without.matrix), without.eta, direction)
    return float(step @ gradient / dispersion) if dispersion > 0 else 0.0


def _dispersion_along(
    objective: Objective,
    cov: Covariance,
    df: int,
    eta: Floats,
    direction: Floats,
    leverages: Floats | float = 0.0,
) -> float:
    """The sandwich variance of the score in a direction, over the family's, at a fit of `df` columns."""
    sample, (_, (slope,), (curvature,)) = objective.sample, objective.by_row(eta[None])
    scores = np.einsum("kki->i", objective.row_scores(eta, direction)) / (1 - leverages)
    information = np.einsum("ki,kmi,mi->", direction, curvature, direction)
    sandwich = variances_of_sums(scores[None], sample, cov)[0] / max(information, 1e-300)
    return float(_believed(objective, df, eta, sandwich, design_effect(direction, slope, sample, cov)))


def column_dispersions(objective: Objective, cov: Covariance, fit: Fit, columns: Floats) -> Floats:
    """As `_dispersion_along`, for many columns at once. Several outputs are pooled."""
    sample, (_, (slope,), (curvature,)) = objective.sample, objective.by_row(fit.eta[None])
    scores = objective.row_scores(fit.eta, columns).reshape(-1, columns.shape[1])
    variances = variances_of_sums(scores, sample, cov).reshape(len(columns), -1).sum(axis=1)
    sandwich = variances / np.maximum(columns**2 @ np.trace(curvature), 1e-300)
    inflation = np.array([design_effect(column[None], slope, sample, cov) for column in columns])
    return np.asarray(_believed(objective, len(fit.matrix), fit.eta, sandwich, inflation))


def _believed(objective: Objective, df: int, eta: Floats, sandwich: Any, inflation: Any) -> Any:
    """A sandwich is noisy, and selection favours the terms for which it came out low. So it is not believed
    below the dispersion of a useless column whose rows hang together as this one's do."""
    # Each column of a fit absorbs the worth of that many dependent rows' residuals.
    spare = max(objective.sample.count - df, 1.0)
    absorbed = spare / np.maximum(spare - df * (inflation - 1), np.minimum(inflation, spare))
    return np.fmax(sandwich, objective.empirical_dispersion(eta) * inflation) * absorbed
