"""Python expressions in formulas: what their names mean, and running them on old and new data."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design.formula import vocabulary
from smisis._core.design.formula.scope import ABSENT, Binder, Slots
from smisis._core.design.formula.summaries import freeze_summaries
from smisis._core.design.formula.syntax import parse_expression
from smisis._core.design.formula.transforms import Transform, is_stateful
from smisis._core.design.frames import cells
from smisis._core.design.frames.table import Table
from smisis._support import plain
from smisis._support.arrays import Array, Indices
from smisis._support.phrases import listed, shown

_HANDLES_MISSING = re.compile(
    r"\b(isnan|isfinite|nan_to_num|fmax|fmin|isna|isnull|notna|notnull|[fb]fill|fillna)\b"
)


@dataclass(frozen=True)
class Expression:
    """Code, and the meaning of each name in it. A name with dots, such as `np.log`, counts as one name."""

    code: str
    columns: tuple[str, ...] = ()
    known: dict[str, str] = field(default_factory=dict)  # name -> key in `vocabulary.FUNCTIONS`
    constants: dict[str, Any] = field(default_factory=dict)  # encoded
    functions: dict[str, Any] = field(default_factory=dict)  # the caller's own; None if not passed back
    transforms: tuple[dict[str, Any] | None, ...] = ()  # what each stateful call has learnt

    @classmethod
    def of_column(cls, name: str) -> "Expression":
        return cls(f"Q({name!r})", (name,))

    @classmethod
    def bind(cls, code: str, table: Table, namespace: Mapping[str, Any], use: str = "value") -> "Expression":
        binder = Binder(table, namespace)
        code = freeze_summaries(code, table, namespace, binder.constants)
        if not vocabulary.is_arithmetic(Slots(code, binder.meaning, use).tree):
            # Running such code again takes the caller's consent, which is `eval` under the code's own text.
            binder.functions[code] = eval
        return cls(code, tuple(binder.columns), binder.known, binder.constants, binder.functions)

    def is_column(self) -> bool:
        return len(self.columns) == 1 and self.code == f"Q({self.columns[0]!r})"

    def learn(self, table: Table, rows: Indices, *, as_labels: bool = False) -> tuple["Expression", Any]:
        """The expression with its transforms fitted on `rows`, and its value on all rows."""
        value, transforms = replace(self, transforms=())._run(table, rows, as_labels)
        return replace(self, transforms=tuple(transform.state for transform in transforms)), value

    def evaluate(self, table: Table, *, as_labels: bool = False) -> Any:
        return self._run(table, None, as_labels)[0]

    def unanswered(self, table: Table) -> Array:
        """Rows on which the value means nothing: `x > 0` is False, not missing, where x is missing."""
        absent = np.zeros(table.n_rows, dtype=bool)
        if not (_HANDLES_MISSING.search(self.code) or set(self.functions) - {self.code}):
            for name in self.columns:
                absent |= table.column(name).isna().to_numpy()
        return absent

    def _run(self, table: Table, rows: Indices | None, as_labels: bool) -> tuple[Any, list[Transform]]:
        if self.is_column():
            return table.column(self.columns[0]), []
        transforms: list[Transform] = []

        def meaning(name: str, use: str) -> Any:
            if name in self.columns and use != "call":
                return _operand(table.column(name), name, as_labels)
            if name in self.constants:
                return plain.decode(self.constants[name])
            is_consent = name == self.code and (
                self.functions.get(name) is eval or self.functions.get(name) is None
            )
            if name not in self.known and (name not in self.functions or is_consent):
                return ABSENT
            function = vocabulary.FUNCTIONS[self.known[name]] if name in self.known else self._passed(name)
            if use == "call" and is_stateful(function):
                learnt = self.transforms[len(transforms) : len(transforms) + 1]
                if rows is None and not (learnt and learnt[0] is not None):
                    raise ValueError(f"The stored fit lacks what {name} learnt in {shown(self.code)}.")
                transforms.append(Transform(function, rows, learnt[0] if learnt else None))
                return transforms[-1]
            return function

        slots = Slots(self.code, meaning)
        if not vocabulary.is_arithmetic(slots.tree) and self.functions.get(self.code) is not eval:
            raise ValueError(
                f"The stored term {shown(self.code)} is more than arithmetic and listed functions, so it is "
                "not run. If you trust the file, allow it by passing functions={its text: eval} when reading."
            )
        program = ast.fix_missing_locations(ast.Expression(slots.tree))
        try:
            with np.errstate(all="ignore"):  # NaN and infinity are reported by row afterwards
                return eval(compile(program, "<formula>", "eval"), dict(slots.values)), transforms
        except Exception as error:
            text = [name for name in self.columns if cells.storage_kind(table.column(name)) == "labels"]
            hint = f" Text or labels are in {listed(text)}." if text else ""
            hint += " A power is written ** rather than ^." if "^" in self.code else ""
            hint += " In place of a random effect, pass groups=." if re.match(r"[01] ?\|", self.code) else ""
            raise ValueError(
                f"{shown(self.code)} could not be computed: {str(error).rstrip('.')}.{hint}"
            ) from error

    def _passed(self, name: str) -> Any:
        if (
            self.functions[name] is None or self.functions[name] is eval
        ):  # `eval` is a consent, never a function to hand out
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
        unknown = set(state["known"].values()) - set(vocabulary.FUNCTIONS)
        if unknown:
            raise ValueError(f"it calls {listed(sorted(unknown))}, which is not a formula function")
        for stored in [state["constants"], *filter(None, state["transforms"])]:
            plain.decode(list(stored.values()))
        passed = {name: functions.get(name) for name in plain.texts(state["functions"])}
        columns, transforms = plain.texts(state["columns"]), tuple(state["transforms"])
        return cls(state["code"], columns, state["known"], state["constants"], passed, transforms)


def _operand(column: pd.Series, name: str, as_labels: bool) -> pd.Series:
    """A copy in a plain type, so that small integers cannot overflow and no function can alter the data."""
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
