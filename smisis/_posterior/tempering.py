"""The fit's corrected evidence, carried over to the posterior."""

from collections.abc import Sequence

import numpy as np

from smisis._screening import Problem
from smisis._screening.scrutiny import column_dispersions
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
        self.inflation = max(float(self._ratios(terms).mean()), 1.0) if self.is_needed and terms else 1.0

    def excess(self, ids: Sequence[int]) -> Floats:
        """For each term, the share by which its dispersion exceeds what the likelihood allows for."""
        if not (self.is_needed and ids):
            return np.zeros(len(ids))
        return np.maximum(self._ratios(ids) / self.inflation - 1, 0.0)

    def _ratios(self, ids: Sequence[int]) -> Floats:
        """Of each term's sandwich dispersion to the one that the evidence has already."""
        problem, terms = self._problem, self._problem.terms
        columns = terms.matrix(ids)[len(terms.fixed) :]
        owners = np.repeat(np.arange(len(ids)), terms.widths(ids))
        is_real = np.asarray(columns.any(axis=1))
        columns = columns[is_real] - (columns[is_real] * terms.shares) @ terms.fixed.T @ terms.fixed
        each = column_dispersions(problem.objective, problem.cov, self._fit, columns)
        means = np.bincount(owners[is_real], each) / np.bincount(owners[is_real])
        return np.asarray(means / problem.evidence.dispersion, float)
