"""Read survival times and events, in the forms that R, scikit-survival and cBioPortal give them."""

import ast
import re
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from smisis._core.design.formula.expressions import Expression
from smisis._core.design.formula.factors import per_row
from smisis._core.design.formula.syntax import Variable, read_variable
from smisis._core.design.frames import cells
from smisis._core.design.frames.table import DataTable
from smisis._core.design.rows.forms import ResponseColumns, ResponseForm, interpreted, numeric_part
from smisis._core.design.rows.parts import Response
from smisis._support import plain
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.notes import Notes, listed

SURVIVAL_PARTS = {2: ("time", "event"), 3: ("start", "stop", "event")}  # by the number of columns
_R_NAMES = {"time": "start", "time2": "stop"}
_ROUNDING = 1.5e-8  # relative; R's survival has the same tolerance
_CODED_STATUS = re.compile(r"\s*([01])\s*:.*")  # cBioPortal's 1:DECEASED
_FORMER_STATUSES = {"LIVING": 0, "DECEASED": 1, "DiseaseFree": 0, "Recurred/Progressed": 1}  # before 2020
_MOST_STATUSES = 20
_FOR_CAUSES = (
    "If the statuses are competing causes, pass cause= to name one: Cox(cause=1) or FineGray(cause=1). "
    "The command takes --cause 1 with --family cox or --family fine-gray."
)


@dataclass(frozen=True)
class SurvivalForm(ResponseForm):
    """Right-censored times as (time, event), or with late entry as (start, stop, event), like R's Surv."""

    kind = "survival"

    censored: int = 0  # the code of a censored time; an event's is one more

    def prepare(self, given: ResponseColumns, notes: Notes) -> tuple[ResponseForm, ResponseColumns]:
        given.require_width(*SURVIVAL_PARTS)
        status = given.columns[-1]
        _note_lumped_statuses(given.expressions[-1], status, given.table, notes)
        columns = [*self._in_days(given, notes), _decoded_events(status)]
        if columns[-1] is not status:
            events = status[(columns[-1] == 1).to_numpy()].unique()
            notes.add(f"In {given.name}, an event is {listed(list(events))}.")
        advice = f' Say which label is the event, as in Surv(time, status == "dead"). {_FOR_CAUSES}'
        return self, replace(given, columns=[numeric_part(one, given.name, notes, advice) for one in columns])

    @staticmethod
    def _in_days(given: ResponseColumns, notes: Notes) -> list[pd.Series]:
        """Return the columns of times, with any durations as days."""
        times = [in_days(column) for column in given.columns[:-1]]
        if times[-1] is not given.columns[-2]:
            notes.add(f"The durations of {given.name} are counted in days.")
        return times

    def empty_rows(self, given: ResponseColumns) -> tuple[Array, str]:
        if len(given.columns) == 2:
            return super().empty_rows(given)
        start, stop = _tied(np.array([cells.as_numbers(column, given.name) for column in given.columns[:2]]))
        return start == stop, "with no time between start and stop"

    def fit(self, given: ResponseColumns, rows: Indices, notes: Notes) -> Self:
        """Find whether the status is coded 1 and 2. The whole column decides, whichever rows are used."""
        codes = {str(one).strip().removesuffix(".0") for one in statuses_as_given(given).dropna().unique()}
        if "2" not in codes or "0" in codes:
            return self
        text = f"The events of {given.name} are coded 1 and 2: as in R, 1 is censored and 2 an event."
        if not np.isin(cells.as_numbers(given.columns[-1], given.name)[rows], (1, 2)).all():
            return self  # `code` refuses the third status
        if others := sorted(code for code in codes - {"1", "2"} if code.isdigit()):
            text += f" But rows that are not used have the status {', '.join(others)}. {_FOR_CAUSES}"
        notes.add(text, alert=bool(others))
        return replace(self, censored=1)

    def n_columns(self, n_expressions: int) -> int:
        return max(n_expressions, 2)

    def code(self, given: ResponseColumns, rows: Indices) -> Response:
        *times, status = event_last(list(given.columns))
        values = self._checked_times(replace(given, columns=[*times, _decoded_events(status)]), rows)
        is_unknown = ~np.isin(values[-1] - self.censored, (0, 1)) & ~np.isnan(values[-1])
        try:
            given.refuse(is_unknown, "An event is 1 or True, and a censored time 0 or False", values, rows)
        except ValueError as error:
            raise ValueError(f"{error} {_FOR_CAUSES}") from None
        values[-1] -= self.censored
        return Response(given.name, self.kind, np.ascontiguousarray(values.T))

    @staticmethod
    def _checked_times(given: ResponseColumns, rows: Indices) -> Floats:
        """Return the times and the status, which must be numbers by now, as (columns, rows)."""
        values = replace(given, columns=[*map(in_days, given.columns[:-1]), given.columns[-1]]).numbers(rows)
        values[:-1] = _tied(values[:-1])
        if len(values) == 2:
            given.refuse(values[0] < 0, "A survival time cannot be negative", values, rows)
        else:
            given.refuse(values[1] <= values[0], "A row must stop after it starts", values, rows)
        return values

    @staticmethod
    def ranked_values(values: Floats) -> Floats:
        return values[:, -2]

    @staticmethod
    def is_revealed_by(codes: Indices, values: Floats) -> bool:
        """Return whether each level has only events or only censored times, too often for chance."""
        events, n_levels = 1 * (values[:, -1] == 1), len(np.unique(codes))
        is_beyond_chance = min(events.sum(), (1 - events).sum()) >= 2 * n_levels
        return bool(is_beyond_chance and len(np.unique(2 * codes + events)) == n_levels)

    @staticmethod
    def informative_count(values: Floats, counts: Floats, *, by_class: bool) -> float:
        """Count the events."""
        return float(counts @ (values[:, -1] == 1))

    def to_state(self) -> dict[str, Any]:
        return super().to_state() | {"censored": self.censored}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(plain.checked(state["censored"], int))


