"""Build a fitted model's design matrix, response and row options for new data."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from smisis._core.design.alleles import Locus, harmonized
from smisis._core.design.formula.coding import TermPlan
from smisis._core.design.formula.factors import Factor
from smisis._core.design.frames.frames import as_frame, require_frame
from smisis._core.design.frames.table import DataTable
from smisis._core.design.group_plan import GroupPlan
from smisis._core.design.latent import LatentPlan
from smisis._core.design.rows.matching import join
from smisis._core.design.rows.missing import note_missing_codes
from smisis._core.design.rows.parts import Response, RowOptions
from smisis._core.design.rows.responses import ResponsePlan
from smisis._core.design.rows.row_options import OptionPlan
from smisis._core.design.rows.transform import TransformPlan
from smisis._core.design.training_columns import TrainingColumns, is_numeric_column, note_empty
from smisis._core.matrix import ColumnSource, as_source, names_several
from smisis._support import plain
from smisis._support.arrays import Floats
from smisis._support.notes import Notes, listed

# A stored term with one of these keys has a plan of that class.
_PLAN_BY_KEY: dict[str, type[TermPlan]] = {"latent": LatentPlan, "group": GroupPlan}


@dataclass(frozen=True)
class InputLayout:
    """Where the model's columns lay in `exog` or `columns=`, so that new data may come without names."""

    width: int  # the number of all its columns
    positions: dict[str, int]
    is_exog: bool
    alleles: dict[str, str]  # of the columns that are genotypes, with the counted one first
    loci: dict[str, Locus]  # of those whose place on the genome is known

    def pick(self, holder: Any) -> pd.DataFrame:
        """Return the model's columns, by position, from an array or a column source without names."""
        if isinstance(holder, list | tuple):
            holder = np.asarray(holder, dtype=object)
        if isinstance(holder, np.ndarray) and holder.ndim < 2:
            holder = holder.reshape((-1, 1) if self.width == 1 else (1, -1))
        positions = np.array(list(self.positions.values()), dtype=np.intp)
        if isinstance(holder, np.ndarray) and holder.ndim == 2:
            self.require_width(holder.shape[1])
            return pd.DataFrame(holder[:, positions], columns=list(self.positions))
        source = as_source(holder)
        self.require_width(source.n_columns)
        return pd.DataFrame(source.take_raw(positions).T, DataTable(None, source).index, list(self.positions))

    def require_width(self, width: int) -> None:
        if width != self.width:
            raise ValueError(
                f"The new data has {width:,} columns without names, but the model was fitted on "
                f"{self.width:,}. "
                f"Give all the columns in the same order, or a DataFrame with {listed(list(self.positions))}."
            )

    def with_fitted_alleles(self, table: DataTable, notes: Notes) -> DataTable:
        """Return the table with any genotypes in it named and counted as in the fit."""
        if not (self.alleles and table.source and table.source.genotypes()):
            return table
        return table.holding(
            table.frame, harmonized(table.source, self.alleles, self.loci, self.width, notes)
        )

    def to_state(self) -> dict[str, Any]:
        return vars(self) | {"loci": {name: list(locus) for name, locus in self.loci.items()}}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "InputLayout":
        width = plain.checked(state["width"], int)
        if not all(0 <= plain.checked(position, int) < width for position in state["positions"].values()):
            raise ValueError("a column's position is out of range")
        alleles = {name: plain.checked(pair, str) for name, pair in state.get("alleles", {}).items()}
        loci = {
            name: (plain.checked(chromosome, str), plain.checked(position, int))
            for name, (chromosome, position) in state["loci"].items()
        }
        return cls(width, dict(state["positions"]), plain.checked(state["is_exog"], bool), alleles, loci)


