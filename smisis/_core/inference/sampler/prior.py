"""The prior on which terms are in the model, and on the size of their effects."""

from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log

import numpy as np
from scipy.special import erf, erfcinv

from smisis import _constants as constants
from smisis._support.arrays import Floats

# Enough doublings for any effect that double precision can tell from a perfect fit.
N_LEVELS = 16
_WIDTHS = constants.NARROWEST_PRIOR * 2.0 ** np.arange(N_LEVELS)


@dataclass(frozen=True)
class Prior:
    """The model's size is geometric, and all models of a size are equally likely. Each standardized
    coefficient is normal, with a width that they share: a `level` up is twice as wide, and half as likely."""

    n_candidates: int
    information: float  # of a standardized coefficient, in units of the loss
    least_ridge: float
    sampled_share: float = 1.0  # of the candidates

    @cached_property
    def ridges(self) -> list[float]:
        """By level."""
        ridges: Floats = np.maximum(self.information / _WIDTHS**2, self.least_ridge)
        return ridges.tolist()

    @cached_property
    def _log_room(self) -> list[float]:
        """Terms outside the working set are summed out, as the noise that they appear to be.

        The mean Bayes factor of noise that scores below a cut is the prior's own chance of such a score.
        """
        cut = erfcinv(self.sampled_share)
        mean_factor: Floats = erf(cut / np.sqrt(1 + _WIDTHS**2))
        return (-np.log1p(-constants.SIZE_RATIO * mean_factor)).tolist()

    def log_probability(self, size: int, level: int) -> float:
        """Of one model, up to a constant."""
        per_model = lgamma(size + 1) + lgamma(self.n_candidates - size + 1) - lgamma(self.n_candidates + 1)
        by_size = size * log(constants.SIZE_RATIO) + (size + 1) * self._log_room[level]
        return per_model + by_size - level * log(2)

    def log_odds(self, size: int, level: int) -> float:
        """That one more given term is in a model of this size."""
        odds = constants.SIZE_RATIO * (size + 1) / max(self.n_candidates - size, 1)
        return log(odds) + self._log_room[level]

    def price(self, size: int, level: int) -> float:
        """The log-likelihood that such a term must gain to have even odds."""
        return log(1 + self.information / self.ridges[level]) / 2 - self.log_odds(size, level)
