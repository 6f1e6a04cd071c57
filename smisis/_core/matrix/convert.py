"""From whatever holds the user's predictors to a column source."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from smisis._core.io.matrices.plink import from_bed_handle
from smisis._core.io.paths import expanded, is_path
from smisis._core.matrix.base import ColumnSource
from smisis._core.matrix.combined import combined
from smisis._core.matrix.holders import from_anndata, from_frame, from_matrix, from_polars, from_xarray, is_a
from smisis._core.matrix.opening import is_matrix_name, open_path
from smisis._core.matrix.streamed import FileColumns
from smisis._support.progress import progress_bar


def names_several(holder: Any) -> bool:
    """Test whether this is a list of files or matrices, and not a list of rows or of one column's labels."""
    if not isinstance(holder, list | tuple) or not holder:
        return False
    first = holder[0]
    if isinstance(first, str):
        path = Path(first)
        return is_matrix_name(path) or bool(path.suffix and (os.path.exists(first) or glob.glob(first)))
    is_matrix = len(getattr(first, "shape", ())) == 2
    return is_matrix or isinstance(first, os.PathLike | ColumnSource)


def listed_holders(holder: Any) -> list[Any]:
    """List the holders that a list or a pattern stands for, with absolute paths. Any other stands alone."""
    is_list = isinstance(holder, list | tuple) and (names_several(holder) or any(map(is_path, holder[:1])))
    holders = []
    for item in holder if is_list else [holder]:
        # The working folder may change.
        holders += [path.absolute() for path in expanded(item)] if is_path(item) else [item]
    return holders


def as_source(holder: Any) -> ColumnSource:
    """Make a source from an array, frame, file, store or handle, or from a list or a pattern of several."""
    holders = listed_holders(holder)
    if len(holders) == 1:
        return _from_one(holders[0])
    labels, sources = _labels(holders), []
    with progress_bar("Opening the files", len(holders)) as bar:
        for one in holders:
            sources.append(_from_one(one))
            bar.advance()
    return combined(sources, labels)


def _labels(holders: Sequence[Any]) -> list[str]:
    """Name each file by as much of its path as tells it from the others, and anything else by its place."""
    paths = [one for one in holders if isinstance(one, Path)]
    if len(set(paths)) < len(paths):
        raise ValueError(f"columns= names {max(paths, key=paths.count)} more than once. Give each file once.")
    are_distinct = len({path.name for path in paths}) == len(paths)
    labels = {
        path: path.name if are_distinct else os.path.relpath(path, os.path.commonpath(paths))
        for path in paths
    }
    return [labels[one] if isinstance(one, Path) else f"part {at + 1}" for at, one in enumerate(holders)]


def _from_one(holder: Any) -> ColumnSource:
    if isinstance(holder, ColumnSource):
        return holder
    if isinstance(holder, Path):
        return open_path(holder)
    if isinstance(holder, pd.DataFrame | pd.Series):
        return from_frame(pd.DataFrame(holder))
    if is_a(holder, "polars", "DataFrame"):
        return from_polars(holder)
    if is_a(holder, "pyarrow", "Table"):
        return from_frame(holder.to_pandas())
    if is_a(holder, "bed_reader", "open_bed"):
        return FileColumns(from_bed_handle(holder))
    if is_a(holder, "anndata", "AnnData") or is_a(holder, "anndata", "Raw"):
        return from_anndata(holder)
    if is_a(holder, "xarray", "DataArray"):
        return from_xarray(holder)
    if isinstance(holder, list | tuple) and not holder:
        raise ValueError("The list of columns is empty. If a search for files made it, check its pattern.")
    return from_matrix(holder)
