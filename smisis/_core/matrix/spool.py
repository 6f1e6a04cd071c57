"""Columns that are costly to make, kept in a temporary file that goes when they do."""

import errno
import tempfile
import threading
import weakref
from typing import Any

import numpy as np

from smisis._support.arrays import Array, Indices


class Spool:
    """Lines of equal length, added one after another and then read in any order."""

    def __init__(self, length: int, dtype: Any) -> None:
        self.length, self.dtype, self.count = length, np.dtype(dtype), 0
        self._file = tempfile.TemporaryFile(buffering=0, prefix="smisis-")  # noqa: SIM115
        self._lock = threading.Lock()
        weakref.finalize(self, self._file.close)

    def add(self, lines: Array) -> slice:
        """Gives their numbers."""
        try:
            with self._lock:
                first = self.count
                self._file.seek(first * self.length * self.dtype.itemsize)
                rest = np.ascontiguousarray(lines, self.dtype).data.cast("B")
                while rest:  # unbuffered, so that a full disk shows here and spoils no later read
                    rest = rest[self._file.write(rest) :]
                self.count += lines.size // self.length
                return slice(first, self.count)
        except OSError as error:
            raise OSError(
                errno.ENOSPC,
                f"The converted columns could not be written to {tempfile.gettempdir()} ({error.strerror}). "
                "Set TMPDIR to a folder with more room.",
            ) from error

    def read(self, wanted: slice | Indices, within: slice = slice(None)) -> Array:
        """The part `within` of each wanted line."""
        numbers = range(self.count)[wanted] if isinstance(wanted, slice) else wanted.tolist()
        part = range(self.length)[within]
        lines = np.empty((len(numbers), len(part)), self.dtype)
        is_one_piece = isinstance(wanted, slice) and len(part) == self.length
        with self._lock:
            for number, target in zip(numbers, [lines] if is_one_piece else lines, strict=False):
                self._file.seek((number * self.length + part.start) * self.dtype.itemsize)
                self._file.readinto(target.data)
        return lines
