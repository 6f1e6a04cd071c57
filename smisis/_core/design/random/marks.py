"""Tell the fit's own rows from new ones that merely have the same row numbers."""

from collections.abc import Collection, Sequence
from itertools import chain, islice

import numpy as np
import pandas as pd

from smisis._core.design.frames.table import DataTable
from smisis._core.design.rows.dataset import Dataset
from smisis._support.arrays import Indices
from smisis._support.ids import as_text, pair

NO_MARK = -1
_N_COLUMNS = 64  # enough to tell two people apart by their genotypes


def marks_by_number(dataset: Dataset, numbers: pd.Index) -> tuple[list[str], list[int]]:
    """Choose some columns, and mark the row of the data that has each of these `numbers`, used or not."""
    table = dataset.table.unrestricted or dataset.table
    responses = {name for expression in dataset.response_plan.expressions for name in expression.columns}
    names = _columns_to_mark(table, responses)
    marks = marks_of(table, names)
    marks = np.zeros(table.n_rows, np.intp) if marks is None else marks
    return names, np.append(marks, NO_MARK)[pair(numbers, as_text(table.index)).rows].tolist()


def _columns_to_mark(table: DataTable, left_out: Collection[str]) -> list[str]:
    """Choose the first few columns of numbers."""
    in_source = map(table.source.name, range(table.source.n_columns)) if table.source else ()
    names = chain(filter(table.is_numeric, table.names), in_source)
    return list(table.numbers(list(islice((name for name in names if name not in left_out), _N_COLUMNS))))


def marks_of(table: DataTable, names: Sequence[str]) -> Indices | None:
    """Compute a checksum of each row's values in these columns, or None if the table lacks any."""
    numbers = table.numbers(names)
    if not names or len(numbers) < len(names):
        return None
    # Single precision, so that a round trip through text changes nothing.
    with np.errstate(over="ignore"):
        values = np.nan_to_num(np.column_stack([numbers[name] for name in names]).astype(np.float32)) + 0.0
    return (pd.util.hash_pandas_object(pd.DataFrame(values), index=False).to_numpy() >> 33).astype(np.intp)
