"""Settle the rows of a fit, and hold its response, options and predictors on those rows."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from smisis._core.design.formula.algebra import Product
from smisis._core.design.formula.dot import PLACEHOLDERS, RightSide
from smisis._core.design.formula.factors import (
    FittedFactor,
    RawVariable,
    depends_on_other_rows,
    refuse_infinite,
)
from smisis._core.design.formula.syntax import Variable
from smisis._core.design.frames import cells
from smisis._core.design.frames.table import DataTable
from smisis._core.design.rows.copies import copying_columns, leakage_warning, reveals_response
from smisis._core.design.rows.informative_missing import note_informative_missing
from smisis._core.design.rows.measurements import note_zeros
from smisis._core.design.rows.missing import (
    RowFilter,
    columns_with_possible_codes,
    note_missing_codes,
    too_incomplete,
)
from smisis._core.design.rows.responses import RawResponse
from smisis._core.design.rows.row_options import OptionPlan, RawOptions, listed_names
from smisis._core.design.rows.transform import TransformedData
from smisis._core.matrix import ColumnSource, without, without_names
from smisis._core.matrix.base import Sums
from smisis._core.matrix.sharing import is_large
from smisis._core.matrix.transformed import with_frequencies
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.checks import number_between
from smisis._support.notes import Notes, counted


class _SetAside(NamedTuple):
    """The candidates past `max_missing`, on all the rows of the table."""

    columns: list[tuple[ColumnSource, Indices]]  # sources, and positions in them
    is_missing: dict[str, Array]  # of the other variables


class Dataset:
    """The data on the rows that the fit uses. Nothing here depends on which terms are selected.

    Parameters
    ----------
    table, response, options, side
        The data, and what was read from all its rows: the response, the options, and the formula's terms.
    kept
        The terms of `keep`. Rows that lack them are dropped too.
    missing, max_missing
        As the user gave them.
    namespace
        The caller's variables.
    unmatched
        Marks the rows of the frame that `columns=` lacks.
    transformed
        The result of `transform=`, if `table` comes from it.
    first_screen
        Given these data without candidates, returns the sums that the first screen will need of each
        column. A large source computes them in the pass that checks its values, which saves a pass.

    Attributes
    ----------
    rows
        The positions in `table` of the rows used.
    response, options
        Their values on those rows. `response_plan` and `option_plan` read them for new rows.
    named, rest
        The column sources of `side`, on those rows.
    copies
        The names of the predictors that were found to copy the response.
    """

    named: list[ColumnSource]
    rest: list[ColumnSource]

    def __init__(
        self,
        table: DataTable,
        response: RawResponse,
        options: RawOptions,
        side: RightSide,
        kept: Sequence[Product],
        *,
        missing: str,
        namespace: Mapping[str, Any],
        notes: Notes,
        unmatched: Array | None = None,
        transformed: TransformedData | None = None,
        max_missing: Any = None,
        first_screen: "Callable[[Dataset], Sums] | None" = None,
    ) -> None:
        self.table = table
        self.transformed = transformed
        self.side = side
        self.notes = notes
        self.max_missing: float | None = None
        self._namespace = namespace
        self._missing = missing
        self._raw: dict[Variable, RawVariable] = {}
        self._fitted: dict[Variable, FittedFactor] = {}

        row_filter = RowFilter(table, missing, notes)
        if unmatched is not None:
            row_filter.exclude(unmatched)
        self.rows = row_filter.rows
        set_aside = _SetAside([], {})
        if max_missing is not None:
            self.max_missing = number_between("max_missing", max_missing, 0, 1, closed=True)
            set_aside = self._set_aside_incomplete(self.max_missing, kept, options.frequency())
        self._drop_rows_for_response(row_filter, response, options)
        prefetch = partial(self._prefetch, first_screen, response, options)
        sources = self._drop_rows_for_predictors(row_filter, [*kept, *side.products], prefetch)
        self._refuse_infinite(sources)
        self._read_on_rows(response, options, sources)
        self._note_conversions()
        side.note_likely_mistakes(notes)
        self.copies = self._check_predictors()
        self._note_missing_codes(sources)
        self._note_informative_missing(sources, set_aside)

    def __getstate__(self) -> dict[str, Any]:
        # The caller's scope cannot be pickled, and the terms already hold what they took from it.
        return {**vars(self), "_namespace": {}}

    def _copy(self) -> "Dataset":
        duplicate = copy.copy(self)
        duplicate._namespace = self._namespace  # which `__getstate__` leaves out of a copy too
        return duplicate

    @property
    def counts(self) -> Floats:
        """The number of observations that each row stands for."""
        return np.ones(len(self.rows)) if self.options.freq_weights is None else self.options.freq_weights

    @property
    def imputes_wide(self) -> bool:
        """Whether a missing value in a wide column is replaced by the column's mean."""
        parts = self.table.source.parts() if self.table.source else []
        return self._missing == "mean" or any(part.imputes_by_default for part in parts)

    def imputes(self, variable: Variable) -> bool:
        """Return whether the variable's missing values are replaced by its mean, as genotypes' always are."""
        source = self.table.source
        if self._missing == "mean" or source is None or not self.imputes_wide:
            return self._missing == "mean"
        names = (variable.name,) if variable.is_column else self._raw_variable(variable).expression.columns
        return all((part := source.part_with(name)) and part.imputes_by_default for name in names)

    def is_empty(self, variable: Variable) -> bool:
        """Return whether the variable is missing in every row used."""
        return bool(self._raw_variable(variable).is_missing[self.rows].all())

    def fitted_factor(self, variable: Variable) -> FittedFactor:
        """Return the variable's factor, fitted on the rows used, with its values on them."""
        if variable not in self._fitted:
            raw, imputes = self._raw_variable(variable), self.imputes(variable)
            is_missing = raw.is_missing[self.rows]
            if is_missing.any() and not is_missing.all() and not imputes:
                raise ValueError(
                    f"{variable.name!r} is missing in {self._first_row(is_missing)}, which the model uses. "
                    'Give keep= when the model is made, so that such rows are dropped, or use missing="mean".'
                )
            self._fitted[variable] = raw.fit(
                self.rows, self.options.freq_weights, imputes=imputes or bool(is_missing.all())
            )
        return self._fitted[variable]

    def note_dependence(self, variable: Variable, notes: Notes) -> None:
        """Warn if the variable's value in a row depends on other rows, so that it cannot serve to predict."""
        if depends_on_other_rows(self.fitted_factor(variable), self.table, self.rows):
            notes.add(
                f"The value of {variable.name} in a row depends on the other rows, so on new data it will "
                "not be computed as in the fit. Use center() or standardize(), or make it a column.",
                alert=True,
            )

    def grouped(self, groups: Any) -> "Dataset":
        """Return the same rows in these groups. A column that gives the groups leaves the dot."""
        raw = RawOptions({"groups": groups}, self.table)
        grouped = self.without_labels(raw.columns, "groups")
        for name, is_missing in raw.missing_by_name().items():
            if is_missing[self.rows].any():
                raise ValueError(
                    f"{name!r} is missing in {self._first_row(is_missing[self.rows])}, "
                    "which the model uses. Give groups= when the model is made, to drop such rows."
                )
        grouped.options = replace(self.options, groups=raw.on_rows(self.rows).groups)
        grouped.option_plan = replace(self.option_plan, names=self.option_plan.names | raw.names)
        return grouped

    def without_labels(self, columns: Sequence[str], option: str) -> "Dataset":
        """Return the same data with these columns, which hold the labels of an option, out of the dot."""
        rest = self._copy()
        for name in columns:
            if self.transformed and name in self.transformed.wide:
                raise ValueError(
                    f"{name!r} was transformed with the wide columns. Give {option}= when the model is made."
                )
            rest._remove_from_dot(name)
        return rest

    def noting(self, notes: Notes) -> "Dataset":
        """Return the same data with these notes added."""
        noted = self._copy()
        noted.notes = Notes([*self.notes, *notes])
        return noted

    def _remove_from_dot(self, name: str) -> None:
        side = self.side
        if name in side.mentioned:
            return
        self.side = replace(
            side,
            products=[product for product in side.products if Variable(name) not in product],
            unusable={other: reason for other, reason in side.unusable.items() if other != name},
        )
        self.named = [without_names(source, [name]) for source in self.named]
        self.rest = [without_names(source, [name]) for source in self.rest]

    def _raw_variable(self, variable: Variable) -> RawVariable:
        if variable not in self._raw:
            is_named = variable.name in self.side.mentioned
            self._raw[variable] = RawVariable(
                variable, self.table, self._namespace, self.rows, booleans_are_levels=is_named
            )
        return self._raw[variable]

    def _first_row(self, marked: Array) -> str:
        return self.table.row_name(self.rows[marked.argmax()])

    def _on_rows(self, sources: Sequence[ColumnSource]) -> list[ColumnSource]:
        if len(self.rows) == self.table.n_rows:
            return list(sources)
        return [source.select_rows(self.rows) for source in sources]

    # The steps of `__init__`, in their order.

    def _set_aside_incomplete(
        self, max_missing: float, kept: Sequence[Product], frequency: Floats | None
    ) -> _SetAside:
        """Set aside the candidates in which the share of missing values exceeds `max_missing`.

        The share is taken before any row is dropped for missing values. Kept terms always stay.
        """
        counts = np.ones(len(self.rows)) if frequency is None else frequency[self.rows]
        set_aside = _SetAside([], {})
        if not counts.any():
            return set_aside
        side = self.side
        names: list[str] = []
        for sources in (side.named, side.rest):
            for at, source in enumerate(self._on_rows(sources)):
                positions = too_incomplete(source, max_missing, counts)
                names += map(source.name, positions.tolist())
                set_aside.columns.append((sources[at], positions))
                sources[at] = without(sources[at], positions)
        exempt = {variable for product in kept for variable in product}
        incomplete = [
            variable
            for variable in _variables_of(side.products)
            if variable not in exempt
            and max_missing
            < np.average(self._raw_variable(variable).is_missing[self.rows], weights=counts)
            < 1
        ]
        set_aside.is_missing.update({one.name: self._raw_variable(one).is_missing for one in incomplete})
        self._raw.clear()  # they are read again on the rows that are left
        side.products = list(filter(set(incomplete).isdisjoint, side.products))
        side.plain -= set(map(Variable, names))
        names += (variable.name for variable in incomplete)
        side.unusable.update(dict.fromkeys(names, cells.ColumnType("past max_missing")))
        return set_aside

    def _drop_rows_for_response(
        self, row_filter: RowFilter, response: RawResponse, options: RawOptions
    ) -> None:
        """Drop the rows that hold no observation, or that lack the response or an option."""
        row_filter.exclude(options.has_zero_weight(), "of weight zero")
        row_filter.exclude(*response.empty_rows())
        row_filter.require(response.plan.name, response.is_missing)
        for name, is_missing in options.missing_by_name().items():
            row_filter.require(name, is_missing)
        self.rows = row_filter.rows

    def _drop_rows_for_predictors(
        self,
        row_filter: RowFilter,
        products: Sequence[Product],
        prefetch: Callable[[list[ColumnSource]], None],
    ) -> list[ColumnSource]:
        """Drop the rows that lack a predictor, and return the column sources on the rows that are left."""
        variables = _variables_of(products)
        sources = whole = [*self.side.named, *self.side.rest]
        if len(self.rows):
            sources = self._on_rows(whole)
            is_missing = {variable.name: self._raw_variable(variable).is_missing for variable in variables}
            self._note_undefined(variables)
            imputed = [variable.name for variable in variables if self.imputes(variable)]
            if not row_filter.would_drop(is_missing, imputed):  # or the sums would be for other rows
                prefetch(sources)
            row_filter.require_predictors(is_missing, sources, imputed)
        n_before, self.rows = len(self.rows), row_filter.finish()
        if len(self.rows) < n_before:
            sources = self._on_rows(whole)
            prefetch(sources)
        return sources

    def _prefetch(
        self,
        first_screen: "Callable[[Dataset], Sums] | None",
        response: RawResponse,
        options: RawOptions,
        sources: list[ColumnSource],
    ) -> None:
        """Have the large sources compute the sums of the first screen while they check their values.

        It is too late for that if `max_missing` has had them checked on the same rows.
        """
        large = [source for source in sources if is_large(source)]
        is_checked = self.max_missing is not None and len(self.rows) == self.table.n_rows
        if not large or first_screen is None or is_checked:
            return
        bare = self._copy()
        bare._raw, bare._fitted, bare.notes = dict(self._raw), {}, Notes()
        bare.side = RightSide(self.side.intercept, mentioned=self.side.mentioned)
        try:
            bare._read_on_rows(response, options, [])
            sums = first_screen(bare)
        except (ValueError, TypeError, ArithmeticError):  # if it lasts, the fit itself reports it
            return
        for source in large:
            source.audit_expecting(sums)

    def _note_undefined(self, variables: Iterable[Variable]) -> None:
        """Warn of expressions that have no value in some rows although their columns do."""
        for variable in variables:
            raw = self._raw_variable(variable)
            if variable.is_column or not raw.is_missing.any():
                continue
            undefined = raw.is_missing.copy()
            for name in raw.expression.columns:
                undefined &= self.table.column(name).notna().to_numpy()
            if count := int(undefined[self.rows].sum()):
                self.notes.add(
                    f"{variable.name} has no value in {counted(count, 'row')} where its columns do, as with "
                    "the log of a negative number. Those values count as missing; check the transform.",
                    alert=True,
                )

    def _refuse_infinite(self, sources: Sequence[ColumnSource]) -> None:
        for source in sources:
            if len(positions := source.audit().infinite):
                name = source.name(int(positions[0]))
                values = cells.as_numbers(self.table.column(name), name)
                refuse_infinite(values[None], self.rows, self.table, name)

    def _read_on_rows(
        self, response: RawResponse, options: RawOptions, sources: Sequence[ColumnSource]
    ) -> None:
        """Set the response, the options and the column sources, now that the rows are settled."""
        self.response_plan, self.response = response.fit(self.rows)
        self.options = options.on_rows(self.rows)
        self.option_plan = OptionPlan(options.names, self.options.strata_levels)
        weighted = [with_frequencies(source, self.options.freq_weights) for source in sources]
        self.named, self.rest = weighted[: len(self.side.named)], weighted[len(self.side.named) :]

    def _note_conversions(self) -> None:
        converted = [raw.name for raw in self._raw.values() if raw.converted]
        cells.note_conversion(list(dict.fromkeys(self.side.converted + converted)), self.notes)

    def _check_predictors(self) -> list[str]:
        """Warn of lookalike levels, dependence on other rows and target leakage. Return the leaking names."""
        copies = [
            source.name(position)
            for array, source in self.side.arrays
            for position in copying_columns(array, self.rows, self.response)
        ]
        for variable in list(self._raw):
            fitted = self.fitted_factor(variable)
            if fitted.factor.levels is None:
                is_copy = bool(copying_columns(fitted.values.T, np.arange(len(self.rows)), self.response))
            else:
                cells.note_lookalikes(fitted.factor.levels, variable.name, self.notes)
                is_copy = reveals_response(fitted.values, self.response)
            self.note_dependence(variable, self.notes)
            if is_copy and variable.name not in copies:
                copies.append(variable.name)
        if copies:
            self.notes.add(leakage_warning(copies, self.response), alert=True)
        return copies

    def _note_missing_codes(self, sources: Sequence[ColumnSource]) -> None:
        """Look for codes such as -999 in the response, the named columns and a sample of the wide ones."""
        found = self.response_plan.form.measurements(self.response)
        for source in sources:
            if not source.imputes_by_default:
                positions = columns_with_possible_codes(source)
                names = map(source.name, positions.tolist())
                found.update(zip(names, source.take_raw(positions), strict=True))
        used = [name for raw in self._raw.values() for name in raw.expression.columns]
        used += listed_names(self.option_plan.names.get("offset"))
        found.update({name: values[self.rows] for name, values in self.table.numbers(used).items()})
        columns = np.reshape(list(found.values()), (len(found), len(self.rows)))
        note_missing_codes(list(found), columns, self.notes)
        if not self.transformed:  # which has judged the zeros as they were measured
            note_zeros(list(found), columns, self.notes)

    def _note_informative_missing(self, sources: Sequence[ColumnSource], set_aside: _SetAside) -> None:
        """Test the predictors that were filled or set aside, but not genotypes, which all have gaps."""
        columns = [(source, source.audit().incomplete) for source in sources]
        columns += [(self._on_rows([source])[0], own) for source, own in set_aside.columns if len(own)]
        is_missing = set_aside.is_missing | {raw.name: raw.is_missing for raw in self._raw.values()}
        note_informative_missing(
            self.response,
            self.counts,
            [(source, own) for source, own in columns if not source.imputes_by_default],
            {name: marks[self.rows] for name, marks in is_missing.items() if marks[self.rows].any()},
            self.notes,
        )


def _variables_of(products: Iterable[Product]) -> list[Variable]:
    """Return the distinct variables of these terms, without the placeholders of the dot."""
    variables = dict.fromkeys(variable for product in products for variable in product)
    return [variable for variable in variables if variable not in PLACEHOLDERS]
