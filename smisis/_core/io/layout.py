"""Where the table lies in a grid: its header, and the titles, notes and totals around it."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import takewhile

from smisis._core.io.cells import NumberFormat, clean
from smisis._core.io.grid import Grid
from smisis._core.io.messages import ReaderNotes, quote

SKIPPED_NOTE = "Skipped as titles, notes or totals: {}."
_COLUMNS_JUDGED = 200
_TOTAL = re.compile(r"((grand|sub) ?)?totals?:?|(sum|summe|gesamt|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class TableLayout:
    """The names of a table's columns, and the rows that hold its data."""

    names: list[str]  # empty where a column has none
    body: Grid
    has_short_header: bool = False  # the first column had no cell in it

    def row(self, position: int) -> list[str]:
        """Return a row of the body with a cell for each name, or raise an error that names its line."""
        cells, width = self.body.row(position), len(self.names)
        line = self.body.line_numbers[position]
        if cells[:width] == self.names:
            raise ValueError(f"Line {line} repeats the header. Remove it, or use skip_lines=[{line}].")
        if len(cells) == width:
            return cells
        if any(map(clean, cells[width:])) or any(self.names[len(cells) :]):
            raise ValueError(
                f"Line {line} has {len(cells):,} cells, but the header has {width:,}. Look for a stray or "
                f"missing {self.body.sep!r}, or a file cut short; if that is not the separator, use sep=."
            )
        return cells[:width] + [""] * (width - len(cells))


