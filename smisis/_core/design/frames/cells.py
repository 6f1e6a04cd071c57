"""What a column holds, judged by its type and, for text, by its contents."""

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
from smisis._support.notes import Notes
from smisis._support.phrases import counted, listed, shown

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

REMEDIES: dict[str, str] = {
    "identifier": "Each row has its own value; make it the index, or remove it with `- name`.",
    "date": "Turn a date into a number, such as days since the start, or write C(name) for a factor.",
    "too many levels": "Merge rare levels, or write C(name) to use them all.",
    "numbers mixed with text": "Mend the cells, or convert with pd.to_numeric(..., errors='coerce').",
    "unsupported type": "A predictor holds real numbers, booleans or labels.",
}


@dataclass(frozen=True)
class Verdict:
    kind: Kind
    detail: str = ""  # an example of the trouble

    def refusal(self, name: str) -> ValueError:
        return ValueError(
            f"{name!r} cannot be used as it is ({self.kind}{self.detail}). {REMEDIES[self.kind]}"
        )


def is_number_type(dtype: Any) -> bool:
    """Booleans count."""
    return types.is_numeric_dtype(dtype) and not types.is_complex_dtype(dtype)


def storage_kind(column: pd.Series) -> Kind:
    """As `judge`, without reading any text."""
    if is_number_type(column.dtype) or column.dtype.kind == "b":
        return "booleans" if column.dtype.kind == "b" else "numbers"
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "labels"
    inferred = types.infer_dtype(column.dropna().to_numpy(dtype=object))
    if inferred in (*PLAIN_NUMBERS, "decimal", "empty"):
        return "numbers"
    if inferred in _DATE_TYPES:
        return "date"
    return "booleans" if inferred == "boolean" else "unsupported type" if inferred == "complex" else "labels"


def judge(column: pd.Series) -> Verdict:
    kind = storage_kind(column)
    if kind != "labels":
        return Verdict(kind)
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):  # lists or dicts in the cells
        return Verdict("unsupported type")
    values = list(distinct)
    unique = len(values) == (codes >= 0).sum() > 2
    if not isinstance(column.dtype, pd.CategoricalDtype):
        verdict = _judge_text(column, codes, values, unique)
        if verdict:
            return verdict
    if unique:
        return Verdict("identifier")
    if len(values) > min(limits.DOT_LEVELS, max(len(column) // 2, _FEW_CODES)):
        return Verdict("too many levels")
    return Verdict("labels")


def _judge_text(column: pd.Series, codes: Indices, values: list[Any], unique: bool) -> Verdict | None:
    parsed = [_number(value) for value in values]
    odd = [at for at, number in enumerate(parsed) if number is None]
    n_numbers = sum(number is not None and number == number for number in parsed)
    if n_numbers and not odd:
        if unique and all(isinstance(value, str) and value.isdigit() for value in values):
            return Verdict("identifier")
        whole = all(number is not None and number.is_integer() for number in parsed)
        return None if whole and n_numbers <= _FEW_CODES else Verdict("numbers as text")
    if odd and all(_DATE.fullmatch(str(values[at])) for at in odd):
        return Verdict("date")
    n_commas = sum(bool(_DECIMAL_COMMA.fullmatch(str(values[at]))) for at in odd)
    if n_numbers + n_commas > max(_FEW_CODES, len(odd) - n_commas):
        row = column.index[int(np.argmax(codes == odd[0]))]
        return Verdict("numbers mixed with text", f", such as {shown(values[odd[0]])} in row {shown(row)}")
    return None


def _number(cell: Any) -> float | None:
    if isinstance(cell, str):
        if cell.strip().casefold() in _MISSING_WORDS:
            return np.nan
        return float(cell) if _NUMBER.fullmatch(cell) else None
    return float(cell) if isinstance(cell, numbers.Real | Decimal | np.bool_) else None


def as_numbers(column: pd.Series, name: str) -> Floats:
    """A fresh array, with NaN for missing values."""
    if column.dtype == np.float64:  # the commonest case, and pandas' own way is slow to look for holes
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
    if names:
        notes.add(
            f"Read {counted(len(names), 'column')} of text as numbers, with words such as 'n/a' as missing: "
            f"{listed(names)}. For a factor write C(name).",
            alert=True,
        )


def find_levels(column: pd.Series, name: str) -> tuple[Any, ...]:
    """The labels that occur: sorted, or in a categorical's order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return tuple(map(plain.label, column.cat.remove_unused_categories().cat.categories))
    levels = set(factorize(column, name)[1])
    return tuple(sorted(levels, key=lambda level: (isinstance(level, str), level)))


def code_levels(column: pd.Series, levels: tuple[Any, ...], name: str) -> Indices:
    """Positions in `levels`, with -1 for missing values."""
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
    try:
        codes, distinct = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise Verdict("unsupported type").refusal(name) from None
    return codes, [plain.label(value) for value in distinct]


def note_lookalikes(levels: tuple[Any, ...], name: str, notes: Notes) -> None:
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
