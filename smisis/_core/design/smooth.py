"""`smooth=True`: two more term ids for each plain numeric column, made only when they are asked for.

The search has a column's *line* and its *curve*, the part of a small spline that a line lacks, as separate
terms. So a straight effect pays for one degree of freedom, and no two terms are collinear. In the last fit
the column's whole *spline* takes the place of both, under the column's own name.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace

import numpy as np

from smisis._core.design.formula.coding import Coded, TermPlan
from smisis._core.design.formula.syntax import Variable
from smisis._core.design.rows.dataset import Dataset
from smisis._core.design.rows.parts import Term
from smisis._core.matrix import ColumnSource
from smisis._core.matrix.splines import KNOT_PERCENTILES, bases_of, knots_of
from smisis._support.notes import Note


class Smooths:
    """For the columns of `wide`, whose positions are the ids of their lines."""

    def __init__(self, dataset: Dataset, wide: ColumnSource, first_id: int) -> None:
        self._dataset, self.wide = dataset, wide
        self.first_curve, self.first_spline = first_id, first_id + wide.n_columns
        self._splines: dict[int, tuple[TermPlan, Term]] = {}

    def column(self, term: int) -> int:
        """The id of the line; any other term's own."""
        return term if term < self.first_curve else (term - self.first_curve) % self.wide.n_columns

    def name(self, term: int) -> str:
        name = self.wide.name(self.column(term))
        return f"curve({name})" if term < self.first_spline else name

    def term(self, term: int) -> Term:
        if term >= self.first_spline:
            return self.spline(term)[1]
        raw = self.wide.take_raw(np.array([self.column(term)]))
        bends = bases_of(raw, self._dataset.options.freq_weights)[0, 1:]
        bends, name = bends[bends.any(axis=1)], self.name(term)
        return Term(name, tuple(f"{name}[{at}]" for at in range(len(bends))), bends)

    def spline(self, term: int) -> tuple[TermPlan, Term]:
        """As patsy's `cr`, which is stored like any transform. A coefficient is the height of the spline at
        a knot above that at the first."""
        if term not in self._splines:
            column, dataset = self.column(term), self._dataset
            name = self.wide.name(column)
            tied = knots_of(self.wide.take_raw(np.array([column])), dataset.options.freq_weights)[0]
            knots, places = np.unique(tied, return_index=True)
            low, *inner, high = knots.tolist()
            code = f"cr(Q({name!r}), knots={inner}, lower_bound={low}, upper_bound={high})[:, 1:]"
            learnt = dataset.learnt(Variable(code, is_column=False))
            coded = Coded(replace(learnt.factor, name=name))
            names = tuple(f"{name}[p{KNOT_PERCENTILES[at]}]" for at in places[1:])
            self._splines[term] = (
                TermPlan(name, names, ((coded,),)),
                Term(name, names, coded.columns(learnt.values)),
            )
        return self._splines[term]

    def whole(self, terms: Iterable[int], chosen: Collection[int]) -> tuple[int, ...]:
        """One id a column: its spline if it has a curve among `terms`, unless only its line is `chosen`."""
        forms: dict[int, int] = {}
        for term in sorted(terms):
            column = self.column(term)
            if term == column:
                forms[column] = term
            elif term in chosen or column not in chosen:
                forms[column] = self.first_spline + column
        return tuple(sorted(forms.values()))

    def parts(self, terms: Iterable[int]) -> tuple[int, ...]:
        """With each spline as its line and its curve."""
        terms = list(terms)
        curves = (term - self.wide.n_columns for term in terms if term >= self.first_spline)
        lines = (self.column(term) if term >= self.first_spline else term for term in terms)
        return tuple(sorted({*lines, *curves}))

    def note(self, terms: Iterable[int]) -> Note:
        curved = ", ".join(self.name(term) for term in terms if term >= self.first_spline)
        offer = "smooth=True offered each numeric column as two candidates, a line and a curve."
        if not curved:
            return Note("search", f"{offer} No selected term is curved.")
        return Note(
            "search",
            f"{offer} Curved terms: {curved}. Each is a natural cubic spline, and a coefficient such as "
            "[p50] is its height at that percentile of the column, above its height at the "
            f"{KNOT_PERCENTILES[0]}th.",
        )
