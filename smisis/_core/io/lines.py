"""The rows of a table as numbers, with the text of the cells that are something else."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smisis._core.io.layout import Layout
from smisis._core.io.numbers import NumberFormat
from smisis._support.arrays import Floats

# Below these sizes, loading and calling the compiled parser costs more than it saves.
_CELLS_WORTH_SCANNING = 300_000
_WIDTH_WORTH_SCANNING = 16


class Row(NamedTuple):
    values: Floats
    odd: list[int]  # the cells that are not plain numbers, and NaN in `values`
    cell: Callable[[int], str]


def read_row(layout: Layout, position: int, numbers: NumberFormat) -> Row:
    row = _scanned(layout, position, numbers) if _is_worth_scanning(layout, numbers) else None
    if row is None:
        cells = layout.row(position)
        plain = list(map(numbers.parse_plain, cells))
        odd = [j for j, value in enumerate(plain) if value is None]
        row = Row(np.array(plain, dtype=np.float64), odd, cells.__getitem__)
    if numbers.missing_codes:
        row.values[np.isin(row.values, numbers.missing_codes)] = np.nan
    return row


def _is_worth_scanning(layout: Layout, numbers: NumberFormat) -> bool:
    width, sep = len(layout.names), layout.body.sep
    is_large = width >= _WIDTH_WORTH_SCANNING and width * len(layout.body) >= _CELLS_WORTH_SCANNING
    return is_large and sep in {"\t", ";", ",", "|", " "} - {numbers.decimal}


def _scanned(layout: Layout, position: int, numbers: NumberFormat) -> Row | None:
    """None for a row that is irregular or mostly text."""
    from smisis._core.io.scanning import scan  # imports numba

    body, width = layout.body, len(layout.names)
    sep = str(body.sep)
    line = f"{body.records[position].strip(' ')}{sep}\0".encode()
    values, unread, starts = np.empty(width + 1), np.empty(width + 1, bool), np.empty(width + 2, np.intp)
    count = scan(np.frombuffer(line, np.uint8), ord(sep), ord(numbers.decimal), values, unread, starts)

    def cell(j: int) -> str:
        return "".join(body.split(line[starts[j] : starts[j + 1] - 1].decode()))

    has_trailing_separator = count == width + 1 and not cell(width)
    if not (count == width or has_trailing_separator) or cell(width - 1) == layout.names[-1] != "":
        return None
    remaining = np.flatnonzero(unread[:width]).tolist()
    if len(remaining) > width / 2:
        return None
    plain = [numbers.parse_plain(cell(j)) for j in remaining]
    values[remaining] = np.array(plain, dtype=np.float64)
    return Row(values[:width], [j for j, value in zip(remaining, plain, strict=True) if value is None], cell)
