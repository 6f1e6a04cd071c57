"""A laid-out grid to a frame whose floats share one block."""

import math
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.io.findings import Findings, first_few, quote
from smisis._core.io.layout import Layout
from smisis._core.io.lines import Row, read_row
from smisis._core.io.numbers import NumberFormat
from smisis._core.io.variables import clean, interpret
from smisis._support.arrays import Floats
from smisis._support.ids import is_id_name

_NAMELESS = ("", "Unnamed: 0")  # the second is what pandas makes of the first
_IDS_WITHIN = 20  # columns in which an id keeps its leading zeros
_LARGEST_EXACT_INTEGER = 2.0**53
ANNOTATION_NOTE = "Left out as annotation, since they hold text where samples hold numbers: {}."


def check_unique(names: Iterable[str], what: str) -> None:
    if repeated := [quote(name) for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"Repeated {what}: {first_few(repeated)}. Rename or remove the repeats.")


def position_of(name: str, names: list[str]) -> int:
    if name in names:
        return names.index(name)
    folded = {known.casefold(): known for known in names}
    nearest = [folded[match] for match in get_close_matches(name.casefold(), folded, n=1)]
    hint = (
        f"Did you mean {quote(nearest[0])}?" if nearest else f"It has {first_few(list(map(quote, names)))}."
    )
    raise ValueError(f"The table has no column {quote(name)} for index_col=. {hint}")


def samples_in_rows(
    layout: Layout, index_col: str | None, numbers: NumberFormat, notes: Findings
) -> pd.DataFrame:
    names, lines = list(layout.names), layout.body.line_numbers
    nameless = [j for j, name in enumerate(names) if name in _NAMELESS]
    ids = None if index_col is None else position_of(index_col, names)
    called_ids = [j for j, name in enumerate(names[:_IDS_WITHIN]) if is_id_name(name)]
    values, texts = _read_rows(layout, {0, ids or 0, *nameless, *called_ids}, numbers)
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
    check_unique((name for j, name in enumerate(names) if j == ids or j not in dropped), "column names")
    return _assemble(names, values.T, typed, dropped, index)


def _read_rows(
    layout: Layout, as_text: set[int], numbers: NumberFormat
) -> tuple[Floats, dict[int, list[str]]]:
    """The plain numbers, a row at a time, and the cells of every column that has anything else."""
    values = np.empty((len(layout.body), len(layout.names)))
    texts: dict[int, list[str]] = {j: [""] * len(values) for j in as_text}

    def keep_texts(i: int, row: Row) -> None:
        for j, cells in texts.items():
            cells[i] = sys.intern(row.cell(j))

    last_discovery = 0
    for i in range(len(values)):
        row = read_row(layout, i, numbers)
        if found := [j for j in row.odd if j not in texts]:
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


def _note_total_row(values: Floats, line: int, notes: Findings) -> None:
    last = values[-1]
    telling = np.isfinite(last) & (np.abs(last) > 1)
    with np.errstate(all="ignore"):
        is_sum = np.isclose(values[:-1].sum(axis=0), last, rtol=1e-4)[telling]
    if len(values) > 5 and is_sum.sum() > max(len(is_sum) / 2, 1):
        notes.add("Line {0} is the sum of the rest. If it is no sample, use skip_lines=[{0}].", str(line))


def _sample_of(layout: Layout) -> list[list[str]]:
    return [row + [""] * (len(layout.names) - len(row)) for row in layout.body.sample()]


def wordy_columns(layout: Layout, numbers: NumberFormat) -> list[int]:
    """Those that hold mostly text, judged on a few rows."""
    sample, wordy = _sample_of(layout), []
    for j in range(len(layout.names)):
        values = [numbers.parse(row[j]) for row in sample]
        if values.count(None) > 3 * sum(value is not None and not math.isnan(value) for value in values):
            wordy.append(j)
    return wordy


def _sort_columns(
    layout: Layout, index_col: str | None, numbers: NumberFormat, notes: Findings
) -> tuple[int, list[int]]:
    """Of a table with samples in its columns: the column of names, and those of the samples."""
    header, sample, wordy = layout.names, _sample_of(layout), wordy_columns(layout, numbers)
    used = [j for j, name in enumerate(header) if name or any(clean(row[j]) for row in sample)]
    if index_col is not None:
        labels = position_of(index_col, header)
    elif used[0] in wordy or all(clean(row[used[0]]).isdigit() for row in sample) or not wordy:
        labels = used[0]
    else:
        labels = wordy[0]
    annotation = set(wordy) - {labels} if 2 * len(wordy) <= len(used) + 1 else set()  # or the values are text
    for j in sorted(annotation):
        notes.add(ANNOTATION_NOTE, quote(header[j]))
    return labels, [j for j in used if j != labels and j not in annotation]


def samples_in_columns(
    layout: Layout, index_col: str | None, numbers: NumberFormat, notes: Findings
) -> pd.DataFrame:
    labels, samples = _sort_columns(layout, index_col, numbers, notes)

    def as_they_are(names: list[str]) -> list[str]:
        if "" in names:
            line = layout.body.line_numbers[names.index("")]
            raise ValueError(f"Line {line} has no name. Give it one, or take the names from index_col=.")
        check_unique(names, f"names in column {labels + 1}")
        return names

    return variables_in_rows(layout, samples, [labels], as_they_are, numbers, notes)


def variables_in_rows(
    layout: Layout,
    samples: list[int],
    labels: list[int],
    naming: Callable[..., list[str]],
    numbers: NumberFormat,
    notes: Findings,
) -> pd.DataFrame:
    """`naming` makes the variables' names from the cells of each of the columns `labels`."""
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
        if any(map(is_sample, row.odd)):
            cells = list(map(row.cell, samples))
            typed[i] = interpret(
                texts[0][i], cells, lambda k: f"for {quote(header[samples[k]])}", numbers, notes
            )
    return _assemble(naming(*texts), values, typed, set(), pd.Index([header[j] for j in samples]))


def _assemble(
    names: Sequence[str], values: Floats, typed: dict[int, Any], dropped: set[int], index: pd.Index | None
) -> pd.DataFrame:
    """`values` has a row for each name, which `typed` overrides."""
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
