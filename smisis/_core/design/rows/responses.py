"""Read the response from the left side of a formula or from `endog`, for the fit and for new data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design.formula.expressions import Expression
from smisis._core.design.formula.factors import bind, per_row
from smisis._core.design.formula.syntax import Variable, call_of, parse_expression, tokenize
from smisis._core.design.frames.frames import as_frame, is_renumbering
from smisis._core.design.frames.table import DataTable
from smisis._core.design.rows.causes import CauseForm, CompetingRisksForm
from smisis._core.design.rows.forms import LabelsForm, NumericForm, ResponseColumns, ResponseForm, TrialsForm
from smisis._core.design.rows.parts import Response
from smisis._core.design.rows.several import SeveralForm
from smisis._core.design.rows.survival import (
    SURVIVAL_PARTS,
    SurvivalForm,
    event_last,
    surv_arguments,
    surv_columns,
)
from smisis._support import plain
from smisis._support.arrays import Array, Indices
from smisis._support.notes import Notes, shown

_ALL_FORMS: tuple[type[ResponseForm], ...] = (
    NumericForm,
    LabelsForm,
    SeveralForm,
    TrialsForm,
    SurvivalForm,
    CauseForm,
    CompetingRisksForm,
)
FORMS = {form.kind: form for form in _ALL_FORMS}

ChooseForm = Callable[[ResponseForm], ResponseForm]  # a family's choice, given what the spelling implies


@dataclass(frozen=True)
class ResponsePlan:
    """The rule that reads and codes the response from any data. It holds none of the training rows."""

    name: str
    form: ResponseForm
    expressions: tuple[Expression, ...]

    def as_given(self, classes: list[Any]) -> list[Any]:
        """Return these class labels as the user's own objects."""
        return self.form.as_given(classes)

    def read(self, table: DataTable, endog: Any = None) -> Response:
        """Return the response of new data, with NaN for missing values. `endog` replaces that in `table`."""
        if endog is None:
            values = [expression.evaluate(table) for expression in self.expressions]
            columns = _as_columns(self.expressions, values, table, self.name)
        else:
            columns = _endog_columns(endog, table)
        if len(columns) != self.form.n_columns(len(self.expressions)):
            raise ValueError(
                f"The response {self.name!r} has {len(columns)} columns, unlike that of the fit."
            )
        given = ResponseColumns(self.name, self.expressions, columns, table)
        return self.form.code(given, np.arange(table.n_rows))

    def to_state(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "kind": self.form.kind,
            "expressions": [expression.to_state() for expression in self.expressions],
            **self.form.to_state(),
        }

    @classmethod
    def from_state(cls, state: dict[str, Any], functions: Mapping[str, Any]) -> "ResponsePlan":
        expressions = tuple(Expression.from_state(one, functions) for one in state["expressions"])
        if not isinstance(state["kind"], str) or state["kind"] not in FORMS:
            raise ValueError(f"{shown(state['kind'])} is no kind of response")
        return cls(plain.checked(state["name"], str), FORMS[state["kind"]].from_state(state), expressions)


