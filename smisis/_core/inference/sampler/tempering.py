"""The fit's corrected evidence, carried over to the posterior."""

from collections.abc import Sequence

import numpy as np

from smisis._core.search.screening import Problem
from smisis._support.arrays import Floats


class Tempering:
    """Where the data contradict the family, each term's gain varies by its own sandwich dispersion.

    A posterior needs one likelihood for all models. So that is tempered by the `inflation` that the fit's
    terms show, and a term that shows more must gain more in proportion.
    """

    def __init__(self, problem: Problem, terms: tuple[int, ...], *, any_doubted: bool) -> None:
        self._problem, self._fit = problem, problem.fit(terms)
        self.is_needed = not problem.cov.trusts_family and bool(
            any_doubted or problem.scrutiny(self._fit).is_in_doubt()
        )
        self.inflation = max(float(self._ratios(terms).mean()), 1.0) if self.is_needed and terms else 1.0

    def excess(self, ids: Sequence[int]) -> Floats:
        """For each term, the share by which its dispersion exceeds what the likelihood allows for."""
        if not (self.is_needed and ids):
            return np.zeros(len(ids))
        return np.maximum(self._ratios(ids) / self.inflation - 1, 0.0)

    def _ratios(self, ids: Sequence[int]) -> Floats:
        """Of each term's sandwich dispersion to the one that the evidence has already."""
        return self._problem.sandwich_dispersions(self._fit, ids) / self._problem.evidence.dispersion
