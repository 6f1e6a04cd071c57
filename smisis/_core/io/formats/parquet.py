"""Parquet."""

from smisis._core.io.request import Reading, Request
from smisis._core.io.typed import parsing, typed_reading
from smisis._support.extras import require


def read(content: bytes, request: Request) -> Reading | None:
    if not content.startswith(b"PAR1\x15"):
        return None
    arrow = require("pyarrow", "parquet", "Reading Parquet")
    parquet = require("pyarrow.parquet", "parquet", "Reading Parquet")
    with parsing("pyarrow"):
        frame = parquet.ParquetFile(arrow.BufferReader(content)).read().to_pandas()
    return typed_reading(frame, request)
