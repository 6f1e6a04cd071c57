"""The text of cells to numbers, truth values or labels, whatever the decimal mark and missing-value codes."""

import math
import re
import unicodedata
from collections.abc import Callable, Container, Iterable
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.io.messages import ReaderNotes, quote
from smisis._support.ids import is_id_name

MISSING = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "<NA>", "#N/A", "NULL", "null"})
# These can be labels, so they mean "missing" among numbers only.
_MISSING_NUMBER = {word.casefold() for word in MISSING} | {"none", "n.a.", "missing", ".", "-", "--", "?"}
SPREADSHEET_ERRORS = frozenset({"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"})
ACCOUNTING_NEGATIVE = re.compile(r"\((\d[\d.,' ]*)\)|(\d[\d.,' ]*)-")
_DASHES = str.maketrans("\u2212\u2013\u2014", "---")
_OTHER_MARK = {".": ",", ",": "."}
_ENOUGH_VOTES = 500

_INVISIBLE = re.compile("[\x00\x1a\u200b\ufeff]")
_NO_BREAK_SPACE = re.compile("[\xa0\u202f]")
_TRUTH = {"true": True, "false": False}
_ID_NOT_A_NUMBER = re.compile(r"0\d+|\d{16,}")  # leading zeros, or more digits than a float holds
_WHOLE = re.compile(r"[+-]?\d+([.,]0)?|\d(\.\d+)?e\+\d\d")  # also as pandas and R write one
_SHARE_THAT_SUGGESTS_NUMBERS = 0.25
_UNIT = (
    "(patient|subject|sample|specimen|participant|individual|person|donor|animal|mouse|rat|plant|plot|family"
    "|litter|cage|strain|isolate|clone)"
)
# A unit must stand alone or be numbered: patient_age and dose_per_animal are measurements.
_MAY_NAME_IDS = re.compile(
    rf"{_UNIT}s?|(.* )?(ids?|identifier|name|code|barcode|accession|{_UNIT} ?(id|name|code|no|nr|num|number))"
)


