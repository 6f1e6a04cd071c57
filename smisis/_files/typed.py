"""Parquet, whose columns already have names and types."""

import pandas as pd

from smisis._files.assembly import ANNOTATION_NOTE, check_unique, position_of
from smisis._files.findings import Findings, quote
from smisis._files.variables import clean, note_lookalikes
from smisis._support.extras import require


def parquet_frame(content: bytes, index_col: str | None, transpose: bool, notes: Findings) -> pd.DataFrame:
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    try:
        frame = parquet.ParquetFile(arrow.BufferReader(content)).read().to_pandas()
    except (arrow.ArrowException, OSError) as error:
        raise ValueError(f"The file is damaged or cut short ({error}). Copy or export it again.") from None
    if frame.empty:
        raise ValueError("The file has no rows of data.")
    names = [clean(str(name)) for name in frame.columns]
    check_unique(names, "column names")
    frame.columns = pd.Index(names)

    if index_col is None and transpose and isinstance(frame.index, pd.RangeIndex):
        index_col = names[0]
    if index_col is not None and index_col != frame.index.name:
        frame.index = pd.Index(frame.pop(names[position_of(index_col, names)]))
    others = [name for name, dtype in frame.dtypes.items() if not pd.api.types.is_numeric_dtype(dtype)]
    if transpose:
        for name in others:
            notes.add(ANNOTATION_NOTE, quote(name))
        frame = frame.drop(columns=others).rename(index=lambda name: clean(str(name))).rename_axis(None)
        check_unique(frame.index, "row names")
        return frame.T
    for name in others:
        labels = dict.fromkeys(value for value in frame[name] if isinstance(value, str))
        note_lookalikes(name, labels, notes)
    return frame
