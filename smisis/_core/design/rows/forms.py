"""The forms that a response may take in the data: a number, a class label, or successes and failures.

A form knows how its columns are checked and coded. It says nothing of the model: the family decides that.
To add a form, subclass `ResponseForm` and list it in `responses.FORMS`. Survival times are in `survival`.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from smisis._core.design.formula.expressions import Expression
from smisis._core.design.formula.factors import refuse_infinite
from smisis._core.design.frames import cells
from smisis._core.design.frames.table import DataTable
from smisis._core.design.rows.parts import Response
from smisis._support import plain
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.notes import Notes

_LABELS = ("booleans", "labels", "too many levels")
_FOR_DATES = " Subtract the date at which the clock starts."


@dataclass(frozen=True)
class ResponseColumns:
    """The columns of the response `name` on all rows of `table`, and the expressions that gave them."""

    name: str
    expressions: Sequence[Expression]
    columns: Sequence[pd.Series]
    table: DataTable
    names: Sequence[str] = ()  # of the expressions, as the user wrote them; new data need none

    def numbers(self, rows: Indices) -> Floats:
        """Return the values on `rows` as (columns, rows), with NaN for missing values."""
        values = np.array([cells.as_numbers(column, self.name) for column in self.columns])
        refuse_infinite(values, rows, self.table, self.name)
        return values[:, rows]

    def require_width(self, *allowed: int) -> None:
        if len(self.columns) not in allowed:
            raise ValueError(
                f"The response {self.name!r} has {len(self.columns)} columns. It must be one column, or two: "
                "successes and failures. For a survival model it is time and event, or start, stop and "
                "event. Only Gaussian() fits several responses."
            )

    def refuse(self, wrong: Array, rule: str, values: Floats, rows: Indices) -> None:
        """Raise an error that states `rule` and shows the first of `rows` that is marked `wrong`."""
        if wrong.any():
            found = ", ".join(f"{value:g}" for value in values[:, wrong.argmax()])
            row = self.table.row_name(rows[wrong.argmax()])
            raise ValueError(f"{rule}, but {self.name} is ({found}) in {row}.")


class ResponseForm(ABC):
    """How one form of response is read from its columns.

    The training data go through `prepare`, then through `fit` once the rows are settled, and then through
    `code`. New data go through `code` alone. A form is immutable, and its fields hold what `fit` found.
    """

    kind: ClassVar[str]  # as `Response.kind`; stored fits have it, so it can never change

    def prepare(self, given: ResponseColumns, notes: Notes) -> tuple["ResponseForm", ResponseColumns]:
        """Check the training columns, and return the form that they prove to have and their usable values."""
        return self, given

    def empty_rows(self, given: ResponseColumns) -> tuple[Array, str]:
        """Mark the rows that hold no observation, and give words for them that follow "Dropped 3 rows"."""
        return np.zeros(given.table.n_rows, dtype=bool), ""

    def fit(self, given: ResponseColumns, rows: Indices, notes: Notes) -> Self:
        """Return the form with the coding that the rows of the fit call for."""
        return self

    def n_columns(self, n_expressions: int) -> int:
        """Return how many columns the response of new data must have."""
        return 1

    @abstractmethod
    def code(self, given: ResponseColumns, rows: Indices) -> Response:
        """Return the response on `rows`, with NaN for missing values."""

    def as_given(self, classes: list[Any]) -> list[Any]:
        """Return these class labels as the user's own objects."""
        return classes

    @staticmethod
    def measurements(response: Response) -> dict[str, Floats]:
        """Return, by name, the columns that are measurements, in which a value such as -999 is suspect."""
        return {}

    @staticmethod
    def ranked_values(values: Floats) -> Floats | None:
        """Return the part of a coded response of which a model sees only the order, if there is one."""
        return None

    @staticmethod
    def is_revealed_by(codes: Indices, values: Floats) -> bool:
        """Return whether a categorical predictor with these `codes` gives away the coded response.

        By default it does if its levels pair off one to one with the response's values, and these repeat.
        """
        distinct, classes = np.unique(values, return_inverse=True)
        n_levels, n_pairs = len(np.unique(codes)), len(np.unique(codes * len(distinct) + classes))
        return 1 < len(distinct) == n_levels == n_pairs < len(codes) / 2

    @staticmethod
    def informative_count(values: Floats, counts: Floats, *, by_class: bool) -> float:
        """Count the observations that carry the information of a coded response with these frequencies.

        By default they are those outside its commonest value or, if `by_class`, their mean number a class.
        """
        sizes = np.bincount(np.unique(values, return_inverse=True)[1], counts)
        return float(sizes.sum() - sizes.max()) / (max(len(sizes) - 1, 1) if by_class else 1)

    def to_state(self) -> dict[str, Any]:
        """Return the stored form of the fields. Every stored response has these three keys."""
        return {"levels": plain.encode([]), "censored": 0, "typed_levels": None}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls()


