"""The cells of a table to a DataFrame, whose floats share one block of memory."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smisis._core.io.cells import NumberFormat, clean, interpret, may_name_ids, merged_as_numbers
from smisis._core.io.layout import TableLayout
from smisis._core.io.messages import ReaderNotes, check_unique, position_of, quote
from smisis._support.arrays import Floats
from smisis._support.ids import is_id_name

# Below these sizes, loading and calling the compiled parser costs more than it saves.
_CELLS_WORTH_SCANNING = 300_000
_WIDTH_WORTH_SCANNING = 16

_NAMELESS = ("", "Unnamed: 0")  # the second is what pandas makes of the first
_IDS_WITHIN = 20  # columns in which an id keeps its leading zeros
_LARGEST_EXACT_INTEGER = 2.0**53
ANNOTATION_NOTE = "Left out as annotation, since they hold text where samples hold numbers: {}."


class ParsedRow(NamedTuple):
    """A row as numbers, with access to the text of the cells that are something else."""

    values: Floats
    irregular: list[int]  # the cells that are not plain numbers, and NaN in `values`
    cell: Callable[[int], str]


def read_row(layout: TableLayout, position: int, numbers: NumberFormat) -> ParsedRow:
    """Parse a row of the body, with the compiled scanner if the table is large."""
    row = _scanned(layout, position, numbers) if _is_worth_scanning(layout, numbers) else None
    if row is None:
        cells = layout.row(position)
        plain = list(map(numbers.parse_plain, cells))
        irregular = [j for j, value in enumerate(plain) if value is None]
        row = ParsedRow(np.array(plain, dtype=np.float64), irregular, cells.__getitem__)
    if numbers.missing_codes:
        row.values[np.isin(row.values, numbers.missing_codes)] = np.nan
    return row


def _is_worth_scanning(layout: TableLayout, numbers: NumberFormat) -> bool:
    width, sep = len(layout.names), layout.body.sep
    is_large = width >= _WIDTH_WORTH_SCANNING and width * len(layout.body) >= _CELLS_WORTH_SCANNING
    return is_large and sep in {"\t", ";", ",", "|", " "} - {numbers.decimal}


def _scanned(layout: TableLayout, position: int, numbers: NumberFormat) -> ParsedRow | None:
    """Parse a row with the compiled scanner, or return None if it is irregular or mostly text."""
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
    return ParsedRow(
        values[:width], [j for j, value in zip(remaining, plain, strict=True) if value is None], cell
    )


def samples_in_rows(
    layout: TableLayout, index_col: str | None, numbers: NumberFormat, notes: ReaderNotes
) -> pd.DataFrame:
    """Make the frame of a table that has a row for each sample."""
    names, lines = list(layout.names), layout.body.line_numbers
    nameless = [j for j, name in enumerate(names) if name in _NAMELESS]
    ids = None if index_col is None else position_of(index_col, names)
    called_ids = [j for j, name in enumerate(names[:_IDS_WITHIN]) if is_id_name(name)]
    as_text = {0, ids or 0, *nameless, *called_ids}
    possible_ids = {j for j, name in enumerate(names[:_IDS_WITHIN]) if may_name_ids(name)} - as_text
    values, texts = _read_rows(layout, as_text | possible_ids, numbers)
    for j in possible_ids:
        if np.isfinite(values[:, j]).all() and not merged_as_numbers(texts[j], numbers):
            del texts[j]  # plain numbers, even with leading zeros
    _note_total_row(values, lines[-1], notes)

    dropped = {j for j in nameless if not any(map(clean, texts[j]))}
    first = next(j for j in range(len(names)) if j not in dropped)
    index = None
    if first in nameless:
        dropped.add(first)
        index = _row_names(texts[first])
    if ids is not None:
        dropped.add(ids)
        index = pd.Index([clean(cell) or None for cell in texts[ids]], name=index_col)
    for j in sorted(set(nameless) - dropped):
        names[j] = f"column_{j + 1}"
        notes.add("Columns without a name were named by their place: {}.", names[j])

    typed = {
        j: interpret(names[j], cells, lambda i: f"on line {lines[i]}", numbers, notes)
        for j, cells in sorted(texts.items())
        if j not in dropped
    }
    if index is None and not called_ids and 0 in typed and typed[0].dtype.kind == "f":
        _note_merged_ids(names[0], texts[0], numbers, notes)
    check_unique((name for j, name in enumerate(names) if j == ids or j not in dropped), "column names")
    return _assemble(names, values.T, typed, dropped, index)


def _note_merged_ids(name: str, cells: list[str], numbers: NumberFormat, notes: ReaderNotes) -> None:
    """Note a first column of numbers that tells the rows apart only as text, as ids of any name would."""
    if len(set(cells)) == len(cells) and (merged := merged_as_numbers(cells, numbers)):
        notes.add(
            "Different cells were read as one number: {}. If they are sample ids, use index_col=.",
            f"{quote(name)} has {quote(merged[0])} and {quote(merged[1])}",
        )


def _read_rows(
    layout: TableLayout, as_text: set[int], numbers: NumberFormat
) -> tuple[Floats, dict[int, list[str]]]:
    """Read the plain numbers, a row at a time, and the cells of every column that has anything else."""
    values = np.empty((len(layout.body), len(layout.names)))
    texts: dict[int, list[str]] = {j: [""] * len(values) for j in as_text}

    def keep_texts(i: int, row: ParsedRow) -> None:
        for j, cells in texts.items():
            cells[i] = sys.intern(row.cell(j))

    last_discovery = 0
    for i in range(len(values)):
        row = read_row(layout, i, numbers)
        if found := [j for j in row.irregular if j not in texts]:
            texts.update({j: [""] * len(values) for j in found})
            last_discovery = i
        values[i] = row.values
        keep_texts(i, row)
    for i in range(last_discovery):
        keep_texts(i, read_row(layout, i, numbers))
    return values, texts


def _row_names(cells: list[str]) -> pd.Index:
    names = [clean(cell) or None for cell in cells]
    for start in (0, 1):  # pandas' and R's row numbers
        if all(name == str(number) for number, name in enumerate(names, start)):
            return pd.RangeIndex(start, start + len(names))
    return pd.Index(names)


def _note_total_row(values: Floats, line: int, notes: ReaderNotes) -> None:
    last = values[-1]
    telling = np.isfinite(last) & (np.abs(last) > 1)
    with np.errstate(all="ignore"):
        is_sum = np.isclose(values[:-1].sum(axis=0), last, rtol=1e-4)[telling]
    if len(values) > 5 and is_sum.sum() > max(len(is_sum) / 2, 1):
        notes.add("Line {0} is the sum of the rest. If it is no sample, use skip_lines=[{0}].", str(line))


def _sample_of(layout: TableLayout) -> list[list[str]]:
    return [row + [""] * (len(layout.names) - len(row)) for row in layout.body.sample()]


def text_columns(layout: TableLayout, numbers: NumberFormat) -> list[int]:
    """Find the columns that hold mostly text, judged on a few rows."""
    sample, textual = _sample_of(layout), []
    for j in range(len(layout.names)):
        values = [numbers.parse(row[j]) for row in sample]
        if values.count(None) > 3 * sum(value is not None and not math.isnan(value) for value in values):
            textual.append(j)
    return textual


def _sort_columns(
    layout: TableLayout, index_col: str | None, numbers: NumberFormat, notes: ReaderNotes
) -> tuple[int, list[int]]:
    """Find the column of variables' names, and those of the samples, in a transposed table."""
    header, sample, textual = layout.names, _sample_of(layout), text_columns(layout, numbers)
    used = [j for j, name in enumerate(header) if name or any(clean(row[j]) for row in sample)]
    is_meant = header[used[0]] in _NAMELESS or is_id_name(header[used[0]])  # though names look like decimals
    is_meant = is_meant or all(clean(row[used[0]]).isdigit() for row in sample)
    if index_col is not None:
        labels = position_of(index_col, header)
    elif is_meant or used[0] in textual or not textual:
        labels = used[0]
    else:
        labels = textual[0]
    # If most columns are text, that text is the values.
    annotation = set(textual) - {labels} if 2 * len(textual) <= len(used) + 1 else set()
    for j in sorted(annotation):
        notes.add(ANNOTATION_NOTE, quote(header[j]))
    return labels, [j for j in used if j != labels and j not in annotation]


