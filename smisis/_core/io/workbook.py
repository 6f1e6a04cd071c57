"""A sheet of an Excel workbook to a grid."""

import datetime
import io
import warnings
from collections.abc import Container
from functools import partial
from typing import Any

from smisis._core.io.findings import Findings, first_few, quote
from smisis._core.io.grid import Grid
from smisis._core.io.numbers import detect_decimal
from smisis._support.extras import require

Rows = dict[int, list[Any]]  # by row number


def workbook_grid(
    content: bytes, sheet: str | None, decimal: str | None, skip_lines: Container[int], notes: Findings
) -> tuple[Grid, str]:
    """The grid, and the decimal mark in which it spells numbers: that of the numbers stored as text."""
    sheets = _read_sheets(content, sheet)
    sizes = {name: sum(map(len, rows.values())) for name, rows in sheets.items()}
    largest = max(sizes, key=sizes.__getitem__)
    if others := [quote(name) for name, size in sizes.items() if size and name != largest]:
        notes.add(
            "Read the largest sheet, {}. To choose, use sheet=.", f"{quote(largest)}, not {first_few(others)}"
        )
    rows = {number: row for number, row in sheets[largest].items() if number not in skip_lines}
    texts = ([cell for cell in row if isinstance(cell, str)] for row in rows.values())
    decimal = decimal or detect_decimal(texts, points_may_group=False)
    spell = partial(_spell_row, width=max(map(len, rows.values()), default=0), decimal=decimal)
    return Grid(list(rows.values()), list(rows), spell), decimal


def _read_sheets(content: bytes, wanted: str | None) -> dict[str, Rows]:
    openpyxl = require("openpyxl", "excel", "Reading an Excel workbook")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other features that hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {
                sheet.title: _read_rows(sheet)
                for sheet in book.worksheets
                if sheet.title == wanted or (wanted is None and sheet.sheet_state == "visible")
            }
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise ValueError(f"The workbook is damaged ({error}). Open it in Excel and save it again.") from None
    if not sheets:
        names = first_few([quote(name) for name in book.sheetnames])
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
