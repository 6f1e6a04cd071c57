"""Infer what a column holds, from its dtype and its text, and convert it to numbers or to levels."""

import numbers
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from smisis._support import limits, plain
from smisis._support.arrays import Floats, Indices
from smisis._support.ids import is_id_name
from smisis._support.notes import Notes, counted, listed, shown

_MISSING_WORDS = frozenset(
    {"", ".", "-", "--", "?", "na", "n/a", "n.a.", "nan", "#n/a", "<na>", "null", "missing"}
)
_DATE = re.compile(
    r"\s*(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](\d\d?|[A-Za-z]{3})[-/. ]\d\d(\d\d)?)([ T]\d.*)?\s*"
)
_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d.]*\d,[\d,.]+\s*")
_NUMBER = re.compile(r"\s*[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf(inity)?)\s*", re.I | re.A)
_FEW_CODES = 10  # so few distinct numbers kept as text were most likely meant as labels
PLAIN_NUMBERS = ("integer", "floating", "mixed-integer-float")
_DATE_TYPES = ("datetime64", "datetime", "date", "time", "timedelta64", "timedelta", "period")

Kind = Literal[
    "numbers", "booleans", "labels", "numbers as text",
    "identifier", "date", "too many levels", "numbers mixed with text", "unsupported type",
    "past max_missing",
]  # fmt: skip

# What the user can do about each kind of column that cannot be a predictor.
REMEDIES: dict[str, str] = {
    "identifier": "Each row has its own value; make it the index, or remove it with `- name`.",
    "date": "Turn a date into a number, such as days since the start, or write C(name) for a factor.",
    "too many levels": "Merge rare levels, or write C(name) to use them all.",
    "numbers mixed with text": "Mend the cells, or convert with pd.to_numeric(..., errors='coerce').",
    "unsupported type": "A predictor holds real numbers, booleans or labels.",
}


@dataclass(frozen=True)
class ColumnType:
    """What a column holds: numbers, booleans or labels, or else the reason why it cannot be a predictor."""

    kind: Kind
    detail: str = ""  # an example of the trouble

    def refusal(self, name: str) -> ValueError:
        return ValueError(
            f"{name!r} cannot be used as it is ({self.kind}{self.detail}). {REMEDIES[self.kind]}"
        )


def is_number_type(dtype: Any) -> bool:
    """Return whether `dtype` holds real numbers or booleans."""
    return types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype)


def storage_kind(column: pd.Series) -> Kind:
    """Return the kind of a column from the types of its cells alone. Any text counts as labels."""
    if is_number_type(column.dtype) or column.dtype.kind == "b":
        return "booleans" if column.dtype.kind == "b" else "numbers"
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "labels"
    inferred = types.infer_dtype(column.dropna().to_numpy(dtype=object))
    if inferred in (*PLAIN_NUMBERS, "decimal", "empty"):
        return "numbers"
    if inferred in _DATE_TYPES:
        return "date"
    if inferred == "boolean":
        return "booleans"
    return "unsupported type" if inferred == "complex" else "labels"


