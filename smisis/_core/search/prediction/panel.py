"""The wide screen: up to thousands of terms that lead the marginal ranking, held in memory."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smisis import _constants as constants
from smisis._core.matrix.sharing import scan
from smisis._core.search.screening import Baseline, Problem
from smisis._core.search.screening.favouring import Merit, MeritTask
from smisis._core.search.screening.grouped import leading_groups
from smisis._core.search.screening.scores import Scores, ScoreTask
from smisis._core.search.screening.terms import standardize_in_place
from smisis._support.arrays import Array, Floats, Indices

# With very many rows the panel narrows, to hold no more values than this.
_MOST_CELLS, _NARROWEST = 2**24, 32


class Leaders(NamedTuple):
    """What a panel needs from a pass. It is small enough to keep for every fold."""

    problem: Problem
    task: ScoreTask
    terms: Array
    size: int

    @classmethod
    def screened(cls, problem: Problem) -> "Leaders":
        """The loss must be smooth."""
        source = problem.design.source
        size = min(constants.PANEL_SIZE, max(_MOST_CELLS // source.n_rows, _NARROWEST))
        # The pass is in single precision, so a few more are fetched and their scores worked out again.
        baseline, favour, groups = Baseline.refitting(problem, ()), problem.design.favour, []
        task = ScoreTask.of(baseline, source.n_rows, size + size // 16)
        if problem.design.is_informed:
            merit = Merit(favour, problem.evidence, baseline.value)
            task = MeritTask(**vars(task), merit=merit) if favour else task
            groups = leading_groups(problem.design, baseline, merit, size)
        plain = np.arange(source.n_columns)
        if source.n_columns > task.depth:
            found = Scores.merged(scan(source, task, task), task.depth)
            plain = found.terms[np.argsort(-found.score, kind="stable")[: task.depth]]
        built = source.n_columns + np.arange(len(problem.design.built))
        return cls(problem, task, np.concatenate([plain, built, groups]), size)


@dataclass(frozen=True)
class Panel:
    problem: Problem
    terms: Indices  # of each column, ascending
    everywhere: Floats  # (columns, the design's rows), standardized on the problem's rows
    score: Floats  # the marginal score statistic of each column's term, per column

    @classmethod
    def of(cls, leaders: Leaders, also: tuple[int, ...]) -> "Panel":
        """The best terms beside the kept ones, and `also`."""
        (problem, task, wanted, size), favour = leaders, leaders.problem.design.favour
        terms, values = _standardized(problem, np.union1d(wanted, also).astype(np.intp))
        distinct, place = np.unique(terms, return_inverse=True)
        scores = _scores(task, values)
        real = np.maximum(np.bincount(place, values.any(axis=1)), 1)
        by_term = np.bincount(place, scores) / real
        # Rounded, so that copies of a column tie, and go by their order.
        merits = by_term + 2 * favour.log_odds(distinct) / real
        best = distinct[np.argsort(-merits.astype(np.float32), kind="stable")[:size]]
        stays = (np.isin(terms, best) & (by_term[place] > 0)) | np.isin(terms, also)
        return cls(problem, terms[stays], values[stays], by_term[place][stays])

    @cached_property
    def overlap(self) -> Floats:
        """The columns' regressions on the intercept and the kept terms, which are orthonormal."""
        terms = self.problem.terms
        return terms.on_rows(self.everywhere) @ (terms.fixed * terms.shares).T

    @cached_property
    def residuals(self) -> Floats:
        """What those leave of the columns, on the problem's rows."""
        terms = self.problem.terms
        return terms.on_rows(self.everywhere) - self.overlap @ terms.fixed

    def matrix_on(self, rows: Indices) -> Floats:
        """The intercept, the kept terms and the panel, on these rows of the design."""
        return np.concatenate([self.problem.terms.matrix_on((), rows), self.everywhere.take(rows, axis=1)])


def _standardized(problem: Problem, wanted: Indices) -> tuple[Indices, Floats]:
    """Each column's term, and the columns as `Terms` would standardize them one by one."""
    design, terms = problem.design, problem.terms
    plain = wanted[wanted < design.source.n_columns]
    raw = design.source.take(plain) if len(plain) else np.empty((0, design.source.n_rows))
    centres, factors = standardize_in_place(terms.on_rows(raw).copy(), terms.shares, terms.centred)
    raw -= centres[:, None]
    raw *= factors[:, None]
    owners, blocks = [plain], [raw]
    for term in wanted[len(plain) :].tolist():
        blocks.append(terms[term].transform @ (design.term(term).values - terms[term].centre[:, None]))
        owners.append(np.full(len(blocks[-1]), term))
    return np.concatenate(owners), np.concatenate(blocks)


def _scores(task: ScoreTask, values: Floats) -> Floats:
    """Those of the pass, in double precision. A column that the kept terms explain gets 0."""
    squares, sums = (values @ task.vectors.T) ** 2, (values * values) @ task.weights.T
    whole = sums[:, 0] + task.ridge * sums[:, -1]
    left = whole - squares[:, task.width :].sum(axis=1)
    return np.divide(
        squares[:, : task.width].sum(axis=1), left, np.zeros(len(left)), where=left > 1e-9 * whole
    )
