"""A second look at each term of a fit: which rows its gain comes from, and how much it really varies."""

from functools import cached_property

import numpy as np

from smisis import _constants as constants
from smisis._losses import Objective
from smisis._sample.covariance import Covariance
from smisis._screening.fit import Fit
from smisis._screening.misfit import Misfit, Residuals
from smisis._screening.sandwich import leverages, variances_of_sums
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

    def dispersions(self) -> Floats:
        """For each term, what twice its fall in loss is to be divided by, judging by the rows' own scores.

        The sandwich at the fit with the term (Wald's) is too small for a lucky term, which has absorbed the
        residuals that made it. That at the fit without (the score test's) is too large for a true one. Their
        logarithmic mean turns the t-test of a mean into its exact likelihood ratio.
        """
        sample, directions = self._objective.sample, self._directions
        ends = []
        with np.errstate(all="ignore"):
            for etas, shrinkage in ((self._eta[None], self.leverages), (self._eta - directions, 0.0)):
                scores = np.array(
                    [
                        _scores_along(self._objective, etas[at % len(etas)], each)
                        for at, each in enumerate(directions)
                    ]
                )
                ends.append(variances_of_sums(scores / (1 - shrinkage), sample, self._cov))
            _, slopes, curvatures = self._objective.by_row(self._eta - directions)
            at_fit = np.einsum(
                "tki,kmi,tmi->t", directions, self._objective.by_row(self._eta[None])[2][0], directions
            )
            without = np.einsum("tki,tkmi,tmi->t", directions, curvatures, directions)
            wald, score = ends[0] / at_fit, ends[1] / without
            mean = (
                np.sqrt(wald * score)
                if __import__("os").environ.get("GEO")
                else np.where(np.isclose(wald, score, atol=0), wald, (score - wald) / np.log(score / wald))
            )
        # A sandwich is noisy, and so is not believed where it falls below that of a column of noise.
        dispersions = np.fmax(
            np.where(np.isfinite(mean), mean, wald), self._objective.empirical_dispersion(self._eta)
        )
        # Bartlett's factor, which matters only where the groups are few.
        return dispersions * sample.n_groups / max(sample.n_groups - 1.5, 0.5)


def clipped_score_statistic(objective: Objective, cov: Covariance, without: Fit, columns: Floats) -> float:
    """The sandwich score test of adding `columns` to a fit, with their far-out values pulled in.

    The score test of a skewed column cannot be large, however strong its effect, since a few rows hold its
    variance. This one shows that the bulk of the rows support it too.
    """
    ends = np.quantile(columns, [constants.CLIPPED_SHARE, 1 - constants.CLIPPED_SHARE], axis=1)[..., None]
    matrix = np.concatenate([without.matrix, np.clip(columns, *ends)])
    _, gradient, hessian = objective.expand_one(without.eta, matrix)
    gradient[: without.coef.size] = 0.0
    step = np.linalg.lstsq(hessian, gradient, rcond=1e-10)[0]
    scores = _scores_along(objective, without.eta, step.reshape(len(matrix), -1).T @ matrix)
    variance = variances_of_sums(scores[None], objective.sample, cov)[0]
    return float((step @ gradient) ** 2 / variance) if variance > 0 else 0.0


def _scores_along(objective: Objective, eta: Floats, direction: Floats) -> Floats:
    return np.einsum("kki->i", objective.row_scores(eta, direction))
