"""From whatever holds the user's predictors to a column source."""

import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from smisis._core.io.reading import read_file
from smisis._core.io.request import Request
from smisis._core.matrix.base import ColumnSource
from smisis._core.matrix.cluster import from_dask
from smisis._core.matrix.dense import DenseColumns
from smisis._core.matrix.labelled import from_anndata, from_frame, from_polars, from_xarray
from smisis._core.matrix.parquet import open_parquet
from smisis._core.matrix.pgen import open_pgen
from smisis._core.matrix.plink import from_bed_handle, open_plink
from smisis._core.matrix.recoded import open_raw
from smisis._core.matrix.sparse import SparseColumns
from smisis._core.matrix.stored import require_matrix
from smisis._core.matrix.streamed import StreamedColumns, reading
from smisis._core.matrix.tenx import open_tenx
from smisis._core.matrix.vcf import open_vcf
from smisis._support.extras import require


def _is(holder: Any, module: str, class_name: str) -> bool:
    """Nothing can be an instance from a package that is not imported yet, so none is imported to ask."""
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
    return from_anndata(annotated, _from_matrix)


def _open_table(path: Path) -> ColumnSource:
    request = Request(path, numbers_only=True)
    source = from_frame(read_file(request).frame)
    source.remarks, source.is_numbered = tuple(f"{path.name}: {note}" for note in request.notes), False
    return source


_OPENERS: dict[str, Callable[[Path], ColumnSource]] = {
    ".npy": _open_npy,
    ".npz": _open_npz,
    ".parquet": open_parquet,
    ".pq": open_parquet,
    ".bed": open_plink,
    ".pgen": open_pgen,
    ".raw": open_raw,
    ".vcf": open_vcf,
    ".bcf": open_vcf,
    ".mtx": open_tenx,
    ".h5ad": _open_h5ad,
}
_STREAMS = (".raw", ".vcf", ".mtx")  # these may be compressed
_GOES_WITH = {".bim": ".bed", ".fam": ".bed", ".pvar": ".pgen", ".psam": ".pgen"}


def _open(path: Path) -> ColumnSource:
    if path.is_dir() and path.suffix.lower() not in _OPENERS:
        return open_tenx(path)
    suffix = path.suffix.lower()
    if suffix in (".gz", ".bgz") and path.with_suffix("").suffix.lower() in _STREAMS:
        suffix = path.with_suffix("").suffix.lower()
    if suffix in _GOES_WITH:
        raise ValueError(f"{path} has no genotypes. Name the {_GOES_WITH[suffix]} file beside it.")
    if not path.is_file():
        filesets = [name for ending in (".bed", ".pgen") if (name := Path(f"{path}{ending}")).is_file()]
        hint = f" For PLINK, name {filesets[0].name}." if filesets else ""
        raise FileNotFoundError(
            f"There is no file {path}.{hint}" + " Name one file, not a folder." * path.is_dir()
        )
    return _OPENERS.get(suffix, _open_table)(path)


def as_source(holder: Any) -> ColumnSource:
    """The columns of an array, frame, sparse matrix, file, bed_reader handle, AnnData or Dask array."""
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
        return from_bed_handle(holder)
    if _is(holder, "anndata", "AnnData") or _is(holder, "anndata", "Raw"):
        return from_anndata(holder, _from_matrix)
    if _is(holder, "xarray", "DataArray"):
        return from_xarray(holder, _from_matrix)
    return _from_matrix(holder)
