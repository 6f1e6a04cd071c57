"""A model's marginal likelihood, by Laplace's method at the mode of its coefficients' posterior."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from smisis._core.inference.sampler.prior import N_LEVELS, Prior
from smisis._core.search.screening import Problem
from smisis._core.search.screening.evidence import Evidence
from smisis._core.solvers.newton import CONVERGED, Setting, Solutions, minimize
from smisis._support.arrays import Floats


class Likelihood:
    """Of `problem`, whose loss is smooth. `terms` are a good model, and `inflation` tempers the evidence."""

    def __init__(self, problem: Problem, terms: tuple[int, ...], inflation: float = 1.0) -> None:
        self.problem, self.terms, self._inflation = problem, terms, inflation
        self.objective = objective = problem.objective
        self.fit = problem.fit(terms)
        is_real = np.asarray(problem.terms.fixed.any(axis=1))
        self.fixed = problem.terms.fixed[is_real]
        self._null_coef = problem.null.coef[is_real].ravel()
        # Kept terms have a flat prior, unless they separate the response.
        self._n_flat = problem.terms.n_intercepts if problem.without_ridge(()).ridge else len(self.fixed)
        self._unit = problem.unit_at(self.fit)
        curvature = max(objective.mean_curvature(fit.eta) for fit in (problem.null, self.fit))
        self.prior = Prior(
            problem.design.n_candidates, curvature * problem.sample.total_weight, objective.separation_ridge
        )
        self._starts = {term: self.fit.coef[span] for term, span in problem.terms.spans(terms).items()}
        self._fixed_start = self.fit.coef[: len(is_real)][is_real]
        self.n_fits = self.n_unconverged = 0

    @cached_property
    def evidence(self) -> Evidence:
        evidence = self.problem.evidence
        spare = max(1 - self._n_flat / evidence.n, 1 / evidence.n)
        shape = None if evidence.shape is None else evidence.shape * spare / self._inflation
        return replace(evidence, shape=shape, dispersion=evidence.dispersion * self._inflation)

    @cached_property
    def best_level(self) -> int:
        """The width of the prior that suits the good model."""
        level, best = 0, -np.inf
        while level < N_LEVELS:
            own = self.log_marginals(self.terms, [None], level)[0]
            if (own := own + self.prior.log_probability(len(self.terms), level)) <= best:
                break
            level, best = level + 1, own
        return max(level - 1, 0)

    def mode(self) -> tuple[Floats, Floats]:
        """The good model's linear predictor under that prior, and its terms' part in it."""
        setting, found = self._modes(self.terms, [None], self.best_level)
        coef, n_fixed = found.coef[0].reshape(-1, self.objective.width), len(self.fixed)
        return setting.eta(coef), coef[n_fixed:].T @ setting.shared[n_fixed:]

    def log_marginals(self, context: tuple[int, ...], additions: list[int | None], level: int) -> Floats:
        """Of the model `context` with each addition in turn. None adds nothing."""
        setting, found = self._modes(context, additions, level)
        ridges = setting.ridges(found.coef.shape[1] // self.objective.width)
        # A flat prior's own constant is the same for every model, and so is a kept direction without effect.
        is_flat = ridges == 0
        hessians = found.hessian + np.diag(1e-10 * self.prior.information * is_flat)
        occam = np.linalg.slogdet(hessians)[1] - np.log(ridges[~is_flat]).sum()
        self.n_fits += len(additions)
        self.n_unconverged += int((found.status != CONVERGED).sum())
        logs = -(self.evidence.deviance(found.value) + occam) / 2
        return np.where(np.isfinite(logs), logs, -1e300)

    def _modes(
        self, context: tuple[int, ...], additions: list[int | None], level: int
    ) -> tuple[Setting, Solutions]:
        terms, width = self.problem.terms, self.objective.width
        shared = np.concatenate([self.fixed, *(terms[term].values for term in context)])
        # A column of zeros changes neither the fit nor its Occam factor, so it pads the narrower terms.
        added = [shared[:0] if term is None else terms[term].values for term in additions]
        own = np.zeros((len(added), max(map(len, added)), shared.shape[1]))
        for padded, values in zip(own, added, strict=True):
            padded[: len(values)] = values
        known = (self._starts.get(term, np.zeros((len(terms[term].values), width))) for term in context)
        start = np.concatenate([self._fixed_start, *known, np.zeros((own.shape[1], width))]).ravel()
        null = np.concatenate([self._null_coef, np.zeros(len(start) - len(self._null_coef))])
        setting = Setting(
            self.objective, self.problem.offset, shared, self._n_flat, self.prior.ridges[level], self._unit
        )
        null_value = self.problem.null.value + setting.ridges(len(self.fixed)) @ self._null_coef**2 / 2
        found = minimize(setting, own, start, (null, float(null_value)))
        for term, values, coef in zip(additions, added, found.coef, strict=True):
            if term is not None:
                self._starts[term] = coef.reshape(-1, width)[len(shared) :][: len(values)]
        return setting, found
