"""Tests of whether the residuals' spread is what the family says."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr, ndtri

from smisis import _constants as constants
from smisis._core.design.rows.transform import weighted_ranks
from smisis._core.families import Objective
from smisis._support.arrays import Floats


class Misfit(NamedTuple):
    ratio: float  # of what the data show to what the family says
    p_value: float

    @property
    def is_significant(self) -> bool:
        return self.p_value < constants.CONTRADICTION_LEVEL


NO_MISFIT = Misfit(1.0, 1.0)


class Residuals:
    """The squared slopes of a fit with `df` columns, beside the family's mean and variance for them."""

    def __init__(self, objective: Objective, eta: Floats, df: int) -> None:
        self._sample = sample = objective.sample
        self._allowance = sample.count / max(sample.count - df, 1.0)
        dispersion = 1.0 if objective.known_scale else objective.dispersion(eta) * self._allowance
        self._moments = objective.slope_moments(eta, dispersion)
        if self._moments is not None:
            self._slopes = objective.smoothed().by_row(eta[None])[1][0, 0]
            self._squares = self._slopes**2 / sample.frequency

    def dispersion(self) -> Misfit:
        """Pearson's statistic over its degrees of freedom, against a dispersion above or below 1."""
        if self._moments is None:
            return NO_MISFIT
        (ratio,), (df,) = self._ratios(self._standardizing[None], self._allowance)
        return Misfit(float(ratio), float(2 * min(chdtr(df, df * ratio), chdtrc(df, df * ratio))))

    def kurtosis(self) -> Misfit:
        """Against tails that are heavier than the family's, or a spread that varies from row to row."""
        if self._moments is None or not self._squares.any():
            return NO_MISFIT
        frequency, n = self._sample.frequency, self._sample.count
        squares = self._squares * self._standardizing / frequency
        expected = 1 + self._moments[1] @ self._standardizing**2 / n
        ratio = float(frequency @ squares**2 * n / (frequency @ squares) ** 2 / expected)
        # A normal sample's kurtosis has the relative variance 8 / 3n.
        return Misfit(ratio, float(ndtr(-np.log(ratio) * np.sqrt(3 * n / 8) * 3 / expected)))

    def along(self, directions: Floats, leverages: Floats) -> list[Misfit]:
        """White's (1980) test that the sandwich variance of each direction's score exceeds the family's."""
        if self._moments is None:
            return [NO_MISFIT] * len(directions)
        ratios, df = self._ratios(directions[:, 0] ** 2, 1 / (1 - leverages))
        return list(map(Misfit, ratios.tolist(), chdtrc(df, df * ratios).tolist()))

    def normal_scores_statistic(self, column: Floats) -> float:
        """(sum x s)^2 / sum x^2, where s are the normal scores of the Pearson residuals and x is the column,
        weighted as they are. It is about chi-squared for exchangeable residuals of any distribution."""
        if self._moments is None:
            return 0.0
        frequency = self._sample.frequency
        # Rounded, so that equal residuals tie whatever their last bits.
        pearson = np.round(self._slopes * np.sqrt(self._standardizing) / frequency, 9)
        scores = ndtri((weighted_ranks(pearson, frequency) - 0.5) / self._sample.count)
        x = column * np.sqrt(self._moments[0] / frequency)
        x -= frequency @ x / self._sample.count
        return float((frequency @ (x * scores)) ** 2 / max(frequency @ x**2, 1e-300))

    @property
    def _standardizing(self) -> Floats:
        assert self._moments is not None
        mean = self._moments[0]
        return np.divide(
            self._sample.frequency, mean, out=np.zeros(len(mean)), where=mean > 1e-12 * mean.max()
        )

    def _ratios(self, weights: Floats, allowance: Floats | float) -> tuple[Floats, Floats]:
        """Weighted sums of the squares over their means, and Satterthwaite's degrees of freedom for them."""
        assert self._moments is not None
        mean, variance = weights @ self._moments[0], weights**2 @ self._moments[1]
        with np.errstate(all="ignore"):
            ratios, df = weights @ (self._squares * allowance) / mean, 2 * mean**2 / variance
        usable = np.isfinite(ratios + df) & (df > 0)
        return np.where(usable, ratios, 1.0), np.where(usable, df, 1.0)
