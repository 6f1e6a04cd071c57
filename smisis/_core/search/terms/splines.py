"""`smooth=True`: nonparametric screening (Fan, Feng and Song 2011)."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtrc

from smisis._core.design.formula.coding import CodedFactor, TermPlan
from smisis._core.design.formula.syntax import Variable
from smisis._core.design.rows.dataset import Dataset
from smisis._core.design.rows.parts import Term
from smisis._core.matrix import Block, ColumnSource, DenseColumns
from smisis._core.matrix.base import BLOCK_CELLS
from smisis._core.matrix.splines import KNOT_PERCENTILES, bases_of, knots_of
from smisis._core.search.screening.prior_odds import PriorOdds
from smisis._core.search.screening.scores import Scores, ScoreTask
from smisis._core.search.screening.screen import Screen, Screened
from smisis._core.search.screening.utilities import Baseline, Gains
from smisis._core.search.terms.base import TermSet
from smisis._support.arrays import Floats, Indices
from smisis._support.notes import Note
from smisis._support.threads import checkpoint

_BATCH_CELLS = 2**15  # so that a batch's bases stay in cache
_RESERVE = 256
_ALTERNATIVES = 30


class Splines(TermSet):
    """Each plain numeric column has two more ids here, whose values are made only when they are asked for.

    The search has a column's *line*, and its *curve*, the part of a natural cubic spline that a line lacks,
    as separate terms. So a straight effect pays for one degree of freedom, and no two terms are collinear.
    In the last fit the column's whole *spline* takes the place of both, under the column's own name.
    """

    def __init__(self, dataset: Dataset, wide: ColumnSource, n_idle: int, first: int) -> None:
        self._dataset, self._wide, self._n_idle = dataset, wide, n_idle
        self._frequency = dataset.options.freq_weights
        self._first_curve, self._first_spline = first, first + wide.n_columns
        self.ids = range(first, first + 2 * wide.n_columns)
        self._splines: dict[int, tuple[TermPlan, Term]] = {}

    @property
    def n_candidates(self) -> int:
        return self._wide.n_columns - self._n_idle

    @property
    def listed(self) -> range:
        return range(0)

    def _line(self, term: int) -> int:
        """Give the id of the column that a curve or a spline is made from. Any other id stays."""
        return term if term < self._first_curve else (term - self._first_curve) % self._wide.n_columns

    def name(self, term: int) -> str:
        name = self._wide.name(self._line(term))
        return f"curve({name})" if term < self._first_spline else name

    def find(self, name: str) -> int | None:
        return None  # a column's name stands for its line

    def term(self, term: int) -> Term:
        if term >= self._first_spline:
            return self._spline(term)[1]
        basis = bases_of(self._wide.take_raw(np.array([self._line(term)])), self._frequency)[0, 1:]
        basis, name = basis[basis.any(axis=1)], self.name(term)
        return Term(name, tuple(f"{name}[{at}]" for at in range(len(basis))), basis)

    def plans(self, terms: Sequence[int]) -> list[TermPlan]:
        assert all(term >= self._first_spline for term in terms), "a curve is for the search alone"
        return [self._spline(term)[0] for term in terms]

    def _spline(self, term: int) -> tuple[TermPlan, Term]:
        """Build the spline as patsy's `cr`, which is stored like any transform.

        A coefficient is its height at a knot, above its height at the first knot.
        """
        if term not in self._splines:
            column, dataset = self._line(term), self._dataset
            name = self._wide.name(column)
            tied = knots_of(self._wide.take_raw(np.array([column])), self._frequency)[0]
            knots, places = np.unique(tied, return_index=True)
            low, *inner, high = knots.tolist()
            code = f"cr(Q({name!r}), knots={inner}, lower_bound={low}, upper_bound={high})[:, 1:]"
            learnt = dataset.fitted_factor(Variable(code, is_column=False))
            coded = CodedFactor(replace(learnt.factor, name=name))
            names = tuple(f"{name}[p{KNOT_PERCENTILES[at]}]" for at in places[1:])
            self._splines[term] = (
                TermPlan(name, names, ((coded,),)),
                Term(name, names, coded.columns(learnt.values)),
            )
        return self._splines[term]

    def notes(self, terms: Sequence[int]) -> list[Note]:
        curved = ", ".join(self.name(term) for term in terms if term >= self._first_spline)
        offer = "smooth=True offered each numeric column as two candidates, a line and a curve."
        if not curved:
            return [Note("search", f"{offer} No selected term is curved.")]
        text = (
            f"{offer} Curved terms: {curved}. Each is a natural cubic spline, and a coefficient such as "
            "[p50] is its height at that percentile of the column, above its height at the "
            f"{KNOT_PERCENTILES[0]}th."
        )
        return [Note("search", text)]

    def owners(self, terms: Indices) -> Indices:
        return np.where(terms < self._first_curve, terms, (terms - self._first_curve) % self._wide.n_columns)

    def inherited(self, factors: Mapping[int, float]) -> tuple[dict[int, float], Collection[int]]:
        own = {
            first + line: factor
            for line, factor in factors.items()
            if line < self._wide.n_columns
            for first in (self._first_curve, self._first_spline)
        }
        return own, range(self._first_spline, self.ids.stop)

    def joined(self, terms: tuple[int, ...], chosen: Collection[int]) -> tuple[int, ...]:
        """Make a column its spline if its curve is among `terms`, unless only its line is `chosen`."""
        forms: dict[int, int] = {}
        for term in sorted(terms):
            line = self._line(term)
            if term == line:
                forms[line] = term
            elif term in chosen or line not in chosen:
                forms[line] = self._first_spline + line
        return tuple(sorted(forms.values()))

    def split(self, terms: tuple[int, ...]) -> tuple[int, ...]:
        curves = (term - self._wide.n_columns for term in terms if term >= self._first_spline)
        lines = (self._line(term) if term >= self._first_spline else term for term in terms)
        return tuple(sorted({*lines, *curves}))

    def screen(self, screen: Screen, among: Indices | None) -> Screened:
        """Score every column's curve, or its whole spline, in one pass, and fit the best exactly."""
        if screen.forms is None:
            return Screened(Gains.joined([]))
        wide, is_whole, prior = self._wide, screen.forms == "whole", screen.prior
        first = self._first_spline if is_whole else self._first_curve
        bases = _Bases(wide.n_rows, self._frequency, with_line=is_whole)
        fit, reserve = _FitBases(bases, screen.baseline), None
        if screen.k is None:
            gains = Gains.joined(list(wide.map_blocks(fit)))
        else:
            depth = max(screen.n_fits(), _RESERVE)
            score = _ScoreBases(bases, ScoreTask.of(screen.baseline, wide.n_rows, depth), prior)
            # Prior odds go by a column's position in the whole source.
            if among is None or prior:
                parts = list(wide.map_blocks(score))
            else:
                parts = self._map(score, among - first)
            if not parts:
                return Screened(Gains.joined([]), np.empty(0, np.intp))
            scores = Scores.merged(parts, depth)
            best = scores.terms[np.argsort(-scores.score, kind="stable")]
            reserve = np.sort(best[:depth]) + first
            gains = Gains.joined(self._map(fit, np.sort(best[: screen.n_fits()])))
        gains = gains._replace(terms=gains.terms + first)
        return Screened(gains.take(~np.isin(gains.terms, screen.excluded)), reserve)

    def _map(self, task: Callable[[Block], Any], positions: Indices) -> list[Any]:
        """Apply `task` to these columns alone."""
        step, parts = max(1, BLOCK_CELLS // self._wide.n_rows), []
        for first in range(0, len(positions), step):
            own = positions[first : first + step]
            for part in DenseColumns(self._wide.take_raw(own).T).map_blocks(task):
                parts.append(part._replace(terms=own[part.terms]))
        return parts

    def leading(self, screen: Screen, n_columns: int) -> list[int]:
        return []  # a ridge has only the splines that the rounds found

    def alternatives(
        self, screen_of: Callable[[tuple[int, ...]], Screen], model: tuple[int, ...]
    ) -> list[int]:
        """Find the curves that do best beside the model, or beside its lines alone."""
        found: list[int] = []
        for each in dict.fromkeys([model, tuple(term for term in model if term not in self.ids)]):
            screen = replace(screen_of(each), k=_ALTERNATIVES, excluded=each, forms="parts")
            found += self.screen(screen, None).gains.terms.tolist()
        return found


@dataclass(frozen=True)
class _Bases:
    """This makes the spline bases of a block's columns, a few at a time."""

    n_rows: int
    frequency: Floats | None
    with_line: bool

    def of_block(self, block: Block) -> Iterator[tuple[Indices, Floats]]:
        """Yield positions in the source with their bases, for columns with enough values to curve."""
        positions = np.arange(block.stop - block.start)
        if self.frequency is None and (matrix := block.as_sparse()) is not None:
            positions = positions[np.diff(matrix.indptr) >= self.n_rows * KNOT_PERCENTILES[0] // 100]
        step = max(1, _BATCH_CELLS // self.n_rows)
        for fetched in np.split(positions, np.arange(16 * step, len(positions), 16 * step)):
            checkpoint()
            raw = block.take_raw(fetched)
            for first in range(0, len(raw), step):
                bases = bases_of(raw[first : first + step], self.frequency)
                curved = np.flatnonzero(bases[:, 1:].any(axis=(1, 2)))
                if len(curved):
                    bases = bases if len(curved) == len(bases) else bases[curved]
                    yield block.start + fetched[first + curved], bases if self.with_line else bases[:, 1:]


@dataclass(frozen=True)
class _ScoreBases:
    """This pass gives each basis the weighted -log p of its score test."""

    bases: _Bases
    task: ScoreTask
    prior: PriorOdds

    def __call__(self, block: Block) -> Scores:
        task, parts = self.task, [Scores(np.empty(0, np.intp), np.empty(0), np.empty(0))]
        for positions, bases in self.bases.of_block(block):
            statistic, df = task.of_terms(bases)
            tail = chdtrc(df, statistic)
            minus_log_p = np.where(tail > 1e-300, -np.log(np.maximum(tail, 1e-300)), statistic)
            minus_log_p += self.prior.log_odds(positions)
            parts.append(Scores(positions, minus_log_p, minus_log_p))
        return Scores.merged(parts, task.depth)


@dataclass(frozen=True)
class _FitBases:
    """This pass gives each basis its exact gain."""

    bases: _Bases
    baseline: Baseline

    def __call__(self, block: Block) -> Gains:
        return Gains.joined([self.baseline.of_terms(*batch) for batch in self.bases.of_block(block)])
