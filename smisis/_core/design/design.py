"""What a formula and its data come down to, as the fitting layers see it."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design.alleles import locus_table
from smisis._core.design.candidates import joined, plain_plans
from smisis._core.design.favour import Favour
from smisis._core.design.formula.algebra import Product
from smisis._core.design.formula.coding import TermPlan
from smisis._core.design.formula.dot import EACH, read_keep
from smisis._core.design.group_plan import shared_once
from smisis._core.design.groups import Groups
from smisis._core.design.informing import Informed
from smisis._core.design.knowledge import Knowledge
from smisis._core.design.latent import LatentPlan, checked_latent, latent_term
from smisis._core.design.recipe import Layout, Recipe
from smisis._core.design.rows.copies import copying_columns, on_copies
from smisis._core.design.rows.dataset import Dataset
from smisis._core.design.rows.parts import Term
from smisis._core.design.smooth import Smooths
from smisis._core.matrix import ColumnSource
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.checks import flag
from smisis._support.notes import Note, Notes
from smisis._support.phrases import listed, nearest_column

_MOST_PLACED = 20  # variants that the summary locates
_COMPARED_AT_ONCE = 64  # columns; a few tell most rows apart


class Design:
    """Term ids count through the columns of `source`, then `built`, then `groups`, then `smooths`."""

    latent_plan: LatentPlan | None = None
    smooths: Smooths | None = None
    groups: Groups | None = None
    favour = Favour()
    knowledge_used: Mapping[str, Any] = MappingProxyType({})
    _knowledge = Knowledge()
    _kept_groups: Mapping[str, Groups] = MappingProxyType({})

    def __init__(
        self,
        dataset: Dataset,
        keep: Sequence[Product],
        *,
        formula: str | None,
        absorb_intercept: bool,
        latent: Any = None,
        smooth: Any = None,
        knowledge: Knowledge,
    ) -> None:
        self._dataset = dataset
        self._keep = keep
        self._absorb_intercept = absorb_intercept
        self.formula = formula
        self.response = dataset.response
        self.rows = dataset.options
        self.intercept = dataset.side.intercept and not absorb_intercept
        self.used_rows = dataset.rows
        self.n_dropped = dataset.table.n_rows - len(dataset.rows)
        self.index = dataset.table.index[dataset.rows] if self.n_dropped else dataset.table.index

        informed = Informed(dataset, keep, knowledge, has_constant=dataset.side.intercept or absorb_intercept)
        self._terms = terms = informed.terms
        self.groups, self._knowledge, self.knowledge_used = informed.groups, knowledge, informed.settings
        self._kept_groups = informed.kept_groups
        self.kept = [one.term for one in terms.kept]
        self.built = [one.term for one in terms.built]
        self.source = joined([stretch.source for stretch in terms.stretches], len(dataset.rows))
        self.set_aside = terms.set_aside
        self.n_candidates = self.n_terms - terms.n_idle
        self.notes = terms.notes
        self._built_ids = {term.name: self.source.n_columns + at for at, term in enumerate(self.built)}

        self._latent = checked_latent(latent)
        n_kept = sum(len(term.values) for term in self.kept)
        if self._latent and dataset.transformed and dataset.transformed.kind == "rank":
            raise ValueError(
                'With latent=, transform="rank" would have to store every column for new rows. Use '
                'transform="log2", or rank the columns first.'
            )
        if self._latent and (
            found := latent_term(dataset, informed.plain, self._latent, n_kept, dataset.counts, self.notes)
        ):
            self.latent_plan = found[0]
            self.kept.append(found[1])

        self._smooth = smooth is not None and flag("smooth", smooth)
        if self._smooth and self.wide.n_columns:
            self.smooths = Smooths(dataset, self.wide, self.n_terms)
            self.n_candidates += self.wide.n_columns - terms.n_idle
        elif self._smooth:
            text = "smooth=True has no effect, since no candidate is a plain numeric column."
            self.notes.add(text, kind="option", alert=True)
        n_curves = self.wide.n_columns if self.smooths else 0
        self.favour = Favour.of(informed.weights, self.n_candidates, self.n_terms, n_curves)

    def changed(
        self,
        *,
        keep: Any = None,
        groups: Any = None,
        latent: Any = None,
        smooth: Any = None,
        penalty_factor: Any = None,
        term_groups: Any = None,
    ) -> "Design":
        """The same rows with more terms kept, and any other option in place of ours. Term ids may differ."""
        dataset = self._dataset if groups is None else self._dataset.grouped(groups)
        doubts = Notes()
        knowledge, keep = self._knowledge.changed(penalty_factor, term_groups).keeping(keep)
        products = read_keep(keep, dataset.table, doubts, self._keep)
        if dataset.transformed and dataset.table.source is None:
            added = (variable.name for product in products[len(self._keep) :] for variable in product)
            if late := [name for name in added if name in dataset.transformed.wide]:
                doubts.add(
                    f"{listed(late)} had been transformed with the wide columns. To keep a column as it is, "
                    "give keep= when the model is made.",
                    alert=True,
                )
        latent = self._latent if latent is None else checked_latent(latent)
        smooth = self._smooth if smooth is None else flag("smooth", smooth)
        if doubts.alerts:
            dataset = dataset.noting(doubts)
        if dataset is self._dataset and (len(products), latent, smooth, knowledge) == (
            len(self._keep),
            self._latent,
            self._smooth,
            self._knowledge,
        ):
            return self
        return Design(
            dataset,
            products,
            formula=self.formula,
            absorb_intercept=self._absorb_intercept,
            latent=latent,
            smooth=smooth,
            knowledge=knowledge,
        )

    def learnt_on(self, rows: Indices, frequency: Floats) -> "Design":
        """For a fit to these rows that is to predict the others. Principal components, of `latent` and of
        large groups, come from these rows alone: they would score a row that they had seen too well."""
        if not (self._latent or self.groups or self._kept_groups):
            return self
        design, counts = copy.copy(self), np.bincount(rows, frequency, self.source.n_rows).astype(float)
        design.groups = self.groups.learnt_on(counts) if self.groups else None
        design.kept = [
            self._kept_groups[term.name].learnt_on(counts).term(0) if term.name in self._kept_groups else term
            for term in self.kept[: len(self._terms.kept)]
        ]
        n_kept = sum(len(term.values) for term in design.kept)
        room = max(int(np.count_nonzero(counts)) - n_kept - 3, 0)
        latent = min(self._latent, room) if isinstance(self._latent, int) else self._latent
        found = latent_term(self._dataset, self.plain, latent, n_kept, counts, Notes()) if latent else None
        design.latent_plan, design.kept = (
            (found[0], [*design.kept, found[1]]) if found else (None, design.kept)
        )
        return design

    @cached_property
    def is_table_of_counts(self) -> bool:
        """Whether most observations have the same columns as some other row, as the cells of a table do."""
        counts, source = self._dataset.counts, self.plain
        chunks = (
            source.take(np.arange(first, min(first + _COMPARED_AT_ONCE, source.n_columns)))
            for first in range(0, source.n_columns, _COMPARED_AT_ONCE)
        )
        cells = np.zeros(len(counts), np.intp)
        for columns in chain((one.term.values for one in (*self._terms.kept, *self._terms.built)), chunks):
            cells = np.unique(np.vstack([cells, columns]).T, axis=0, return_inverse=True)[1].ravel()
            if 2 * counts @ (np.bincount(cells)[cells] > 1) <= counts.sum():
                return False
        return True

    @property
    def group_ids(self) -> range:
        first = self.source.n_columns + len(self.built)
        return range(first, first + len(self.groups or ()))

    @property
    def n_terms(self) -> int:
        """The ids before those of `smooths`."""
        return self.group_ids.stop

    @property
    def is_informed(self) -> bool:
        """Whether candidates have weights, or are groups."""
        return bool(self.favour or self.groups)

    @property
    def has_interactions(self) -> bool:
        patterns = [
            *(one.pattern for one in self._terms.stretches),
            *(one.product for one in self._terms.built),
        ]
        return any(len(pattern) > 1 for pattern in patterns)

    @property
    def max_missing(self) -> float | None:
        return self._dataset.max_missing

    def remark(self, note: Note) -> None:
        """For this design and for any that is made from it."""
        for notes in (self.notes, self._dataset.notes):
            notes.add(note.text, kind=note.kind, alert=note.alert)

    @cached_property
    def wide(self) -> ColumnSource:
        """The plain numeric columns. They lead `source`, so their positions are their ids."""
        return self._terms.plain()

    @property
    def plain(self) -> ColumnSource:
        """`wide`, with the columns that are in groups."""
        return self.groups.source if self.groups else self.wide

    def plain_positions(self, name: str) -> list[int]:
        """Of the plain columns that a candidate is, or has as members."""
        if self.groups and name in self.groups.numbers:
            return self.groups.positions(self.groups.numbers[name])
        return [] if (at := self.plain.position(name)) is None else [at]

    def _groups_of(self, term_id: int) -> Groups | None:
        return self.groups if self.groups and int(term_id) in self.group_ids else None

    def _smooths_of(self, term_id: int) -> Smooths | None:
        return self.smooths if self.smooths and term_id >= self.smooths.first_curve else None

    def notes_on(self, term_ids: Iterable[int]) -> list[Note]:
        """`notes`, and what there is to say of a model with these terms."""
        term_ids = list(term_ids)
        notes = [*self.notes, *([self.smooths.note(term_ids)] if self.smooths else [])]
        if self.groups:
            notes += self.groups.notes(
                [term - self.group_ids.start for term in term_ids if self._groups_of(term)]
            )
        if self._dataset.table.source and (
            found := self._variants(map(self.term_name, term_ids[:_MOST_PLACED]))
        ):
            places = ", ".join(
                f"{name} counts {counted}" + f" at {chromosome}:{place}" * (place > 0)
                for name, (chromosome, place, counted, _) in found.items()
            )
            notes.append(Note("data", f"Alleles: {places}{', ...' * (len(term_ids) > _MOST_PLACED)}."))
        return notes

    def leaks(self, term_ids: Iterable[int]) -> list[Note]:
        """On copies of the response. A source that is costly to read is checked only here."""
        ids = [term for term in term_ids if term < self.wide.n_columns or self._groups_of(term)]
        if self._dataset.table.source is None or not ids:
            return []
        columns = [name for term in ids for name in self._column_names(term)]
        found = copying_columns(
            np.concatenate(self.values(ids)).T, np.arange(len(self.used_rows)), self.response
        )
        names = list(dict.fromkeys(columns[at] for at in found if columns[at] not in self._dataset.copies))
        return [Note("data", on_copies(names, self.response), alert=True)] if names else []

    def term_name(self, term_id: int) -> str:
        if smooths := self._smooths_of(term_id):
            return smooths.name(int(term_id))
        if groups := self._groups_of(term_id):
            return groups.names[term_id - self.group_ids.start]
        at = int(term_id) - self.source.n_columns
        return self.source.name(int(term_id)) if at < 0 else self.built[at].name

    def term_names(self) -> list[str]:
        return [
            *self.source.names(),
            *(term.name for term in self.built),
            *(self.groups.names if self.groups else ()),
        ]

    def term_id(self, name: str) -> int:
        found = self.find(name)
        if found is None:
            if any(term.name == name for term in self.kept):
                raise ValueError(f"{name!r} is kept in every model, so it is not among the candidate terms.")
            known = [
                *self._built_ids,
                *(n for s in self._terms.stretches if s.pattern == (EACH,) for n in s.source.names()),
            ]
            raise ValueError(f"There is no candidate term {name!r}.{nearest_column(name, known)}")
        return found

    def find(self, name: str) -> int | None:
        """As `term_id`, with None for a name that is no candidate."""
        if self.groups and name in self.groups.numbers:
            return self.group_ids[self.groups.numbers[name]]
        return self._built_ids[name] if name in self._built_ids else self.source.position(name)

    def term(self, term_id: int) -> Term:
        if smooths := self._smooths_of(term_id):
            return smooths.term(int(term_id))
        if groups := self._groups_of(term_id):
            return groups.term(term_id - self.group_ids.start)
        at = int(term_id) - self.source.n_columns
        if at >= 0:
            return self.built[at]
        values = self.source.take(np.array([term_id], dtype=np.intp))
        return Term(self.term_name(term_id), self._column_names(term_id), values)

    def _column_names(self, term_id: int) -> tuple[str, ...]:
        if groups := self._groups_of(term_id):
            return groups.column_names(term_id - self.group_ids.start)
        if term_id >= self.source.n_columns:
            return self.term(term_id).column_names
        is_column = self._terms.locate(term_id)[0].scheme is None
        return (self.term_name(term_id),) if is_column else self._plan(term_id).column_names

    def column_names(self, term_ids: Sequence[int]) -> list[tuple[str, ...]]:
        """Of each term, as a recipe of them all has them."""
        names = [self._column_names(term) for term in term_ids]
        firsts = self.first_columns(term_ids)
        if firsts is None:
            return names
        is_first = iter(firsts == np.arange(len(firsts)))
        return [tuple(name for name in own if next(is_first)) for own in names]

    def first_columns(self, term_ids: Sequence[int]) -> Indices | None:
        """For each column of these terms, the place where it first stands. None if groups share none."""
        if not self.groups or sum(1 for term in term_ids if self._groups_of(term)) < 2:
            return None
        keys = [(self._groups_of(term), name) for term in term_ids for name in self._column_names(term)]
        places: dict[str, int] = {}
        firsts = [places.setdefault(name, at) if groups else at for at, (groups, name) in enumerate(keys)]
        return np.array(firsts, dtype=np.intp) if len(set(firsts)) < len(firsts) else None

    def values(self, term_ids: Sequence[int]) -> list[Floats]:
        """Each term's (columns, rows), fetched in one go."""
        source = self.source
        plain = np.array([term for term in term_ids if term < source.n_columns], dtype=np.intp)
        fetched = dict(zip(plain.tolist(), source.take(plain)[:, None], strict=True)) if len(plain) else {}
        return [fetched[term] if term in fetched else self.term(term).values for term in term_ids]

    def parents(self, term_id: int) -> tuple[str, ...]:
        """The names of an interaction's main effects, which need not be candidates; else nothing."""
        product = self._terms.product(term_id) if term_id < self.group_ids.start else ()
        return tuple(variable.name for variable in product) if len(product) > 1 else ()

    def recipe(self, term_ids: Iterable[int]) -> Recipe:
        latent = [self.latent_plan] if self.latent_plan else []
        term_ids = list(term_ids)
        plain = plain_plans(
            self._dataset, self.wide, [term for term in term_ids if term < self.wide.n_columns]
        )
        chosen = shared_once(plain[term] if term in plain else self._plan(term) for term in term_ids)
        plans = (*(one.plan for one in self._terms.kept), *latent, *chosen)
        dataset = self._dataset
        names = [name for plan in plans for factor in plan.factors for name in factor.expression.columns]
        names += self.latent_plan.inputs if self.latent_plan else ()
        transform = dataset.transformed.plan(names) if dataset.transformed else None
        layout = self._layout([*names, *(transform.inputs if transform else ())])
        return Recipe(self.intercept, plans, dataset.response_plan, dataset.option_plan, layout, transform)

    def _plan(self, term_id: int) -> TermPlan:
        if smooths := self._smooths_of(term_id):
            assert term_id >= smooths.first_spline, "a curve is for the search alone"
            return smooths.spline(int(term_id))[0]
        if groups := self._groups_of(term_id):
            return groups.plan(term_id - self.group_ids.start)
        if term_id >= self.source.n_columns:
            return self._terms.built[term_id - self.source.n_columns].plan
        return self._terms.plan(self._terms.product(term_id), self._terms.locate(term_id)[0].scheme or [{}])

    def _layout(self, names: Sequence[str]) -> Layout | None:
        table = self._dataset.table
        if table.source is not None:
            width, find = table.source.n_columns, table.source_position
        elif self.formula is None:
            width, find = len(table.names), table.frame_position
        else:
            return None
        positions = {name: at for name in names if (at := find(name)) is not None}
        found = self._variants(positions)
        alleles = {name: f"{counted}/{other}" for name, (_, _, counted, other) in found.items()}
        loci = {name: (chromosome, place) for name, (chromosome, place, *_) in found.items() if place > 0}
        return Layout(width, positions, self.formula is None, alleles, loci)

    def _variants(self, names: Iterable[str]) -> dict[str, tuple[str, int, str, str]]:
        source = self._dataset.table.source
        if source is None or (known := source.variants) is None:
            return {}
        return {
            name: (str(known.chromosome[at]), int(known.position[at]), known.counted[at], known.other[at])
            for name in names
            if (at := source.position(name)) is not None
        }

    def loci(self, names: Iterable[str]) -> pd.DataFrame:
        """The `chromosome` and `position` of those of these terms that are variants with a known place."""
        return locus_table({name: own[:2] for name, own in self._variants(names).items() if own[1] > 0})

    def plain_loci(self) -> tuple[Array, Array] | None:
        """The chromosome and position of each column of `plain`. A position of 0 is not known."""
        source = self._dataset.table.source
        if source is None or (known := source.variants) is None:
            return None
        at = pd.Index(source.names(), dtype=object).get_indexer(pd.Index(self.plain.names(), dtype=object))
        return known.chromosome[at], np.where(at < 0, 0, known.position[at])
