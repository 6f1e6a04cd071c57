"""What a selection hands to the results."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smisis._core.search.screening import Fit, Problem
from smisis._core.search.selection.extremes import limited
from smisis._core.search.selection.loop import Search
from smisis._core.search.selection.options import Plan, can_identify, most_terms
from smisis._core.search.selection.tuning import Choice
from smisis._support.arrays import Floats, Indices
from smisis._support.notes import Note, Notes


@dataclass(frozen=True)
class Solutions:
    """The last path, from the largest lambda down."""

    lambdas: Floats
    coef: Floats  # (lambdas, columns, outputs): standardized, laid out as `terms.matrix(screened)`
    criterion: Floats  # what the tuning rule minimized
    chosen: int


@dataclass(frozen=True)
class Selection:
    problem: Problem  # as `coef` was fitted: the loss's scale, and any ridge
    plan: Plan
    search: Search
    terms: tuple[int, ...]
    screened: tuple[int, ...]
    coef: Floats  # (columns, outputs): standardized, laid out as `problem.terms.matrix(terms)`
    lam: float
    converged: bool
    path: Solutions
    tuning_notes: tuple[Note, ...] = ()
    wild: tuple[int, ...] = ()  # positions among the rows given, of those that `problem` leaves out
    given: Problem | None = None  # with every row and the user's own weights
    winners_ridge: float = 0.0

    @classmethod
    def of(cls, search: Search, choice: Choice, wild: Iterable[int] = ()) -> "Selection":
        path, point = choice.path, choice.point
        coef = path.stacked(choice.points)
        penalized = cls(
            problem=path.fitted.with_ridge(max(path.fitted.ridge, choice.ridge)),
            plan=path.plan,
            search=search,
            terms=point.terms,
            screened=path.pool.terms,
            coef=path.problem.rearranged(coef[choice.chosen], path.pool.terms, point.terms),
            lam=point.lam,
            converged=point.converged,
            path=Solutions(
                np.array([each.lam for each in choice.points]), coef, choice.criterion, choice.chosen
            ),
            tuning_notes=choice.notes,
            wild=tuple(map(int, wild)),
            winners_ridge=choice.ridge,
        )
        return penalized._relaxed() if path.plan.relaxes else penalized

    def _relaxed(self) -> "Selection":
        """The oracle estimator that SCAD aims at (Fan and Li 2001). The path's own point falls short of it,
        as a lambda that keeps out thousands of useless terms still shrinks all but the largest effects."""
        is_adapted = self.terms == self.search.best
        problem, fit = (self if is_adapted else replace(self, problem=self.problem.adapted(self.terms))).refit
        return replace(self, problem=problem, coef=fit.coef, converged=self.converged and fit.converged)

    @cached_property
    def refit(self) -> tuple[Problem, Fit]:
        """The terms without the penalty. Only the ridges for separation and the winner's curse stay."""
        problem = self.problem
        if self.winners_ridge:
            problem = problem.with_ridge(self.winners_ridge)
        elif problem.ridge or not self.plan.has_concave_penalty:  # else even the screened terms need none
            problem = problem.without_ridge(self.terms)
        return problem, problem.fit(self.terms, problem.smoothed.fit(self.terms))

    @property
    def penalized_coef(self) -> Floats:
        """The path's point, laid out as `coef`."""
        return self.problem.rearranged(self.path.coef[self.path.chosen], self.screened, self.terms)

    @property
    def whole(self) -> Problem:
        return self.given or self.problem

    @property
    def used_rows(self) -> Indices:
        """Where the rows of `problem` lie in `whole`."""
        return np.delete(np.arange(len(self.whole.sample.y)), self.wild)

    @property
    def alerts(self) -> list[Note]:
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
        unconverged = [Note("convergence", text, alert=True) for text in alerts]
        return [
            *unconverged,
            *(note for note in self._on_d() if note.alert),
            *self.plan.notes,
            *(note for note in self.tuning_notes if note.alert),
        ]

    def _on_d(self) -> Iterator[Note]:
        problem, d = self.problem, self.plan.d
        if self.search.lacks_room:
            text = f"The search was held back by d = {d}, the most terms in hand, so terms may be missing."
            if d < most_terms(problem) and can_identify(problem, d + 1):
                yield Note("search", f"{text} Raise d.", alert=True)
            else:  # with more columns than rows, noise too can look as if it had more to give
                is_narrow = problem.design.n_candidates < problem.sample.count
                yield Note(
                    "search", f"{text} The rows are too few to identify a larger model.", alert=is_narrow
                )
        elif d <= len(self.terms) < problem.design.n_candidates:
            yield Note("search", f"The model is as large as d = {d} allows; a larger d might find more.")

    @property
    def notes(self) -> list[Note]:
        """The alerts, and whatever else a reader of the summary should know."""
        return list(Notes([*self.alerts, *self.tuning_notes, *self._on_separation(), *self._on_the_search()]))

    def _on_separation(self) -> Iterator[Note]:
        problem = self.problem
        if not problem.objective.separation_ridge:
            return
        deviation = f"standard deviation {(problem.ridge or 1) ** -0.5:.3g}"
        ridge = f"ridge (a normal prior with {deviation} on each standardized coefficient)"
        is_weak = 0 < problem.ridge <= problem.objective.separation_ridge
        if separates := bool(problem.without_ridge(self.terms).ridge):
            remedy = f"a weak {ridge}" if is_weak else "the ridge" if problem.ridge else "the penalty"
            yield Note(
                "separation",
                "Separation: the model's terms predict some rows perfectly, so no maximum likelihood "
                f"estimate exists. Only {remedy} keeps the coefficients finite. Trust their signs, not their "
                "sizes.",
            )
        if problem.ridge and not is_weak and self.plan.shrinks_winners:
            yield Note(
                "ridge",
                f"With this little information, the best of many terms overstate their effects. A {ridge} "
                "shrinks them; refit has the unshrunk coefficients. If the terms only just passed the bar, "
                "the probabilities may still be no better than the base rate. cross_validate() shows that, "
                'and tune="predict" does better.',
            )
        elif is_weak and not separates:
            yield Note(
                "ridge",
                f"The screened terms come near to separating the response, so the fit has a weak {ridge}.",
            )

    def _on_the_search(self) -> Iterator[Note]:
        problem = self.problem
        if unconverged := sum(ranking.n_unconverged for ranking in self.search.recruiter.rankings):
            yield Note(
                "convergence", f"{unconverged} screening fit(s) did not converge, and may be ranked too low."
            )
        if problem.terms.kept.df < len(problem.terms.kept.values):
            yield Note(
                "data",
                "The kept terms are collinear, so their separate coefficients are one choice among many.",
            )
        yield from self._on_d()
        groups, terms = problem.design.groups, problem.terms
        if groups and self.terms and terms.df(self.terms) + groups.widest > terms.room:
            yield Note(
                "search", "The rows leave no room for another large group; smaller ones might find more."
            )

    @cached_property
    def eta(self) -> Floats:
        return self.problem.offset + self.coef.T @ self.problem.terms.matrix(self.terms)

    def eta_on(self, problem: Problem) -> Floats:
        """The linear predictor on the rows of another problem with the same design."""
        terms = self.problem.terms
        matrix = terms.matrix_on(self.terms, problem.terms.rows)
        if self.limits_new_rows:
            matrix = limited(self.problem, terms.widths(self.terms), terms.matrix(self.terms), matrix)
        return problem.offset + self.coef.T @ matrix

    @property
    def limits_new_rows(self) -> bool:
        """For classes, where the rule is one for prediction or the evidence called for a ridge."""
        is_cautious = self.plan.cross_validates or self.problem.ridge > 0
        return bool(self.problem.sample.levels and self.terms and is_cautious and self.plan.preset is None)
