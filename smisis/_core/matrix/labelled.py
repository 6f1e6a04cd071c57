"""Columns from holders that label their rows and columns: frames, AnnData and xarray."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.matrix.base import ColumnSource
from smisis._core.matrix.dense import DenseColumns
from smisis._core.matrix.names import Names
from smisis._core.matrix.sparse import SparseColumns
from smisis._support.ids import is_id_name, is_row_numbers

FromMatrix = Callable[[Any, Any, Any], ColumnSource]


def _labelled(make: FromMatrix, matrix: Any, names: Any, labels: pd.Index, what: str) -> ColumnSource:
    if names is not None:
        Names(names, len(names)).refuse_repeats(what)
    is_numbered = is_row_numbers(labels) and not is_id_name(labels.name)
    families = None
    if [str(name).lstrip("#") for name in labels.names] == ["FID", "IID"]:
        families, labels = labels.get_level_values(0).to_numpy(), labels.get_level_values(1)
    source = make(matrix, names, None if is_numbered else labels.to_numpy())
    source.is_numbered, source.family_ids = is_numbered, families
    return source


def indexed_by_ids(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame without row labels may have its sample ids as a column."""
    if frame.index.name is not None or frame.index.dtype.kind not in "iu":
        return frame
    if {"FID", "IID"} <= set(frame.columns[:2]):
        return frame.set_index(["FID", "IID"])
    found = [
        name
        for name, dtype in zip(frame.columns, frame.dtypes, strict=True)
        if dtype.kind in "OU" or (dtype.kind in "iu" and is_id_name(name))
    ]
    is_id = len(found) == 1 and frame.columns.is_unique and frame[found[0]].is_unique
    return frame.set_index(found) if is_id and len(frame.columns) > 1 else frame


def from_frame(frame: pd.DataFrame) -> ColumnSource:
    frame = indexed_by_ids(frame)
    dtypes = set(frame.dtypes)
    if not all(dtype.kind in "biuf" for dtype in dtypes):
        name, dtype = next((name, dtype) for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf")
        raise TypeError(
            f"A column source holds only numbers, but {name!r} is {dtype}. Move it to the data, or "
            "make it the index if it holds the sample ids."
        )
    if dtypes and all(isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in dtypes):
        matrix = frame.sparse.to_coo()  # type: ignore[attr-defined]
        return _labelled(SparseColumns, matrix, frame.columns, frame.index, "the DataFrame")
    is_plain = all(isinstance(dtype, np.dtype) for dtype in dtypes)
    values = (
        frame.to_numpy(np.result_type(bool, *dtypes)) if is_plain else frame.to_numpy(float, na_value=np.nan)
    )
    return _labelled(DenseColumns, values, frame.columns, frame.index, "the DataFrame")


def from_polars(frame: Any) -> ColumnSource:
    if all(dtype.is_float() for dtype in frame.dtypes):
        return DenseColumns(frame.to_numpy(), frame.columns)
    source = from_frame(pd.DataFrame({column.name: column.to_numpy() for column in frame.get_columns()}))
    source.is_numbered = False  # polars has no row labels
    return source


def from_anndata(annotated: Any, make: FromMatrix) -> ColumnSource:
    """Or from its `raw`."""
    if annotated.X is None:
        raise ValueError("The AnnData has no X. Put a layer there: adata.X = adata.layers[name].")
    return _labelled(make, annotated.X, annotated.var_names, annotated.obs_names, "the AnnData")


def from_xarray(array: Any, make: FromMatrix) -> ColumnSource:
    if array.ndim != 2:
        return make(array.data, None, None)
    labels, names = (array.indexes.get(dimension) for dimension in array.dims)
    if names is not None and is_row_numbers(names):
        names = None
    if labels is None:
        return make(array.data, names, None)
    return _labelled(make, array.data, names, labels, "the DataArray")
