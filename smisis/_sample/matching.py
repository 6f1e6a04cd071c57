"""Match the rows of a frame with those of the column source beside it."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smisis._columns import ColumnSource, as_source
from smisis._frames import cells
from smisis._frames.frames import is_renumbering
from smisis._support.arrays import Array, Indices
from smisis._support.notes import Notes
from smisis._support.phrases import counted, listed

_ID_NAME = re.compile(r"#?(i|e|sample|subject|patient|individual|participant)?[ _.]?id|sample", re.I)


@dataclass(frozen=True)
class Join:
    source: ColumnSource  # with the frame's rows; an unmatched one holds some other row
    unmatched: Array  # for each row of the frame
    id_column: str | None = None


def join(frame: pd.DataFrame, columns: Any, notes: Notes) -> Join:
    """By sample id where both have one, or else by position. A DataFrame's ids are its index."""
    source = as_source(columns)
    labels: Any = source.sample_ids
    offered: dict[str | None, pd.Index] = {}
    if isinstance(columns, pd.DataFrame):
        labels = None if columns.index.equals(frame.index) else columns.index
        if is_renumbering(columns.index, frame.index):
            notes.add(
                "The data and columns= are both numbered from 0, in different orders, and were matched by "
                "those numbers. If their rows already go together, reset both indexes.",
                alert=True,
            )
        offered = {} if labels is None else {**_possible_ids(frame, labels), None: _as_text(frame.index)}
    elif labels is not None:
        offered = _possible_ids(frame, labels)
    if offered:
        ids = _as_text(labels)
        firsts = np.flatnonzero(~ids.duplicated())
        found = {name: ids[firsts].get_indexer(own) for name, own in offered.items()}
        best = max(found, key=lambda name: int((found[name] >= 0).sum()))
        if (found[best] >= 0).any():
            if not ids.is_unique:
                repeats = listed(list(ids[ids.duplicated()].unique()))
                raise ValueError(f"The sample ids of columns= repeat: {repeats}. Give each row its own id.")
            return _by_id(source, ids, offered[best], found[best], best, notes)
        named = [own for name, own in offered.items() if _is_meant_as_id(frame, name)]
        if named and not _is_numbering(ids):
            raise ValueError(
                f"No sample id of the data ({listed(list(named[0]))}) is among those of columns= "
                f"({listed(list(ids))}). Make them agree, or drop the data's ids to match rows by position."
            )
    if source.n_rows != len(frame):
        raise ValueError(
            f"The data has {len(frame):,} rows and columns= has {source.n_rows:,}. They must have the same "
            "rows, or both have sample ids (in the data, as its index or a column)."
        )
    if labels is not None:
        _refuse_unnamed_ids(frame, labels)
        notes.add("The data has none of the sample ids of columns=, so their rows were matched by position.")
    return Join(source, np.zeros(len(frame), dtype=bool))


def _refuse_unnamed_ids(frame: pd.DataFrame, labels: Any) -> None:
    """Numbers under another name than "id" may be the ids or a measurement, so the user has to say."""
    ids = _as_text(labels)
    for at in (at for at, dtype in enumerate(frame.dtypes) if dtype.kind in "iu"):
        column = frame.iloc[:, at]
        if column.is_unique and (own := _as_text(column)).isin(ids).all() and not own.equals(ids):
            raise ValueError(
                f"The column {column.name!r} holds the sample ids of columns=, in another order. If it is "
                f"the id, use data.set_index({column.name!r}). If not, index the data by its ids."
            )


def _as_text(values: Any) -> pd.Index:
    texts = [
        str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()
        for value in values
    ]
    return pd.Index(texts, dtype=object)


def _is_meant_as_id(frame: pd.DataFrame, name: str | None) -> bool:
    return frame.index.dtype.kind not in "iu" if name is None else bool(_ID_NAME.fullmatch(name))


def _possible_ids(frame: pd.DataFrame, ids: Array) -> dict[str | None, pd.Index]:
    """Under None, the index. Row numbers are not ids: 0, 1, 2 would match the ids 1, 2, 3 one row off."""
    offered: dict[str | None, pd.Index] = {}
    for at, (name, dtype) in enumerate(zip(map(str, frame.columns), frame.dtypes, strict=True)):
        if _ID_NAME.fullmatch(name) or (
            not cells.is_number_type(dtype) and _is_distinct_text(frame.iloc[:, at])
        ):
            offered[name] = _as_text(frame.iloc[:, at])
    index = frame.index
    if index.name is None and index.dtype.kind in "iu" and len(index):
        may_be_row_numbers = index.min() == 0 or index.max() < len(ids)
        if may_be_row_numbers and not _is_numbering(ids):
            return offered
    return {**offered, None: _as_text(index)}


def _is_numbering(ids: Any) -> bool:
    return set(_as_text(ids)) == set(map(str, range(len(ids))))


def _is_distinct_text(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column.astype(object)) == "string" and column.dropna().is_unique


def _by_id(
    source: ColumnSource, ids: pd.Index, own: pd.Index, rows: Indices, id_column: str | None, notes: Notes
) -> Join:
    unmatched = rows < 0
    by = "its index" if id_column is None else f"its column {id_column!r}"
    notes.add(f"The data was matched with the sample ids of columns= by {by}.")
    if unmatched.any():
        notes.add(
            f"Dropped {counted(int(unmatched.sum()), 'row')} whose sample id is not in columns=: "
            f"{listed(list(own[unmatched]))}.",
            alert=True,
        )
    unused = ids.delete(np.unique(rows[~unmatched]))
    if len(unused):
        notes.add(
            f"Left out {counted(len(unused), 'sample')} of columns= that the data lacks: "
            f"{listed(list(unused))}."
        )
    return Join(source.select_rows(np.where(unmatched, rows.max(), rows)), unmatched, id_column)
