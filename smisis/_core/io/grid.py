"""Delimited text and Excel sheets as rows of text cells, before anything is known about headers or types."""

import csv
import datetime
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any, TypeVar

from smisis._core.io.cells import detect_decimal
from smisis._core.io.messages import ReaderNotes, first_few_quoted, parsing, quote
from smisis._support.checks import require

T = TypeVar("T")
_SAMPLE_SIZE = 30

_SEPARATORS = "\t;,|"  # the less likely to be part of a value, the earlier
_QUOTED = re.compile(r'"[^"]*"')
_NOT_A_DECIMAL_COMMA = re.compile(r",(?:(?!\d)|(?<!\d,))")
GEO_BEGIN, GEO_END = "!series_matrix_table_begin", "!series_matrix_table_end"

Rows = dict[int, list[Any]]  # by row number


def evenly_spaced(items: Sequence[T]) -> Sequence[T]:
    """Take a few items from all through the sequence."""
    return items[:: max(len(items) // _SAMPLE_SIZE, 1)]


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank. They are split on demand: all cells at once would fill the memory."""

    records: list[Any]
    line_numbers: list[int]
    split: Callable[[Any], list[str]]
    sep: str | None = None

    def __len__(self) -> int:
        return len(self.records)

    def __iter__(self) -> Iterator[list[str]]:
        return map(self.split, self.records)

    def row(self, position: int) -> list[str]:
        return self.split(self.records[position])

    def section(self, start: int, stop: int | None = None) -> "Grid":
        return replace(self, records=self.records[start:stop], line_numbers=self.line_numbers[start:stop])

    def sample(self) -> list[list[str]]:
        return [self.split(record) for record in evenly_spaced(self.records)]


def delimited_grid(lines: list[str], sep: str | None, skip_lines: Container[int]) -> Grid:
    """Make a grid from lines of CSV, TSV and the like. Without `sep`, the separator is detected."""
    first, last = 1, len(lines)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0])):  # Excel's hint
        sep, first = sep or declared[1], 2
    if GEO_BEGIN in lines and GEO_END in lines:
        first, last = lines.index(GEO_BEGIN) + 2, lines.index(GEO_END)
    numbered = [(number, lines[number - 1]) for number in range(first, last + 1) if number not in skip_lines]
    sep = sep or _detect_separator([line for _, line in numbered if line and not line.isspace()])

    has_content = re.compile(rf'[^\s"\x00\x1a{re.escape(sep)}]').search
    records = {number: record for number, record in _records(iter(numbered), sep) if has_content(record)}
    return Grid(list(records.values()), list(records), partial(_split, sep=sep), sep)


def _detect_separator(lines: list[str]) -> str:
    """Choose the separator that most lines have equally often."""
    sample = [_QUOTED.sub("q", line) for line in evenly_spaced(lines)]
    shares = {sep: _agreement([line.count(sep) for line in sample]) for sep in _SEPARATORS}
    if not any(map(_NOT_A_DECIMAL_COMMA.search, sample)):
        shares[","] /= 2
    best = max(shares, key=shares.__getitem__)
    if shares[best] > 0.5:
        return best
    gaps = [len(line.split()) - 1 for line in sample]
    # A lone column of labels such as New York has spaces too, but its name has neither spaces nor quotes.
    if _agreement(gaps) > 0.5 and (max(gaps) > 1 or gaps[0] > 0 or lines[0].startswith('"')):
        return " "
    is_one_column = sample and best not in sample[0] and max(line.count(best) for line in sample) < 2
    return "\t" if is_one_column else best


def _agreement(counts: list[int]) -> float:
    """Compute the share of lines with the usual number of separators, or one fewer as in R's header."""
    usual = Counter(filter(None, counts)).most_common(1)
    return sum(count > 0 and usual[0][0] - count in (0, 1) for count in counts) / max(len(counts), 1)


def _records(numbered: Iterator[tuple[int, str]], sep: str) -> Iterator[tuple[int, str]]:
    """Join the lines that a quoted line break spans."""
    for number, line in numbered:
        parts = [line]
        if '"' in line and line.count('"') % 2:
            source = chain([line], _remembered(numbered, parts))
            try:
                next(csv.reader(source, delimiter=sep, skipinitialspace=True, strict=True))
            except csv.Error:
                raise ValueError(
                    f"Line {number} opens a quotation mark that is not properly closed. Close or remove it."
                ) from None
        yield number, "\n".join(parts)


def _remembered(numbered: Iterator[tuple[int, str]], seen: list[str]) -> Iterator[str]:
    for _, line in numbered:
        seen.append(line)
        yield line


def _split(record: str, sep: str) -> list[str]:
    if '"' not in record:
        return record.split(None if sep == " " else sep)
    try:
        return next(csv.reader([record.strip(" ")], delimiter=sep, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"A line cannot be split at {sep!r} ({error}). Check its quotation marks.") from None


def workbook_grid(
    content: bytes, sheet: str | None, decimal: str | None, skip_lines: Container[int], notes: ReaderNotes
) -> tuple[Grid, str]:
    """Make a grid from the named sheet of an Excel workbook, or else from the largest.

    Also returns the decimal mark in which the grid spells numbers, which is that of any stored as text.
    """
    sheets = _read_sheets(content, sheet)
    sizes = {name: sum(map(len, rows.values())) for name, rows in sheets.items()}
    largest = max(sizes, key=sizes.__getitem__)
    if others := [name for name, size in sizes.items() if size and name != largest]:
        notes.add(
            "Read the largest sheet, {}. To choose, use sheet=.",
            f"{quote(largest)}, not {first_few_quoted(others)}",
        )
    rows = {number: row for number, row in sheets[largest].items() if number not in skip_lines}
    texts = ([cell for cell in row if isinstance(cell, str)] for row in rows.values())
    decimal = decimal or detect_decimal(texts, points_may_group=False)
    spell = partial(_spell_row, width=max(map(len, rows.values()), default=0), decimal=decimal)
    return Grid(list(rows.values()), list(rows), spell), decimal


def _read_sheets(content: bytes, wanted: str | None) -> dict[str, Rows]:
    openpyxl = require("openpyxl", "excel", "Reading an Excel workbook")
    with parsing("openpyxl", "Open it in Excel and save it again."), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and other features that hold no data
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        sheets = {
            sheet.title: _read_rows(sheet)
            for sheet in book.worksheets
            if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible")
        }
    if not sheets:
        names = first_few_quoted(book.sheetnames)
        raise ValueError(f"There is no sheet {quote(wanted or 'visible')}. With sheet=, choose from {names}.")
    return sheets


def _read_rows(sheet: Any) -> Rows:
    sheet.reset_dimensions()  # some programs declare too small a range
    rows = {}
    for number, values in enumerate(sheet.iter_rows(values_only=True), start=1):
        row = list(values)
        while row and (row[-1] is None or not str(row[-1]).strip()):
            row.pop()
        if row:
            rows[number] = row
    return rows


def _spell_row(row: list[Any], width: int, decimal: str) -> list[str]:
    return [_spell(cell, decimal) for cell in row] + [""] * (width - len(row))


def _spell(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)