def samples_in_columns(
    layout: TableLayout, index_col: str | None, numbers: NumberFormat, notes: ReaderNotes
) -> pd.DataFrame:
    """Make the frame of a table that has a column for each sample."""
    labels, samples = _sort_columns(layout, index_col, numbers, notes)

    def as_they_are(names: list[str]) -> list[str]:
        if "" in names:
            line = layout.body.line_numbers[names.index("")]
            raise ValueError(f"Line {line} has no name. Give it one, or take the names from index_col=.")
        check_unique(names, f"names in column {labels + 1}")
        return names

    return variables_in_rows(layout, samples, [labels], as_they_are, numbers, notes)


def variables_in_rows(
    layout: TableLayout,
    samples: list[int],
    labels: list[int],
    naming: Callable[..., list[str]],
    numbers: NumberFormat,
    notes: ReaderNotes,
) -> pd.DataFrame:
    """Make a frame with a row for each of the table's columns `samples`.

    `naming` makes the variables' names from the cells of each of the columns `labels`.
    """
    header, lines = layout.names, layout.body.line_numbers
    check_unique((header[j] for j in samples), "sample names")
    texts: list[list[str]] = [[] for _ in labels]
    typed = {}
    values = np.empty((len(lines), len(samples)))
    positions, is_sample = np.array(samples, dtype=np.intp), set(samples).__contains__
    for i in range(len(lines)):
        row = read_row(layout, i, numbers)
        for cells, j in zip(texts, labels, strict=True):
            cells.append(clean(row.cell(j)))
        values[i] = row.values[positions]
        if any(map(is_sample, row.irregular)):
            cells = list(map(row.cell, samples))
            typed[i] = interpret(
                texts[0][i], cells, lambda k: f"for {quote(header[samples[k]])}", numbers, notes
            )
    return _assemble(naming(*texts), values, typed, set(), pd.Index([header[j] for j in samples]))


