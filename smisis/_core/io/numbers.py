"""Numbers as they are written: decimal marks, thousands separators, and words for a missing value."""

import math
import re
import unicodedata
from collections.abc import Iterable

from smisis._core.io.findings import quote

MISSING = frozenset({"", "NA", "N/A", "n/a", "NaN", "nan", "<NA>", "#N/A", "NULL", "null"})
# These can be labels, so they mean "missing" among numbers only.
_MISSING_NUMBER = {word.casefold() for word in MISSING} | {"none", "n.a.", "missing", ".", "-", "--", "?"}
SPREADSHEET_ERRORS = frozenset({"#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"})
ACCOUNTING_NEGATIVE = re.compile(r"\((\d[\d.,' ]*)\)|(\d[\d.,' ]*)-")
_DASHES = str.maketrans("\u2212\u2013\u2014", "---")
_OTHER_MARK = {".": ",", ",": "."}
_ENOUGH_VOTES = 500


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
    """The decimal mark, by the vote of the cells that can be read in one way only."""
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
    def __init__(self, decimal: str, na_values: Iterable[object]) -> None:
        self.decimal = decimal
        self.missing = MISSING | {str(value) for value in na_values}
        codes = (self._spelt_number(str(value)) for value in na_values)
        self.missing_codes = [code for code in codes if code is not None]

    def parse(self, cell: str) -> float | None:
        """The cell's value, NaN if it is missing, or None if it is not a number."""
        cell = _normalize(cell)
        if cell in self.missing or cell in SPREADSHEET_ERRORS or cell.casefold() in _MISSING_NUMBER:
            return math.nan
        value = self._spelt_number(cell)
        return math.nan if value in self.missing_codes else value

    def parse_plain(self, cell: str) -> float | None:
        """The quick way, which takes ordinary spellings only and leaves `missing_codes` to the caller."""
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
