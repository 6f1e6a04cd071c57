"""`read_table`: the steps from a path to a frame."""

import os
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path

import pandas as pd

from smisis._files import assembly, raw
from smisis._files.delimited import delimited_grid
from smisis._files.findings import Findings
from smisis._files.layout import find_layout
from smisis._files.numbers import NumberFormat, detect_decimal
from smisis._files.typed import parquet_frame
from smisis._files.workbook import workbook_grid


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
    """Read a table from delimited text (compressed or not), an Excel workbook or Parquet.

    The format, separator, decimal mark, encoding and header are worked out from the content. Whatever is
    skipped or assumed gives a warning, and a file that could be read in two ways gives an error that names
    the option to set.

    Parameters
    ----------
    path : str or path
        The file.
    transpose : bool
        The file has a row a variable and a column a sample, as expression tables do. Its header becomes
        the index.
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
        The name of a workbook's sheet. By default the largest.
    skip_lines : collection of int
        Lines, or rows of a sheet, to leave out. They count from 1, as in an editor.
    na_values : iterable
        Further spellings of a missing value, such as ``["<LOD", -999]``.

    Returns
    -------
    pandas.DataFrame
        A row a sample. Columns are floats, integers, truth values or text; dates stay text.
    """
    path = Path(path).expanduser()
    na_values = [na_values] if isinstance(na_values, str | int | float) else list(na_values)
    _check_options(index_col, sep, decimal, skip_lines)
    notes = Findings()
    try:
        content = raw.read_bytes(path)
        is_workbook = content.startswith(b"PK\x03\x04")
        if sheet is not None and not is_workbook:
            raise ValueError("The file is not a workbook. Leave out sheet=.")
        if content.startswith(b"PAR1\x15"):
            if skip_lines or na_values:
                raise ValueError("Parquet has no lines or spellings. Leave out skip_lines= and na_values=.")
            frame = parquet_frame(content, index_col, transpose, notes)
        else:
            if is_workbook:
                grid, decimal = workbook_grid(content, sheet, decimal, skip_lines, notes)
            else:
                grid = delimited_grid(raw.decode_lines(content, encoding, notes), sep, skip_lines)
                decimal = decimal or detect_decimal(grid.section(1), points_may_group=grid.sep == ";")
            del content  # as large as the table
            numbers = NumberFormat(decimal, na_values)
            build = assembly.samples_in_columns if transpose else assembly.samples_in_rows
            frame = build(find_layout(grid, numbers, transpose, notes), index_col, numbers, notes)
        if frame.empty:
            raise ValueError("The table has names but no values. If it has one column too few, check sep=.")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)
    return frame


def _check_options(index_col: object, sep: object, decimal: object, skip_lines: object) -> None:
    if not isinstance(index_col, str | None):
        raise TypeError(f"index_col must be a column's name, not {index_col!r}.")
    if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
        raise ValueError(f"sep must be one character, such as ',' or '\\t', not {sep!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if not isinstance(skip_lines, Collection) or isinstance(skip_lines, str) or 0 in skip_lines:
        raise ValueError(f"skip_lines must list line numbers from 1, such as [1, 2], not {skip_lines!r}.")
