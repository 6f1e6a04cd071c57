"""Column sources from the arrays, frames and stores of other libraries."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from smisis._core.io.messages import reading, refuse_repeated_names
from smisis._core.matrix.base import ColumnSource, Names
from smisis._core.matrix.cluster import from_dask
from smisis._core.matrix.dense import DenseColumns
from smisis._core.matrix.sparse import SparseColumns
from smisis._core.matrix.stored import require_matrix
from smisis._core.matrix.streamed import StreamedColumns
from smisis._support.ids import is_id_name, is_row_numbers
from smisis._support.notes import listed

FromMatrix = Callable[[Any, Any, Any], ColumnSource]


def labelled(make: FromMatrix, matrix: Any, names: Any, labels: pd.Index, what: str) -> ColumnSource:
    """Make a source from a matrix, with its row labels as sample ids unless they are row numbers."""
    if names is not None:
        refuse_repeated_names(Names(names, len(names)).all(), what)
    is_numbered = is_row_numbers(labels) and not is_id_name(labels.name)
    families = None
    if [str(name).lstrip("#") for name in labels.names] == ["FID", "IID"]:
        families, labels = labels.get_level_values(0).to_numpy(), labels.get_level_values(1)
    source = make(matrix, names, None if is_numbered else labels.to_numpy())
    source.is_numbered, source.family_ids = is_numbered, families
    return source


def indexed_by_ids(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a column of sample ids to the index of a frame that has no row labels."""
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
        return labelled(SparseColumns, matrix, frame.columns, frame.index, "the DataFrame")
    is_plain = all(isinstance(dtype, np.dtype) for dtype in dtypes)
    values = (
        frame.to_numpy(np.result_type(bool, *dtypes)) if is_plain else frame.to_numpy(float, na_value=np.nan)
    )
    return labelled(DenseColumns, values, frame.columns, frame.index, "the DataFrame")


def from_polars(frame: Any) -> ColumnSource:
    if all(dtype.is_float() for dtype in frame.dtypes):
        return DenseColumns(frame.to_numpy(), frame.columns)
    source = from_frame(pd.DataFrame({column.name: column.to_numpy() for column in frame.get_columns()}))
    source.is_numbered = False  # polars has no row labels
    return source


def from_anndata(annotated: Any) -> ColumnSource:
    """Make a source from the X of an AnnData, or of its `raw`."""
    if annotated.X is None:
        raise ValueError(
            "The AnnData has no X. Put a layer there: adata.X = adata.layers[name]. Its layers are "
            f"{listed(list(annotated.layers)) or 'none'}."
        )
    return labelled(from_matrix, annotated.X, annotated.var_names, annotated.obs_names, "the AnnData")


def from_xarray(array: Any) -> ColumnSource:
    if array.ndim != 2:
        return from_matrix(array.data)
    labels, names = (array.indexes.get(dimension) for dimension in array.dims)
    if names is not None and is_row_numbers(names):
        names = None
    if labels is None:
        return from_matrix(array.data, names)
    return labelled(from_matrix, array.data, names, labels, "the DataArray")


def is_a(holder: Any, module: str, class_name: str) -> bool:
    """Test for an instance without importing its package. If that is not imported yet, it has none."""
    return isinstance(holder, getattr(sys.modules.get(module), class_name, ()))


def from_matrix(matrix: Any, names: Any = None, ids: Any = None) -> ColumnSource:
    if sparse.issparse(matrix):
        return SparseColumns(matrix, names, ids)
    if is_a(matrix, "dask.array", "Array"):
        return from_dask(matrix, names, ids)
    if is_a(matrix, "anndata.abc", "CSRDataset"):  # stored by row, so no column can be read alone
        with reading("the AnnData file"):
            matrix = matrix.to_memory()
        return SparseColumns(matrix, names, ids)
    if (
        is_a(matrix, "anndata.abc", "CSCDataset")
        or is_a(matrix, "h5py", "Dataset")
        or is_a(matrix, "zarr", "Array")
    ):
        require_matrix(matrix.shape, matrix.dtype, "The stored array of predictors")
        return StreamedColumns(
            lambda columns: matrix[:, columns], "the stored array", matrix.shape, names, ids
        )
    if isinstance(matrix, list | tuple) or hasattr(matrix, "__array__"):
        return DenseColumns(matrix, names, ids)
    raise TypeError(
        f"Cannot take columns from a {type(matrix).__name__}. Give an array, a DataFrame, a sparse "
        "matrix, a Dask array, AnnData, a bed_reader handle, or the path of a file."
    )
