"""Read each variable of a formula as numbers or as the levels of a categorical variable.

As in patsy, a *factor* is any variable that a term multiplies, whether numeric or categorical. A
`RawVariable` holds its values on all rows of the training data. Once the rows of the fit are known it gives a
`FittedFactor`, whose `Factor` can read the same variable from new data.
"""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design.formula.expressions import Expression
from smisis._core.design.formula.syntax import Variable, call_of, parse_expression, read_variable
from smisis._core.design.frames import cells
from smisis._core.design.frames.table import DataTable
from smisis._core.matrix.base import observed_means
from smisis._support import limits, plain
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.notes import shown


@dataclass(frozen=True)
class Factor:
    """The rule that reads one variable of a formula from any data. It holds none of the training rows.

    A numeric factor has `width` columns, as a spline basis has several. A categorical factor has `levels`.
    """

    name: str
    expression: Expression
    levels: tuple[Any, ...] | None = None
    width: int = 1
    fill: Floats | None = None  # imputed for missing values: each column's mean, or each level's share

    def read(self, table: DataTable) -> Array:
        """Return the factor's values for the rows of `table`.

        They are (width, rows) floats with NaN for missing values or, for a categorical factor, each row's
        position in `levels` with -1 for missing values.
        """
        value = per_row(
            self.expression,
            self.expression.evaluate(table, as_labels=self.name.startswith("C(")),  # as in the fit
            table,
            self.name,
        )
        if self.levels is not None:
            return cells.code_levels(_one_column(value, self.name), self.levels, self.name)
        if isinstance(value, pd.Series):
            value = cells.as_numbers(value, self.name)[None]
        if np.isnan(value).all():
            return np.full((self.width, table.n_rows), np.nan)
        if len(value) != self.width:
            raise ValueError(
                f"{self.name} has {len(value)} columns on the new data, but had {self.width} in the fit."
            )
        refuse_infinite(value, np.arange(table.n_rows), table, self.name)
        return value

    def to_state(self) -> dict[str, Any]:
        return {
            "name": self.name,
            **self.expression.to_state(),
            "levels": None if self.levels is None else plain.encode(list(self.levels)),
            "width": self.width,
            "fill": None if self.fill is None else self.fill.tolist(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], functions: Mapping[str, Any]) -> "Factor":
        levels = None if state["levels"] is None else plain.labels(state["levels"])
        width = plain.checked(state["width"], int)
        limits.refuse_past(limits.TERM_COLUMNS, width, "Columns in one term", "")
        fill = state["fill"]
        if fill is not None:
            fill = np.array(fill, dtype=np.float64).reshape(width if levels is None else len(levels))
        return cls(
            plain.checked(state["name"], str), Expression.from_state(state, functions), levels, width, fill
        )


@dataclass(frozen=True)
class FittedFactor:
    """A factor with its values on the rows of the fit, in the form that `Factor.read` gives."""

    factor: Factor
    values: Array
    contrast: Callable[[], Any] | None = None  # made on use, since patsy's contrasts cannot be pickled


def _repeated(rows: Indices, frequency: Floats | None) -> Indices:
    """Repeat each row by its frequency weight, since patsy's transforms take no weights."""
    if frequency is None or (frequency != np.round(frequency)).any() or frequency.sum() > limits.OBSERVATIONS:
        return rows
    return np.repeat(rows, frequency.astype(np.intp))