def _number_pattern(decimal: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{_OTHER_MARK[decimal]} '\u2019])\d{{3}}(?:\1\d{{3}})*"
    digits = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[+-]?(?:(?:{digits})(?:e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)


_NUMBER = {mark: _number_pattern(mark) for mark in _OTHER_MARK}


def _normalize(cell: str) -> str:
    if not cell.isascii():
        # Only spaces and full-width forms are folded: NFKC would also turn 10 squared into 102.
        cell = re.sub(r"[\s\uff00-\uffef]", lambda match: unicodedata.normalize("NFKC", match[0]), cell)
        cell = cell.translate(_DASHES)
    cell = cell.strip()
    negative = ACCOUNTING_NEGATIVE.fullmatch(cell)
    return f"-{negative[1] or negative[2]}" if negative else cell


def detect_decimal(rows: Iterable[list[str]], *, points_may_group: bool) -> str:
    """Decide the decimal mark by a vote of the cells that can be read in one way only."""
    votes = {".": 0, ",": 0}
    ambiguous = None
    for row in rows:
        joined = "".join(row)
        if "." not in joined and "," not in joined:
            continue
        for cell in (_normalize(cell) for cell in row if "." in cell or "," in cell):
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif marks and ("," in cell or points_may_group):
                ambiguous = ambiguous or cell
            if max(votes.values()) >= _ENOUGH_VOTES:
                return max(votes, key=votes.__getitem__)
    if ambiguous and votes["."] == votes[","]:
        raise ValueError(
            f"The mark in {quote(ambiguous)} may start the decimals or separate thousands. "
            "Name the decimal mark: decimal='.' or decimal=','."
        )
    return max(votes, key=votes.__getitem__)


class NumberFormat:
    """How a file writes numbers: its decimal mark, and its words and codes for a missing value."""

    def __init__(self, decimal: str, na_values: Iterable[object]) -> None:
        self.decimal = decimal
        self.missing = MISSING | {str(value) for value in na_values}
        codes = (self._spelt_number(str(value)) for value in na_values)
        self.missing_codes = [code for code in codes if code is not None]

    def parse(self, cell: str) -> float | None:
        """Return the cell's value, NaN if it is missing, or None if it is not a number."""
        cell = _normalize(cell)
        if cell in self.missing or cell in SPREADSHEET_ERRORS or cell.casefold() in _MISSING_NUMBER:
            return math.nan
        value = self._spelt_number(cell)
        return math.nan if value in self.missing_codes else value

    def parse_plain(self, cell: str) -> float | None:
        """Parse ordinary spellings only, which is quicker. `missing_codes` are left to the caller."""
        if cell in self.missing:
            return math.nan
        if "_" in cell or _OTHER_MARK[self.decimal] in cell:  # float() would read the id 1_2 as 12
            return None
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            return None

    def is_number(self, cell: str) -> bool:
        value = self.parse(cell)
        return value is not None and not math.isnan(value)

    def _spelt_number(self, cell: str) -> float | None:
        match = _NUMBER[self.decimal].fullmatch(cell)
        if match is None:
            return None
        return float(cell.replace(match[1] or "", "").replace(",", "."))


def clean(text: str) -> str:
    """Remove the differences in text that cannot be seen, such as zero-width and trailing spaces."""
    if not (text.isascii() and text.isprintable()):
        text = unicodedata.normalize("NFC", _NO_BREAK_SPACE.sub(" ", _INVISIBLE.sub("", text)))
    return text.strip()


def interpret(
    name: str, cells: list[str], place: Callable[[int], str], numbers: NumberFormat, notes: ReaderNotes
) -> Any:
    """Convert a variable's cells to the one type that fits them all. `place` locates a cell in the file."""
    texts = {cell: clean(cell) for cell in dict.fromkeys(cells)}
    values = {cell: numbers.parse(text) for cell, text in texts.items()}

    def locate(cell: str) -> str:
        return f"{quote(name)} has {quote(texts[cell])} {place(cells.index(cell))}"

    words = [cell for cell, value in values.items() if value is None]
    is_id = len(texts) == len(cells) > 2 and any(map(_ID_NOT_A_NUMBER.fullmatch, texts.values()))
    is_id = is_id and all(map(str.isdigit, texts.values()))
    if not words and not is_id and not _are_decimal_ids(name, texts.values(), numbers):
        if failed := [cell for cell, text in texts.items() if text in SPREADSHEET_ERRORS]:
            notes.add("Spreadsheet errors were read as missing values: {}.", locate(failed[0]))
        if signed := [cell for cell, text in texts.items() if ACCOUNTING_NEGATIVE.fullmatch(text)]:
            notes.add("Brackets and trailing minus signs were read as negative: {}.", locate(signed[0]))
        return np.array([values[cell] for cell in cells], dtype=np.float64)

    labels = {
        cell: text
        for cell, text in texts.items()
        if text not in numbers.missing and text not in SPREADSHEET_ERRORS
    }
    if all(text.casefold() in _TRUTH for text in labels.values()):
        truth = [_TRUTH[labels[cell].casefold()] if cell in labels else None for cell in cells]
        return pd.array(truth, dtype="boolean") if None in truth else np.array(truth)

    numeric = {cell for cell, value in values.items() if value is not None and not math.isnan(value)}
    if words and numeric and _count(cells, numeric) >= _SHARE_THAT_SUGGESTS_NUMBERS * _count(cells, labels):
        notes.add(
            "Columns that mix numbers and text were kept as text: {}. If they are meant as numbers, correct "
            "those cells, or name them as missing with na_values=.",
            locate(words[0]),
        )
    note_lookalikes(name, labels.values(), notes)
    return np.array([labels.get(cell, np.nan) for cell in cells], dtype=object)


def _are_decimal_ids(name: str, texts: Iterable[str], numbers: NumberFormat) -> bool:
    """Return whether a column holds ids such as 1.10 or 2E5, which a number respells.

    Under a name that only may be an id's, it takes two ids that would become one.
    """
    if is_id_name(name):
        return not all(_WHOLE.fullmatch(text) for text in texts if numbers.is_number(text))
    return may_name_ids(name) and merged_as_numbers(texts, numbers) is not None


def may_name_ids(name: str) -> bool:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)
    return bool(_MAY_NAME_IDS.fullmatch(" ".join(words).lower()))


def merged_as_numbers(cells: Iterable[str], numbers: NumberFormat) -> tuple[str, str] | None:
    """Find two cells that are one number, such as 1.1 and 1.10. 1 and 1.0 are one id, so do not count."""
    spellings: dict[float | None, str] = {}
    for text in map(clean, dict.fromkeys(cells)):
        first = spellings.setdefault(numbers.parse(text), text) if numbers.is_number(text) else text
        if first != text and not (_WHOLE.fullmatch(first) and _WHOLE.fullmatch(text)):
            return first, text
    return None


def _count(cells: list[str], among: Container[str]) -> int:
    return sum(cell in among for cell in cells)


def note_lookalikes(name: str, labels: Iterable[str], notes: ReaderNotes) -> None:
    """Note labels that differ only in case or spacing. They are not merged: AA, Aa and aa differ."""
    first_spelling: dict[str, str] = {}
    for label in labels:
        key = "".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
        if first_spelling.setdefault(key, label) != label:
            notes.add(
                "Labels that differ only in case, spacing or a full stop were kept apart: {}. If they mean "
                "the same, spell them alike.",
                f"{quote(name)} has {quote(first_spelling[key])} and {quote(label)}",
            )
            return
