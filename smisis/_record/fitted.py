"""The record of a fresh fit, worked out from its selection piece by piece."""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from smisis._design import Design
from smisis._formula.coding import TermPlan
from smisis._record.record import (
    Averaging,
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
from smisis._record.state import VERSION
from smisis._selection import Selection
from smisis._selection.extremes import limits
from smisis._support.arrays import Floats
from smisis._support.notes import Note
from smisis._support.threads import workers

_SHRUNK = (
    "The penalty has shrunk the coefficients towards zero. The standard errors are taken at the shrunken "
    "values, and the intervals do not allow for that bias."
)
_LIMITED = (
    "In predictions, a value far outside a term's training range counts as the edge of that range, widened "
    "to all that a normal column could give. So one wild value cannot make a probability certain."
)


class FittedRecord:
    def __init__(self, selection: Selection, seed: int | None) -> None:
        self._selection, self._seed, self._time = selection, seed, time.time()
        problem = selection.problem
        self._design, self._terms, self._objective = problem.design, problem.terms, problem.objective
        self.family = problem.family
        # These two read the user's data, which may change, so they cannot wait.
        self.recipe = self._design.recipe(selection.terms)
        self._exog = _raw_columns(self._design, selection.terms)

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
        selection = self._selection
        sample, parts = self._objective.sample, selection.search.recruiter.parts
        return Rows(self.family, self._design.index, self._exog, sample, selection.eta, parts)

    @cached_property
    def facts(self) -> Facts:
        selection, design = self._selection, self._design
        return Facts(
            formula=design.formula,
            response=design.response.name,
            classes=list(self._objective.sample.levels),
            family=FamilyFacts.of(self.family),
            settings=selection.plan.settings() | {"rng": self._seed},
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
        )

    @cached_property
    def notes(self) -> list[Note]:
        shrunk = [Note("shrinkage", _SHRUNK)] if self._is_shrunk() else []
        limited = [Note("limits", _LIMITED)] if self.limits else []
        with workers(1):
            return [*self._design.notes, *self._selection.notes, *shrunk, *limited]

    def _is_shrunk(self) -> bool:
        """Whether the penalty costs the fit anything. A ridge has a note of its own."""
        selection, problem = self._selection, self._selection.problem
        if not selection.terms:
            return False
        with workers(1):
            refit = problem.fit(selection.terms, problem.smoothed.fit(selection.terms))
        rise = self._objective.value(selection.eta) - self._objective.value(refit.eta)
        return rise > 1e-3 * problem.smoothed.unit_at(refit)

    @cached_property
    def estimates(self) -> Estimates:
        selection = self._selection
        return Estimates(self._reported(selection.terms, selection.coef), list(self._objective.outputs[1]))

    @cached_property
    def limits(self) -> Limits | None:
        selection = self._selection
        if not selection.limits_new_rows:
            return None
        return Limits(*limits(selection.problem, self._terms.widths(selection.terms), self._exog.T))

    @cached_property
    def averaging(self) -> Averaging | None:
        return None

    @cached_property
    def spread(self) -> Spread | None:
        selection, terms, objective = self._selection, self._terms, self._objective
        matrix, change = terms.matrix(selection.terms), terms.to_data_scale(selection.terms)
        centre = np.zeros(len(matrix))
        if terms.n_intercepts:
            centre[1:], change[0, 1:] = terms.shares @ self._exog[:, 1:], 0.0
        real = np.flatnonzero(matrix.any(axis=1))
        ridge = np.repeat(np.where(real < terms.n_intercepts, 0.0, selection.problem.ridge), objective.width)
        covariance = objective.covariance(selection.eta, matrix[real], ridge) if len(real) else np.eye(0)
        outputs = objective.outputs[0]
        to_reported = np.einsum("cs,fo->ocsf", change[:, real], outputs)
        to_reported = to_reported.reshape(len(change) * outputs.shape[1], len(covariance))
        return Spread(centre, to_reported @ covariance @ to_reported.T)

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
        for term in self._selection.screened:
            is_column = term < design.source.n_columns and not design.parents(term)
            name = design.term_name(term)
            plans.append(TermPlan(name, (name,) if is_column else design.term(term).column_names, ()))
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
        curves = self._objective.baseline(np.ascontiguousarray(self.rows.linear(self.estimates).T))
        return [Hazard(stratum, *curve) for stratum, curve in curves.items()]


def _raw_columns(design: Design, terms: tuple[int, ...]) -> Floats:
    ones = np.ones((int(design.intercept), design.source.n_rows))
    return np.concatenate([ones, *(term.values for term in design.kept), *design.values(terms)]).T
