"""From a path to bytes, and from bytes to lines. Formats are told by their content, not their suffix."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from smisis._core.io.messages import ReaderNotes, first_few, quote

_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh91AY": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_NOT_TABLES = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel workbook",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy array",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"%PDF": "a PDF document",
    b"<!DOCTYPE": "a web page",
    b"<!doctype": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
    b'{"': "JSON",
    b'[{"': "JSON",
}
_COLUMN_FILES = {
    b"\x6c\x1b": "PLINK genotypes",
    b"##fileformat=VCF": "a VCF",
    b"BCF\x02": "a BCF",
    b"%%MatrixMarket": "a sparse matrix",
}
_SAVE_AS = "Save the table as CSV, xlsx or Parquet."
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SNIFFED_BYTES = 4096

_GLANCE = 2**16
_UNTIDY = re.compile(rb"\A\xef\xbb\xbf|\n\r?\n| \r?\n|\r[^\n]|\n +\Z")


def read_bytes(path: Path) -> bytes:
    """Read and decompress a file. Formats that are known not to be tables are refused by name."""
    if path.is_dir():
        raise IsADirectoryError(
            f"{path} is a folder. Give the table's file; a 10x folder goes in columns= beside it."
        )
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the name and the working folder.")
    content = path.read_bytes()
    try:
        for magic, decompress in _DECOMPRESSORS.items():
            if content.startswith(magic):
                content = decompress(content)
        if content.startswith(b"PK\x03\x04"):
            content = _unzip(content)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ValueError(f"The file is damaged or cut short ({error}). Copy or export it again.") from None
    for magic, what in _COLUMN_FILES.items():
        if content.startswith(magic):
            raise ValueError(f"The file is {what}. Give it as columns= beside a table that has the response.")
    for magic, what in _NOT_TABLES.items():
        if content.startswith(magic):
            raise ValueError(f"The file is {what}, which cannot be read as a table. {_SAVE_AS}")
    return content


def _unzip(content: bytes) -> bytes:
    """Extract the one file in an archive. A workbook, which is an archive too, stays as it is."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if "xl/workbook.xml" in names:
            return content
        if len(names) != 1:
            raise ValueError(f"The file is an archive of {len(names)} files ({first_few(names)}). {_SAVE_AS}")
        return archive.read(names[0])


def decode_lines(content: bytes, encoding: str | None, notes: ReaderNotes) -> list[str]:
    """Decode by the byte-order mark, or else by `encoding`, or else as UTF-16, UTF-8 or cp1252."""
    encoding = _marked_encoding(content) or encoding or _unmarked_utf16(content)
    if encoding is not None:
        content = _to_utf8(content, encoding)
    content = content.removeprefix(codecs.BOM_UTF8)
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:_SNIFFED_BYTES])) > 8:
        raise ValueError(f"The file is not text. {_SAVE_AS}")
    # Bytes split at line ends only, while str would also split at form feeds and Unicode separators.
    lines = content.splitlines()
    try:
        return [line.decode() for line in lines]
    except UnicodeDecodeError as error:
        number = lines.index(error.object) + 1
        word = error.object[max(error.start - 8, 0) : error.end + 8]
    holds_utf8_too = not content.decode(errors="ignore").isascii()
    if holds_utf8_too or re.search(rb"[\x81\x8d\x8f\x90\x9d]", content):  # bytes that cp1252 lacks
        raise ValueError(
            f"Line {number} is not UTF-8, near {quote(word.decode(errors='replace'))}. Save the file as "
            "UTF-8, or name its code page, as in encoding='cp1251'."
        )
    notes.add(
        "The file is not UTF-8, and was read as Western European (cp1252): {}. If that looks wrong, name "
        "its code page, as in encoding='cp1251'.",
        f"line {number} has {quote(word.decode('cp1252'))}",
    )
    return [line.decode("cp1252") for line in lines]


def _marked_encoding(content: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)


def _unmarked_utf16(content: bytes) -> str | None:
    start = content[:_SNIFFED_BYTES]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _to_utf8(content: bytes, encoding: str) -> bytes:
    try:
        return content.decode(encoding).encode()
    except LookupError:
        raise ValueError(f"Unknown encoding {encoding!r}. Use a name such as 'utf-8' or 'cp1252'.") from None
    except UnicodeError as error:
        raise ValueError(f"The file is not valid {encoding} ({error}). Save it as UTF-8.") from None


@contextmanager
def tidied(path: Path) -> Iterator[Path]:
    """Give a path that strict libraries can read, though an editor may have saved the file.

    If either end of the file shows a need, that is a temporary copy without empty lines or trailing spaces.
    """
    with path.open("rb") as file:
        start = file.read(_GLANCE)
        file.seek(max(path.stat().st_size - _GLANCE, 0))
        is_untidy = b"\0" not in start and (_UNTIDY.search(start) or _UNTIDY.search(file.read()))
    if not is_untidy or path.suffix.lower() in (".gz", ".bgz", ".zst", ".bcf"):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="smisis-") as folder:
        copy, errors = Path(folder, path.name), "surrogateescape"
        with (
            path.open(encoding="utf-8-sig", errors=errors) as given,
            copy.open("w", encoding="utf-8", errors=errors, newline="\n") as tidy,
        ):
            tidy.writelines(f"{text}\n" for line in given if (text := line.rstrip()))
        yield copy