def _assemble(
    names: Sequence[str], values: Floats, typed: dict[int, Any], dropped: set[int], index: pd.Index | None
) -> pd.DataFrame:
    """Make a frame from `values`, which has a row for each name. Whole numbers become integers.

    `typed` overrides some variables, and `dropped` leaves some out.
    """
    others = {}
    for j, column in typed.items():
        if column.dtype == np.float64:
            values[j] = column
        else:
            others[j] = column
    numeric = np.ones(len(names), dtype=bool)
    numeric[[*others, *dropped]] = False
    whole = numeric & (values[:, :8] == np.rint(values[:, :8])).all(axis=1)  # rules out most floats at once
    for start in range(0, len(names), 1024):
        part = start + np.flatnonzero(whole[start : start + 1024])
        block = values[part]
        whole[part] = ((block == np.rint(block)) & (np.abs(block) < _LARGEST_EXACT_INTEGER)).all(axis=1)

    parts = [pd.DataFrame(others, index=range(values.shape[1]))]
    for chosen, dtype in ((numeric & ~whole, np.float64), (whole, np.int64)):
        block = np.ascontiguousarray(values[chosen], dtype=dtype)
        parts.append(pd.DataFrame(block.T, columns=np.flatnonzero(chosen), copy=False))
    frame = pd.concat(parts, axis=1).sort_index(axis=1)
    frame.columns = pd.Index([names[j] for j in frame.columns.to_numpy(dtype=int)])
    if index is not None:
        frame.index = index
    return frame
