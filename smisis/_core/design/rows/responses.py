"""The left side of a formula, or `endog`."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design.formula.expressions import Expression
from smisis._core.design.formula.factors import bind, per_row, refuse_infinite
from smisis._core.design.formula.syntax import Variable, call_of, parse_expression, read_variable, tokenize
from smisis._core.design.frames import cells
from smisis._core.design.frames.frames import as_frame, is_renumbering
from smisis._core.design.frames.table import Table
from smisis._core.design.rows import survival as times
from smisis._core.design.rows.parts import Response
from smisis._support import plain
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.notes import Notes
from smisis._support.phrases import listed, shown

_KINDS = ("numeric", "labels", "trials", "survival")
_SURVIVAL_PARTS = {2: ("time", "event"), 3: ("start", "stop", "event")}
_R_NAMES = {"time": "start", "time2": "stop"}


@dataclass(frozen=True)
class ResponsePlan:
    name: str
    kind: Any  # as `Response.kind`
    expressions: tuple[Expression, ...]
    levels: tuple[Any, ...] = ()
    censored: int = 0  # the code of a censored time; an event's is one more
    typed_levels: tuple[Any, ...] | None = None  # where `levels` are only their text, as for intervals

    def as_given(self, classes: list[Any]) -> list[Any]:
        typed = dict(zip(self.levels, self.typed_levels or self.levels, strict=True))
        return [typed.get(label, label) for label in classes]

    def columns(self, table: Table) -> list[pd.Series]:
        values = [expression.evaluate(table) for expression in self.expressions]
        return _as_columns(self.expressions, values, table, self.name)

    def code(self, columns: Sequence[pd.Series], table: Table, rows: Indices) -> Response:
        """On `rows`, with NaN for missing values."""
        if len(columns) != (1 if self.kind in ("numeric", "labels") else max(len(self.expressions), 2)):
            raise ValueError(
                f"The response {self.name!r} has {len(columns)} columns, unlike that of the fit."
            )
        if self.kind == "labels":
            codes = cells.code_levels(columns[0].iloc[rows], self.levels, self.name)
            return Response(self.name, "labels", np.where(codes < 0, np.nan, codes), self.levels)
        if self.kind == "survival":
            columns = times.as_plain_numbers(times.event_last(list(columns)))
        values = np.array([cells.as_numbers(column, self.name) for column in columns])
        refuse_infinite(values, rows, table, self.name)
        values = values[:, rows]
        if self.kind == "numeric":
            return Response(self.name, "numeric", values[0])
        if self.kind == "trials":
            self._refuse(
                (values[0] < 0) | (values[1] < 0),
                "Successes and failures cannot be negative",
                values,
                table,
                rows,
            )
        else:
            values[:-1] = times.tied(values[:-1])
            if len(values) == 2:
                self._refuse(values[0] < 0, "A survival time cannot be negative", values, table, rows)
            else:
                self._refuse(values[1] <= values[0], "A row must stop after it starts", values, table, rows)
            odd = ~np.isin(values[-1] - self.censored, (0, 1)) & ~np.isnan(values[-1])
            self._refuse(odd, "An event is 1 or True, and a censored time 0 or False", values, table, rows)
            values[-1] -= self.censored
        return Response(self.name, self.kind, np.ascontiguousarray(values.T))

    def _refuse(self, wrong: Array, rule: str, values: Floats, table: Table, rows: Indices) -> None:
        if wrong.any():
            found = ", ".join(f"{value:g}" for value in values[:, wrong.argmax()])
            raise ValueError(
                f"{rule}, but {self.name} is ({found}) in {table.row_name(rows[wrong.argmax()])}."
            )

    def to_state(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "kind": self.kind,
            "expressions": [expression.to_state() for expression in self.expressions],
            "levels": plain.encode(list(self.levels)),
            "censored": self.censored,
            "typed_levels": _stored_if_possible(self.typed_levels),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], functions: Mapping[str, Any]) -> "ResponsePlan":
        expressions = tuple(Expression.from_state(one, functions) for one in state["expressions"])
        if state["kind"] not in _KINDS:
            raise ValueError(f"{shown(state['kind'])} is no kind of response")
        name, censored = plain.checked(state["name"], str), plain.checked(state["censored"], int)
        levels, typed = plain.labels(state["levels"]), plain.decode(state["typed_levels"])
        if typed is not None and len(plain.checked(typed, tuple)) != len(levels):
            raise ValueError("the response's two lists of levels disagree")
        return cls(name, state["kind"], expressions, levels, censored, typed)


def _stored_if_possible(levels: tuple[Any, ...] | None) -> Any:
    try:
        return plain.encode(levels)
    except TypeError:  # the user's own objects, which come back as their text
        return None


class ResponseReading:
    """The response on all rows of the training data."""

    def __init__(self, plan: ResponsePlan, columns: list[pd.Series], table: Table, notes: Notes) -> None:
        self._table = table
        self._notes = notes
        if len(columns) not in ((2, 3) if plan.kind == "survival" else (1, 2)):
            raise ValueError(
                f"The response {plan.name!r} has {len(columns)} columns. It must be one column, or two: "
                "successes and failures. For a survival model it is time and event, or start, stop and event."
            )
        if plan.kind == "survival":
            columns = self._as_survival(plan, columns)
        elif len(columns) == 2:
            plan = replace(plan, kind="trials")
        self.plan = plan
        self._columns = [self._interpret(column) for column in columns]
        self.holes: Array = np.any([pd.isna(column.array) for column in self._columns], axis=0)

    def _as_survival(self, plan: ResponsePlan, columns: list[pd.Series]) -> list[pd.Series]:
        times.note_lumped_statuses(plan.expressions[-1], columns[-1], self._table, self._notes)
        plain_columns = times.as_plain_numbers(columns)
        if plain_columns[-2] is not columns[-2]:
            self._notes.add(f"The durations of {plan.name} are counted in days.")
        if plain_columns[-1] is not columns[-1]:
            events = columns[-1][(plain_columns[-1] == 1).to_numpy()].unique()
            self._notes.add(f"In {plan.name}, an event is {listed(list(events))}.")
        return plain_columns

    def empty_rows(self) -> tuple[Array, str]:
        """Those that hold no observation, and words for them."""
        if len(self._columns) == 1:
            return np.zeros(self._table.n_rows, dtype=bool), ""
        first, second = (cells.as_numbers(column, self.plan.name) for column in self._columns[:2])
        if self.plan.kind == "trials":
            return (first == 0) & (second == 0), "with no trials"
        first, second = times.tied(np.array([first, second]))
        return (first == second) & (len(self._columns) == 3), "with no time between start and stop"

    @classmethod
    def of_formula(
        cls, left: str, table: Table, namespace: Mapping[str, Any], notes: Notes
    ) -> "ResponseReading":
        name, kind, variables = _parse(left, table)
        expressions = tuple(bind(variable, table, namespace) for variable in variables)
        rows = np.arange(table.n_rows)
        learnt = [expression.learn(table, rows) for expression in expressions]
        plan = ResponsePlan(name, kind, tuple(expression for expression, _ in learnt))
        return cls(
            plan, _as_columns(plan.expressions, [value for _, value in learnt], table, name), table, notes
        )

    @classmethod
    def of_endog(cls, endog: Any, table: Table, notes: Notes, *, survival: bool) -> "ResponseReading":
        columns = endog_columns(endog, table)
        usual = ["y"] if len(columns) != 2 else ["successes", "failures"]
        if survival and len(columns) in _SURVIVAL_PARTS:
            columns, usual = times.event_last(columns), list(_SURVIVAL_PARTS[len(columns)])
        names = [
            fallback if column.name is None else str(column.name)
            for column, fallback in zip(columns, usual, strict=False)
        ]
        name = f"Surv({', '.join(names)})" if survival and len(names) > 1 else " + ".join(names)
        plan = ResponsePlan(
            name, "survival" if survival else "numeric", tuple(map(Expression.of_column, names))
        )
        return cls(plan, columns, table, notes)

    def _interpret(self, column: pd.Series) -> pd.Series:
        name, verdict = self.plan.name, cells.judge(column)
        is_single = self.plan.kind in ("numeric", "labels")
        if verdict.kind == "numbers" or (verdict.kind == "booleans" and not is_single):
            return column
        if verdict.kind == "numbers as text":
            self._notes.add(
                f"Read the text of the response {name!r} as numbers, with words such as 'n/a' as missing.",
                alert=True,
            )
            return pd.Series(cells.as_numbers(column, name), index=column.index)
        if verdict.kind not in ("booleans", "labels", "too many levels"):
            raise ValueError(
                f"The response {name!r} holds neither numbers nor classes ({verdict.kind}{verdict.detail})."
                + " Subtract the date at which the clock starts." * (verdict.kind == "date" and not is_single)
            )
        if is_single:
            self.plan = replace(self.plan, kind="labels")
            return column
        try:
            return pd.Series(cells.as_numbers(column, name), index=column.index)
        except ValueError as error:
            remedy = ' Say which label is the event, as in Surv(time, status == "dead").'
            raise ValueError(f"{error}{remedy if self.plan.kind == 'survival' else ''}") from None

    def learn(self, rows: Indices) -> tuple[ResponsePlan, Response]:
        plan = self.plan
        if plan.kind == "labels":
            levels = cells.find_levels(self._columns[0].iloc[rows], plan.name)
            # As text, "+1" sorts first, which would make -1 the event.
            plan = replace(plan, levels=("-1", "+1") if levels == ("+1", "-1") else levels)
            cells.note_lookalikes(plan.levels, plan.name, self._notes)
            typed = {plain.label(value): value for value in self._columns[0].iloc[rows].unique()}
            if any(isinstance(label, str) and not isinstance(value, str) for label, value in typed.items()):
                plan = replace(plan, typed_levels=tuple(typed[label] for label in plan.levels))
        elif plan.kind == "survival" and set(cells.as_numbers(self._columns[-1], plan.name)[rows]) == {1, 2}:
            plan = replace(plan, censored=1)
            self._notes.add(
                f"The events of {plan.name} are coded 1 and 2: as in R, 1 is censored and 2 an event."
            )
        return plan, plan.code(self._columns, self._table, rows)


def endog_columns(endog: Any, table: Table) -> list[pd.Series]:
    if table.frame is not None and is_renumbering(getattr(endog, "index", None), table.index):
        raise ValueError(
            "endog and exog are both numbered from 0, but in different orders, so it is unclear which rows "
            "go together. Pass endog.to_numpy() to match by position, or endog.loc[exog.index] by label."
        )
    frame = as_frame(endog)
    if frame is not None:
        return [table.per_row(column, "endog").rename(str(name)) for name, column in frame.items()]
    if isinstance(endog, list | tuple):
        endog = np.asarray(endog, dtype=object)
    if getattr(endog, "ndim", 1) == 2:
        return [table.per_row(column, "endog") for column in np.asanyarray(endog).T]
    return [table.per_row(endog, "endog")]


def _parse(left: str, table: Table) -> tuple[str, str, list[Variable]]:
    tokens = [Variable(left)] if table.has(left) else tokenize(left, table.has)
    variables = [token for token in tokens if isinstance(token, Variable)]
    if len(tokens) == 3 and tokens[1] == "+" and len(variables) == 2:
        return f"{variables[0].name} + {variables[1].name}", "trials", variables
    if len(tokens) != 1 or not variables:
        raise ValueError(
            f"The response {shown(left)} must be a column, `successes + failures` or Surv(time, event). "
            'Put arithmetic inside I(...), and write an unusual name as Q("its name").'
        )
    name = variables[0].name
    call = None if variables[0].is_column else parse_expression(name)
    if call and call_of(call, "C"):
        raise ValueError(
            f"The response cannot be {name}. For classes, convert the column with .astype('category')."
        )
    if call is None or not (call := call_of(call, "Surv")):
        return name, "numeric", variables
    parts = _SURVIVAL_PARTS.get(len(call.args) + len(call.keywords), ())
    spellings = _R_NAMES if len(parts) == 3 else {}
    given = dict(zip(parts, call.args, strict=False)) | {
        spellings.get(str(key.arg), str(key.arg)): key.value for key in call.keywords
    }
    if not parts or set(given) != set(parts):
        raise ValueError(f"{name} should have the form Surv(time, event) or Surv(start, stop, event).")
    codes = [str(ast.get_source_segment(name, given[key])) for key in parts]
    return name, "survival", [read_variable(code, table.has) for code in codes]


def _as_columns(
    expressions: Sequence[Expression], values: Sequence[Any], table: Table, name: str
) -> list[pd.Series]:
    columns = []
    for expression, value in zip(expressions, values, strict=True):
        value = per_row(expression, value, table, name)
        columns += (
            [value] if isinstance(value, pd.Series) else [pd.Series(row, index=table.index) for row in value]
        )
    return columns
