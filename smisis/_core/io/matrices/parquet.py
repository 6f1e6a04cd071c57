"""The numeric columns of a Parquet file, or of a folder of them, read by column."""

import threading
from collections import defaultdict
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.io.matrices.base import MatrixFile
from smisis._core.io.messages import reading, refuse_repeated_names
from smisis._core.io.paths import parquet_parts
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.checks import require
from smisis._support.ids import is_id_name
from smisis._support.notes import listed

_ROW_NUMBERS = ("__index_level_0__", "__null_dask_index__")  # an index without a name, in pandas and Dask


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
    if set(others) <= set(_ROW_NUMBERS) and _stored_range(schema) is None:
        others += [name for name in numeric if is_id_name(name) and types.is_integer(schema.field(name).type)]
        numeric = [name for name in numeric if name not in others]
    if len(others) > 1:
        # pandas stores the row numbers of a frame that was filtered; they are not ids.
        others = [
            name
            for name in others
            if name not in _ROW_NUMBERS or not types.is_integer(schema.field(name).type)
        ]
    if len(others) > 1:
        raise ValueError(
            f"{path} may hold numbers and one column of sample ids, but {len(others):,} columns are an "
            f"index or not numbers: {', '.join(map(repr, others[:5]))}. Move all but the ids to the data "
            "frame."
        )
    return np.array(numeric, dtype=object), others[0] if others else None


def _sample_ids(files: list[Any], id_column: str | None, path: Path) -> Array | None:
    n_rows = sum(file.metadata.num_rows for file in files)
    if id_column is None:
        ranges = [_stored_range(file.schema_arrow) for file in files]
        if any(
            one is None or len(one) != file.metadata.num_rows for one, file in zip(ranges, files, strict=True)
        ):
            return None
        return np.concatenate([np.asarray(one) for one in ranges])
    with reading(path):
        ids = np.concatenate([file.read([id_column]).column(0).to_pandas().to_numpy() for file in files])
    if len(set(map(str, ids))) == n_rows:
        return ids
    if id_column in _ROW_NUMBERS and ids.dtype.kind in "iu" and len(files) > 1:  # each part counts from 0
        return None
    raise ValueError(
        f"The column {id_column!r} of {path} is not a numeric predictor, and its values repeat, so it "
        "is not a sample id either. Move it to the data frame."
    )


def open_parquet(path: Path) -> MatrixFile:
    """Open a Parquet file of numeric columns and at most one column of sample ids."""
    return _stacked(_opened([path]), path)


def open_parquet_folder(folder: Path) -> list[MatrixFile]:
    """Open the Parquet files in a folder. Those with the same columns are the parts of one matrix's rows."""
    parts = parquet_parts(folder)
    alike = defaultdict(list)
    for part, file in zip(parts, _opened(parts), strict=True):
        alike[frozenset(file.schema_arrow.names)].append((part, file))
    matrices = []
    for group in alike.values():
        paths, files = zip(*group, strict=True)
        matrix = _stacked(list(files), folder if len(alike) == 1 else paths[0])
        if matrix.sample_ids is None and len({path.parent for path in paths}) > 1:
            raise ValueError(
                f"The rows of {folder} are sorted into subfolders and have no sample ids, so their order is "
                "lost. Write it again with a column of ids."
            )
        if matrix.sample_ids is None and len(paths) > 1:
            order = listed([path.name for path in paths])
            matrix = replace(matrix, remarks=(f"The rows of {folder.name} were taken in the order {order}.",))
        matrices.append(matrix)
    return matrices


def _opened(paths: list[Path]) -> list[Any]:
    parquet, files = require("pyarrow.parquet", "parquet", "Reading a Parquet file"), []
    for path in paths:
        with reading(path):
            files.append(parquet.ParquetFile(path))
    return files


def _stacked(files: list[Any], path: Path) -> MatrixFile:
    """Make one matrix of files that have the same columns, one below the other."""
    schema = files[0].schema_arrow
    refuse_repeated_names(schema.names, str(path))
    names, id_column = _sort_columns(schema, path)
    ids = _sample_ids(files, id_column, path)
    starts = np.cumsum([0, *(file.metadata.num_rows for file in files)]).tolist()
    one_at_a_time = threading.Lock()  # a Parquet reader is not safe to share

    def read(columns: slice | Indices) -> Floats:
        wanted = names[columns].tolist()
        values = np.empty((len(wanted), starts[-1]))
        for file, (start, stop) in zip(files, pairwise(starts), strict=True):
            with one_at_a_time:
                table = file.read(wanted, use_threads=False)
            for line, column in zip(values[:, start:stop], table.columns, strict=True):
                line[:] = (
                    column if column.type == "double" else column.cast("double", safe=False)
                ).to_numpy()
        return values.T

    is_numbered = ids is None and bool((schema.pandas_metadata or {}).get("index_columns"))
    return MatrixFile(path, read, starts[-1], names, ids, is_numbered=is_numbered)
