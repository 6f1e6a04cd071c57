"""The terms of the formula: plain columns, and terms that are built from columns."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from smisis._core.design.formula.coding import TermPlan
from smisis._core.design.rows.parts import Term
from smisis._core.design.terms import FormulaTerms
from smisis._core.matrix import ColumnSource
from smisis._core.search.screening.scores import Scores
from smisis._core.search.screening.screen import Screen, Screened
from smisis._core.search.screening.shortlist import fit_columns, screen_columns
from smisis._core.search.screening.standardizing import Standardized, standardize_in_place
from smisis._core.search.screening.utilities import Gains
from smisis._core.search.terms.base import TermSet
from smisis._support.arrays import Floats, Indices


class PlainColumns(TermSet):
    """These terms have one column, which a source holds or makes as a product. An id is a position there."""

    def __init__(self, terms: FormulaTerms, source: ColumnSource, n_numeric: int) -> None:
        self._terms, self._source, self._n_numeric = terms, source, n_numeric
        self.ids = range(source.n_columns)

    @property
    def n_candidates(self) -> int:
        return len(self.ids) - self._terms.n_idle

    def name(self, term: int) -> str:
        return self._source.name(term)

    def names(self) -> Iterable[str]:
        return self._source.names()

    def find(self, name: str) -> int | None:
        return self._source.position(name)

    def term(self, term: int) -> Term:
        return Term(self.name(term), self.column_names(term), self.values([term])[0])

    def values(self, terms: Sequence[int]) -> list[Floats]:
        return list(self._source.take(np.array(terms, dtype=np.intp))[:, None])

    def single_columns(self, terms: Indices) -> Floats:
        return self._source.take(terms)

    def column_names(self, term: int) -> tuple[str, ...]:
        is_coded = self._terms.locate(term)[0].scheme is not None
        return self._terms.plan_of(term).column_names if is_coded else (self.name(term),)

    def standardized(
        self, terms: Sequence[int], on_rows: Callable[[Floats], Floats], shares: Floats, centred: bool
    ) -> Iterable[Standardized]:
        values = on_rows(self._source.take(np.array(terms, dtype=np.intp)))
        centres, factors = standardize_in_place(values, shares, centred)
        df = np.sign(factors).astype(int).tolist()
        return map(Standardized, values[:, None], centres[:, None], factors[:, None, None], df)

    def plans(self, terms: Sequence[int]) -> list[TermPlan]:
        numeric = self._terms.numeric_plans([term for term in terms if term < self._n_numeric])
        return [numeric[term] if term in numeric else self._terms.plan_of(term) for term in terms]

    def parents(self, term: int) -> tuple[str, ...]:
        return self._terms.parents(term)

    def is_measured(self, term: int) -> bool:
        return term < self._n_numeric

    def fit(self, screen: Screen, terms: Indices) -> Gains:
        return fit_columns(self._source, screen.baseline, terms)

    def screen(self, screen: Screen, among: Indices | None) -> Screened:
        return screen_columns(self._source, screen, among)

    def leading(self, screen: Screen, n_columns: int) -> list[int]:
        # The pass is in single precision, so a few more are given, for their scores to be worked out again.
        depth = n_columns + n_columns // 16
        if len(self.ids) <= depth:
            return list(self.ids)
        task = screen.score_task(self._source.n_rows, depth)
        found = Scores.merged(screen.scoring(self._source, task), depth)
        return found.terms[np.argsort(-found.score, kind="stable")[:depth]].tolist()

    def alternatives(
        self, screen_of: Callable[[tuple[int, ...]], Screen], model: tuple[int, ...]
    ) -> list[int]:
        return []  # the sampler weighs every column of a source in passes of its own


class BuiltTerms(TermSet):
    """Built terms are factors, transforms and the like. They are few, so every screen fits them all."""

    def __init__(self, terms: FormulaTerms, first: int) -> None:
        self._terms, self._built = terms, dict(enumerate(terms.built, first))
        self.ids = range(first, first + len(terms.built))
        self._by_name = {one.term.name: term for term, one in self._built.items()}

    def name(self, term: int) -> str:
        return self.term(term).name

    def find(self, name: str) -> int | None:
        return self._by_name.get(name)

    def term(self, term: int) -> Term:
        return self._built[term].term

    def plans(self, terms: Sequence[int]) -> list[TermPlan]:
        return [self._built[term].plan for term in terms]

    def parents(self, term: int) -> tuple[str, ...]:
        return self._terms.parents(term)

    def screen(self, screen: Screen, among: Indices | None) -> Screened:
        return Screened(screen.fit_each(term for term in self.ids if term not in screen.excluded))
