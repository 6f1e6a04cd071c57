"""The whole selection, redone on parts of the rows, with an account of what went wrong."""

import copy
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smisis._core.matrix.sharing import sharing_passes
from smisis._core.search.folds import Folds, make_folds, stratified_parts
from smisis._core.search.procedure import select
from smisis._core.search.selection import Selection
from smisis._support.arrays import Indices
from smisis._support.checks import is_number
from smisis._support.progress import progress_bar
from smisis._support.threads import thread_map

T = TypeVar("T")


class Resampler:
    """`unit` names the resamples in messages, such as "folds".

    Unless `whole_rows`, `problem` has a row for each observation, and `origin` gives the fit's row for each.
    """

    def __init__(self, selection: Selection, unit: str, *, whole_rows: bool = False) -> None:
        self.plan, self.unit, self._sample = selection.plan, unit, selection.whole.sample
        as_given = selection.whole, np.arange(len(self._sample.y))
        self.problem, self.origin = as_given if whole_rows else selection.whole.unfolded()
        self.notes: list[str] = []
        self._unconverged: list[bool] = []

    def random_halves(self, count: int, purpose: str, rng: np.random.Generator) -> Folds:
        sample = self.problem.sample
        sample.kind.require_splittable(sample, 2, purpose)
        needed = 2 * (self.problem.terms.df(()) + 3)
        if len(sample.y) < needed:
            raise ValueError(
                f"{len(sample.y)} rows are too few for {purpose}, which fits this model to each half and so "
                f"needs at least {needed}. Use more rows, or keep fewer terms."
            )
        halves = (stratified_parts(sample, 2, rng) for _ in range(count))
        return [(first, second) for first, second in halves]

    def select_on(
        self, rows: Indices, rng: np.random.Generator, cv: Any = None, *, to_predict: bool = False
    ) -> Selection:
        """`cv` replaces the folds that tune the fit. `to_predict` says that it will score the other rows."""
        plan = replace(self.plan, cv=self._tuning_folds(rows, rng) if cv is None else cv)
        found = select(self.problem.training_on(rows) if to_predict else self.problem.subset(rows), plan, rng)
        self._unconverged.append(found.search.hit_cap or not found.converged)
        return found

    def _tuning_folds(self, rows: Indices, rng: np.random.Generator) -> Any:
        """Folds that name rows of the whole data are cut down to `rows`."""
        cv = self.plan.cv
        if is_number(cv) or (hasattr(cv, "split") and not hasattr(cv, "test_fold")):
            return copy.deepcopy(cv)  # a splitter may hold a random state
        folds = make_folds(self._sample, cv, rng)
        within = [[np.flatnonzero(np.isin(self.origin[rows], side)) for side in fold] for fold in folds]
        return [(train, test) for train, test in within if len(train) and len(test)]

    def run(
        self,
        task: Callable[[Indices, Indices, np.random.Generator], T],
        splits: Sequence[tuple[Indices, Indices]],
        rng: np.random.Generator,
        if_failed: str,
    ) -> list[T | None]:
        """`task` of each split, or None where it failed. `if_failed` says how that counts."""

        def attempt(job: tuple[tuple[Indices, Indices], np.random.Generator]) -> T | Exception:
            try:
                return task(*job[0], job[1])
            except (ValueError, ArithmeticError) as error:
                return error

        jobs = list(zip(splits, rng.spawn(len(splits)), strict=True))
        outcomes = []
        with progress_bar(self.unit.capitalize(), len(splits)) as bar:
            for outcome in sharing_passes(self.problem.design.source, attempt, jobs, thread_map):
                outcomes.append(outcome)
                bar.advance()
        self._account_for([each for each in outcomes if isinstance(each, Exception)], len(splits), if_failed)
        return [None if isinstance(each, Exception) else each for each in outcomes]

    def _account_for(self, errors: list[Exception], total: int, if_failed: str) -> None:
        if errors:
            causes = Counter(str(error) for error in errors)
            cause = f"The commonest cause: {causes.most_common(1)[0][0]}"
            if len(errors) == total:
                raise ValueError(f"All {total} {self.unit} failed. {cause}") from errors[0]
            self.warn(f"{len(errors)} of {total} {self.unit} failed, and {if_failed}. {cause}")
        if any(self._unconverged):
            self.warn(
                f"In {sum(self._unconverged)} of {total} {self.unit} the selection did not converge or "
                "reached max_iter. It was used as it stood."
            )

    def warn(self, note: str) -> None:
        self.notes.append(note)
        warnings.warn(note, ConvergenceWarning, stacklevel=2)
