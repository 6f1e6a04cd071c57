"""`term_groups`: sets of columns that are screened, penalized and selected as single terms."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np

from smisis import _constants as constants
from smisis._core.design.formula.coding import TermPlan
from smisis._core.design.group_plan import shared_once
from smisis._core.design.groups import GroupColumns
from smisis._core.design.rows.parts import Term
from smisis._core.search.screening.scores import ScoreTask
from smisis._core.search.screening.screen import Screen, Screened
from smisis._core.search.screening.standardizing import orthonormalized, standardize_in_place
from smisis._core.search.screening.utilities import Gains
from smisis._core.search.terms.base import TermSet
from smisis._support.arrays import Floats, Indices
from smisis._support.notes import Note
from smisis._support.threads import thread_map

_RESERVE = 128
_ALTERNATIVE_COLUMNS = 1000

_Batch = list[tuple[int, Floats]]


class Groups(TermSet):
    """Groups are ranked by the chi-squared tail of their gains. A pass reads a few at a time."""

    are_groups = True

    def __init__(self, columns: GroupColumns, first: int) -> None:
        self._columns, self._n_rows = columns, columns.source.n_rows
        self.ids = range(first, first + len(columns))

    def name(self, term: int) -> str:
        return self._columns.names[term - self.ids.start]

    def find(self, name: str) -> int | None:
        return self.ids[self._columns.numbers[name]] if name in self._columns.numbers else None

    def term(self, term: int) -> Term:
        return self._columns.term(term - self.ids.start)

    def column_names(self, term: int) -> tuple[str, ...]:
        return self._columns.column_names(term - self.ids.start)

    def plans(self, terms: Sequence[int]) -> list[TermPlan]:
        return list(shared_once(self._columns.plan(term - self.ids.start) for term in terms))

    def is_measured(self, term: int) -> bool:
        return True

    def notes(self, terms: Sequence[int]) -> list[Note]:
        return self._columns.notes([term - self.ids.start for term in terms])

    @property
    def widest(self) -> int:
        return self._columns.widest

    def most_columns(self, rows: Indices | None, n_fixed: int) -> float:
        """Limit a model's columns to a share of the informative rows.

        `d` counts terms, and so does not keep a few groups from having as many columns as rows.
        """
        counts = self._columns.counts
        own = (counts if rows is None else counts[np.unique(rows)]).sum()
        spare = own - n_fixed
        informative = min(self._columns.informative_rows * own / counts.sum(), spare)
        return float(n_fixed + max(constants.MOST_COLUMNS_PER_ROW * informative, min(self.widest, spare - 2)))

    def fit(self, screen: Screen, terms: Indices) -> Gains:
        """Compute the exact gains of these groups, each made orthonormal on the baseline's rows."""
        baseline = screen.baseline

        def fit(terms: Indices, columns: Floats) -> Gains:
            blocks = [
                orthonormalized(raw, baseline.shares, baseline.centred) for raw in baseline.on_rows(columns)
            ]
            own, df = np.stack([block.values for block in blocks]), np.array([block.df for block in blocks])
            return baseline.of_standardized(terms, own, df).take(df > 0)

        return self._map(terms, fit)

    def screen(self, screen: Screen, among: Indices | None) -> Screened:
        ids = np.array(self.ids, dtype=np.intp) if among is None else among
        n_fits = len(ids) if screen.k is None else screen.n_fits()
        if len(ids) > n_fits:
            ids = self._by_score(screen, ids).terms
        gains = self.fit(screen, np.setdiff1d(ids[:n_fits], screen.excluded))
        return Screened(gains, np.sort(ids[: max(n_fits, _RESERVE)]))

    def leading(self, screen: Screen, n_columns: int) -> list[int]:
        best = self._by_score(screen, np.array(self.ids, dtype=np.intp))
        return list(best.terms[: np.searchsorted(best.df.cumsum(), n_columns) + 1].tolist())

    def alternatives(
        self, screen_of: Callable[[tuple[int, ...]], Screen], model: tuple[int, ...]
    ) -> list[int]:
        models = [model, *(tuple(other for other in model if other != term) for term in model)]
        n_columns = max(_ALTERNATIVE_COLUMNS // len(models), _ALTERNATIVE_COLUMNS // 4)
        return [term for each in models for term in self.leading(screen_of(each), n_columns)]

    def _by_score(self, screen: Screen, ids: Indices) -> Gains:
        """Compute the gains that one Newton step predicts, best first by their weighted p-values."""
        n_rows, baseline = self._n_rows, screen.baseline
        task, shares = ScoreTask.of(baseline, n_rows, 0), np.full(n_rows, 1 / n_rows)

        def score(terms: Indices, columns: Floats) -> Gains:
            standardize_in_place(columns.reshape(-1, n_rows), shares, baseline.centred)
            statistic, df = task.of_terms(columns)
            return Gains(terms, statistic * task.dispersion / 2, df // task.width, np.ones(len(terms), bool))

        found = self._map(ids, score)
        return found.take(np.argsort(-screen.weighted(found.terms, found.gain, found.df), kind="stable"))

    def _map(self, ids: Indices, task: Callable[[Indices, Floats], Gains]) -> Gains:
        """Apply `task` to groups of equal width, as (groups, columns, all rows), which it may overwrite."""
        if not len(ids):
            return Gains.joined([])
        groups, first = self._columns, self.ids.start

        def by_width(batch: _Batch) -> Iterator[Gains]:
            for _, alike in groupby(sorted(batch, key=lambda one: len(one[1])), key=lambda one: len(one[1])):
                numbers, columns = zip(*alike, strict=True)
                yield task(first + np.array(numbers, dtype=np.intp), np.stack(columns))

        def of_batch(numbers: list[int]) -> Gains:
            return Gains.joined(list(by_width(groups.read(numbers))))

        return Gains.joined(list(thread_map(of_batch, groups.batches((ids - first).tolist()))))
