"""Robust tests of a fit's terms: which rows a term's gain comes from, and how much it really varies."""

from functools import cached_property, partial
from typing import Any

import numpy as np

from smisis import _constants as constants
from smisis._core.families import Objective
from smisis._core.search.screening.deviance import Fit
from smisis._core.search.variance.misfit import Misfit, Residuals
from smisis._core.search.variance.models import VarianceModel, leverages
from smisis._support.arrays import Array, Floats


class RobustTests:
    """These are the robust tests at the minimum `eta` of a smooth loss on the columns `matrix`.

    Each row of `steps` stands for a term: it is the coefficients of that minimum, less those of the minimum
    without the term. The term's *direction* is what that step adds to the linear predictor.
    """

    def __init__(
        self,
        objective: Objective,
        variance: VarianceModel,
        matrix: Floats,
        eta: Floats,
        hessian: Floats,
        steps: Floats,
    ) -> None:
        self._objective, self._variance, self._sample = objective, variance, objective.sample
        self._matrix, self._eta, self._hessian = matrix, eta, hessian
        # (terms, outputs, rows)
        self._directions = steps.reshape(len(steps), len(matrix), objective.width).transpose(0, 2, 1) @ matrix

    @cached_property
    def _own_directions(self) -> Floats:
        return self._objective.dependence.by_own_row(self._directions)

    @cached_property
    def leverages(self) -> Floats:
        jitter = 1e-12 * self._hessian.diagonal().max(initial=0.0) + 1e-300
        bread = np.linalg.inv(self._hessian + jitter * np.eye(len(self._hessian)))
        return leverages(self._objective, self._eta, self._matrix, bread)

    def gains_of_two_rows(self) -> tuple[Floats, Floats]:
        """Split each term's gain into that on its two best observations, and the rest."""
        frequency = self._sample.frequency

        def by_row(along: Floats) -> Floats:
            """A row's gain is the integral of its score along a direction, here by the midpoint rule."""
            pairs = zip(self._directions, along, strict=True)
            scores = (self._objective.row_scores(self._eta - each / 2, own) for each, own in pairs)
            return np.nan_to_num([-np.einsum("kki->i", each) for each in scores])

        with np.errstate(all="ignore"):
            gains = by_row(self._own_directions)
            whole = gains if self._own_directions is self._directions else by_row(self._directions)
            each = gains / np.maximum(frequency, 1)
        second, first = np.argpartition(each, -2, axis=1)[:, -2:].T
        terms = np.arange(len(gains))
        two = each[terms, first] + each[terms, np.where(frequency[first] >= 2, first, second)]
        return two, whole.sum(axis=1) - two

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self._objective, self._eta, len(self._matrix))

    @cached_property
    def white_tests(self) -> list[Misfit]:
        """For each term, White's test that its variance exceeds the family's."""
        return self.residuals.along(self._own_directions, self.leverages)

    @property
    def adjusted_white_tests(self) -> list[Misfit]:
        """White's tests, with Bonferroni's factor for the number of the model's coefficients."""
        return [Misfit(ratio, p_value * len(self._hessian)) for ratio, p_value in self.white_tests]

    @cached_property
    def all_need_sandwich(self) -> bool:
        """Whether the variance model asks a sandwich test of every term."""
        return self._variance.needs_sandwich(self.residuals)

    def need_sandwich(self) -> Array:
        """Say for each term whether there is a reason not to take its variance from the family.

        The residuals are those of the fit with the terms. Without a rare term, its own effect would pass for
        heavy tails or overdispersion.
        """
        if self.all_need_sandwich or not (self._variance.tests_family and self._sample.kind.has_dispersion):
            return np.full(len(self._directions), self.all_need_sandwich)
        return np.array([test.is_significant for test in self.adjusted_white_tests], dtype=bool)

    def any_needs_sandwich(self) -> bool:
        """Say whether the family is contradicted, as a whole or for any term."""
        return self.all_need_sandwich or bool(self.need_sandwich().any())

    def rank_statistic(self, at: int) -> float:
        """Test a term by normal scores (van der Waerden 1952). It is 0 where that does not apply.

        A sandwich takes a rare column's variance from its few carriers, and so cannot be sure of any effect.
        This test needs only exchangeable residuals. It serves where the tails may be heavy, but the rows are
        independent and White's test finds no unequal variance along any term.
        """
        if not (self._variance.tests_family and self._sample.kind.has_dispersion):
            return 0.0
        direction, white = self._directions[at], self.white_tests[at]
        if any(test.is_significant for test in self.white_tests):
            return 0.0
        without = Residuals(self._objective, self._eta - direction, len(self._matrix))
        return without.normal_scores_statistic(self._own_directions[at]) / max(white.ratio, 1.0)

    def design_effects(self, eta: Floats) -> Floats:
        """Compute each term's design effect, if the residuals were those of the fit `eta`."""
        gradient = self._objective.by_row(eta[None])[1][0]
        return np.array(
            [self._variance.design_effect(each, gradient, self._sample) for each in self._directions]
        )

    def dispersions(self) -> Floats:
        """Compute each term's sandwich dispersion, by which twice its gain is to be divided.

        The sandwich at the fit with the term (Wald's) is too small for a spurious term, which has absorbed
        the residuals that selected it. That at the fit without (the score test's) is too large for a true
        one. Their geometric mean gives about the likelihood ratio, which lies between those two tests.
        """
        sample = self._sample
        along = partial(_dispersion_along, self._objective, self._variance, len(self._matrix))
        with np.errstate(all="ignore"):
            wald = np.array([along(self._eta, each, self.leverages) for each in self._directions])
            score = np.array([along(self._eta - each, each) for each in self._directions])
            mean = np.sqrt(wald) * np.sqrt(score)
        # Bartlett's factor, which matters only where the groups are few.
        return np.where(np.isfinite(mean), mean, wald) * sample.n_groups / max(sample.n_groups - 1.5, 0.5)


