"""Repeats a search over splits of the rows: for tuning, cross-validation, stability and sample splitting."""

import copy
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smisis._core.matrix.sharing import sharing_passes
from smisis._core.search.data import Data
from smisis._core.search.resampling.row_labels import read_folds
from smisis._core.search.resampling.splits import Folds, make_folds, stratified_parts
from smisis._support.arrays import Indices
from smisis._support.checks import is_number
from smisis._support.progress import progress_bar
from smisis._support.threads import T, thread_map

Task = Callable[[Indices, Indices, np.random.Generator], T]  # of the training rows and the other rows


class Resampler:
    """A resampler runs a task on splits of the rows, each with a random stream of its own.

    On large data all the resamples share their passes.

    `label` names the resamples in messages, such as "folds". Unless `whole_rows`, a table of counts is
    unfolded: `data` then has a row for each observation, and `origin` gives the row that it came from.
    """

    def __init__(self, data: Data, label: str, *, whole_rows: bool = False) -> None:
        self._given, self._label = data.sample, label
        self.data, self.origin = (data, np.arange(len(data.sample.y))) if whole_rows else data.unfolded()
        self.notes: list[str] = []
        self._unconverged: list[bool] = []

    def random_halves(self, count: int, purpose: str, rng: np.random.Generator) -> Folds:
        """Draw `count` splits into halves. `purpose` names the method in errors."""
        sample = self.data.sample
        sample.kind.require_splittable(sample, 2, purpose)
        needed = 2 * (self.data.terms.df(()) + 3)
        if len(sample.y) < needed:
            raise ValueError(
                f"{len(sample.y)} rows are too few for {purpose}, which fits this model to each half and so "
                f"needs at least {needed}. Use more rows, or keep fewer terms."
            )
        halves = (stratified_parts(sample, 2, rng) for _ in range(count))
        return [(first, second) for first, second in halves]

    def folds_within(self, rows: Indices, cv: Any, rng: np.random.Generator) -> Any:
        """Give the `cv` that tunes a fit to these rows. Folds that name rows are cut down to them."""
        cv = read_folds(self.data.design, cv)
        if is_number(cv) or (hasattr(cv, "split") and not hasattr(cv, "test_fold")):
            return copy.deepcopy(cv)  # a splitter may hold a random state
        folds = make_folds(self._given, cv, rng)
        within = [[np.flatnonzero(np.isin(self.origin[rows], side)) for side in fold] for fold in folds]
        return [(train, test) for train, test in within if len(train) and len(test)]

    def map(
        self, task: Task[T], splits: Folds, rng: np.random.Generator, *, threads: bool = False
    ) -> Iterator[T]:
        """Yield `task` of each split. With `threads`, searches too large to share a pass run at once."""
        jobs = list(zip(splits, rng.spawn(len(splits)), strict=True))
        source, alone = self.data.candidates.source, thread_map if threads else map
        with progress_bar(self._label.capitalize(), len(jobs)) as progress:
            for outcome in sharing_passes(source, lambda job: task(*job[0], job[1]), jobs, alone):
                yield outcome
                progress.advance()

    def attempt(
        self, task: Task[T], splits: Folds, rng: np.random.Generator, if_failed: str
    ) -> list[T | None]:
        """Run `task` on each split, and give None and a warning for one that fails.

        `if_failed` tells the user how such a split counts.
        """

        def guarded(train: Indices, test: Indices, rng: np.random.Generator) -> T | Exception:
            try:
                return task(train, test, rng)
            except (ValueError, ArithmeticError) as error:
                return error

        outcomes = list(self.map(guarded, splits, rng, threads=True))
        self._account_for([each for each in outcomes if isinstance(each, Exception)], len(splits), if_failed)
        return [None if isinstance(each, Exception) else each for each in outcomes]

    def record(self, *, converged: bool) -> None:
        """Count one selection, for the warning on those that did not converge."""
        self._unconverged.append(not converged)

    def _account_for(self, errors: list[Exception], total: int, if_failed: str) -> None:
        """Warn of resamples that failed or did not converge, and raise an error if all failed."""
        if errors:
            causes = Counter(str(error) for error in errors)
            cause = f"The commonest cause: {causes.most_common(1)[0][0]}"
            if len(errors) == total:
                raise ValueError(f"All {total} {self._label} failed. {cause}") from errors[0]
            self.warn(f"{len(errors)} of {total} {self._label} failed, and {if_failed}. {cause}")
        if any(self._unconverged):
            self.warn(
                f"In {sum(self._unconverged)} of {total} {self._label} the selection did not converge or "
                "reached max_iter. It was used as it stood."
            )

    def warn(self, note: str) -> None:
        self.notes.append(note)
        warnings.warn(note, ConvergenceWarning, stacklevel=2)
