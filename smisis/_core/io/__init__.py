"""Bytes to tables and matrices.

A table goes through these steps, which `reading` calls in turn:

    raw        the file, decompressed and decoded into lines, unless `signatures` knows it for something else
    formats    known formats, which `typed` and `expression` help; any other text goes on to
    grid       rows of cells
    layout     the header and the body, less titles and totals
    assembly   a DataFrame, with the cells parsed by `cells` or, in large files, by `scanning`

`matrices` opens the files whose columns are read on demand, and `paths` finds those that a pattern names.
`joining` matches two tables by their sample ids, and `term_lists` reads groups and weights of terms.
"""

from smisis._core.io.reading import read_table

__all__ = ["read_table"]
