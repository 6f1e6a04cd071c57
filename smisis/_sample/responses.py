"""The left side of a formula, or `endog`."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smisis._formula.expressions import Expression
from smisis._formula.factors import bind, per_row, refuse_infinite
from smisis._formula.syntax import Variable, call_of, parse_expression, read_variable, tokenize
from smisis._frames import cells
from smisis._frames.frames import as_frame, is_renumbering
from smisis._frames.table import Table
from smisis._sample.parts import Response
from smisis._support import plain
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.notes import Notes
from smisis._support.phrases import shown

_KINDS = ("numeric", "labels", "trials", "survival")


@dataclass(frozen=True)
class ResponsePlan:
    name: str
    kind: Any  # as `Response.kind`
    expressions: tuple[Expression, ...]
    levels: tuple[Any, ...] = ()
    censored: int = 0  # the code of a censored time; an event's is one more

    def columns(self, table: Table) -> list[pd.Series]:
        values = [
            expression.evaluate(table, as_labels=self.kind == "labels") for expression in self.expressions
        ]
        return _as_columns(self.expressions, values, table, self.name)

    def code(self, columns: Sequence[pd.Series], table: Table, rows: Indices) -> Response:
        """On `rows`, with NaN for missing values."""
        if len(columns) != (1 if self.kind in ("numeric", "labels") else 2):
            raise ValueError(
                f"The response {self.name!r} has {len(columns)} columns, unlike that of the fit."
            )
        if self.kind == "labels":
            codes = cells.code_levels(columns[0].iloc[rows], self.levels, self.name)
            return Response(self.name, "labels", np.where(codes < 0, np.nan, codes), self.levels)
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
            self._refuse(values[0] < 0, "A survival time cannot be negative", values, table, rows)
            odd = ~np.isin(values[1] - self.censored, (0, 1)) & ~np.isnan(values[1])
            self._refuse(odd, "An event is 1 or True, and a censored time 0 or False", values, table, rows)
            values[1] -= self.censored
        return Response(self.name, self.kind, np.ascontiguousarray(values.T))

    def _refuse(self, wrong: Array, rule: str, values: Floats, table: Table, rows: Indices) -> None:
        if wrong.any():
            first, second = values[:, wrong.argmax()]
            raise ValueError(
                f"{rule}, but {self.name} is ({first:g}, {second:g}) in "
                f"{table.row_name(rows[wrong.argmax()])}."
            )

    def to_state(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "kind": self.kind,
            "expressions": [expression.to_state() for expression in self.expressions],
            "levels": plain.encode(list(self.levels)),
            "censored": self.censored,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], functions: Mapping[str, Any]) -> "ResponsePlan":
        expressions = tuple(Expression.from_state(one, functions) for one in state["expressions"])
        if state["kind"] not in _KINDS:
            raise ValueError(f"{shown(state['kind'])} is no kind of response")
        name, censored = plain.checked(state["name"], str), plain.checked(state["censored"], int)
        return cls(name, state["kind"], expressions, plain.labels(state["levels"]), censored)


class ResponseReading:
    """The response on all rows of the training data."""

    def __init__(self, plan: ResponsePlan, columns: list[pd.Series], table: Table, notes: Notes) -> None:
        self._table = table
        self._notes = notes
        if len(columns) > 2 or (plan.kind == "survival" and len(columns) != 2):
            raise ValueError(
                f"The response {plan.name!r} has {len(columns)} columns. It must be one column, or two: "
                "successes and failures, or for a survival model time and event."
            )
        if len(columns) == 2:
            plan = replace(plan, kind="survival" if plan.kind == "survival" else "trials")
        self.plan = plan
        self._columns = [self._interpret(column) for column in columns]
        self.holes: Array = np.any([pd.isna(column.array) for column in self._columns], axis=0)
        self.no_trials = np.zeros(table.n_rows, dtype=bool)
        if self.plan.kind == "trials":
            self.no_trials = np.all(
                [cells.as_numbers(column, plan.name) == 0 for column in self._columns], axis=0
            )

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
        usual = ["y"] if len(columns) != 2 else ["time", "event"] if survival else ["successes", "failures"]
        names = [
            fallback if column.name is None else str(column.name)
            for column, fallback in zip(columns, usual, strict=False)
        ]
        name = f"Surv({', '.join(names)})" if survival and len(columns) == 2 else " + ".join(names)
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
        elif plan.kind == "survival" and set(cells.as_numbers(self._columns[1], plan.name)[rows]) == {1, 2}:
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
    given = dict(zip(("time", "event"), call.args, strict=False)) | {
        str(key.arg): key.value for key in call.keywords
    }
    if set(given) != {"time", "event"} or len(call.args) + len(call.keywords) != 2:
        raise ValueError(
            f"{name} should have the form Surv(time, event); start and stop times are not supported."
        )
    codes = [str(ast.get_source_segment(name, given[key])) for key in ("time", "event")]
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
