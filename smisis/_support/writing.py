"""Writes that leave either the whole file or no change, and CSV that a spreadsheet opens as it was meant."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

# What Excel, LibreOffice and Google Sheets would run as a formula. A number such as -1 is safe.
_FORMULA = re.compile(r"\s*[=@\uff1d\uff20\uff0b\uff0d]|\s*[+-](?!\d+\.?\d*\Z)|[\t\r]")


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Return the file that a write to `path` would replace, or raise an error that says why it cannot."""
    given = Path(path).expanduser()
    target = Path(os.path.realpath(given))  # through a link, so that the link survives
    if target.is_dir():
        raise IsADirectoryError(f"Cannot write {given}: it is a folder. Give a file's name.")
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot write {given}: the folder {given.parent} does not exist. Create it first."
        )
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot write {given}: it is a device or a pipe. Give an ordinary file's name.")
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise PermissionError(f"Cannot write {given}: permission denied. Choose another place.")
    return target


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes its place if the block ends without an error."""
    target = check_writable(path)
    # The suffix is kept because writers choose a format by it.
    temporary = target.with_name(f".smisis-{secrets.token_hex(6)}{target.suffix}")
    try:
        temporary.touch(exist_ok=False)  # unlike mkstemp, this follows the umask
        if target.exists():
            shutil.copymode(target, temporary)
        yield temporary
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def csv_bytes(table: pd.DataFrame) -> bytes:
    """Encode the table with its index in UTF-8, marked as such where Excel would otherwise garble it."""
    table = table.reset_index(allow_duplicates=True)
    for position, dtype in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            table.isetitem(position, [escape_formula(value) for value in table.iloc[:, position]])
    text = table.rename(columns=escape_formula).to_csv(index=False, lineterminator="\r\n")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def escape_formula(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value
