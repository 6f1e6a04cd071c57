"""What the formats with a row a gene have in common."""

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from smisis._core.io.assembly import position_of, variables_in_rows
from smisis._core.io.findings import quote
from smisis._core.io.grid import Grid
from smisis._core.io.layout import SKIPPED_NOTE, Layout
from smisis._core.io.numbers import NumberFormat
from smisis._core.io.request import Reading, Request
from smisis._core.io.symbols import distinct_names
from smisis._core.io.variables import clean, interpret
from smisis._support.marks import mark_annotations

_MOST_TITLES = 5


def first_cells(line: str, count: int) -> list[str]:
    """Of a line whose separator is not yet known."""
    cells = line[:1000].replace(";", "\t").replace(",", "\t").split("\t")
    return [clean(cell).strip('"') for cell in cells[:count]]


def leading_comments(lines: list[str]) -> int:
    """How many lines at the top are blank or begin with #."""
    is_data = (any(cells := first_cells(line, 9)) and not cells[0].startswith("#") for line in lines)
    return next((at for at, found in enumerate(is_data) if found), len(lines))


def header_at(lines: list[str], is_header: Callable[[list[str]], bool]) -> int | None:
    """The line whose first cells, in lower case, pass the test. Comments and a few titles may precede it."""
    top = leading_comments(lines)
    for at, line in enumerate(lines[top : top + _MOST_TITLES + 1], top):
        if is_header([cell.lower() for cell in first_cells(line, 100)]):
            return at
    return None


def note_titles(lines: list[str], request: Request) -> None:
    for number, line in enumerate(lines, 1):
        text = next(filter(None, first_cells(line, 9)), "#")
        if not text.startswith(("#", "sep=")) and number not in request.skip_lines:
            request.notes.add(SKIPPED_NOTE, f"line {number} ({quote(text)})")


def headed(grid: Grid, skipped: int = 0) -> Layout:
    """For a format whose first row is the header. The data begin `skipped` rows after it."""
    if len(grid) < 2 + skipped:
        raise ValueError("The file has no rows of data. It may be cut short: copy or download it again.")
    names = [clean(cell) for cell in grid.row(0)]
    while names and not names[-1]:
        names.pop()
    return Layout(names, grid.section(1 + skipped))


def measurements(
    layout: Layout, samples: Sequence[int], request: Request, numbers: NumberFormat, *, ids: int | None = None
) -> pd.DataFrame:
    """The first column names the genes, and the column `ids` tells apart those that it does not."""
    names = layout.names
    for j in (j for j in samples if not names[j]):
        raise ValueError(f"Column {j + 1:,} has no sample's name. Give it one.")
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


def described(
    frame: pd.DataFrame,
    usual: Mapping[str, Sequence[str]],
    on_request: Mapping[str, Sequence[str]],
    request: Request,
    numbers: NumberFormat,
) -> Reading:
    """With descriptions of the samples, as text, in front. `transpose` has always given the numbers alone."""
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
    return Reading(frame, is_transposed=True)
