"""CSV that a spreadsheet opens as it was meant."""

import re

import pandas as pd

# What Excel, LibreOffice and Google Sheets would run as a formula. A number such as -1 is safe.
_FORMULA = re.compile(r"\s*[=@\uff1d\uff20\uff0b\uff0d]|\s*[+-](?!\d+\.?\d*\Z)|[\t\r]")


def csv_bytes(table: pd.DataFrame) -> bytes:
    """The table with its index, in UTF-8; marked as such where Excel would otherwise garble it."""
    table = table.reset_index(allow_duplicates=True)
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            table.isetitem(position, [as_text(value) for value in table.iloc[:, position]])
    text = table.rename(columns=as_text).to_csv(index=False, lineterminator="\r\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
