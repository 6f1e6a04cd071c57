"""From whatever holds the user's predictors to a column source."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from smisis._core.io.matrices.base import MatrixFile
from smisis._core.io.matrices.parquet import open_parquet
from smisis._core.io.matrices.plink import from_bed_handle, open_bed, open_pgen, open_raw
from smisis._core.io.matrices.tenx import read_tenx
from smisis._core.io.matrices.vcf import open_vcf
from smisis._core.io.messages import reading, refuse_repeated_names
from smisis._core.io.reading import read_file
from smisis._core.io.request import ReadRequest
from smisis._core.matrix.base import ColumnSource, Names
from smisis._core.matrix.cluster import from_dask
from smisis._core.matrix.dense import DenseColumns
from smisis._core.matrix.sparse import SparseColumns
from smisis._core.matrix.stored import require_matrix
from smisis._core.matrix.streamed import FileColumns, StreamedColumns
from smisis._support.checks import require
from smisis._support.ids import is_id_name, is_row_numbers

FromMatrix = Callable[[Any, Any, Any], ColumnSource]


def _labelled(make: FromMatrix, matrix: Any, names: Any, labels: pd.Index, what: str) -> ColumnSource:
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


def from_anndata(annotated: Any) -> ColumnSource:
    """Make a source from the X of an AnnData, or of its `raw`."""
    if annotated.X is None:
        raise ValueError("The AnnData has no X. Put a layer there: adata.X = adata.layers[name].")
    return _labelled(_from_matrix, annotated.X, annotated.var_names, annotated.obs_names, "the AnnData")


def from_xarray(array: Any) -> ColumnSource:
    if array.ndim != 2:
        return _from_matrix(array.data)
    labels, names = (array.indexes.get(dimension) for dimension in array.dims)
    if names is not None and is_row_numbers(names):
        names = None
    if labels is None:
        return _from_matrix(array.data, names)
    return _labelled(_from_matrix, array.data, names, labels, "the DataArray")


def _is(holder: Any, module: str, class_name: str) -> bool:
    """Test for an instance without importing its package. If that is not imported yet, it has none."""
    return isinstance(holder, getattr(sys.modules.get(module), class_name, ()))


def _from_matrix(matrix: Any, names: Any = None, ids: Any = None) -> ColumnSource:
    if sparse.issparse(matrix):
        return SparseColumns(matrix, names, ids)
    if _is(matrix, "dask.array", "Array"):
        return from_dask(matrix, names, ids)
    if _is(matrix, "anndata.abc", "CSRDataset"):  # stored by row, so no column can be read alone
        with reading("the AnnData file"):
            matrix = matrix.to_memory()
        return SparseColumns(matrix, names, ids)
    if (
        _is(matrix, "anndata.abc", "CSCDataset")
        or _is(matrix, "h5py", "Dataset")
        or _is(matrix, "zarr", "Array")
    ):
        require_matrix(matrix.shape, matrix.dtype, "The stored array of predictors")
        return StreamedColumns(
            lambda columns: matrix[:, columns], "the stored array", matrix.shape, names, ids
        )
    if isinstance(matrix, list | tuple) or hasattr(matrix, "__array__"):
        return DenseColumns(matrix, names, ids)
    raise TypeError(
        f"Cannot take columns from a {type(matrix).__name__}. Give an array, a DataFrame, a sparse "
        f"matrix, a Dask array, AnnData, a bed_reader handle, or the path of a file ({', '.join(_OPENERS)})."
    )


def _open_npy(path: Path) -> ColumnSource:
    with reading(path):
        array = np.lib.format.open_memmap(path, mode="r")
    return DenseColumns(array)


def _open_npz(path: Path) -> ColumnSource:
    with reading(f"{path} as a file of scipy.sparse.save_npz"), path.open("rb") as file:
        matrix = sparse.load_npz(file)
    return SparseColumns(matrix)


def _open_h5ad(path: Path) -> ColumnSource:
    anndata = require("anndata", "anndata", "Reading an .h5ad file")
    with reading(path):
        annotated = anndata.read_h5ad(path, backed="r")
    return from_anndata(annotated)


def _open_table(path: Path) -> ColumnSource:
    request = ReadRequest(path, numbers_only=True)
    source = from_frame(read_file(request).frame)
    source.remarks, source.is_numbered = tuple(f"{path.name}: {note}" for note in request.notes), False
    return source


def _open_tenx(path: Path) -> ColumnSource:
    counts = read_tenx(path)
    source = SparseColumns(counts.matrix, counts.genes, counts.barcodes)
    source.remarks = counts.remarks
    return source


_OPENERS: dict[str, Callable[[Path], ColumnSource | MatrixFile]] = {
    ".npy": _open_npy,
    ".npz": _open_npz,
    ".parquet": open_parquet,
    ".pq": open_parquet,
    ".bed": open_bed,
    ".pgen": open_pgen,
    ".raw": open_raw,
    ".vcf": open_vcf,
    ".bcf": open_vcf,
    ".mtx": _open_tenx,
    ".h5ad": _open_h5ad,
}
_STREAMS = (".raw", ".vcf", ".mtx")  # these may be compressed
_GOES_WITH = {".bim": ".bed", ".fam": ".bed", ".pvar": ".pgen", ".psam": ".pgen"}


def _open(path: Path) -> ColumnSource:
    if path.is_dir() and path.suffix.lower() not in _OPENERS:
        return _open_tenx(path)
    suffix = path.suffix.lower()
    if suffix in (".gz", ".bgz") and path.with_suffix("").suffix.lower() in _STREAMS:
        suffix = path.with_suffix("").suffix.lower()
    if suffix in _GOES_WITH:
        raise ValueError(f"{path} has no genotypes. Name the {_GOES_WITH[suffix]} file beside it.")
    if not path.is_file():
        filesets = [name for ending in (".bed", ".pgen") if (name := Path(f"{path}{ending}")).is_file()]
        hint = f" For PLINK, name {filesets[0].name}." if filesets else ""
        if path.is_dir():
            hint += " Name one file, not a folder."
        raise FileNotFoundError(f"There is no file {path}.{hint}")
    opened = _OPENERS.get(suffix, _open_table)(path)
    return FileColumns(opened) if isinstance(opened, MatrixFile) else opened


def as_source(holder: Any) -> ColumnSource:
    """Make a source from an array, frame, sparse matrix, file, bed_reader handle, AnnData or Dask array."""
    if isinstance(holder, ColumnSource):
        return holder
    if isinstance(holder, str | os.PathLike):
        return _open(Path(holder).expanduser().absolute())  # the working folder may change
    if isinstance(holder, pd.DataFrame | pd.Series):
        return from_frame(pd.DataFrame(holder))
    if _is(holder, "polars", "DataFrame"):
        return from_polars(holder)
    if _is(holder, "pyarrow", "Table"):
        return from_frame(holder.to_pandas())
    if _is(holder, "bed_reader", "open_bed"):
        return FileColumns(from_bed_handle(holder))
    if _is(holder, "anndata", "AnnData") or _is(holder, "anndata", "Raw"):
        return from_anndata(holder)
    if _is(holder, "xarray", "DataArray"):
        return from_xarray(holder)
    return _from_matrix(holder)