class RawResponse:
    """The response on all rows of the training data, before it is known which rows the fit uses.

    `is_missing` marks the rows that lack any part of it.
    """

    def __init__(
        self,
        plan: ResponsePlan,
        columns: list[pd.Series],
        table: DataTable,
        notes: Notes,
        names: Sequence[str] = (),
    ) -> None:
        self._notes = notes
        given = ResponseColumns(plan.name, plan.expressions, columns, table, names)
        form, self._given = plan.form.prepare(given, notes)
        self.plan = replace(plan, form=form)
        self.is_missing: Array = np.any([pd.isna(column.array) for column in self._given.columns], axis=0)

    @classmethod
    def of_formula(
        cls, left: str, table: DataTable, namespace: Mapping[str, Any], notes: Notes, choose: ChooseForm
    ) -> "RawResponse":
        """Evaluate the text to the `left` of a formula's tilde."""
        name, form, variables = _parse(left, table)
        bound = [bind(variable, table, namespace) for variable in variables]
        expressions, values = zip(*(one.fit(table, np.arange(table.n_rows)) for one in bound), strict=True)
        columns = _as_columns(expressions, values, table, name)
        names = [variable.name for variable in variables]
        return cls(ResponsePlan(name, choose(form), expressions), columns, table, notes, names)

    @classmethod
    def of_endog(
        cls, endog: Any, table: DataTable, notes: Notes, choose: ChooseForm, *, survival: bool
    ) -> "RawResponse":
        """Take the response from an array, a Series or a frame. Columns without names get the usual ones."""
        columns, form = _endog_columns(endog, table), choose(SurvivalForm() if survival else NumericForm())
        usual = ["successes", "failures"] if len(columns) == 2 else ["y"]
        if isinstance(form, SeveralForm) and len(columns) > 1:
            usual = [f"y{at + 1}" for at in range(len(columns))]
        if survival and len(columns) in SURVIVAL_PARTS:
            columns, usual = event_last(columns), list(SURVIVAL_PARTS[len(columns)])
        names = [
            fallback if column.name is None else str(column.name)
            for column, fallback in zip(columns, usual, strict=False)
        ]
        name = f"Surv({', '.join(names)})" if survival and len(names) > 1 else " + ".join(names)
        plan = ResponsePlan(name, form, tuple(map(Expression.of_column, names)))
        return cls(plan, columns, table, notes, names)

    def empty_rows(self) -> tuple[Array, str]:
        """Mark the rows that hold no observation, such as those with no trials, and give words for them."""
        return self.plan.form.empty_rows(self._given)

    def fit(self, rows: Indices) -> tuple[ResponsePlan, Response]:
        """Return the plan with the coding that `rows` call for, and the response on those rows."""
        form = self.plan.form.fit(self._given, rows, self._notes)
        return replace(self.plan, form=form), form.code(self._given, rows)


def _endog_columns(endog: Any, table: DataTable) -> list[pd.Series]:
    """Return each column of `endog` as a Series on the table's rows."""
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


def _parse(left: str, table: DataTable) -> tuple[str, ResponseForm, list[Variable]]:
    """Return the response's name, the form that its text implies, and its variables."""
    if parts := surv_columns(left, table):
        return left, SurvivalForm(), parts
    tokens = [Variable(left)] if table.has(left) else tokenize(left, table.has)
    variables = [token for token in tokens if isinstance(token, Variable)]
    if len(variables) > 1 and tokens[::2] == variables and tokens[1::2] == ["+"] * (len(variables) - 1):
        form = TrialsForm() if len(variables) == 2 else SeveralForm()
        return " + ".join(variable.name for variable in variables), form, variables
    if len(tokens) != 1 or not variables:
        raise ValueError(
            f"The response {shown(left)} must be a column, columns joined by + or Surv(time, event). "
            'Put arithmetic inside I(...), and write an unusual name as Q("its name").'
        )
    name = variables[0].name
    if not variables[0].is_column:
        tree = parse_expression(name)
        if call_of(tree, "C"):
            raise ValueError(
                f"The response cannot be {name}. Name the column itself. To give its classes an order, first "
                "convert it by pandas.Categorical(column, categories=[...], ordered=True), from lowest to "
                "highest, or use the command's --order."
            )
        if call := call_of(tree, "Surv"):
            return name, SurvivalForm(), surv_arguments(call, name, table)
    return name, NumericForm(), variables


def _as_columns(
    expressions: Sequence[Expression], values: Sequence[Any], table: DataTable, name: str
) -> list[pd.Series]:
    """Return the `values` of the expressions as Series. One expression may give several."""
    columns = []
    for expression, value in zip(expressions, values, strict=True):
        value = per_row(expression, value, table, name)
        if isinstance(value, pd.Series):
            columns.append(value)
        else:
            columns += [pd.Series(row, index=table.index) for row in value]
    return columns
