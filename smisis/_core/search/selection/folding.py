"""The folds of every rule that cross-validates. Each is searched afresh, so that its testing rows have had
no say in its terms."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from smisis._core.families import Objective
from smisis._core.matrix.sharing import sharing_passes
from smisis._core.search.folds import make_folds
from smisis._core.search.screening import Problem
from smisis._core.search.selection.extremes import limited
from smisis._core.search.selection.loop import Search, iterate
from smisis._core.search.selection.options import Plan
from smisis._core.search.selection.path import Path, Point
from smisis._support.arrays import Floats, Indices
from smisis._support.checks import is_number
from smisis._support.notes import Note
from smisis._support.progress import progress_bar
from smisis._support.threads import T


@dataclass(frozen=True)
class Fold:
    whole: Problem
    train: Indices
    test: Indices
    limits_new_rows: bool

    @cached_property
    def rows(self) -> Indices:
        """In the design: the training rows, then the testing rows."""
        return self.whole.design_rows(np.concatenate([self.train, self.test]))

    @cached_property
    def count(self) -> float:
        """Of the observations tested."""
        return float(self.whole.sample.frequency[self.test].sum())

    @cached_property
    def _objectives(self) -> list[Objective]:
        sides = np.concatenate([self.train, self.test]), self.train
        return [self.whole.objective_on(self.whole.sample.take(rows)) for rows in sides]

    def as_predicted(self, part: Problem, widths: Sequence[int], matrix: Floats) -> Floats:
        """A model's columns on `rows`, as a fit to `part` would take them."""
        return limited(part, widths, matrix[:, : len(self.train)], matrix) if self.limits_new_rows else matrix

    def losses(self, linear: Floats) -> Floats:
        """Of a batch of linear predictors on `rows`, without the offset.

        The loss on all the rows less that on the training rows. Where rows count one by one this is the
        testing rows' loss; for a partial likelihood it is Verweij and van Houwelingen's (1993) measure.
        """
        both, trained = (
            finite_or_worst(each.by_row(linear[..., : len(each.sample.y)] + each.sample.offset)[0])
            for each in self._objectives
        )
        return both - np.where(np.isfinite(both), trained, 0.0)

    def path_losses(self, path: Path, lambdas: Floats) -> Floats:
        """From the largest of the ascending `lambdas` down."""
        terms, pool = path.problem.terms, path.pool.terms
        matrix = self.as_predicted(path.problem, terms.widths(pool), terms.matrix_on(pool, self.rows))
        return self.losses(path.etas(path.points(lambdas), matrix, np.zeros(1)))


class Folding:
    """`problem` has the loss's scale of the whole search, so that all folds use one yardstick."""

    def __init__(self, search: Search, plan: Plan, rng: np.random.Generator) -> None:
        self.problem = search.problem.unfolded()[0] if is_number(plan.cv) else search.problem
        self._plan, self._rng = replace(plan, asked_d=plan.d), rng
        splits = make_folds(self.problem.sample, plan.cv, rng)
        limits = bool(self.problem.sample.levels) and plan.preset is None
        self.folds = [
            Fold(self.problem, train, test, limits) for train, test in splits if self._can_train(train)
        ]
        self.count = sum(fold.count for fold in self.folds)
        cause = "the response is constant, or lacks a class or an event, on the training rows of"
        if not self.folds:
            raise ValueError(
                f"Nothing can be cross-validated: {cause} every fold. Choose other folds in cv=."
            )
        skipped = (
            f"Cross-validation left out {len(splits) - len(self.folds)} of {len(splits)} folds: {cause} each."
        )
        self.notes = (Note("data", skipped),) * (len(self.folds) < len(splits))

    def _can_train(self, rows: Indices) -> bool:
        sample = self.problem.sample.take(rows)
        has_every_class = len(np.unique(sample.y)) >= len(sample.levels)
        return has_every_class and not self.problem.objective_on(sample).degeneracy()

    def credible(self, losses: Floats, path: Path, points: list[Point]) -> Floats:
        """The held-out `losses` per observation, but no less than each point's loss on its own rows.

        At the edge of a plateau, the whole path can lack a term that the folds' paths still hold.
        """
        problem = path.problem
        if self.count < problem.sample.count:  # the losses are of other rows
            return losses
        etas = path.etas(points, problem.terms.matrix(path.pool.terms), problem.offset)
        return np.fmax(losses, problem.objective.by_row(etas)[0] / problem.sample.count)

    def searches(self, then: Callable[[Search, Plan], T]) -> Iterator[tuple[Fold, Search, Plan, T]]:
        """With what `then` makes of each. The folds share their passes, and those of `then`."""

        def search(job: tuple[Fold, np.random.Generator]) -> tuple[Fold, Search, Plan, T]:
            part = self.problem.training_on(job[0].train)
            plan = self._plan.sized_for(part)
            found = iterate(part, plan, job[1])
            return job[0], found, plan, then(found, plan)

        jobs = list(zip(self.folds, self._rng.spawn(len(self.folds)), strict=True))
        with progress_bar("Folds", len(jobs)) as bar:
            for outcome in sharing_passes(self.problem.design.source, search, jobs):
                yield outcome
                bar.advance()


def finite_or_worst(losses: Floats) -> Floats:
    return np.where(np.isfinite(losses), losses, np.inf)