@dataclass(frozen=True)
class Recipe:
    """All that is needed to turn new data into a model's design matrix. It holds none of the training rows.

    It plays the part of patsy's DesignInfo, but can be stored as JSON. `layout` is None for a formula without
    `columns=`, whose columns always have names.
    """

    intercept: bool
    terms: tuple[TermPlan, ...]  # the kept ones first
    response_plan: ResponsePlan
    option_plan: OptionPlan
    layout: InputLayout | None
    transform: TransformPlan | None = None
    training: TrainingColumns = field(default_factory=TrainingColumns)

    @cached_property
    def column_names(self) -> list[str]:
        """The names of the design matrix's columns, made distinct where two terms would share one."""
        names = dict.fromkeys(["Intercept"] if self.intercept else [])
        for term in self.terms:
            for name in term.column_names:
                unique = f'Q("{name}")' if name in names else name
                while unique in names:
                    unique += "'"
                names[unique] = None
        return list(names)

    @property
    def functions(self) -> dict[str, Any]:
        """The caller's own objects that the terms and the response use, by their names in the formula."""
        expressions = [*(factor.expression for factor in self._factors), *self.response_plan.expressions]
        return {name: own for one in expressions for name, own in one.functions.items() if own is not None}

    @cached_property
    def _factors(self) -> list[Factor]:
        return list({id(factor): factor for term in self.terms for factor in term.factors}.values())

    @cached_property
    def _needed(self) -> list[str]:
        """The columns of the data that the terms read."""
        names = [name for factor in self._factors for name in factor.expression.columns]
        names += [name for term in self.terms for name in term.projected_columns]
        return list(dict.fromkeys(names))

    @property
    def _for_totals(self) -> tuple[str, ...]:
        return self.transform.columns_for_totals if self.transform else ()

    @cached_property
    def latent(self) -> TermPlan | None:
        """The term of `latent=`, if the model has one."""
        return next((term for term in self.terms if term.projected_columns), None)

    def matrix(self, new: Any, *, columns: Any = None) -> tuple[Floats, pd.Index]:
        """Return the design matrix of new data as (rows, columns), and the index of its rows.

        A row that lacks a value, which is not imputed, is NaN throughout.
        """
        notes = Notes()
        table = self._table(new, columns, notes)
        if self.layout:
            table = self.layout.with_fitted_alleles(table, notes)
        self._require_columns(table)
        # Numeric columns that are terms as they stand are read in one pass, since there may be thousands.
        simple = list(filter(is_numeric_column, self._factors))
        names = [one.expression.columns[0] for one in simple]
        numbers = judged = table.numbers(list(dict.fromkeys([*names, *self.training.ranges])))
        names = [name for name in names if name in numbers]
        with_codes = note_missing_codes(names, np.array([numbers[name] for name in names]), notes)
        if self.transform:
            table = self.transform.apply(table, self._needed, notes)
            numbers = table.numbers(list(numbers))
            judged = judged if self.transform.hides_scale else numbers
        judged = {name: values for name, values in judged.items() if name not in with_codes}
        self.training.note_other_scales(judged, notes, self.transform.kind if self.transform else None)
        self.training.restore_types(table, self._factors)
        values = {
            id(one): numbers[name][None] for one in simple if (name := one.expression.columns[0]) in numbers
        }
        values |= {id(factor): factor.read(table) for factor in self._factors if id(factor) not in values}
        note_empty(self._factors, [values[id(factor)] for factor in self._factors], notes)
        for alert in notes.alerts:
            warnings.warn(alert, ValueWarning, stacklevel=4)
        blocks = [
            term.evaluate(table, [values[id(factor)] for factor in term.factors]) for term in self.terms
        ]
        matrix = np.concatenate([np.ones((int(self.intercept), table.n_rows)), *blocks]).T.copy()
        matrix[np.isnan(matrix).any(axis=1)] = np.nan
        return matrix, table.index

    def table(self, new: Any, columns: Any = None) -> DataTable:
        """Return new data as a table of named columns, as they were given."""
        return self._table(new, columns, Notes())

    def row_options(self, new: Any, **overrides: Any) -> RowOptions:
        """Return the offset, exposure, weights and strata of new data. `overrides` replace its columns."""
        return self.option_plan.read(self._table(new, None, Notes()), overrides)

    def response(self, new: Any, *, endog: Any = None) -> Response:
        """Return the response of new data, or `endog` if it is given, coded as in the fit."""
        return self.response_plan.read(self._table(new, None, Notes()), endog)

    def _require_columns(self, table: DataTable) -> None:
        absent = [name for name in dict.fromkeys([*self._needed, *self._for_totals]) if not table.has(name)]
        if not absent:
            return
        message = f"The model needs {listed(absent)}. {table.unknown(absent[0])}"
        if self.layout and not self.layout.is_exog and absent[0] in self.layout.positions:
            message += " The fit read it from columns=; pass that for the new rows too."
        if self.transform and absent[0] not in self._needed:
            message += f' Under transform="{self.transform.kind}" a row\'s total takes every column.'
        raise ValueError(message)

    def _series_as_frame(self, new: pd.Series) -> pd.DataFrame:
        """Take a Series for a column if the model needs just that one, and otherwise for a row."""
        if len(self._needed) == 1 and self._needed[0] not in map(str, new.index):
            name = self._needed[0]
            if str(new.name) == name or (self.layout and self.layout.width == 1):
                return new.to_frame(name)
        return new.to_frame().T

    def _table(self, new: Any, columns: Any, notes: Notes) -> DataTable:
        """Return new data, in any form that `predict` accepts, as a table of named columns."""
        if isinstance(new, pd.Series):
            new = self._series_as_frame(new)
        frame = as_frame(new)
        if self.layout is not None and self.layout.is_exog and columns is None:
            return self._exog_table(new, frame, self.layout)
        if frame is None and self.layout is not None and columns is None:
            return DataTable(None, self._checked(as_source(new)))
        frame = require_frame(new) if frame is None else frame
        if columns is None:
            return DataTable(frame)
        joined = join(frame, columns, notes, expects_repeats=True)
        if joined.unmatched.any():
            raise ValueError(
                f"The sample ids of the rows {listed(list(frame.index[joined.unmatched]))} are not "
                "in columns=."
            )
        return DataTable(frame, self._checked(joined.source))

    def _checked(self, source: ColumnSource) -> ColumnSource:
        """Return the source, having checked its width if its columns can only be found by position."""
        if self.layout is not None and _is_nameless(source):
            self.layout.require_width(source.n_columns)
        return source

    def _exog_table(self, new: Any, frame: pd.DataFrame | None, layout: InputLayout) -> DataTable:
        """Return the new data of a model that was fitted on `exog`: by name if it has names, else by
        position.
        """
        if frame is not None:
            table = DataTable(frame)
            if frame.columns.equals(pd.RangeIndex(layout.width)) and not all(
                map(table.has, layout.positions)
            ):
                return DataTable(
                    frame.iloc[:, list(layout.positions.values())].set_axis(list(layout.positions), axis=1)
                )
            return table
        if names_several(new) or not isinstance(new, np.ndarray | list | tuple):
            new = as_source(new)
            if not _is_nameless(new):
                return DataTable(None, new)
        is_matrix = isinstance(new, ColumnSource) or (
            np.ndim(new) == 2 and np.asarray(new).dtype.kind in "biuf"
        )
        is_numbered = all(name == f"x{at + 1}" for name, at in layout.positions.items())
        if (self.latent or self._for_totals) and is_matrix and is_numbered:
            return DataTable(None, self._checked(as_source(new)))  # all are needed, so they are read in place
        return DataTable(layout.pick(new))

    def to_state(self) -> dict[str, Any]:
        numbers = {id(factor): number for number, factor in enumerate(self._factors)}
        state = {
            "intercept": self.intercept,
            "factors": [factor.to_state() for factor in self._factors],
            "terms": [term.to_state(numbers) for term in self.terms],
            "response": self.response_plan.to_state(),
            "options": self.option_plan.to_state(),
            "layout": None if self.layout is None else self.layout.to_state(),
            "transform": None if self.transform is None else self.transform.to_state(),
            "training": self.training.to_state(),
        }
        return copy.deepcopy(state)

    @classmethod
    def from_state(cls, state: dict[str, Any], functions: Mapping[str, Any] | None = None) -> "Recipe":
        """Rebuild a stored recipe. `functions` are the caller's own that the formula uses, by name."""
        if not isinstance(functions, Mapping | None):
            raise TypeError(
                'functions= must be a dict from the name in the formula to the function: {"f": f}.'
            )
        try:
            factors = [Factor.from_state(factor, functions or {}) for factor in state["factors"]]
            return cls(
                plain.checked(state["intercept"], bool),
                tuple(_term_from_state(term, factors) for term in state["terms"]),
                ResponsePlan.from_state(state["response"], functions or {}),
                OptionPlan.from_state(state["options"]),
                None if state["layout"] is None else InputLayout.from_state(state["layout"]),
                None if state["transform"] is None else TransformPlan.from_state(state["transform"]),
                TrainingColumns.from_state(state.get("training")),
            )
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(". ")
            raise ValueError(f"The formula of the stored fit is damaged: {cause}.") from error


def _term_from_state(state: dict[str, Any], factors: Sequence[Factor]) -> TermPlan:
    plan = next((plan for key, plan in _PLAN_BY_KEY.items() if key in state), TermPlan)
    return plan.from_state(state, factors)


def _is_nameless(source: ColumnSource) -> bool:
    """Return whether the source has only the default names x1, x2, ..."""
    last = source.n_columns - 1
    return last >= 0 and source.name(0) == "x1" and source.name(last) == f"x{last + 1}"
