"""A second look at each term of a fit: which rows its gain comes from, and how much it really varies."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from smisis import _constants as constants
from smisis._core.families import Objective
from smisis._core.search.covariance import Covariance
from smisis._core.search.screening.fit import Fit
from smisis._core.search.screening.misfit import Misfit, Residuals
from smisis._core.search.screening.sandwich import design_effect, leverages, variances_of_sums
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
        with np.errstate(all="ignore"):
            # A row's gain is the integral of its score along the direction, which the midpoint gives closely.
            scores = (self._objective.row_scores(self._eta - each / 2, each) for each in self._directions)
            gains = np.nan_to_num([-np.einsum("kki->i", each) for each in scores])
            each = gains / np.maximum(frequency, 1)
        second, first = np.argpartition(each, -2, axis=1)[:, -2:].T
        terms = np.arange(len(gains))
        two = each[terms, first] + each[terms, np.where(frequency[first] >= 2, first, second)]
        return two, gains.sum(axis=1) - two

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self._objective, self._eta, len(self._matrix))

    @cached_property
    def spread(self) -> list[Misfit]:
        return self.residuals.along(self._directions, self.leverages)

    @property
    def adjusted_spread(self) -> list[Misfit]:
        """With Bonferroni's factor for the model's columns, so that clean data seldom fail any."""
        return [Misfit(ratio, p_value * len(self._matrix)) for ratio, p_value in self.spread]

    @cached_property
    def doubts_all(self) -> bool:
        objective, sample = self._objective, self._objective.sample
        is_fitted = objective.known_scale and objective.estimated is not None  # which leaves no test of it
        if self._cov.kind is not None or sample.is_weighted or is_fitted:
            return True
        if sample.classes is not None:
            return False
        residuals = self.residuals
        return residuals.kurtosis().is_significant or (
            objective.known_scale and residuals.dispersion().is_significant
        )

    def contradicted(self) -> Array:
        """For each term, whether there is a reason not to take its variance from the family.

        The residuals are those of the fit with the terms. Without a rare term, its own effect would pass for
        heavy tails or overdispersion.
        """
        if self.doubts_all or self._objective.sample.classes is not None:
            return np.full(len(self._directions), self.doubts_all)
        return np.array([test.is_significant for test in self.adjusted_spread], dtype=bool)

    def is_in_doubt(self) -> bool:
        """Whether the family is contradicted, as a whole or for any term."""
        return self.doubts_all or bool(self.contradicted().any())

    def rank_statistic(self, at: int) -> float:
        """The normal-scores test (van der Waerden 1952) of adding a term; 0 where it does not apply.

        A sandwich takes a rare column's variance from its few carriers, and so cannot be sure of any effect.
        This test needs only exchangeable residuals. It serves where the tails may be heavy, but the rows are
        independent and White's test finds no unequal spread along any term.
        """
        if self._cov.kind is not None or self._objective.sample.classes is not None:
            return 0.0
        direction, spread = self._directions[at], self.spread[at]
        if any(test.is_significant for test in self.spread):
            return 0.0
        without = Residuals(self._objective, self._eta - direction, len(self._matrix))
        return without.normal_scores_statistic(direction[0]) / max(spread.ratio, 1.0)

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


def score_statistic(objective: Objective, cov: Covariance, without: Fit, columns: Floats) -> float:
    """The sandwich score test of adding `columns` to a fit, as they are or with far-out values pulled in.

    The score test of a skewed column cannot be large, however strong its effect, since a few rows hold its
    variance. The clipped one shows that the bulk of the rows support it too.
    """
    sample = objective.sample
    shares = constants.CLIPPED_SHARE, 1 - constants.CLIPPED_SHARE
    ends = np.array(
        [[sample.quantile(each, share, sample.frequency) for share in shares] for each in columns]
    )
    clipped = np.clip(columns, ends[:, :1], ends[:, 1:])
    # Clipping flattens a column that is rarer than that share.
    return max(_score_statistic(objective, cov, without, each) for each in (columns, clipped))


def _score_statistic(objective: Objective, cov: Covariance, without: Fit, columns: Floats) -> float:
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
