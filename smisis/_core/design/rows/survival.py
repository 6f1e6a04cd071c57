"""Survival times and events, in the forms that they come in."""

import re
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design.formula.expressions import Expression
from smisis._core.design.frames import cells
from smisis._core.design.frames.table import Table
from smisis._support.arrays import Floats
from smisis._support.notes import Notes
from smisis._support.phrases import listed

_ROUNDING = 1.5e-8  # relative; R's survival has the same tolerance
_CODED_STATUS = re.compile(r"\s*([01])\s*:.*")  # cBioPortal's 1:DECEASED
_FORMER_STATUSES = {"LIVING": 0, "DECEASED": 1, "DiseaseFree": 0, "Recurred/Progressed": 1}  # before 2020
_MOST_STATUSES = 20


def in_days(column: pd.Series) -> pd.Series:
    """Durations as days. Anything else is returned as it is."""
    if column.dtype.kind == "m" or pd.api.types.infer_dtype(column) in ("timedelta", "timedelta64"):
        return pd.to_timedelta(column) / pd.Timedelta(days=1)
    return column


def event_last(columns: list[pd.Series]) -> list[pd.Series]:
    """scikit-survival puts the event first, as truth values, which no time can be."""
    is_truth = [column.dtype.kind == "b" for column in columns]
    return columns[::-1] if is_truth == [True, False] else columns


def decoded_events(column: pd.Series) -> pd.Series:
    """As 0 and 1, if the labels say which they are. Otherwise as they are."""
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
            "unknown, make it NaN, or read the file with na_values=. Otherwise recode it as 0 or 1."
        )
    return column if others else pd.Series(np.array([*events, np.nan])[codes], index=column.index)


def as_plain_numbers(columns: list[pd.Series]) -> list[pd.Series]:
    return [*map(in_days, columns[:-1]), decoded_events(columns[-1])]


def tied(times: Floats) -> Floats:
    """Times that differ only by rounding, as differences of dates do, all become the first of them."""
    distinct, places = np.unique(times, return_inverse=True)
    is_whole = distinct == np.round(distinct)
    is_same = (np.diff(distinct) <= _ROUNDING * np.abs(distinct[1:])) & ~(is_whole[1:] & is_whole[:-1])
    if not is_same.any():
        return times
    firsts = np.maximum.accumulate(np.where(np.append(False, is_same), 0, np.arange(len(distinct))))
    return distinct[firsts][places].reshape(times.shape)


def note_lumped_statuses(test: Expression, events: pd.Series, table: Table, notes: Notes) -> None:
    """`status == "dead"` is false for "unknown" and for "Dead" too."""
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
