"""R's .rds and .RData: data frames, matrices, and lists of them."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.io.messages import parsing
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._core.io.typed import from_objects
from smisis._support.checks import require

_START = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86400, "weeks": 604800}


def read(content: bytes, request: ReadRequest) -> ReadResult | None:
    if not _START.match(content):
        return None
    rdata = require("rdata", "r", "Reading an R file")
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, **_CLASSES}
    remedy = "Save the table alone with saveRDS(), without functions or fitted models."
    with parsing("rdata", remedy), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes, such as a tibble's, that add nothing to the values
        parsed = rdata.parser.parse_data(content, extension=".rda" if content.startswith(b"RD") else ".rds")
        found = rdata.conversion.convert(parsed, classes, default_encoding=request.encoding or "utf-8")
        objects = _flattened(found if isinstance(found, dict) else {"x": found})
    return from_objects(objects, request)


def _flattened(objects: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, one in objects.items():
        if isinstance(one, dict):
            flat |= _flattened(one, f"{prefix}{name}$")
        else:
            flat[f"{prefix}{name}"] = _as_pandas(one)
    return flat


def _as_pandas(one: Any) -> Any:
    if isinstance(one, pd.DataFrame | pd.Series) or getattr(one, "ndim", 0) not in (1, 2):
        return one
    labels: list[Any] = [None] * one.ndim
    if hasattr(one, "dims"):  # an xarray, which is how rdata gives dimnames
        labels, one = [one.indexes.get(dimension) for dimension in one.dims], one.data
    return pd.Series(_values(one), *labels) if one.ndim == 1 else pd.DataFrame(_values(one), *labels)


def _values(array: Any) -> Any:
    if isinstance(array, np.ma.MaskedArray):
        if array.dtype == bool and array.ndim == 1:
            return pd.arrays.BooleanArray(array.data, np.ma.getmaskarray(array))
        return np.ma.filled(array.astype(float), np.nan)
    if isinstance(array, np.ndarray) and array.dtype.kind in "if":
        # R's NA is a NaN that signals, and so warns in arithmetic.
        return np.where(np.isnan(array), np.nan, array) if array.dtype.kind == "f" else array.astype(np.int64)
    return array.astype(object) if isinstance(array, np.ndarray) and array.dtype.kind == "U" else array


def _data_frame(columns: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    """rdata's own drops a repeated name in silence, and fails on a matrix among the columns."""
    if len(columns) != len(attributes["names"]):
        raise ValueError("a data frame has repeated column names")
    flat: dict[str, Any] = {}
    for name, column in columns.items():
        if getattr(column, "ndim", 1) == 2:
            flat |= {f"{name}.{part}": values.array for part, values in _as_pandas(column).items()}
        else:
            flat[str(name)] = _values(column.data if hasattr(column, "dims") else column)
    rows = attributes["row.names"]
    is_text = np.asarray(rows).dtype.kind in "UO"  # numbers are R's own, or what a subset left of them
    return pd.DataFrame(flat, pd.Index(list(map(str, rows))) if is_text else None)


_CLASSES = {
    "data.frame": _data_frame,
    "Date": lambda days, _: pd.to_datetime(_values(days), unit="D").array,
    "POSIXct": lambda seconds, _: pd.to_datetime(_values(seconds), unit="s").array,
    "difftime": lambda spans, about: (
        pd.to_timedelta(_values(spans) * _SECONDS[about["units"][0]], unit="s").array
    ),
}
