"""From a path to bytes, and from bytes to lines. Formats are told by their content, not their suffix."""

import bz2
import codecs
import glob
import gzip
import io
import lzma
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from smisis._core.io.messages import ReaderNotes, Refusal, first_few, quote
from smisis._core.io.signatures import SAVE_AS, known_format

_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_ZIP = b"PK\x03\x04"
# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SNIFFED_BYTES = 4096
_MEMORY_PER_BYTE = 4  # the least that a table takes while it is read, for each byte of its text

_GLANCE = 2**16
_UNTIDY = re.compile(rb"\A\xef\xbb\xbf|\n\r?\n| \r?\n|\r[^\n]|\n +\Z")


@contextmanager
def decompressed(path: Path) -> Iterator[IO[bytes]]:
    """Open a file as a stream of its decompressed bytes, which can go back to its start."""
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        if not file.seekable():  # a pipe
            file = io.BytesIO(file.read())
        try:
            for magic, decompress in _DECOMPRESSORS.items():
                if re.match(magic, _peek(file, 16)):
                    file = stack.enter_context(decompress(file))
            if (start := _peek(file, _SNIFFED_BYTES)).startswith(_ZIP) and not known_format(start, path):
                file = stack.enter_context(_unzipped(file))
            yield file
        except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError) as error:
            if getattr(error, "errno", None):  # the system's trouble, and not the file's
                raise
            raise Refusal(f"The file is damaged or cut short ({error}). Copy or export it again.") from None


def _peek(file: IO[bytes], count: int) -> bytes:
    start = file.read(count)
    file.seek(0)
    return start


def _unzipped(file: IO[bytes]) -> IO[bytes]:
    """Open the one file in an archive. A workbook, which is an archive too, stays as it is."""
    archive = zipfile.ZipFile(file)
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    try:
        if "[Content_Types].xml" in names and b"spreadsheetml" in archive.read("[Content_Types].xml"):
            file.seek(0)
            return file
        if len(names) != 1:
            raise Refusal(
                f"The file is an archive of {len(names)} files ({first_few(names)}). Unpack it with unzip, "
                "and name the one to read."
            )
        return archive.open(names[0])
    except RuntimeError as error:  # a password, or a method that Python lacks
        cause = "has a password" if "password" in str(error) else "uses a compression that Python lacks"
        raise Refusal(f"The archive {cause}. Unpack it with unzip or 7z x.") from None


def first_bytes(path: Path) -> bytes:
    """Decompress just enough of a file to tell its format."""
    with decompressed(path) as file:
        return file.read(_SNIFFED_BYTES)


def read_bytes(path: Path, is_readable: Callable[[bytes], bool] = lambda start: False) -> bytes:
    """Read and decompress a file of text, or one whose first bytes pass `is_readable`.

    Any other is refused before the rest is read, and by name if its format is known.
    """
    if path.is_dir():
        raise IsADirectoryError(
            f"{path} is a folder. Give the table's file; a 10x folder or a Zarr store goes in columns= "
            "beside it."
        )
    if not path.exists() and glob.has_magic(str(path)):
        raise FileNotFoundError(
            f"{path} does not exist, and a table takes no pattern. Name one file, or for the parts of a "
            "Parquet table their folder."
        )
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the name and the working folder.")
    with decompressed(path) as file:
        start = _peek(file, _SNIFFED_BYTES)
        is_text = _is_text(start)
        if (known := known_format(start, path)) and not (known.is_table and is_text and _may_fit(path)):
            raise Refusal(known.refusal(path))
        if not (is_text or is_readable(start)):
            raise Refusal(f"The file is not text, nor of a format that can be read here. {SAVE_AS}")
        return file.read()


def _may_fit(path: Path) -> bool:
    """Test whether the memory could hold the file as a table. A system may kill a process that tries."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):  # the system does not say
        return True
    return memory <= 0 or _MEMORY_PER_BYTE * path.stat().st_size < memory


def _is_text(start: bytes) -> bool:
    if _marked_encoding(start) or _unmarked_utf16(start):
        return True
    # A few zeros may pad the end of a text.
    return not _has_control_codes(start) and start.count(0) < _SNIFFED_BYTES / 2


def _has_control_codes(content: bytes) -> bool:
    return len(re.findall(rb"[\x01-\x08\x0e-\x19]", content[:_SNIFFED_BYTES])) > 8


def decode_lines(content: bytes, encoding: str | None, notes: ReaderNotes) -> list[str]:
    """Decode by the byte-order mark, or else by `encoding`, or else as UTF-16, UTF-8 or cp1252."""
    encoding = _marked_encoding(content) or encoding or _unmarked_utf16(content)
    if encoding is not None:
        content = _to_utf8(content, encoding)
    content = content.removeprefix(codecs.BOM_UTF8)
    if _has_control_codes(content):
        raise ValueError(f"The file is not text. {SAVE_AS}")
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
    Those libraries take gzip, so any other compression is undone too.
    """
    with path.open("rb") as file:
        start = file.read(_GLANCE)
        file.seek(max(path.stat().st_size - _GLANCE, 0))
        is_untidy = b"\0" not in start and (_UNTIDY.search(start) or _UNTIDY.search(file.read()))
    if start.startswith((b"BZh", b"\xfd7zXZ", _ZIP)):
        with tempfile.TemporaryDirectory(prefix="smisis-") as folder:
            with decompressed(path) as packed, (copy := Path(folder, path.stem)).open("wb") as plain:
                shutil.copyfileobj(packed, plain)
            yield copy
        return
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
