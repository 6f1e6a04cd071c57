"""The record of a fresh fit, worked out from its selection piece by piece."""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from smisis._core.design import Design
from smisis._core.design.formula.coding import TermPlan
from smisis._core.results.record.record import (
    Averaging,
    Errors,
    Estimates,
    Facts,
    FamilyFacts,
    Hazard,
    Limits,
    Round,
    Rows,
    SplitRound,
    Splitting,
    Spread,
    Statistics,
    Trace,
)
from smisis._core.results.record.state import VERSION
from smisis._core.search.diagnostics import Examination, near_copies
from smisis._core.search.screening.sandwich import sandwich
from smisis._core.search.selection import Selection
from smisis._core.search.selection.extremes import limits
from smisis._support.arrays import Floats
from smisis._support.notes import Note
from smisis._support.threads import workers

_ALPHA = "alpha was estimated by maximum likelihood. The standard errors take it as known."
_SHRUNK = (
    "The penalty shrinks the coefficients in params towards zero. The standard errors, tests and intervals "
    "are those of the refit, which has the same terms and no penalty."
)
_LIMITED = (
    "In predictions, a value far outside a term's training range counts as the edge of that range, widened "
    "to all that a normal column could give. So one wild value cannot make a probability certain."
)


class FittedRecord:
    def __init__(self, selection: Selection, seed: int | None) -> None:
        self._selection, self._seed, self._time = selection, seed, time.time()
        problem, self._examination = selection.problem, Examination(selection)
        self._design, self._terms, self._objective = (
            problem.design,
            problem.terms,
            self._examination.objective,
        )
        self.family = problem.family._as_fitted(problem.objective)
        # These read the user's data, which may change, so they cannot wait.
        self.recipe = self._design.recipe(selection.terms)
        self._exog = _raw_columns(self._design, selection.terms)
        self.checks = self._examination.checks
        self._leaks = self._design.leaks(selection.terms)
        self._near_copies = [] if selection.plan.averages else near_copies(selection)

    @property
    def alerts(self) -> list[Note]:
        """The notes on the fit that are also warnings."""
        warned = [check.note for check in self.checks if check.verdict == "warning"]
        return [*self._leaks, *self._selection.alerts, *warned]

    def _names(self, terms: Iterable[int]) -> list[str]:
        return [self._design.term_name(term) for term in terms]

    def _reported(self, terms: tuple[int, ...], coef: Floats) -> Floats:
        return self._terms.to_data_scale(terms) @ coef @ self._objective.outputs[0]

    @cached_property
    def _n_columns(self) -> float:
        """Those that are not redundant."""
        return self._terms.df(self._selection.terms)

    @cached_property
    def rows(self) -> Rows:
        selection, whole = self._selection, self._selection.whole
        sample, eta, used = whole.sample, selection.eta, selection.used_rows
        if selection.wild:
            sample = replace(
                sample, frequency=np.where(np.isin(np.arange(len(sample.y)), used), sample.frequency, 0.0)
            )
            eta = selection.eta_on(whole)
        parts = [used[part] for part in selection.search.recruiter.parts]
        return Rows(self.family, self._design.index, self._exog, sample, eta, parts)

    @cached_property
    def facts(self) -> Facts:
        selection, design, problem = self._selection, self._design, self._selection.problem
        cov = self._examination.covariance
        n_groups = int(problem.sample.n_groups) if cov.kind == "cluster" else None
        return Facts(
            formula=design.formula,
            response=design.response.name,
            classes=list(self._objective.sample.levels),
            family=FamilyFacts.of(self.family),
            settings=selection.plan.settings()
            | {"rng": self._seed, "smooth": design.smooths is not None, "max_missing": design.max_missing}
            | dict(design.knowledge_used),
            time=self._time,
            n_rows=len(self._exog),
            n_dropped=design.n_dropped,
            n_candidates=design.n_candidates,
            kept=[term.name for term in design.kept],
            screened=self._names(selection.screened),
            selected=self._names(selection.terms),
            lam=float(selection.lam),
            converged=bool(selection.converged),
            stop_reason=selection.search.stop_reason,
            made_by_version=VERSION,
            errors=Errors(cov.kind or "nonrobust", cov.maxlags, n_groups, not problem.cov.trusts_family),
            n_wild=len(selection.wild),
        )

    @cached_property
    def notes(self) -> list[Note]:
        selection = self._selection
        with workers(1):
            return [
                *self._design.notes_on(selection.terms),
                *self._leaks,
                *selection.notes,
                *[Note("estimate", _ALPHA)] * (self.family is not selection.problem.family),
                *self._near_copies,
                *self._on_shrinkage(),
                *[Note("limits", _LIMITED)] * bool(self.limits),
                *(check.note for check in self.checks if check.verdict in ("corrected", "warning")),
            ]

    @property
    def _is_shrunken(self) -> bool:
        selection = self._selection
        return not selection.plan.relaxes and bool(selection.terms or selection.problem.ridge)

    def _on_shrinkage(self) -> list[Note]:
        if not self._is_shrunken:
            return []
        problem, fit = self._selection.refit
        text = _SHRUNK
        if problem.ridge and not self._selection.winners_ridge:
            text += " The terms separate the response, so the refit has a weak ridge."
        if not fit.converged:
            text += " The refit did not converge, so they may be inexact."
        return [Note("shrinkage", text)]

    @cached_property
    def estimates(self) -> Estimates:
        selection = self._selection
        reported, penalized = self._reported(
            selection.terms, np.stack([selection.coef, selection.penalized_coef])
        )
        return Estimates(reported, list(self._objective.outputs[1]), penalized)

    @cached_property
    def limits(self) -> Limits | None:
        selection = self._selection
        if not selection.limits_new_rows:
            return None
        columns = self._exog[selection.used_rows].T
        widths = [len(term.column_names) for term in self.recipe.terms[len(self._design.kept) :]]
        return Limits(*limits(selection.problem, widths, columns))

    @cached_property
    def averaging(self) -> Averaging | None:
        return None

    @cached_property
    def spread(self) -> Spread | None:
        selection, terms, objective = self._selection, self._terms, self._objective
        matrix, change = terms.matrix(selection.terms), terms.to_data_scale(selection.terms)
        centre = np.zeros(len(change))
        if terms.n_intercepts:
            centre[1:], change[0, 1:] = terms.shares @ self._exog[selection.used_rows, 1:], 0.0
        real = terms.real(selection.terms)
        with workers(1):
            problem, refit = selection.refit
        # The ridge was weighed against relative weights.
        strength = problem.ridge * objective.sample.total_weight / problem.sample.total_weight
        ridge = np.repeat(np.where(real < terms.n_intercepts, 0.0, strength), objective.width)
        eta, cov = refit.eta, self._examination.covariance
        if not len(real):
            covariance = np.eye(0)
        elif cov.trusts_family:
            covariance = objective.covariance(eta, matrix[real], ridge)
        else:
            covariance = sandwich(objective, eta, matrix[real], ridge, cov)
        outputs = objective.outputs[0]
        to_reported = np.einsum("cs,fo->ocsf", change[:, real], outputs)
        to_reported = to_reported.reshape(len(change) * outputs.shape[1], len(covariance))
        unshrunk = self._reported(selection.terms, refit.coef) if self._is_shrunken else None
        return Spread(centre, to_reported @ covariance @ to_reported.T, unshrunk)

    @cached_property
    def statistics(self) -> Statistics:
        objective, eta, sample = self._objective, self._selection.eta, self._objective.sample
        n_params = self._n_columns * objective.width
        llf = float(objective.loglike(eta, self._n_columns))
        return Statistics(
            llf=llf,
            aic=2 * n_params - 2 * llf,
            bic=float(np.log(sample.count if sample.event is None else sample.information)) * n_params
            - 2 * llf,
            scale=float(objective.scale(eta, self._n_columns)),
            df_model=float(n_params - self._terms.n_intercepts * objective.width),
            df_resid=sample.count - n_params,
            measures=objective.measures(eta),
        )

    @cached_property
    def rounds(self) -> list[Round]:
        return [
            Round(
                self._names(one.recruited),
                self._names(one.deleted),
                len(one.terms),
                float(one.lam),
                float(one.criterion),
            )
            for one in self._selection.search.rounds
        ]

    @cached_property
    def path(self) -> Trace:
        selection = self._selection
        path = selection.path
        coefficients = self._reported(selection.screened, path.coef).transpose(0, 2, 1)
        flat = coefficients.reshape(len(path.lambdas), coefficients[0].size)
        return Trace(self._screened_columns(), path.lambdas, flat, path.criterion, int(path.chosen))

    def _screened_columns(self) -> list[str]:
        """As a recipe would name them, but without building one, which reads the user's data again."""
        design, plans = self._design, list(self.recipe.terms[: len(self._design.kept)])
        plans += (TermPlan("", names, ()) for names in design.column_names(self._selection.screened))
        return replace(self.recipe, terms=tuple(plans)).column_names

    @cached_property
    def splits(self) -> Splitting | None:
        recruiter = self._selection.search.recruiter
        if not recruiter.parts:
            return None
        rounds = [
            SplitRound([self._names(part.terms) for part in one.rankings], self._names(one.intersection))
            for one in recruiter.split_rounds
        ]
        return Splitting([len(rows) for rows in recruiter.parts], rounds)

    @cached_property
    def baseline(self) -> list[Hazard]:
        linear = self.rows.linear(self.estimates)[self._selection.used_rows]
        curves = self._objective.baseline(np.ascontiguousarray(linear.T))
        return [Hazard(stratum, *curve) for stratum, curve in curves.items()]


def _raw_columns(design: Design, terms: tuple[int, ...]) -> Floats:
    ones = np.ones((int(design.intercept), design.source.n_rows))
    own = design.values(terms)
    if (firsts := design.first_columns(terms)) is not None:
        own = [np.concatenate(own)[np.unique(firsts)]]
    return np.concatenate([ones, *(term.values for term in design.kept), *own]).T
