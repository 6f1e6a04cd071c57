"""What the weights of `penalty_factor` are worth: in the penalty, and as prior odds."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtri, softmax

from smisis import _constants as constants
from smisis._support.arrays import Floats, Indices


class Standing(NamedTuple):
    relative: float = 1.0  # a term's weight over the median candidate's
    log_odds: float = 0.0  # of its share of the prior against an even share


EVEN = Standing()


@dataclass(frozen=True)
class Favour:
    """Of the terms `ids`, ascending; all others have the weight 1. False if there are none."""

    ids: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    _weights: Floats = field(default_factory=lambda: np.ones(1))  # of `ids`, and last of the others
    _log_odds: Floats = field(default_factory=lambda: np.zeros(1))
    median: float = 1.0
    _first_curve: int = 0
    _n_curves: int = 0

    @classmethod
    def of(cls, weights: dict[int, float], n_candidates: int, first_curve: int, n_curves: int) -> "Favour":
        """A weight multiplies the z that a term needs, and so says how often a useless one would pass.

        The prior is shared out in proportion to those chances, so the weights add no false terms in all. A
        fixed part of it is shared as if no term were favoured, so wrong weights cannot shut the others out.
        """
        if not weights:
            return cls()
        ids = np.array(sorted(weights), dtype=np.intp)
        own = np.array([*map(weights.__getitem__, ids.tolist()), 1.0])
        counts = 1 + (ids < n_curves)  # a column's curve has its weight
        counts = np.append(counts, max(n_candidates - counts.sum(), 0))
        order = np.argsort(own)
        median = float(own[order[np.searchsorted(counts[order].cumsum(), counts.sum() / 2, side="right")]])
        bar = ndtri(constants.FIRST_LEVEL / counts.sum() / 2)

        def log_shares(relative: Floats, whole: float) -> Floats:
            chances = log_ndtr(bar * relative)
            return np.asarray(chances - logsumexp(chances[counts > 0], b=counts[counts > 0]) + np.log(whole))

        shares = np.logaddexp(
            log_shares(own / median, constants.FAVOURED_SHARE),
            log_shares(np.maximum(own / median, 1), 1 - constants.FAVOURED_SHARE),
        )
        return cls(ids, own, shares + np.log(counts.sum()), median, first_curve, n_curves)

    def __bool__(self) -> bool:
        return bool(len(self.ids))

    def _places(self, terms: Indices) -> Indices:
        if self._n_curves:
            terms = np.where(terms < self._first_curve, terms, (terms - self._first_curve) % self._n_curves)
        places = np.searchsorted(self.ids, terms)
        return np.where(self.ids.take(places, mode="clip") == terms, places, len(self.ids))

    def names(self, terms: Indices) -> np.ndarray:
        """For each term, whether it has a weight of its own."""
        return np.asarray(self._places(terms) < len(self.ids))

    def weights(self, terms: Indices) -> Floats:
        return self._weights[self._places(terms)] if self else np.ones(len(terms))

    def log_odds(self, terms: Indices) -> Floats:
        return self._log_odds[self._places(terms)] if self else np.zeros(len(terms))

    def standing(self, term: int) -> Standing:
        if not self.ids.size:
            return EVEN
        place = self._places(np.array([term]))[0]
        return Standing(float(self._weights[place] / self.median), float(self._log_odds[place]))

    def shares(self, terms: list[int]) -> list[float]:
        """How terms that the data cannot tell apart divide their probability."""
        return list(softmax(self.log_odds(np.array(terms))).tolist()) if len(terms) > 1 else [1.0]
