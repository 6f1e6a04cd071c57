"""What a selection hands to the results."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from smisis._losses.objective import PRIOR_SD
from smisis._screening import Problem
from smisis._selection.criteria import Adaptive
from smisis._selection.loop import Search
from smisis._selection.options import Plan
from smisis._support.arrays import Floats


@dataclass(frozen=True)
class Path:
    """The last penalized fit, from the largest lambda down."""

    lambdas: Floats
    coef: Floats  # (lambdas, columns, outputs): standardized, laid out as `terms.matrix(screened)`
    criterion: Floats  # what the tuning rule minimized
    chosen: int


@dataclass(frozen=True)
class Selection:
    problem: Problem  # as the final fit saw it: its scale, and its ridge if the terms separate
    plan: Plan
    search: Search
    terms: tuple[int, ...]
    screened: tuple[int, ...]
    coef: Floats  # (columns, outputs): standardized, laid out as `problem.terms.matrix(terms)`
    lam: float
    converged: bool
    separates: bool  # whether the terms of the last fit have no finite unpenalized fit
    tuning_notes: tuple[str, ...]
    trace: Callable[[], Path]

    @property
    def alerts(self) -> list[str]:
        """What may make the answer wrong."""
        alerts = []
        if not self.converged:
            alerts.append(
                "The final fit did not converge, so its coefficients may be inexact. This happens when the "
                "link lets the mean reach the edge of its range: try the family's default link."
            )
        if self.search.hit_cap:
            alerts.append(
                f"The search was cut off by max_iter = {self.plan.max_iter}, so terms may be missing."
            )
        return alerts

    @property
    def notes(self) -> list[str]:
        """The alerts, and whatever else a reader of the summary should know."""
        notes, problem = [*self.alerts, *self.tuning_notes], self.problem
        rankings = self.search.recruiter.rankings
        if companions := [
            problem.design.term_name(term) for term in self.search.companions if term in self.terms
        ]:
            notes.append(
                f"The rows are too few to confirm more terms jointly. {', '.join(companions)} came in on "
                "weaker evidence: each is associated with the response by itself (false discovery rate "
                f"{Adaptive.FIRST_LEVEL:.0%}) and improves BIC. Others may do as well: see substitutes()."
            )
        if problem.shrinkage:
            notes.append(
                "The rows are few, and cross-validation found no clearly better fit than the best marginal "
                "terms under a ridge (a standard normal prior on each standardized coefficient)."
            )
        elif problem.ridged:
            notes.append(
                "Separation: the terms of the last fit predict some rows perfectly, so no maximum likelihood "
                f"estimate exists. A weak ridge (a normal prior with standard deviation {PRIOR_SD:g} on each "
                "standardized coefficient) keeps the coefficients finite. Trust their signs, not their sizes."
            )
        elif self.separates:
            notes.append(
                "Separation: the screened terms predict some rows perfectly. Only the penalty keeps the "
                "coefficients finite, so trust their signs, not their sizes."
            )
        elif self.search.problem.ridged:
            notes.append(
                "Some models in the search had no finite fit, so all were compared under a weak ridge. "
                "The final fit needs none."
            )
        if unconverged := sum(ranking.n_unconverged for ranking in rankings):
            notes.append(f"{unconverged} screening fit(s) did not converge, and may be ranked too low.")
        if problem.judge.objective.known_scale and problem.sample.var_weights.mean() < 0.1:
            notes.append(
                "The var_weights are small, so each row counts as a fraction of an observation and little "
                "can be selected. If they are only relative, scale them to a mean of 1."
            )
        if problem.terms.kept.df < len(problem.terms.kept.values):
            notes.append(
                "The kept terms are collinear, so their separate coefficients are one choice among many."
            )
        if self.plan.iterates and self.plan.d <= len(self.terms) < problem.design.n_candidates:
            notes.append(f"The model is as large as d = {self.plan.d} allows; a larger d might find more.")
        return notes

    @cached_property
    def path(self) -> Path:
        return self.trace()

    @cached_property
    def eta(self) -> Floats:
        return self.problem.offset + self.coef.T @ self.problem.terms.matrix(self.terms)

    def eta_on(self, problem: Problem) -> Floats:
        """The linear predictor on the rows of another problem with the same design."""
        return problem.offset + self.coef.T @ self.problem.terms.matrix_on(self.terms, problem.terms.rows)