class RawVariable:
    """A variable's values on all rows of the training data, before it is known which rows the fit uses.

    `is_missing` marks the rows that have no value. Stateful transforms are fitted on `rows` for the time
    being. A boolean column is categorical if `booleans_are_levels`, and otherwise 0 or 1.
    """

    def __init__(
        self,
        variable: Variable,
        table: DataTable,
        namespace: Mapping[str, Any],
        rows: Indices,
        *,
        booleans_are_levels: bool,
    ) -> None:
        self.name = variable.name
        self._table = table
        self._options: dict[str, Callable[[], Any]] = {}
        self._is_declared_categorical = False  # by C()
        self.expression = self._bind(variable, namespace)
        self._booleans_are_levels = booleans_are_levels or not self.expression.is_column()
        self.converted = False  # from text to numbers
        self._evaluate(rows)

    def _bind(self, variable: Variable, namespace: Mapping[str, Any]) -> Expression:
        """Return the expression for the variable's data, setting aside the other arguments of ``C()``."""
        call = None if variable.is_column else call_of(parse_expression(variable.name), "C")
        if call is None:
            return bind(variable, self._table, namespace)
        given = dict(zip(("data", "contrast", "levels"), call.args, strict=False))
        given.update({str(keyword.arg): keyword.value for keyword in call.keywords})
        if "data" not in given or len(call.args) > 3 or set(given) - {"data", "contrast", "levels"}:
            raise ValueError(f"{shown(self.name)} should have the form C(data, contrast=None, levels=None).")
        self._is_declared_categorical = True
        codes = {key: str(ast.get_source_segment(variable.name, node)) for key, node in given.items()}
        data = read_variable(codes.pop("data"), self._table.has)
        # Only the data is needed again: the contrast and the levels are stored by value.
        for key, code in codes.items():
            option = Expression.bind(code, self._table, namespace, use="option")
            self._options[key] = partial(option.evaluate, self._table)
        return bind(data, self._table, namespace)

    def _evaluate(self, rows: Indices) -> None:
        """Compute the values, as numbers or as labels, with any stateful transforms fitted on `rows`."""
        self._rows = rows
        self.expression, raw = self.expression.fit(self._table, rows, as_labels=self._is_declared_categorical)
        value = per_row(self.expression, raw, self._table, self.name)
        if self._is_declared_categorical:
            value = _one_column(value, self.name)
        elif isinstance(value, pd.Series):
            is_column = self.expression.is_column()
            column_type = (
                self._table.column_type(self.expression.columns[0]) if is_column else cells.infer_type(value)
            )
            self.converted = column_type.kind == "numbers as text"
            if column_type.kind not in (
                "numbers",
                "numbers as text",
                "booleans",
                "labels",
                "too many levels",
            ):
                raise column_type.refusal(self.name)
            is_indicator = column_type.kind == "booleans" and not self._booleans_are_levels
            if column_type.kind in ("numbers", "numbers as text") or is_indicator:
                value = cells.as_numbers(value, self.name)[None]
        self._value = value
        self.is_missing: Array = (
            value.isna().to_numpy() if isinstance(value, pd.Series) else np.isnan(value).any(axis=0)
        )

    def fit(self, rows: Indices, frequency: Floats | None, *, imputes: bool) -> FittedFactor:
        """Find the levels or the transforms' parameters on `rows`, which have these frequency weights.

        With `imputes`, the factor also gets the means that replace its missing values.
        """
        if self.expression.transforms and not np.array_equal(seen := _repeated(rows, frequency), self._rows):
            self._evaluate(seen)
        factor = Factor(self.name, self.expression)
        if not isinstance(self._value, pd.Series):
            refuse_infinite(self._value, rows, self._table, self.name)
            values = self._value[:, rows]
            fill = observed_means(values, frequency) if imputes else None
            return FittedFactor(replace(factor, width=len(values), fill=fill), values)
        column = self._value.iloc[rows]
        levels = self._levels(column)
        remedy = "Merge rare levels, or use it as a number."
        limits.refuse_past(limits.FACTOR_LEVELS, len(levels), f"Levels of {self.name}", remedy)
        codes = cells.code_levels(column, levels, self.name)
        counts = np.bincount(codes + 1, frequency, len(levels) + 1)[1:]
        fill = counts / (counts.sum() or 1) if imputes else None
        return FittedFactor(replace(factor, levels=levels, fill=fill), codes, self._options.get("contrast"))

    def _levels(self, column: pd.Series) -> tuple[Any, ...]:
        given = self._options["levels"]() if "levels" in self._options else None
        if given is None:
            return cells.find_levels(column, self.name)
        levels = tuple(map(plain.label, given)) if pd.api.types.is_list_like(given) else ()
        if not levels or len(set(levels)) < len(levels):
            raise ValueError(f"The levels= of {self.name} must be a list of distinct labels.")
        return levels


