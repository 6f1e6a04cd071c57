"""`read_table`: the steps from a path to a frame."""

import os
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path

import pandas as pd

from smisis._core.io import assembly, formats, raw
from smisis._core.io.cells import NumberFormat
from smisis._core.io.grid import workbook_grid
from smisis._core.io.layout import TableLayout, find_layout
from smisis._core.io.paths import parquet_parts
from smisis._core.io.request import ReadRequest, ReadResult
from smisis._core.io.signatures import known_format
from smisis._core.io.typed import mark_row_numbers_of_r

_HAVE_SHEETS = (b"PK\x03\x04", b"RD", b"X\n", b"B\n", b"A\n", b"MATLAB")


def read_table(
    path: str | os.PathLike[str],
    *,
    transpose: bool = False,
    index_col: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    skip_lines: Collection[int] = (),
    na_values: Iterable[object] = (),
) -> pd.DataFrame:
    """Read a table, with a row a sample.

    It reads delimited text (compressed or not), xlsx and Parquet; R, Stata, SPSS and MATLAB files; and the
    text of GEO, GenePattern (GCT and CLS), cBioPortal, featureCounts, PLINK and Oxford's .sample.

    The format, separator, decimal mark, encoding and header are worked out from the content. Whatever is
    skipped or assumed gives a warning, and a file that could be read in two ways gives an error that names
    the option to set.

    Parameters
    ----------
    path : str or path
        The file, or a folder of Parquet files.
    transpose : bool
        The file has a row a variable and a column a sample, as expression tables do. Its header becomes
        the index. GEO, GCT, cBioPortal and featureCounts files need no telling; with it, they give their
        measurements alone.
    index_col : str, optional
        The column that names the file's rows: the sample ids, or with `transpose` the variables' names. By
        default a first column without a name, or with `transpose` the first column.
    sep : str, optional
        The character between cells. A space stands for any run of spaces.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then separate thousands.
    encoding : str, optional
        The code page of text without a byte-order mark, such as ``"cp1251"``.
    sheet : str, optional
        The name of a workbook's sheet, or of a table in an R or MATLAB file. By default the largest.
    skip_lines : collection of int
        Lines, or rows of a sheet, to leave out. They count from 1, as in an editor.
    na_values : iterable
        Further spellings of a missing value, such as ``["<LOD", -999]``.

    Returns
    -------
    pandas.DataFrame
        A row a sample. Columns are floats, integers, truth values or text; dates in text stay text.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import smisis
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "assay.csv")
    ...     _ = path.write_text("y;dose\\n1;0,5\\n0;<LOD\\n1;2,25\\n")
    ...     table = smisis.read_table(path, na_values=["<LOD"])
    >>> table["dose"].tolist()
    [0.5, nan, 2.25]
    """
    na_values = [na_values] if isinstance(na_values, str | int | float) else list(na_values)
    options = sep, decimal, encoding, sheet, skip_lines, na_values
    request = ReadRequest(Path(path).expanduser(), transpose, index_col, index_col, *options)
    return read_and_warn(request).frame


def read_and_warn(request: ReadRequest) -> ReadResult:
    """Read a table, and issue the reader's notes as warnings."""
    reading = read_file(request)
    for note in request.notes:
        warnings.warn(f"{request.path}: {note}", stacklevel=3)
    return reading


def read_file(request: ReadRequest) -> ReadResult:
    """Read a table, and leave the reader's notes in `request.notes`."""
    _check_options(request.ids or request.names, request.sep, request.decimal, request.skip_lines)
    try:
        reading = _read(request)
        if reading.frame.empty:
            raise ValueError("The table has names but no values. If it has one column too few, check sep=.")
    except ValueError as error:
        raise ValueError(f"{request.path}: {error}") from None
    except MemoryError:
        path = request.path
        if not (path.is_file() and (known := known_format(raw.first_bytes(path), path))):
            raise
        raise ValueError(f"{path}: It is too large to read as a table. {known.refusal(path)}") from None
    return reading


def _read(request: ReadRequest) -> ReadResult:
    if parts := parquet_parts(request.path):
        return formats.frames.read_parquet_folder(parts, request)
    # Text in an encoding such as UTF-32 does not look like text.
    content = raw.read_bytes(
        request.path, lambda start: bool(request.encoding) or formats.is_binary_table(start)
    )
    notes = request.notes
    if request.sheet is not None and not content.startswith(_HAVE_SHEETS):
        raise ValueError("The file is not a workbook. Leave out sheet=.")
    for read_binary in formats.BINARY:
        if reading := read_binary(content, request):
            return reading
    if content.startswith(b"PK\x03\x04"):
        grid, decimal = workbook_grid(content, request.sheet, request.decimal, request.skip_lines, notes)
        numbers = NumberFormat(decimal, request.na_values)
    else:
        lines = raw.decode_lines(content, request.encoding, notes)
        del content  # as large as the table
        for read_text in formats.TEXT:
            if reading := read_text(lines, request):
                return reading
        grid = request.grid(lines)
        numbers = request.numbers(grid)
    layout = find_layout(grid, numbers, request.transpose, notes)
    if request.transpose:
        return ReadResult(
            assembly.samples_in_columns(layout, request.names, numbers, notes), is_transposed=True
        )
    frame = assembly.samples_in_rows(layout, request.ids, numbers, notes)
    if _has_row_names_of_r(layout) or frame.index.equals(pd.RangeIndex(1, len(frame) + 1)):
        mark_row_numbers_of_r(frame)
    return ReadResult(frame)


def _has_row_names_of_r(layout: TableLayout) -> bool:
    """Test for R's ways with row names: it quotes even numbers, or gives them no cell in the header."""
    first = layout.body.records[0]
    return layout.has_short_header or (isinstance(first, str) and first.startswith('"'))


def _check_options(index_col: object, sep: object, decimal: object, skip_lines: object) -> None:
    if not isinstance(index_col, str | None):
        raise TypeError(f"index_col must be a column's name, not {index_col!r}.")
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
        raise ValueError(f"sep must be one character, such as ',' or '\\t', not {sep!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if not isinstance(skip_lines, Collection) or isinstance(skip_lines, str) or 0 in skip_lines:
        raise ValueError(f"skip_lines must list line numbers from 1, such as [1, 2], not {skip_lines!r}.")
