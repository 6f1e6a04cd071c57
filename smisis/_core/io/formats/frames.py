"""Binary formats that hold one data frame: Parquet, Stata and SPSS."""

import io
import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.io.dates import DAY, as_dates
from smisis._core.io.messages import parsing
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._core.io.typed import from_typed_frame, with_value_labels
from smisis._support.arrays import Array, Floats
from smisis._support.checks import require

# Before Stata 13 the first bytes are the release, the byte order and a 1.
_STATA_START = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01")


def read_parquet(content: bytes, request: ReadRequest) -> ReadResult | None:
    if not content.startswith(b"PAR1\x15"):
        return None
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    return _from_parquet(arrow.BufferReader(content), request)


def read_parquet_folder(parts: list[Path], request: ReadRequest) -> ReadResult:
    """Read the parts of one table. A folder such as site=a gives its parts the column site."""
    return _from_parquet(list(map(str, parts)), request)


def _from_parquet(source: Any, request: ReadRequest) -> ReadResult:
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    read = parquet.ParquetDataset if isinstance(source, list) else parquet.ParquetFile
    with parsing("pyarrow"):
        # In nanoseconds, Spark's far dates would wrap around to others.
        table = read(source, coerce_int96_timestamp_unit="us").read()
        try:
            frame = table.to_pandas()
        except (ValueError, OverflowError):  # Python's dates end with the year 9999
            frame = table.to_pandas(date_as_object=False)
    return from_typed_frame(frame, request)


def read_stata(content: bytes, request: ReadRequest) -> ReadResult | None:
    if not _STATA_START.match(content):
        return None
    reader: Any
    with parsing("pandas"), pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        if content.startswith(b"<") and b"</stata_dta>" not in content[-100:]:
            raise EOFError("its end is missing")
        try:
            frame = reader.read(convert_categoricals=False)
        except (ValueError, OverflowError):
            frame = _stata_with_far_dates(content)
        sets = reader.value_labels()
        # pandas has no public way to tell which set of labels a variable has, and its own use of them fails
        # on labels that repeat or cover only some values.
        names = getattr(reader, "_lbllist", frame.columns)
    labels = {column: sets[name] for column, name in zip(frame.columns, names, strict=True) if name in sets}
    return from_typed_frame(with_value_labels(frame, labels, request), request)


def _stata_with_far_dates(content: bytes) -> pd.DataFrame:
    """Read a file whose dates pandas cannot convert."""
    reader: Any
    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        frame = reader.read(convert_categoricals=False, convert_dates=False)
        for name, form in zip(frame.columns, reader._fmtlist, strict=True):
            if found := re.match(r"%-?(t[dcCwmqh]|d)", form):
                frame[name] = _stata_dates(frame[name].to_numpy(float), found[1][-1])
    return frame


def _stata_dates(counts: Floats, unit: str) -> Array:
    """Convert milliseconds, days, weeks, months, quarters or half-years since 1960."""
    if unit in "cCd":
        return as_dates(counts, DAY if unit == "d" else 1e-3, "1960-01-01")
    years, rest = np.divmod(np.nan_to_num(counts), {"w": 52, "m": 12, "q": 4, "h": 2}[unit])
    months = 12 * years + rest * {"w": 0, "m": 1, "q": 3, "h": 6}[unit]
    starts = np.datetime64("1960-01") + months.astype("timedelta64[M]")
    days = starts.astype("datetime64[D]").astype(float) + 7 * rest * (unit == "w")
    return as_dates(np.where(np.isnan(counts), np.nan, days), DAY, "1970-01-01")


def read_spss(content: bytes, request: ReadRequest) -> ReadResult | None:
    """Read a .sav or .zsav file. Values that it declares as missing are read as such."""
    if not content.startswith((b"$FL2", b"$FL3")):
        return None
    pyreadstat = require("pyreadstat", "spss", "Reading an SPSS file")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data.sav")).write_bytes(content)  # pyreadstat takes only a path
        with parsing("pyreadstat"):
            read = partial(pyreadstat.read_sav, str(path), encoding=request.encoding)
            try:
                frame, about = read()
            except (ValueError, OverflowError):  # Python's dates end with the year 9999
                frame, about = read(disable_datetime_conversion=True)
                for name, form in about.original_variable_types.items():
                    if re.match(r"[AEJS]?DATE|YMDHMS|D?TIME", form):
                        frame[name] = as_dates(frame[name], 1, "1582-10-14")
    return from_typed_frame(with_value_labels(frame, about.variable_value_labels, request), request)