@dataclass(frozen=True)
class NumericForm(ResponseForm):
    """One number a row. A response is taken to be this until its columns show otherwise."""

    kind = "numeric"

    def prepare(self, given: ResponseColumns, notes: Notes) -> tuple[ResponseForm, ResponseColumns]:
        if len(given.columns) != 1:
            return TrialsForm().prepare(given, notes)
        column, has_labels = interpreted(given.columns[0], given.name, notes)
        return (LabelsForm() if has_labels else self), replace(given, columns=[column])

    def code(self, given: ResponseColumns, rows: Indices) -> Response:
        return Response(given.name, self.kind, given.numbers(rows)[0])

    @staticmethod
    def measurements(response: Response) -> dict[str, Floats]:
        return {response.name: response.values}


@dataclass(frozen=True)
class LabelsForm(ResponseForm):
    """One class label a row: text, a boolean or a pandas categorical. It is coded by position in `levels`."""

    kind = "labels"

    levels: tuple[Any, ...] = ()
    typed_levels: tuple[Any, ...] | None = None  # where `levels` are only their text, as for intervals

    def fit(self, given: ResponseColumns, rows: Indices, notes: Notes) -> Self:
        column = given.columns[0].iloc[rows]
        levels = cells.find_levels(column, given.name)
        if levels == ("+1", "-1"):  # as text, "+1" sorts first, which would make -1 the event
            levels = ("-1", "+1")
        cells.note_lookalikes(levels, given.name, notes)
        typed = {plain.label(value): value for value in column.unique()}
        if any(isinstance(label, str) and not isinstance(value, str) for label, value in typed.items()):
            return type(self)(levels, tuple(typed[label] for label in levels))
        return type(self)(levels)

    def code(self, given: ResponseColumns, rows: Indices) -> Response:
        column = given.columns[0].iloc[rows]
        codes = cells.code_levels(column, self.levels, given.name)
        is_ordered = bool(getattr(column.dtype, "ordered", False))
        return Response(given.name, self.kind, np.where(codes < 0, np.nan, codes), self.levels, is_ordered)

    def as_given(self, classes: list[Any]) -> list[Any]:
        typed = dict(zip(self.levels, self.typed_levels or self.levels, strict=True))
        return [typed.get(label, label) for label in classes]

    def to_state(self) -> dict[str, Any]:
        try:
            typed_levels = plain.encode(self.typed_levels)
        except TypeError:  # the user's own objects, which come back as their text
            typed_levels = None
        return super().to_state() | {"levels": plain.encode(list(self.levels)), "typed_levels": typed_levels}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        levels, typed = plain.labels(state["levels"]), plain.decode(state["typed_levels"])
        if typed is not None and len(plain.checked(typed, tuple)) != len(levels):
            raise ValueError("the response's two lists of levels disagree")
        return cls(levels, typed)


@dataclass(frozen=True)
class TrialsForm(ResponseForm):
    """Binomial counts, as two columns: successes and failures."""

    kind = "trials"

    def prepare(self, given: ResponseColumns, notes: Notes) -> tuple[ResponseForm, ResponseColumns]:
        given.require_width(2)
        return self, replace(given, columns=[numeric_part(one, given.name, notes) for one in given.columns])

    def empty_rows(self, given: ResponseColumns) -> tuple[Array, str]:
        successes, failures = (cells.as_numbers(column, given.name) for column in given.columns)
        return (successes == 0) & (failures == 0), "with no trials"

    def n_columns(self, n_expressions: int) -> int:
        return 2

    def code(self, given: ResponseColumns, rows: Indices) -> Response:
        values = given.numbers(rows)
        is_negative = (values[0] < 0) | (values[1] < 0)
        given.refuse(is_negative, "Successes and failures cannot be negative", values, rows)
        return Response(given.name, self.kind, np.ascontiguousarray(values.T))

    @staticmethod
    def is_revealed_by(codes: Indices, values: Floats) -> bool:
        return False

    @staticmethod
    def informative_count(values: Floats, counts: Floats, *, by_class: bool) -> float:
        """Count the successes or the failures, whichever are fewer, up to the number of observations."""
        return float(min((counts @ values).min(), counts.sum()))


def interpreted(column: pd.Series, name: str, notes: Notes, if_date: str = "") -> tuple[pd.Series, bool]:
    """Return a response's column with any numbers that were text converted, and whether it holds labels.

    A column of anything else is an error, to which the advice `if_date` is added for dates.
    """
    found = cells.infer_type(column)
    if found.kind == "numbers" or found.kind in _LABELS:
        return column, found.kind in _LABELS
    if found.kind == "numbers as text":
        notes.add(
            f"Read the text of the response {name!r} as numbers, with words such as 'n/a' as missing.",
            alert=True,
        )
        return pd.Series(cells.as_numbers(column, name), index=column.index), False
    advice = if_date if found.kind == "date" else ""
    raise ValueError(
        f"The response {name!r} holds neither numbers nor classes ({found.kind}{found.detail}).{advice}"
    )


def numeric_part(
    column: pd.Series, name: str, notes: Notes, if_labels: str = "", if_date: str = _FOR_DATES
) -> pd.Series:
    """Return one of a response's several columns as numbers or booleans.

    Labels that are not numbers are an error, to which the advice `if_labels` is added.
    """
    column, has_labels = interpreted(column, name, notes, if_date)
    if not has_labels or cells.storage_kind(column) == "booleans":
        return column
    try:
        return pd.Series(cells.as_numbers(column, name), index=column.index)
    except ValueError as error:
        raise ValueError(f"{error}{if_labels}") from None