def infer_type(column: pd.Series) -> ColumnType:
    """Infer what a column holds, reading its text as well.

    Text may turn out to be numbers, dates or an identifier, which has a different value in every row.
    """
    kind = storage_kind(column)
    if kind != "labels":
        return ColumnType(kind)
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists or dicts in the cells
        return ColumnType("unsupported type")
    values = list(distinct)
    all_distinct = len(values) == (codes >= 0).sum() > 2
    if not isinstance(column.dtype, pd.CategoricalDtype):
        column_type = _infer_from_text(column, codes, values, all_distinct)
        if column_type:
            return column_type
    if all_distinct:
        return ColumnType("identifier")
    if len(values) > min(limits.DOT_LEVELS, max(len(column) // 2, _FEW_CODES)):
        return ColumnType("too many levels")
    return ColumnType("labels")


def _infer_from_text(
    column: pd.Series, codes: Indices, values: list[Any], all_distinct: bool
) -> ColumnType | None:
    """Recognize numbers, identifiers and dates that are written as text. Return None for ordinary labels.

    `values` are the column's distinct values, and `codes` each row's position among them.
    """
    parsed = [_number(value) for value in values]
    non_numbers = [at for at, number in enumerate(parsed) if number is None]
    n_numbers = sum(number is not None and number == number for number in parsed)
    if n_numbers and not non_numbers:
        are_digits = all(isinstance(value, str) and value.isdigit() for value in values)
        if all_distinct and (are_digits or is_id_name(column.name)):
            return ColumnType("identifier")
        whole = all(number is not None and number.is_integer() for number in parsed)
        return None if whole and n_numbers <= _FEW_CODES else ColumnType("numbers as text")
    if non_numbers and all(_DATE.fullmatch(str(values[at])) for at in non_numbers):
        return ColumnType("date")
    n_commas = sum(bool(_DECIMAL_COMMA.fullmatch(str(values[at]))) for at in non_numbers)
    if n_numbers + n_commas > max(_FEW_CODES, len(non_numbers) - n_commas):
        row = column.index[int(np.argmax(codes == non_numbers[0]))]
        return ColumnType(
            "numbers mixed with text", f", such as {shown(values[non_numbers[0]])} in row {shown(row)}"
        )
    return None


def _number(cell: Any) -> float | None:
    """Return a cell as a number, NaN for a word that means missing, or None if it is neither."""
    if isinstance(cell, str):
        if cell.strip().casefold() in _MISSING_WORDS:
            return np.nan
        return float(cell) if _NUMBER.fullmatch(cell) else None
    return float(cell) if isinstance(cell, numbers.Real | Decimal | np.bool_) else None


def as_numbers(column: pd.Series, name: str) -> Floats:
    """Return the column as a new array of floats, with NaN for missing values."""
    if column.dtype == np.float64:  # the commonest case, and pandas' own way is slow to look for NaN
        return np.array(column.array)
    if is_number_type(column.dtype):
        return column.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
    values = np.full(len(column), np.nan)
    cells = column.to_numpy(dtype=object)
    for at in np.flatnonzero(column.notna()).tolist():
        number = _number(cells[at])
        if number is None:
            raise ValueError(
                f"{name!r} must hold numbers, but row {shown(column.index[at])} has {shown(cells[at])}."
            )
        values[at] = number
    return values


def note_conversion(names: list[str], notes: Notes) -> None:
    """Warn that these columns of text were read as numbers."""
    if names:
        notes.add(
            f"Read {counted(len(names), 'column')} of text as numbers, with words such as 'n/a' as missing: "
            f"{listed(names)}. For a factor write C(name).",
            alert=True,
        )


def find_levels(column: pd.Series, name: str) -> tuple[Any, ...]:
    """Return the labels that occur in the column: sorted, or in the order of a pandas categorical."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return tuple(map(plain.label, column.cat.remove_unused_categories().cat.categories))
    levels = set(factorize(column, name)[1])
    return tuple(sorted(levels, key=lambda level: (isinstance(level, str), level)))


def code_levels(column: pd.Series, levels: tuple[Any, ...], name: str) -> Indices:
    """Return each row's position in `levels`, with -1 for a missing value. An unknown label is an error."""
    codes, found = factorize(column, name)
    positions = {level: at for at, level in enumerate(levels)}
    # A file whose labels all look like numbers is read as numbers.
    found = [level if level in positions or f"{level}" not in positions else f"{level}" for level in found]
    for at, level in enumerate(found):
        if level not in positions:
            raise ValueError(
                f"{name!r} has the level {shown(level)} in row "
                f"{shown(column.index[int(np.argmax(codes == at))])}, "
                f"which the model does not know. Its levels are {listed(levels)}. Recode or drop such rows."
            )
    return np.array([*(positions[level] for level in found), -1], dtype=np.intp)[codes]


def factorize(column: pd.Series, name: str) -> tuple[Indices, list[Any]]:
    """Return each row's code (-1 if missing), and the distinct labels in their order of appearance."""
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise ColumnType("unsupported type").refusal(name) from None
    return codes, [plain.label(value) for value in distinct]


def note_lookalikes(levels: tuple[Any, ...], name: str, notes: Notes) -> None:
    """Warn if two levels differ only by case, spaces or type, as "Male" and "male " do."""
    seen: dict[str, Any] = {}
    for level in levels:
        first = seen.setdefault(str(level).strip().casefold(), level)
        if first is not level:
            notes.add(
                f"{name!r} has labels that differ only by case, spaces or type, such as {shown(first)} and "
                f"{shown(level)}. They count as different levels; recode them if they mean the same.",
                alert=True,
            )
            return
