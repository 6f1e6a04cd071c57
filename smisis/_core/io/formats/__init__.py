"""The formats of tables. To add one, write a reader and list it here.

A reader takes the file's content and the `ReadRequest`. It returns a `ReadResult`, or None if the content is
not of its format. Readers are tried in order, and a file that none claims is a workbook or delimited text.
"""

from smisis._core.io.formats import cbioportal, featurecounts, frames, genepattern, geo, matlab, plink, r

# These take the file's bytes.
BINARY = (frames.read_parquet, r.read, frames.read_stata, frames.read_spss, matlab.read)
# These take its lines.
TEXT = (geo.read, genepattern.read_gct, genepattern.read_cls, featurecounts.read, cbioportal.read, plink.read)
