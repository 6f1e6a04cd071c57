"""The one place that turns a fall in loss into evidence, and says how much of it luck can give."""

from dataclasses import dataclass
from functools import lru_cache
from math import log
from typing import Any

import numpy as np
from scipy.special import betaincinv, chdtrc, gammaln

from smisis._core.families import Objective
from smisis._core.search.covariance import Covariance
from smisis._core.search.screening.fit import Fit
from smisis._core.search.screening.misfit import Residuals
from smisis._support.arrays import Floats, Indices


@dataclass(frozen=True)
class Evidence:
    """`deviance` is on the scale of -2 log-likelihood, so what a useless term gains is about chi-squared."""

    null_value: float
    dispersion: float
    shape: float | None  # the factor of log(loss) where the dispersion is estimated
    n: float  # independent observations
    width: int

    @classmethod
    def of(cls, objective: Objective, cov: Covariance, null: Fit, reference: Fit) -> "Evidence":
        """The dispersion is the family's own, unless the residuals of the `reference` fit contradict that.
        Then it is the mean deviance, which errs on the side of letting a term come to its sandwich test."""
        sample, width = objective.sample, objective.width
        is_dispersed = False
        if not cov.trusts_family:
            residuals = Residuals(objective, reference.eta, len(reference.matrix))
            is_dispersed = sample.is_weighted or (
                objective.known_scale
                and (objective.estimated is not None or residuals.dispersion().is_significant)
            )
        # The loss of classes or events says nothing of their dispersion as it falls.
        if objective.known_scale and (not is_dispersed or sample.classes is not None):
            return cls(null.value, 1.0, None, sample.n_trials, width)
        floor = _rounding_error(null.value)
        own = (
            2 * reference.value / sample.count
            if objective.known_scale
            else objective.dispersion(reference.eta)
        )
        dispersion = max(own, floor / sample.count)
        shape = 2 * reference.value / dispersion if reference.value > floor else sample.count
        return cls(null.value, dispersion, shape if null.value > 0 else None, sample.count, width)

    def deviance(self, value: Any) -> Any:
        """Of a loss, or an array of them; 0 for the null model. For least squares, n log(RSS / RSS0)."""
        if self.shape is None:
            return (value - self.null_value) * (2 / self.dispersion)
        return self.shape * np.log(np.maximum(value, _rounding_error(self.null_value)) / self.null_value)

    def wald_statistics(self, fit: Fit) -> list[float]:
        """For each term, the rise in deviance that the quadratic expansion predicts if it is dropped."""
        return (self.deviance(fit.value + fit.dropped[0]) - self.deviance(fit.value)).tolist()

    def surprisal(self, value: float, gain: Floats, df: Indices) -> Floats:
        """Minus the log of each gain's chi-squared tail, which gives no credit for having many columns."""
        half = np.maximum(self.deviance(value) - self.deviance(value - gain), 0) / 2
        return chi2_surprisal(half, df * self.width)

    def price(self, tail: float, df: int, model_df: int) -> float:
        """The deviance that a useless term of `df` columns gains with the probability `tail`, in a model
        of `model_df` columns in all."""
        return _critical_deviance(tail, df * self.width, self.n, max(self.n - model_df, 1))


def chi2_surprisal(half: Floats, df: Indices | int) -> Floats:
    """Minus the log tail, from half of a chi-squared statistic, also where it is beyond floating point."""
    half_df = df / 2
    tail = chdtrc(2 * half_df, 2 * half)
    far_tail = half - (half_df - 1) * np.log(np.maximum(half, 1)) + gammaln(half_df)
    return np.where(tail > 1e-300, -np.log(np.maximum(tail, 1e-300)), far_tail)


def _rounding_error(null_value: float) -> float:
    """Below this the loss has nothing left to gain."""
    return max(1e-18 * null_value, 1e-300)


@lru_cache(maxsize=4096)
def _critical_deviance(tail: float, df: int, n: float, spare: float) -> float:
    """The upper quantile of n log(RSS0 / RSS1) for normal errors, which tends to chi-squared's as n grows.

    Unlike that limit it rises as the spare degrees of freedom run out, where chance fits well.
    """
    return -n * log(max(betaincinv(spare / 2, df / 2, min(tail, 1.0)), 1e-300)) if df else 0.0
