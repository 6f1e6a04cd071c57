"""Binary formats that hold one data frame: Parquet, Stata and SPSS."""

import io
import re
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from smisis._core.io.messages import parsing
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._core.io.typed import from_typed_frame, with_value_labels
from smisis._support.checks import require

# Before Stata 13 the first bytes are the release, the byte order and a 1.
_STATA_START = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01")


def read_parquet(content: bytes, request: ReadRequest) -> ReadResult | None:
    if not content.startswith(b"PAR1\x15"):
        return None
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    with parsing("pyarrow"):
        frame = parquet.ParquetFile(arrow.BufferReader(content)).read().to_pandas()
    return from_typed_frame(frame, request)


def read_stata(content: bytes, request: ReadRequest) -> ReadResult | None:
    if not _STATA_START.match(content):
        return None
    reader: Any
    with parsing("pandas"), pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        if content.startswith(b"<") and b"</stata_dta>" not in content[-100:]:
            raise EOFError("its end is missing")
        frame = reader.read(convert_categoricals=False)
        sets = reader.value_labels()
        # pandas has no public way to tell which set of labels a variable has, and its own use of them fails
        # on labels that repeat or cover only some values.
        names = getattr(reader, "_lbllist", frame.columns)
    labels = {column: sets[name] for column, name in zip(frame.columns, names, strict=True) if name in sets}
    return from_typed_frame(with_value_labels(frame, labels, request), request)


def read_spss(content: bytes, request: ReadRequest) -> ReadResult | None:
    """Read a .sav or .zsav file. Values that it declares as missing are read as such."""
    if not content.startswith((b"$FL2", b"$FL3")):
        return None
    pyreadstat = require("pyreadstat", "spss", "Reading an SPSS file")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data.sav")).write_bytes(content)  # pyreadstat takes only a path
        with parsing("pyreadstat"):
            frame, about = pyreadstat.read_sav(str(path), encoding=request.encoding)
    return from_typed_frame(with_value_labels(frame, about.variable_value_labels, request), request)
