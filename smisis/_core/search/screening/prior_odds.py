"""Penalty factors as prior odds, and the weighted p-values that follow from them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri, softmax

from smisis import _constants as constants
from smisis._core.search.screening.deviance import ScaledDeviance
from smisis._support.arrays import Array, Floats, Indices


class TermPrior(NamedTuple):
    """This is what the user's penalty factors say of one term."""

    relative_factor: float = 1.0  # its penalty factor over the median candidate's
    log_odds: float = 0.0  # the log of its share of the prior over an even share


NEUTRAL = TermPrior()


@dataclass(frozen=True)
class PriorOdds:
    """These are the penalty factors and prior odds of all candidates. It is false if every factor is 1."""

    ids: Indices = field(default_factory=lambda: np.empty(0, np.intp))  # those with a factor, ascending
    _factors: Floats = field(default_factory=lambda: np.ones(1))  # of `ids`, and last of all others
    _log_odds: Floats = field(default_factory=lambda: np.zeros(1))
    median: float = 1.0

    @classmethod
    def of(
        cls, factors: Mapping[int, float], n_candidates: int, uncounted: Collection[int] = ()
    ) -> "PriorOdds":
        """Share out the prior by the penalty `factors`. The `uncounted` ids are not among the candidates.

        A factor f multiplies the z that a term needs, so a useless term passes with the probability
        Phi(-f z). The prior is shared in proportion to these, and so the factors add no false terms in all.
        A fixed part of it is shared as if no factor were below the median, so that wrong factors cannot shut
        the other terms out.
        """
        if not factors:
            return cls()
        ids = np.array(sorted(factors), dtype=np.intp)
        own = np.array([*map(factors.__getitem__, ids.tolist()), 1.0])
        counts = np.array([term not in uncounted for term in ids.tolist()], dtype=int)
        counts = np.append(counts, max(n_candidates - counts.sum(), 0))
        order = np.argsort(own)
        median = float(own[order[np.searchsorted(counts[order].cumsum(), counts.sum() / 2, side="right")]])
        critical_z = ndtri(constants.FIRST_LEVEL / counts.sum() / 2)

        def log_shares(relative: Floats, whole: float) -> Floats:
            chances = log_ndtr(critical_z * relative)
            return np.asarray(chances - logsumexp(chances[counts > 0], b=counts[counts > 0]) + np.log(whole))

        shares = np.logaddexp(
            log_shares(own / median, constants.WEIGHTED_PRIOR_SHARE),
            log_shares(np.maximum(own / median, 1), 1 - constants.WEIGHTED_PRIOR_SHARE),
        )
        return cls(ids, own, shares + np.log(counts.sum()), median)

    def __bool__(self) -> bool:
        return bool(len(self.ids))

    def _places(self, terms: Indices) -> Indices:
        places = np.searchsorted(self.ids, terms)
        return np.where(self.ids.take(places, mode="clip") == terms, places, len(self.ids))

    def has_factor(self, terms: Indices) -> Array:
        return np.asarray(self._places(terms) < len(self.ids))

    def factors(self, terms: Indices) -> Floats:
        return self._factors[self._places(terms)] if self else np.ones(len(terms))

    def log_odds(self, terms: Indices) -> Floats:
        return self._log_odds[self._places(terms)] if self else np.zeros(len(terms))

    def __getitem__(self, term: int) -> TermPrior:
        if not self.ids.size:
            return NEUTRAL
        place = self._places(np.array([term]))[0]
        return TermPrior(float(self._factors[place] / self.median), float(self._log_odds[place]))

    def shares(self, terms: list[int]) -> list[float]:
        """Divide a probability by their prior odds among terms that the data cannot tell apart."""
        return list(softmax(self.log_odds(np.array(terms))).tolist()) if len(terms) > 1 else [1.0]


@dataclass(frozen=True)
class WeightedPValues:
    """This computes -log(p / prior odds) of terms added to a model whose loss is `value`.

    Those are the weighted p-values of Genovese, Roeder and Wasserman (2006). It holds no wide data, so it can
    be sent to where they live.
    """

    prior: PriorOdds
    deviance: ScaledDeviance
    value: float

    def __call__(self, terms: Indices, gain: Floats, df: Indices) -> Floats:
        return self.deviance.minus_log_p(self.value, gain, df) + self.prior.log_odds(terms)

    def of_columns(self, terms: Indices, gain: Floats) -> Floats:
        """Compute log(1 + prior odds / p) for terms of one column.

        That has the same order but is positive, as the shortlist compares ratios.
        """
        return np.asarray(np.logaddexp(0, self(terms, gain, np.ones(len(terms), np.intp))))
