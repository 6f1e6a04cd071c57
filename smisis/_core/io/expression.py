"""What the formats with a row for each gene have in common."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from smisis._core.io.assembly import variables_in_rows
from smisis._core.io.cells import NumberFormat, clean, interpret
from smisis._core.io.grid import Grid
from smisis._core.io.layout import SKIPPED_NOTE, TableLayout
from smisis._core.io.messages import ReaderNotes, position_of, quote
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._support.ids import mark_annotations

_MOST_TITLES = 5

_BLANK = ("", "NA", "?", "---")


def first_cells(line: str, count: int) -> list[str]:
    """Split the start of a line whose separator is not yet known."""
    cells = line[:1000].replace(";", "\t").replace(",", "\t").split("\t")
    return [clean(cell).strip('"') for cell in cells[:count]]


def leading_comments(lines: list[str]) -> int:
    """Count the lines at the top that are blank or begin with #."""
    is_data = (any(cells := first_cells(line, 9)) and not cells[0].startswith("#") for line in lines)
    return next((at for at, found in enumerate(is_data) if found), len(lines))


def header_at(lines: list[str], is_header: Callable[[list[str]], bool]) -> int | None:
    """Find the line whose first cells, in lower case, pass the test. A few titles may precede it."""
    top = leading_comments(lines)
    for at, line in enumerate(lines[top : top + _MOST_TITLES + 1], top):
        if is_header([cell.lower() for cell in first_cells(line, 100)]):
            return at
    return None


def note_titles(lines: list[str], request: ReadRequest) -> None:
    for number, line in enumerate(lines, 1):
        text = next(filter(None, first_cells(line, 9)), "#")
        if not text.startswith(("#", "sep=")) and number not in request.skip_lines:
            request.notes.add(SKIPPED_NOTE, f"line {number} ({quote(text)})")


def with_header(grid: Grid, skipped: int = 0) -> TableLayout:
    """Lay out a grid whose first row is the header. The data begin `skipped` rows after it."""
    if len(grid) < 2 + skipped:
        raise ValueError("The file has no rows of data. It may be cut short: copy or download it again.")
    names = [clean(cell) for cell in grid.row(0)]
    while names and not names[-1]:
        names.pop()
    return TableLayout(names, grid.section(1 + skipped))


def measurements(
    layout: TableLayout,
    samples: Sequence[int],
    request: ReadRequest,
    numbers: NumberFormat,
    *,
    ids: int | None = None,
) -> pd.DataFrame:
    """Make a frame of samples by genes from the columns `samples` of a table with a row for each gene.

    The first column names the genes, and the column `ids` tells apart those that it does not.
    """
    names = layout.names
    if nameless := [j for j in samples if not names[j]]:
        raise ValueError(f"Column {nameless[0] + 1:,} has no sample's name. Give it one.")
    labels = 0 if request.names is None else position_of(request.names, names)
    others = [ids] if ids is not None and ids != labels else [0] if labels else []
    return variables_in_rows(
        layout,
        [j for j in samples if j != labels],
        [labels, *others],
        lambda symbols, ids=None: distinct_names(symbols, ids, request.notes),
        numbers,
        request.notes,
    )


def with_annotations(
    frame: pd.DataFrame,
    usual: Mapping[str, Sequence[str]],
    on_request: Mapping[str, Sequence[str]],
    request: ReadRequest,
    numbers: NumberFormat,
) -> ReadResult:
    """Put descriptions of the samples in front of the measurements.

    The `usual` ones are added unless the request is for numbers alone, and the others only if it wants them.
    """
    adds_usual = not (request.transpose or request.numbers_only)
    columns = {}
    for name, cells in {**on_request, **usual}.items():
        if (adds_usual and name in usual) or request.wants(name):
            own = f"sample_{name}" if name in frame.columns else name
            columns[own] = interpret(
                own, list(cells), lambda at: f"for {quote(frame.index[at])}", numbers, request.notes
            )
            request.notes.add("These descriptions of the samples became columns: {}.", quote(own))
    if columns:
        frame = pd.concat([pd.DataFrame(columns, frame.index), frame], axis=1)
        mark_annotations(frame, columns)
    return ReadResult(frame, is_transposed=True)


def distinct_names(symbols: Sequence[str], ids: Sequence[str] | None, notes: ReaderNotes) -> list[str]:
    """Name each gene by its symbol, made distinct.

    A blank symbol gives way to the id, and a shared one has the id added. Failing that, the row's number is
    added.
    """
    names = list(symbols)
    if ids is not None:
        counts = Counter(symbols)
        for at, (symbol, other) in enumerate(zip(symbols, ids, strict=True)):
            if other not in _BLANK and (symbol in _BLANK or counts[symbol] > 1):
                names[at] = other if symbol in _BLANK else f"{symbol}_{other}"
    counts = Counter(names)
    names = [name if name and counts[name] == 1 else f"{name}#{at + 1}" for at, name in enumerate(names)]
    for symbol, name in zip(symbols, names, strict=True):
        if name != symbol:
            notes.add("Blank or repeated names were made distinct: {}.", quote(name))
    return names
