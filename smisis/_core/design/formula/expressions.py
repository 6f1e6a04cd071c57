"""Evaluate the Python expressions of a formula, on the training data and on new data.

Stateful transforms, such as ``center(x)`` and ``cr(x, df=4)``, are fitted on the training rows. Their
parameters are kept, so that new rows get the same means and knots.
"""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from smisis._core.design.formula.scope import (
    ABSENT,
    FUNCTIONS,
    NameResolver,
    NameSubstituter,
    freeze_summaries,
    is_arithmetic,
)
from smisis._core.design.formula.syntax import parse_expression
from smisis._core.design.frames import cells
from smisis._core.design.frames.table import DataTable
from smisis._support import limits, plain
from smisis._support.arrays import Array, Indices
from smisis._support.notes import listed, shown

_BAR = re.compile(r"\(?\s*(\w+)\s*\|\s*(\w+)\s*\)?")
_RANDOM_EFFECTS = "A random intercept is written + (1 | label), and there are no random slopes."

# For each parameter that a transform estimates: its stored name, and the attribute that patsy keeps it in.
_MOMENTS = {"count": "current_n", "mean": "current_mean", "squares": "current_M2"}
_CUBIC = {"knots": "_all_knots", "constraints": "_constraints"}
_FIELDS = {
    patsy.center: {"count": "_count", "sum": "_sum"},
    patsy.standardize: _MOMENTS,
    patsy.bs: {"degree": "_degree", "knots": "_all_knots"},
    patsy.cr: _CUBIC,
    patsy.cc: _CUBIC,
    patsy.te: {"constraints": "_constraints"},
}

# An expression that calls one of these may have a value where its columns have none.
_HANDLES_MISSING = re.compile(
    r"\b(isnan|isfinite|nan_to_num|fmax|fmin|isna|isnull|notna|notnull|[fb]fill|fillna)\b"
)


def is_stateful(function: Any) -> bool:
    return hasattr(function, "__patsy_stateful_transform__")


class StatefulTransform:
    """One call of a patsy stateful transform, with parameters that can be stored.

    Without a `state` it is fitted on `rows` when it is first called. It skips rows on which an argument is
    missing, and gives NaN for them, as it does outside `rows`. If `rows` is None it transforms all rows.
    """

    def __init__(self, function: Any, rows: Indices | None, state: dict[str, Any] | None) -> None:
        self._function = function
        self._rows = rows
        self.state = state  # None until it is fitted

    def __call__(self, *arguments: Any, **options: Any) -> Array:
        if not arguments and "x" in options:
            arguments = (options.pop("x"),)
        n_data = len(arguments) if self._function is patsy.te else 1
        data = [np.asarray(argument, dtype=np.float64) for argument in arguments[:n_data]]
        n_rows = len(data[0])
        rows = np.arange(n_rows) if self._rows is None else self._rows
        for values in data:
            if np.isinf(values[rows]).any():
                raise ValueError("its argument is infinite in some row")
            rows = rows[~np.isnan(values[rows]).any(axis=tuple(range(1, values.ndim)))]
        if not len(rows):
            return np.full(n_rows, np.nan)
        arguments = (*(values[rows] for values in data), *arguments[n_data:])
        if self.state is None:
            self.state = self._fit(arguments, options)
        # Training rows too go through the stored state, so a stored fit repeats them to the last bit.
        worker = self._function.__patsy_stateful_transform__()
        fields = _FIELDS.get(self._function) or {
            name: name for name in self.state if not name.startswith("__")
        }
        vars(worker).update({attribute: plain.decode(self.state[name]) for name, attribute in fields.items()})
        try:
            result_on_rows = np.asarray(worker.transform(*arguments, **options), dtype=np.float64)
        except NotImplementedError:
            raise ValueError(
                "some values lie outside the range that the spline was fitted on; fit with a wider "
                "lower_bound= and upper_bound=, or use cr(), which extends linearly"
            ) from None
        result = np.full((n_rows, *result_on_rows.shape[1:]), np.nan)
        result[rows] = result_on_rows
        return result

    def _fit(self, arguments: tuple[Any, ...], options: dict[str, Any]) -> dict[str, Any]:
        """Estimate the transform's parameters, and return them in their stored form."""
        if self._function in _FIELDS and isinstance(options.get("df"), int | float):
            limits.refuse_past(limits.FACTOR_LEVELS, options["df"], "df", "Use fewer knots")
        worker = self._function.__patsy_stateful_transform__()
        worker.memorize_chunk(*arguments, **options)
        worker.memorize_finish()
        fields = _FIELDS.get(self._function) or {name: name for name in vars(worker)}
        return {name: plain.encode(getattr(worker, attribute)) for name, attribute in fields.items()}


