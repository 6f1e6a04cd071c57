"""SPSS's .sav and .zsav. Values that the file declares as missing are read as such."""

import tempfile
from pathlib import Path

from smisis._core.io.request import Reading, Request
from smisis._core.io.typed import parsing, typed_reading, with_value_labels
from smisis._support.extras import require


def read(content: bytes, request: Request) -> Reading | None:
    if not content.startswith((b"$FL2", b"$FL3")):
        return None
    pyreadstat = require("pyreadstat", "spss", "Reading an SPSS file")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "data.sav")).write_bytes(content)  # pyreadstat takes only a path
        with parsing("pyreadstat"):
            frame, about = pyreadstat.read_sav(str(path), encoding=request.encoding)
    return typed_reading(with_value_labels(frame, about.variable_value_labels, request), request)
