"""The fit's corrected evidence, carried over to the posterior."""

import numpy as np

from smisis._screening import Problem
from smisis._screening.scrutiny import dispersion_along
from smisis._support.arrays import Floats


class Tempering:
    """Where the data contradict the family, each term's gain varies by its own sandwich dispersion.

    A posterior needs one likelihood for all models. So that is tempered by the `inflation` that the fit's
    terms show, and a term that shows more must gain more in proportion.
    """

    def __init__(self, problem: Problem, terms: tuple[int, ...], *, any_doubted: bool) -> None:
        self._problem, self._fit = problem, problem.fit(terms)
        self.is_needed = not problem.cov.trusts_family and bool(
            any_doubted
            or problem.evidence.is_provisional
            or (terms and problem.scrutiny(self._fit).contradicted().any())
        )
        self._ratios: dict[int, float] = {}
        self.inflation = 1.0
        if self.is_needed and terms:
            self.inflation = max(float(np.mean([self._ratio(term) for term in terms])), 1.0)

    def excess(self, ids: list[int]) -> Floats:
        """For each term, the share by which its dispersion exceeds what the likelihood allows for."""
        if not self.is_needed:
            return np.zeros(len(ids))
        return np.maximum(np.array([self._ratio(term) for term in ids]) / self.inflation - 1, 0.0)

    def _ratio(self, term: int) -> float:
        if term not in self._ratios:
            problem, fit = self._problem, self._fit
            fixed, values = problem.terms.fixed, problem.terms[term].values
            own = values - (values * problem.terms.shares) @ fixed.T @ fixed
            directions = [
                np.outer(output, column)
                for column in own[values.any(axis=1)]
                for output in np.eye(problem.objective.width)
            ]
            with np.errstate(all="ignore"):
                each = [
                    dispersion_along(problem.objective, problem.cov, len(fit.matrix), fit.eta, direction)
                    for direction in directions
                ]
            self._ratios[term] = float(np.nan_to_num(np.mean(each) / problem.evidence.dispersion, nan=1.0))
        return self._ratios[term]
