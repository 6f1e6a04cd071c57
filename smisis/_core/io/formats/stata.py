"""Stata's .dta."""

import io
import re
from typing import Any

import pandas as pd

from smisis._core.io.request import Reading, Request
from smisis._core.io.typed import parsing, typed_reading, with_value_labels

# Before Stata 13 the first bytes are the release, the byte order and a 1.
_START = re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01")


def read(content: bytes, request: Request) -> Reading | None:
    if not _START.match(content):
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
    return typed_reading(with_value_labels(frame, labels, request), request)