def depends_on_other_rows(fitted: FittedFactor, table: DataTable, rows: Indices) -> bool:
    """Return whether a factor's value in a row depends on other rows, as ``x - x.mean()`` does.

    Each half of `rows` is evaluated as if it were new data, and compared with its values in the fit.
    """
    expression = fitted.factor.expression
    if expression.is_column() or not (expression.functions or "[" in expression.code):
        return False
    # The halves by value differ in every statistic of the column, and neither is in the rows' order.
    by_value = np.argsort(np.atleast_2d(fitted.values)[0], kind="stable")[::-1]
    size = np.abs(np.nan_to_num(fitted.values)).max()
    for part in np.array_split(by_value, 2):
        new = pd.DataFrame({name: table.column(name).array[rows[part]] for name in expression.columns})
        try:
            again = fitted.factor.read(DataTable(new))
        except ValueError:
            return True
        if not np.allclose(again, fitted.values[..., part], atol=1e-9 * size, equal_nan=True):
            return True
    return False


def bind(variable: Variable, table: DataTable, namespace: Mapping[str, Any]) -> Expression:
    """Return the expression of a variable, which must use at least one column of the data."""
    if variable.is_column:
        return Expression.of_column(variable.name)
    expression = Expression.bind(variable.name, table, namespace)
    if expression.columns == (variable.name,):
        return Expression.of_column(variable.name)
    if not expression.columns and variable.name.isidentifier():
        raise table.unknown(variable.name)
    if not expression.columns:
        raise ValueError(
            f"{shown(variable.name)} uses no column of the data, so it cannot be a term or a response."
        )
    return expression


def per_row(expression: Expression, value: Any, table: DataTable, name: str) -> Any:
    """Return an expression's value as a Series or, if it has several columns, as (columns, rows) floats."""
    if expression.is_column():
        return value
    if not isinstance(value, pd.Series | pd.Categorical):
        try:
            value = np.asarray(value)
        except ValueError:
            value = np.empty(0)
    if value.ndim not in (1, 2) or len(value) != table.n_rows or 0 in value.shape[1:]:
        raise ValueError(
            f"{shown(name)} must give one value for each of the {table.n_rows} rows, not shape {value.shape}."
        )
    is_missing = expression.has_missing_input(table)
    if value.ndim == 2 and value.shape[1] > 1:
        if value.dtype.kind not in "biuf":
            raise ValueError(f"{shown(name)} gives several columns, so they must hold real numbers.")
        return np.where(is_missing, np.nan, value.T.astype(np.float64))
    column = table.per_row(value.array if isinstance(value, pd.Series) else value, name)
    if is_missing.any() and column.dtype.kind in "biu":
        column = column.astype(object)  # so that True stays True beside a missing value
    return column.mask(is_missing) if is_missing.any() else column


def refuse_infinite(values: Floats, rows: Indices, table: DataTable, name: str) -> None:
    """Raise an error for the first of `rows` with an infinite value. `values` is (columns, all rows)."""
    infinite = np.isinf(values).sum(axis=0)[rows] > 0
    if infinite.any():
        raise ValueError(
            f"{name!r} is infinite in {table.row_name(rows[infinite.argmax()])}. "
            "Replace infinities with a number or with NaN, or drop such rows."
        )


def _one_column(value: Any, name: str) -> pd.Series:
    if not isinstance(value, pd.Series):
        raise ValueError(f"{shown(name)} is a factor, so it must be one column.")
    return value