@dataclass(frozen=True)
class Expression:
    """A Python expression, with what each name in it stands for.

    A name with dots, such as ``np.log``, counts as one name.
    """

    code: str
    columns: tuple[str, ...] = ()
    known: dict[str, str] = field(default_factory=dict)  # name -> key in `FUNCTIONS`
    constants: dict[str, Any] = field(default_factory=dict)  # as `plain.encode` gives them
    functions: dict[str, Any] = field(default_factory=dict)  # the caller's own; None if not passed back
    transforms: tuple[dict[str, Any] | None, ...] = ()  # the parameters of each stateful transform

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        return cls(f"Q({name!r})", (name,))

    @classmethod
    def bind(
        cls, code: str, table: DataTable, namespace: Mapping[str, Any], use: str = "value"
    ) -> "Expression":
        """Make the expression for `code`, looking its names up in `table` and the caller's `namespace`."""
        resolver = NameResolver(table, namespace)
        code = freeze_summaries(code, table, namespace, resolver.constants)
        if not is_arithmetic(NameSubstituter(code, resolver.resolve, use).tree):
            # Running such code again takes the caller's consent, which is `eval` under the code's own text.
            resolver.functions[code] = eval
        return cls(code, tuple(resolver.columns), resolver.known, resolver.constants, resolver.functions)

    def is_column(self) -> bool:
        return len(self.columns) == 1 and self.code == f"Q({self.columns[0]!r})"

    def fit(self, table: DataTable, rows: Indices, *, as_labels: bool = False) -> tuple["Expression", Any]:
        """Return the expression with its stateful transforms fitted on `rows`, and its value for all rows."""
        value, transforms = replace(self, transforms=())._run(table, rows, as_labels)
        return replace(self, transforms=tuple(transform.state for transform in transforms)), value

    def evaluate(self, table: DataTable, *, as_labels: bool = False) -> Any:
        """Return the value for each row. With `as_labels`, integers stay integers, to serve as levels."""
        return self._run(table, None, as_labels)[0]

    def has_missing_input(self, table: DataTable) -> Array:
        """Mark the rows on which the value is to count as missing, because a column that it reads is.

        The value alone does not show them: ``x > 0`` is False, not missing, where x is missing.
        """
        is_missing = np.zeros(table.n_rows, dtype=bool)
        if not (_HANDLES_MISSING.search(self.code) or set(self.functions) - {self.code}):
            for name in self.columns:
                is_missing |= table.column(name).isna().to_numpy()
        return is_missing

    def _run(
        self, table: DataTable, rows: Indices | None, as_labels: bool
    ) -> tuple[Any, list[StatefulTransform]]:
        """Evaluate the code, and return its value and its stateful transforms. These are fitted if `rows` is
        given.
        """
        if self.is_column():
            return table.column(self.columns[0]), []
        transforms: list[StatefulTransform] = []

        def resolve(name: str, use: str) -> Any:
            if name in self.columns and use != "call":
                return _operand(table.column(name), name, as_labels)
            if name in self.constants:
                return plain.decode(self.constants[name])
            is_consent = name == self.code and (
                self.functions.get(name) is eval or self.functions.get(name) is None
            )
            if name not in self.known and (name not in self.functions or is_consent):
                return ABSENT
            function = FUNCTIONS[self.known[name]] if name in self.known else self._own_function(name)
            if use == "call" and is_stateful(function):
                number = len(transforms)
                state = self.transforms[number] if number < len(self.transforms) else None
                if rows is None and state is None:
                    raise ValueError(f"The stored fit lacks the parameters of {name} in {shown(self.code)}.")
                transforms.append(StatefulTransform(function, rows, state))
                return transforms[-1]
            return function

        slots = NameSubstituter(self.code, resolve)
        if not is_arithmetic(slots.tree) and self.functions.get(self.code) is not eval:
            raise ValueError(
                f"The stored term {shown(self.code)} is more than arithmetic and listed functions, so it is "
                "not run. If you trust the file, allow it by passing functions={its text: eval} when reading."
            )
        self._refuse_bar(table)
        program = ast.fix_missing_locations(ast.Expression(slots.tree))
        try:
            with np.errstate(all="ignore"):  # NaN and infinity are reported by row afterwards
                return eval(compile(program, "<formula>", "eval"), dict(slots.values)), transforms
        except Exception as error:
            problem = f"{shown(self.code)} could not be computed: {str(error).rstrip('.')}."
            raise ValueError(" ".join([problem, *self._hints(table)])) from error

    def _refuse_bar(self, table: DataTable) -> None:
        """Refuse ``x | label``, which on integer labels would be computed as a bitwise "or"."""
        if not (found := _BAR.fullmatch(self.code)):
            return
        for name in (name for name in found.groups() if name in self.columns):
            column = table.column(name).dropna()
            if not column.isin((0, 1)).all():
                raise ValueError(
                    f'{shown(self.code)} is an "or", but {name!r} is not true or false. {_RANDOM_EFFECTS}'
                )

    def _hints(self, table: DataTable) -> list[str]:
        """Return the likely reasons why the expression failed."""
        hints = []
        if text := [name for name in self.columns if cells.storage_kind(table.column(name)) == "labels"]:
            hints.append(f"Text or labels are in {listed(text)}.")
        if "^" in self.code:
            hints.append("A power is written ** rather than ^.")
        if re.match(r"[01] ?\|", self.code):
            hints.append(_RANDOM_EFFECTS)
        return hints

    def _own_function(self, name: str) -> Any:
        """Return the caller's own function of this name, which a stored fit must have been given again."""
        # `eval` stands for the caller's consent, and is never a function to hand out.
        if self.functions[name] is None or self.functions[name] is eval:
            raise ValueError(
                f"The term {shown(self.code)} needs your own {name}, which a stored fit does not hold. "
                f"Pass functions={{{name!r}: {name}}} when reading it."
            )
        return self.functions[name]

    def to_state(self) -> dict[str, Any]:
        if self.is_column():
            return {"column": self.columns[0]}
        return {
            "code": self.code,
            "columns": list(self.columns),
            "known": dict(self.known),
            "constants": dict(self.constants),
            "functions": list(self.functions),
            "transforms": list(self.transforms),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], functions: Mapping[str, Any]) -> "Expression":
        if "column" in state:
            return cls.of_column(plain.checked(state["column"], str))
        parse_expression(plain.checked(state["code"], str))
        unknown = set(state["known"].values()) - set(FUNCTIONS)
        if unknown:
            raise ValueError(f"it calls {listed(sorted(unknown))}, which is not a formula function")
        for stored in [state["constants"], *filter(None, state["transforms"])]:
            plain.decode(list(stored.values()))
        passed = {name: functions.get(name) for name in plain.texts(state["functions"])}
        columns, transforms = plain.texts(state["columns"]), tuple(state["transforms"])
        return cls(state["code"], columns, state["known"], state["constants"], passed, transforms)


def _operand(column: pd.Series, name: str, as_labels: bool) -> pd.Series:
    """Copy a column into a plain type, so that small integers cannot overflow and no function alters the
    data.
    """
    kind = cells.storage_kind(column)
    if kind == "booleans":
        return pd.Series(cells.as_numbers(column, name) == 1, name=name)
    if kind == "numbers":
        whole = as_labels and column.dtype.kind in "iu" and not column.hasnans
        return pd.Series(
            column.to_numpy(np.int64, copy=True) if whole else cells.as_numbers(column, name), name=name
        )
    if kind == "labels" and not isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Series(column.to_numpy(dtype=object, na_value=np.nan, copy=True), name=name, dtype=object)
    return column.reset_index(drop=True).copy()