def surv_arguments(call: ast.Call, code: str, table: DataTable) -> list[Variable]:
    """Return the variables in a `call` of Surv, whose text is `code`, in the order of `SURVIVAL_PARTS`."""
    parts = SURVIVAL_PARTS.get(len(call.args) + len(call.keywords), ())
    spellings = _R_NAMES if len(parts) == 3 else {}
    given = dict(zip(parts, call.args, strict=False))
    given |= {spellings.get(str(key.arg), str(key.arg)): key.value for key in call.keywords}
    if not parts or set(given) != set(parts):
        raise ValueError(f"{code} should have the form Surv(time, event) or Surv(start, stop, event).")
    return [read_variable(str(ast.get_source_segment(code, given[part])), table.has) for part in parts]


def surv_columns(name: str, table: DataTable) -> list[Variable]:
    """Return the columns into which R's Surv matrix `name` was read, such as y.time and y.status, if any."""
    for parts in (("time", "status"), ("start", "stop", "status")):
        names = [f"{name}.{part}" for part in parts]
        if not table.has(name) and all(map(table.has, names)):
            return list(map(Variable, names))
    return []


def statuses_as_given(given: ResponseColumns) -> pd.Series:
    """Return the status of every row of the user's data, also of those that `subset` leaves out."""
    whole, expression = given.table.unrestricted, given.expressions[-1]
    if whole is None:
        return given.columns[-1]
    statuses = per_row(expression, expression.evaluate(whole), whole, given.name)
    if not isinstance(statuses, pd.Series):
        return pd.Series(statuses[-1])
    return interpreted(statuses, given.name, Notes())[0]


def in_days(column: pd.Series) -> pd.Series:
    """Return a column of durations as days. Any other column is returned as it is."""
    if column.dtype.kind == "m" or pd.api.types.infer_dtype(column) in ("timedelta", "timedelta64"):
        # Dividing by a Timedelta goes through nanoseconds, which overflow in silence past 292 years.
        return pd.to_timedelta(column).dt.total_seconds() / 86400
    return column


def event_last(columns: list[pd.Series]) -> list[pd.Series]:
    """Swap scikit-survival's (event, time), which is recognized by its boolean first column."""
    is_truth = [column.dtype.kind == "b" for column in columns]
    return columns[::-1] if is_truth == [True, False] else columns


def _decoded_events(column: pd.Series) -> pd.Series:
    """Return status labels as 0 and 1 if they say which they are, as "1:DECEASED" does."""
    if cells.storage_kind(column) != "labels":
        return column
    codes, labels = cells.factorize(column, "The event")
    events: list[Any] = [
        int(coded[1]) if (coded := _CODED_STATUS.fullmatch(str(label))) else _FORMER_STATUSES.get(label)
        for label in labels
    ]
    others = [label for label, event in zip(labels, events, strict=True) if event is None]
    if 0 < len(others) < len(labels):
        raise ValueError(
            f"Among the statuses, {listed(others)} marks neither an event nor a censored time. If it means "
            "unknown, make it NaN, or read the file with na_values=. Otherwise recode it as 0 or 1. "
            + _FOR_CAUSES
        )
    return column if others else pd.Series(np.array([*events, np.nan])[codes], index=column.index)


def _tied(times: Floats) -> Floats:
    """Give times that differ only by rounding, as differences of dates may, the least of their values."""
    distinct, places = np.unique(times, return_inverse=True)
    is_whole = distinct == np.round(distinct)
    is_same = (np.diff(distinct) <= _ROUNDING * np.abs(distinct[1:])) & ~(is_whole[1:] & is_whole[:-1])
    if not is_same.any():
        return times
    firsts = np.maximum.accumulate(np.where(np.append(False, is_same), 0, np.arange(len(distinct))))
    return distinct[firsts][places].reshape(times.shape)


def _note_lumped_statuses(test: Expression, events: pd.Series, table: DataTable, notes: Notes) -> None:
    """Warn if the `test` for an event lumps statuses together that it does not name.

    ``status == "dead"`` is false for "unknown" and for "Dead" as well as for "alive".
    """
    if test.is_column() or len(test.columns) != 1 or cells.storage_kind(events) != "booleans":
        return
    codes, labels = cells.factorize(table.column(test.columns[0]), test.columns[0])
    if not 2 < len(labels) <= _MOST_STATUSES:
        return
    values = cells.as_numbers(events, test.code)
    for value, meaning in ((0, "censored"), (1, "an event")):
        lumped = [labels[code] for code in np.unique(codes[(values == value) & (codes >= 0)])]
        is_spelt_out = all(re.search(rf"(?<!\w){re.escape(str(label))}(?!\w)", test.code) for label in lumped)
        if len(lumped) > 1 and not is_spelt_out:
            notes.add(
                f"Under {test.code}, each of {listed(lumped)} counts as {meaning}. If one of them means "
                "that the status is unknown, or means the opposite, recode it.",
                alert=True,
            )
