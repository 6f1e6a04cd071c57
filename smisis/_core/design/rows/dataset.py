"""The data once its rows are settled: all that does not depend on which terms are kept."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from smisis._core.design.formula.algebra import Product
from smisis._core.design.formula.dot import STAND_INS, RightSide
from smisis._core.design.formula.factors import Learnt, Reading, depends_on_other_rows, refuse_infinite
from smisis._core.design.formula.syntax import Variable
from smisis._core.design.frames import cells
from smisis._core.design.frames.table import Table
from smisis._core.design.rows.copies import copying_columns, on_copies, relabels
from smisis._core.design.rows.missing import note_missing_codes, suspects, too_incomplete
from smisis._core.design.rows.responses import ResponseReading
from smisis._core.design.rows.row_options import OptionPlan, OptionReading, listed_names
from smisis._core.design.rows.rows import RowFilter
from smisis._core.design.rows.transform import Transformed
from smisis._core.matrix import ColumnSource, without, without_names
from smisis._core.matrix.base import Sums
from smisis._core.matrix.counted import counted_rows
from smisis._core.matrix.sharing import is_large
from smisis._support.arrays import Array, Floats
from smisis._support.checks import number_between
from smisis._support.notes import Notes
from smisis._support.phrases import counted, listed


class Dataset:
    # An earlier release's pickles lack these.
    transformed: Transformed | None = None
    max_missing: float | None = None
    copies: Sequence[str] = ()  # of the response

    def __init__(
        self,
        table: Table,
        response: ResponseReading,
        options: OptionReading,
        side: RightSide,
        kept: Sequence[Product],
        *,
        missing: str,
        namespace: Mapping[str, Any],
        notes: Notes,
        unmatched: Array | None = None,
        transformed: Transformed | None = None,
        max_missing: Any = None,
        first_screen: "Callable[[Dataset], Sums] | None" = None,
    ) -> None:
        """`first_screen` tells what that will ask of the columns, given these data without candidates."""
        self.table = table
        self.transformed = transformed
        self.side = side
        self.notes = notes
        self._namespace = namespace
        self._missing = missing
        self._readings: dict[Variable, Reading] = {}
        self._learnt: dict[Variable, Learnt] = {}

        chosen = RowFilter(table, missing, notes)
        if unmatched is not None:
            chosen.exclude(unmatched)
        if max_missing is not None:
            self.max_missing = number_between("max_missing", max_missing, 0, 1, closed=True)
            self.rows = chosen.rows
            self._set_aside_incomplete(self.max_missing, kept, options.frequency())
        chosen.exclude(options.weightless(), "of weight zero")
        chosen.exclude(*response.empty_rows())
        chosen.require(response.plan.name, response.holes)
        for name, holes in options.holes().items():
            chosen.require(name, holes)
        self.rows = chosen.rows

        def on_rows(whole: list[ColumnSource]) -> list[ColumnSource]:
            sources = self._on_rows(whole)
            large = [each for each in sources if is_large(each)]
            if large and first_screen:
                try:
                    sums = first_screen(self._without_candidates(response, options))
                except (ValueError, TypeError, ArithmeticError):  # it is reported in its turn, if it lasts
                    return sources
                for source in large:
                    source.audit_expecting(sums)
            return sources

        sources = self._drop_for_predictors(chosen, [*kept, *side.products], on_rows)

        self.response_plan, self.response = response.learn(self.rows)
        self.options = options.on(self.rows)
        counted_sources = [counted_rows(source, self.options.freq_weights) for source in sources]
        self.named, self.rest = counted_sources[: len(side.named)], counted_sources[len(side.named) :]
        self.option_plan = OptionPlan(options.names, self.options.strata_levels)
        self._note_columns()
        self._note_missing_codes(sources)

    def _without_candidates(self, response: ResponseReading, options: OptionReading) -> "Dataset":
        bare = copy.copy(self)
        bare._namespace, bare._readings, bare._learnt = self._namespace, dict(self._readings), {}
        bare.side, bare.named, bare.rest, bare.notes = (
            RightSide(self.side.intercept, mentioned=self.side.mentioned),
            [],
            [],
            Notes(),
        )
        bare.response, bare.options = response.learn(self.rows)[1], options.on(self.rows)
        return bare

    def __getstate__(self) -> dict[str, Any]:
        # The caller's scope cannot be pickled, and the terms already hold what they took from it.
        return {**vars(self), "_namespace": {}}

    def grouped(self, groups: Any) -> "Dataset":
        """The same rows, in these groups."""
        reading = OptionReading({"groups": groups}, self.table)
        for name in reading.columns:
            if self.transformed and name in self.transformed.wide:
                raise ValueError(
                    f"{name!r} was transformed with the wide columns. Give groups= when the model is made."
                )
        for name, holes in reading.holes().items():
            if holes[self.rows].any():
                raise ValueError(
                    f"{name!r} is missing in {self.table.row_name(self.rows[holes[self.rows].argmax()])}, "
                    "which the model uses. Give groups= when the model is made, to drop such rows."
                )
        grouped = copy.copy(self)
        grouped._namespace = self._namespace
        grouped.options = replace(self.options, groups=reading.on(self.rows).groups)
        grouped.option_plan = replace(self.option_plan, names=self.option_plan.names | reading.names)
        for column in reading.columns:
            grouped._leave_dot(column)
        return grouped

    def noting(self, notes: Notes) -> "Dataset":
        noted = copy.copy(self)
        noted._namespace, noted.notes = self._namespace, Notes([*self.notes, *notes])
        return noted

    def _leave_dot(self, name: str) -> None:
        side = self.side
        if name in side.mentioned:
            return
        self.side = replace(
            side,
            products=[product for product in side.products if Variable(name) not in product],
            unusable={other: verdict for other, verdict in side.unusable.items() if other != name},
        )
        self.named, self.rest = (
            [without_names(source, [name]) for source in sources] for sources in (self.named, self.rest)
        )

    def _set_aside_incomplete(
        self, max_missing: float, kept: Sequence[Product], frequency: Floats | None
    ) -> None:
        """By their share of holes among all the rows, whichever are dropped later. Kept terms stay."""
        counts = np.ones(len(self.rows)) if frequency is None else frequency[self.rows]
        if not counts.any():
            return
        side = self.side
        gone: list[str] = []
        for sources in (side.named, side.rest):
            for at, source in enumerate(self._on_rows(list(sources))):
                positions = too_incomplete(source, max_missing, counts)
                gone += map(source.name, positions.tolist())
                sources[at] = without(sources[at], positions)
        spared = {*STAND_INS, *(variable for product in kept for variable in product)}
        variables = {
            variable: None
            for product in side.products
            for variable in product
            if variable not in spared
            and max_missing < np.average(self._reading(variable).holes[self.rows], weights=counts) < 1
        }
        self._readings.clear()  # they are read again on the rows that are left
        side.products = [product for product in side.products if not variables.keys() & product]
        side.plain -= set(map(Variable, gone))
        gone += (variable.name for variable in variables)
        side.unusable.update(dict.fromkeys(gone, cells.Verdict("past max_missing")))

    def _drop_for_predictors(
        self,
        chosen: RowFilter,
        products: Sequence[Product],
        on_rows: Callable[[list[ColumnSource]], list[ColumnSource]],
    ) -> list[ColumnSource]:
        variables = dict.fromkeys(
            variable for product in products for variable in product if variable not in STAND_INS
        )
        whole = [*self.side.named, *self.side.rest]
        sources = whole
        if len(self.rows):
            sources = on_rows(whole)
            holes = {variable.name: self._reading(variable).holes for variable in variables}
            self._note_undefined(variables)
            chosen.predictors(
                holes, sources, [variable.name for variable in variables if self.imputes(variable)]
            )
        n_before, self.rows = len(self.rows), chosen.finish()
        if len(self.rows) < n_before:
            sources = on_rows(whole)
        for source in sources:
            for position in source.audit().infinite[:1].tolist():
                name = source.name(position)
                refuse_infinite(
                    cells.as_numbers(self.table.column(name), name)[None], self.rows, self.table, name
                )
        return sources

    def _note_undefined(self, variables: Iterable[Variable]) -> None:
        for variable in (variable for variable in variables if not variable.is_column):
            reading = self._reading(variable)
            undefined = reading.holes.copy()
            for name in reading.expression.columns if undefined.any() else ():
                undefined &= self.table.column(name).notna().to_numpy()
            if count := int(undefined[self.rows].sum()):
                self.notes.add(
                    f"{variable.name} has no value in {counted(count, 'row')} where its columns do, as with "
                    "the log of a negative number. Those values count as missing; check the transform.",
                    alert=True,
                )

    def _on_rows(self, sources: list[ColumnSource]) -> list[ColumnSource]:
        return (
            sources
            if len(self.rows) == self.table.n_rows
            else [source.select_rows(self.rows) for source in sources]
        )

    def _reading(self, variable: Variable) -> Reading:
        if variable not in self._readings:
            is_named = variable.name in self.side.mentioned
            self._readings[variable] = Reading(
                variable, self.table, self._namespace, self.rows, flags_are_levels=is_named
            )
        return self._readings[variable]

    @property
    def counts(self) -> Floats:
        """The observations that each row stands for."""
        return np.ones(len(self.rows)) if self.options.freq_weights is None else self.options.freq_weights

    @property
    def fills_holes(self) -> bool:
        """Whether a hole in a wide column reads as its mean."""
        return self._missing == "mean" or bool(self.table.source and self.table.source.imputes_by_default)

    def imputes(self, variable: Variable) -> bool:
        source = self.table.source
        if self._missing == "mean" or source is None or not source.imputes_by_default:
            return self._missing == "mean"
        names = (variable.name,) if variable.is_column else self._reading(variable).expression.columns
        return all(source.position(name) is not None for name in names)

    def is_empty(self, variable: Variable) -> bool:
        return bool(self._reading(variable).holes[self.rows].all())

    def learnt(self, variable: Variable) -> Learnt:
        if variable not in self._learnt:
            reading, imputes = self._reading(variable), self.imputes(variable)
            holes = reading.holes[self.rows]
            if holes.any() and not holes.all() and not imputes:
                raise ValueError(
                    f"{variable.name!r} is missing in "
                    f"{self.table.row_name(self.rows[holes.argmax()])}, which the "
                    "model uses. Give keep= when the model is made, so that such rows are dropped, "
                    'or use missing="mean".'
                )
            self._learnt[variable] = reading.learn(
                self.rows, self.options.freq_weights, imputes=imputes or bool(holes.all())
            )
        return self._learnt[variable]

    def note_dependence(self, variable: Variable, notes: Notes) -> None:
        if depends_on_other_rows(self.learnt(variable), self.table, self.rows):
            notes.add(
                f"The value of {variable.name} in a row depends on the other rows, so on new data it will "
                "not be computed as in the fit. Use center() or standardize(), or make it a column.",
                alert=True,
            )

    def _note_missing_codes(self, sources: Sequence[ColumnSource]) -> None:
        found = {}
        if self.response.kind == "numeric":
            found[self.response.name] = self.response.values
        for source in (source for source in sources if not source.imputes_by_default):
            positions = suspects(source)
            found.update(zip(map(source.name, positions.tolist()), source.take_raw(positions), strict=True))
        used = [name for reading in self._readings.values() for name in reading.expression.columns]
        used += listed_names(self.option_plan.names.get("offset"))
        found.update({name: values[self.rows] for name, values in self.table.numbers(used).items()})
        note_missing_codes(list(found), np.array(list(found.values())), self.notes)

    def _note_columns(self) -> None:
        converted = [reading.name for reading in self._readings.values() if reading.converted]
        cells.note_conversion(list(dict.fromkeys(self.side.converted + converted)), self.notes)
        for doubt in self.side.doubts:
            self.notes.add(doubt, alert=True)
        if self.side.not_removed:
            self.notes.add(
                f"Subtracting {listed(self.side.not_removed)} removed nothing. A column under the dot "
                "goes by its plain name, as in `. - sex`; a difference is written I(a - b).",
                alert=True,
            )
        copies = [
            source.name(position)
            for array, source in self.side.arrays
            for position in copying_columns(array, self.rows, self.response)
        ]
        for variable in list(self._readings):
            learnt = self.learnt(variable)
            if learnt.factor.levels is None:
                is_copy = bool(copying_columns(learnt.values.T, np.arange(len(self.rows)), self.response))
            else:
                cells.note_lookalikes(learnt.factor.levels, variable.name, self.notes)
                is_copy = relabels(learnt.values, self.response)
            self.note_dependence(variable, self.notes)
            if is_copy and variable.name not in copies:
                copies.append(variable.name)
        self.copies = copies
        if copies:
            self.notes.add(on_copies(copies, self.response), alert=True)
