"""One file a format. Each has `read`, which gives None unless the content is of its format."""

from smisis._core.io.formats import (
    cbioportal,
    cls,
    featurecounts,
    gct,
    geo,
    matlab,
    parquet,
    plink,
    r,
    spss,
    stata,
)

BINARY = (parquet.read, r.read, stata.read, spss.read, matlab.read)  # of the file's bytes
TEXT = (geo.read, gct.read, cls.read, featurecounts.read, cbioportal.read, plink.read)  # of its lines
