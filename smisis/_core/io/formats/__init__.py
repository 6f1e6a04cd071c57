"""The formats of tables. To add one, write a reader and list it here.

A reader takes the file's content and the `ReadRequest`. It returns a `ReadResult`, or None if the content is
not of its format. Readers are tried in order, and a file that none claims is a workbook or delimited text.
"""

import re

from smisis._core.io.formats import (
    cbioportal,
    featurecounts,
    frames,
    genepattern,
    geo,
    matlab,
    oxford,
    plink,
    r,
)

# These take the file's bytes. A file that is not text is read only if it begins as one of theirs may.
_BINARY_START = re.compile(
    rb"PK\x03\x04|PAR1|RD[XB]|[XB]\n|<stata_dta>|[\x66-\x73][\x01\x02]\x01|\$FL|MATLAB"
)
BINARY = (frames.read_parquet, r.read, frames.read_stata, frames.read_spss, matlab.read)
# These take its lines.
TEXT = (
    geo.read,
    genepattern.read_gct,
    genepattern.read_cls,
    featurecounts.read,
    cbioportal.read,
    oxford.read,
    plink.read,
)


def is_binary_table(start: bytes) -> bool:
    return bool(_BINARY_START.match(start))