def score_statistic(objective: Objective, variance: VarianceModel, without: Fit, columns: Floats) -> float:
    """Compute the sandwich score statistic of adding `columns` to a fit.

    It is the larger of that for the columns as they are, and that for them winsorized. The statistic of a
    skewed column cannot be large, however strong its effect, since a few rows hold its variance. The
    winsorized one shows that the bulk of the rows support it too.
    """
    sample = objective.sample
    shares = constants.CLIPPED_SHARE, 1 - constants.CLIPPED_SHARE
    ends = np.array(
        [[sample.quantile(each, share, sample.frequency) for share in shares] for each in columns]
    )
    clipped = np.clip(columns, ends[:, :1], ends[:, 1:])
    # Clipping flattens a column that is rarer than that share.
    return max(_score_statistic(objective, variance, without, each) for each in (columns, clipped))


def _score_statistic(objective: Objective, variance: VarianceModel, without: Fit, columns: Floats) -> float:
    """Compute U'V^-1 U for the columns, over the sandwich dispersion along their Newton step."""
    matrix = np.concatenate([without.matrix, columns])
    _, gradient, hessian = objective.expand_one(without.eta, matrix)
    old, new, size = slice(without.coef.size), slice(without.coef.size, None), hessian.diagonal().max()
    gradient[old] = 0.0
    slopes = np.linalg.solve(
        hessian[old, old] + (1e-13 * size + 1e-300) * np.eye(old.stop), hessian[old, new]
    )
    sizes, axes = np.linalg.eigh(hessian[new, new] - hessian[new, old] @ slopes)
    own = axes @ (gradient[new] @ axes / np.where(sizes > 1e-10 * size, sizes, np.inf))
    step = np.concatenate([-slopes @ own, own])
    direction = step.reshape(len(matrix), -1).T @ matrix
    dispersion = _dispersion_along(objective, variance, len(without.matrix), without.eta, direction)
    return float(step @ gradient / dispersion) if dispersion > 0 else 0.0


def _dispersion_along(
    objective: Objective,
    variance: VarianceModel,
    df: int,
    eta: Floats,
    direction: Floats,
    leverages: Floats | float = 0.0,
) -> float:
    """Divide the sandwich variance of a direction's score by the family's, at a fit of `df` columns."""
    sample, (_, (gradient,), (curvature,)) = objective.sample, objective.by_row(eta[None])
    direction = objective.dependence.by_own_row(direction)
    scores = np.einsum("kki->i", objective.row_scores(eta, direction)) / (1 - leverages)
    information = np.einsum("ki,kmi,mi->", direction, curvature, direction)
    sandwich = variance.variances_of_sums(scores[None], sample)[0] / max(information, 1e-300)
    return float(_floored(objective, df, eta, sandwich, variance.design_effect(direction, gradient, sample)))


def column_dispersions(objective: Objective, variance: VarianceModel, fit: Fit, columns: Floats) -> Floats:
    """Compute each column's sandwich dispersion at `fit`, pooled over any outputs.

    That is the variance of its score over the family's.
    """
    sample, (_, (gradient,), (curvature,)) = objective.sample, objective.by_row(fit.eta[None])
    columns = objective.dependence.by_own_row(columns)
    scores = objective.row_scores(fit.eta, columns).reshape(-1, columns.shape[1])
    variances = variance.variances_of_sums(scores, sample).reshape(len(columns), -1).sum(axis=1)
    sandwich = variances / np.maximum(columns**2 @ np.trace(curvature), 1e-300)
    inflation = np.array([variance.design_effect(column[None], gradient, sample) for column in columns])
    return np.asarray(_floored(objective, len(fit.matrix), fit.eta, sandwich, inflation))


def _floored(objective: Objective, df: int, eta: Floats, sandwich: Any, inflation: Any) -> Any:
    """Raise a sandwich dispersion to at least that of a useless column with the design effect `inflation`.

    A sandwich is noisy, and selection favours the terms for which it came out low.
    """
    # Each column of a fit absorbs the worth of that many dependent rows' residuals.
    spare = max(objective.sample.count - df, 1.0)
    absorbed = spare / np.maximum(spare - df * (inflation - 1), np.minimum(inflation, spare))
    return np.fmax(sandwich, objective.variance.empirical_dispersion(eta) * inflation) * absorbed