class _RowPattern:
    """What the rows of data look like, judged on a sample, and how far a given row is like them."""

    def __init__(self, grid: Grid, numbers: NumberFormat) -> None:
        self._numbers = numbers
        rows = [_judged(row) for row in grid.section(len(grid) // 2).sample()]
        filled = Counter(j for row in rows for j, cell in enumerate(row) if cell)
        numeric = Counter(j for row in rows for j, cell in enumerate(row) if numbers.is_number(cell))
        self.width = sum(count > len(rows) / 4 for count in filled.values())
        self._numeric = sorted(j for j, count in numeric.items() if count > filled[j] / 2)

    def above_numbers(self, row: list[str]) -> list[str]:
        return [row[j] for j in self._numeric if j < len(row)]

    def is_sparse(self, row: list[str]) -> bool:
        return 2 * _filled(row) < self.width

    def is_text(self, row: list[str]) -> bool:
        """Test whether a row has words, and no numbers, where the data have numbers."""
        cells = self.above_numbers(row)
        words = sum(self._numbers.parse(cell) is None for cell in cells)
        return 3 * words > len(cells) and not any(map(self._numbers.is_number, cells))


def find_layout(grid: Grid, numbers: NumberFormat, transpose: bool, notes: ReaderNotes) -> TableLayout:
    """Find the header and the body of a grid, and note the titles and totals that are left out."""
    if len(grid) < 2:
        raise ValueError("The file has no rows of data." if len(grid) else "The file is empty.")
    shape = _RowPattern(grid, numbers)
    top = _header_position(grid, shape)
    _note_skipped(grid.section(0, top), notes)
    body = _above_footers(grid.section(top + 1), shape, numbers, notes)
    names = [clean(cell) for cell in grid.row(top)]
    _check_names_are_not_data(names, grid.line_numbers[top], shape, numbers, notes)
    # In a transposed table such a row is a variable like any other: the class, say.
    if not transpose and len(body) > 2 and _is_second_header(_judged(body.row(0)), shape, numbers):
        upper, lower = grid.line_numbers[top : top + 2]
        raise ValueError(
            f"Lines {upper} and {lower} both look like headers (names, units or groups). Leave out the one "
            f"that does not name the columns, as in skip_lines=[{lower}]; if the samples are in the columns, "
            "use transpose=True."
        )
    aligned = _align_names(names, body, notes)
    return TableLayout(aligned, body, has_short_header=bool(names[0]) and not aligned[0])


def without_footers(layout: TableLayout, numbers: NumberFormat, notes: ReaderNotes) -> TableLayout:
    return TableLayout(
        layout.names, _above_footers(layout.body, _RowPattern(layout.body, numbers), numbers, notes)
    )


def _above_footers(body: Grid, shape: _RowPattern, numbers: NumberFormat, notes: ReaderNotes) -> Grid:
    bottom = len(body)
    while bottom > 1 and _is_footer(body.section(0, bottom), shape, numbers):
        bottom -= 1
    _note_skipped(body.section(bottom), notes)
    return body.section(0, bottom)


def _note_skipped(rows: Grid, notes: ReaderNotes) -> None:
    for number, row in zip(rows.line_numbers, rows, strict=True):
        text = next(filter(None, map(clean, row)), "")
        notes.add(SKIPPED_NOTE, f"line {number} ({quote(text)})")


def _judged(row: list[str]) -> list[str]:
    return [clean(cell) for cell in row[:_COLUMNS_JUDGED]]


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _is_second_header(row: list[str], shape: _RowPattern, numbers: NumberFormat) -> bool:
    # One word in one column is more likely a bad cell, which is reported as such.
    cells = [cell for cell in shape.above_numbers(row) if cell not in numbers.missing]
    return len(cells) > 1 and not any(map(numbers.is_number, cells))


def _header_position(grid: Grid, shape: _RowPattern) -> int:
    """Find the first row that is full enough, unless a row with more names comes before the data."""
    for position in range(len(grid) - 1):
        row = _judged(grid.row(position))
        is_comment = row[0].startswith(("# ", "##")) or row[0] == "#" and grid.sep == " "
        # A lone name above two columns is R's header only in the forms that R writes.
        is_title = (
            shape.width == 2 and row[0] and _filled(row) == 1 and (len(row) > 1 or grid.sep in (",", ";"))
        )
        if shape.is_sparse(row) or is_title or (is_comment and len(grid.row(position)) != len(grid.row(-1))):
            continue
        following = map(_judged, grid.section(position + 1))
        before_data = takewhile(lambda later: shape.is_sparse(later) or shape.is_text(later), following)
        if all(len(set(later) - {""}) <= len(set(row) - {""}) for later in before_data):
            return position
    return 0


def _is_footer(body: Grid, shape: _RowPattern, numbers: NumberFormat) -> bool:
    """Test whether the last row is a note or a total."""
    row = [clean(cell) for cell in body.row(-1)]
    column, label = next(((j, cell) for j, cell in enumerate(row) if cell), (0, ""))
    if _TOTAL.fullmatch(label):
        return all(label not in earlier[column : column + 1] for earlier in body.section(0, -1))
    # A lone word may be the id of a sample without values, or all that is left of a line cut short.
    is_prose = " " in label or not label[:1].isalnum()
    is_alone = _filled(row) == 1 and (shape.width > 2 or len(row) < shape.width)
    return is_alone and is_prose and numbers.parse(label) is None


def _check_names_are_not_data(
    names: list[str], line: int, shape: _RowPattern, numbers: NumberFormat, notes: ReaderNotes
) -> None:
    cells = [cell for cell in shape.above_numbers(names) if cell]
    if not cells or not all(map(numbers.is_number, cells)):
        return
    values = [numbers.parse(cell) or 0.0 for cell in cells]
    could_be_names = all(map(str.isdigit, cells)) or sorted(values) in (values, values[::-1])  # ids, spectra
    if not could_be_names or len(set(values)) < len(values):
        raise ValueError(f"Line {line} holds data, not names. Add a first line that names the columns.")
    if len(cells) < 5 or all(map(numbers.is_number, names[:_COLUMNS_JUDGED])):
        notes.add("The numbers on line {} were taken as names. If they are data, add a header.", str(line))


def _align_names(names: list[str], body: Grid, notes: ReaderNotes) -> list[str]:
    """Add the name that R's write.table leaves out of the header, above the row names."""
    named = max((j + 1 for j, name in enumerate(names) if name), default=0)
    sample = body.sample()
    if sum(len(row) > named and bool(clean(row[named])) for row in sample) <= len(sample) / 2:
        return names
    if len(names) > named or not names[0] or len({row[0] for row in sample}) < len(sample):
        raise ValueError(
            f"Column {named + 1:,} has values but no name, so the names may be shifted. Give every column a "
            "name, and check for values that hold the separator."
        )
    if body.sep == "," or named == 1:  # a decimal comma or a title would look the same
        notes.add(
            "The header is a cell short, so the first column ({}, ...) names the rows.", quote(sample[0][0])
        )
    return ["", *names]
