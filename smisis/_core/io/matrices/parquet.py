"""The numeric columns of a Parquet file, read by column."""

import threading
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.io.matrices.base import (
    MatrixFile,
)
from smisis._core.io.messages import reading, refuse_repeated_names
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.checks import require
from smisis._support.ids import is_id_name


def _stored_range(schema: Any) -> pd.RangeIndex | None:
    """pandas stores evenly spaced ids as a range, and not as a column. Plain row numbers are no ids."""
    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and (
            is_id_name(index["name"]) or (index["start"], index["step"]) != (0, 1)
        ):
            return pd.RangeIndex(index["start"], index["stop"], index["step"])
    return None


def _sort_columns(schema: Any, path: Path) -> tuple[Array, str | None]:
    """Find the predictors, and the column of sample ids: pandas' index, text, or one called an id."""
    from pyarrow import types

    tests = (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal, types.is_null)
    index = [
        name for name in (schema.pandas_metadata or {}).get("index_columns", []) if isinstance(name, str)
    ]
    numeric: list[str] = []
    others: list[str] = []
    for field in schema:
        is_predictor = field.name not in index and any(test(field.type) for test in tests)
        (numeric if is_predictor else others).append(field.name)
    if set(others) <= {"__index_level_0__"} and _stored_range(schema) is None:
        others += [name for name in numeric if is_id_name(name) and types.is_integer(schema.field(name).type)]
        numeric = [name for name in numeric if name not in others]
    if len(others) > 1:
        # pandas stores the row numbers of a frame that was filtered; they are not ids.
        others = [
            name
            for name in others
            if name != "__index_level_0__" or not types.is_integer(schema.field(name).type)
        ]
    if len(others) > 1:
        raise ValueError(
            f"{path} may hold numbers and one column of sample ids, but {len(others):,} columns are an "
            f"index or not numbers: {', '.join(map(repr, others[:5]))}. Move all but the ids to the data "
            "frame."
        )
    return np.array(numeric, dtype=object), others[0] if others else None


def open_parquet(path: Path) -> MatrixFile:
    """Open a Parquet file of numeric columns and at most one column of sample ids."""
    parquet = require("pyarrow.parquet", "parquet", "Reading a Parquet file")
    with reading(path):
        file = parquet.ParquetFile(path)
        schema, n_rows = file.schema_arrow, file.metadata.num_rows
    refuse_repeated_names(schema.names, str(path))
    names, id_column = _sort_columns(schema, path)
    with reading(path):
        ids = None if id_column is None else file.read([id_column]).column(0).to_pandas().to_numpy()
    if ids is not None and len(set(map(str, ids))) < n_rows:
        raise ValueError(
            f"The column {id_column!r} of {path} is not a numeric predictor, and its values repeat, so it "
            "is not a sample id either. Move it to the data frame."
        )
    if ids is None and (stored := _stored_range(schema)) is not None and len(stored) == n_rows:
        ids = stored.to_numpy()
    one_at_a_time = threading.Lock()  # a Parquet reader is not safe to share

    def read(columns: slice | Indices) -> Floats:
        wanted = names[columns].tolist()
        with one_at_a_time:
            table = file.read(wanted, use_threads=False)
        values = np.empty((len(wanted), n_rows))
        for line, column in zip(values, table.columns, strict=True):
            line[:] = (column if column.type == "double" else column.cast("double", safe=False)).to_numpy()
        return values.T

    is_numbered = ids is None and bool((schema.pandas_metadata or {}).get("index_columns"))
    return MatrixFile(path, read, n_rows, names, ids, is_numbered=is_numbered)
