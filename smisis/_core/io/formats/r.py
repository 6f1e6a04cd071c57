"""R's .rds and .RData: data frames, matrices, and lists of them."""

import re
import warnings

from smisis._core.io.formats.r_objects import RObjects
from smisis._core.io.messages import parsing
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._core.io.saved_objects import from_objects
from smisis._core.io.typed import mark_row_numbers_of_r
from smisis._support.checks import require

_START = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")


def read(content: bytes, request: ReadRequest) -> ReadResult | None:
    if not _START.match(content):
        return None
    rdata = require("rdata", "r", "Reading an R file")
    remedy = "Save the table alone with saveRDS(), without functions or fitted models."
    with parsing("rdata", remedy), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the file's suffix and the encodings of text
        extension = ".rda" if content.startswith(b"RD") else ".rds"
        parsed = rdata.parser.parse_data(content, expand_altrep=False, extension=extension)
        objects = RObjects(rdata, request.encoding or "utf-8", request.notes).of_file(parsed.object)
    reading = from_objects(objects, request)
    mark_row_numbers_of_r(reading.frame)
    return reading
