"""Columns that are read a block at a time."""

import errno
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse import issparse

from smisis._core.matrix.dense import DenseBlock, plain_array
from smisis._core.matrix.packed import Packed, PackedBlock, PackedRows
from smisis._core.matrix.profile import Profile
from smisis._core.matrix.repacking import Repacking
from smisis._core.matrix.sparse import SparseBlock, by_column
from smisis._core.matrix.stored import ProfiledBlock, StoredColumns
from smisis._support.arrays import Array, Indices

# Given a slice or sorted positions, those columns as an array or sparse matrix of rows by columns.
Reader = Callable[[slice | Indices], Any]

_RECENT_CELLS = 2**22


@contextmanager
def reading(what: object) -> Iterator[None]:
    """Name the file when a library fails on it. Each has its own errors, so all are caught."""
    try:
        yield
    except (ImportError, MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise
        raise ValueError(
            f"Could not read {what}: it may be cut short, damaged, or of another format. "
            f"Copy or write it again. ({' '.join(str(error).split())})"
        ) from error


class StreamedColumns(StoredColumns):
    """`what` names the storage in messages."""

    def __init__(
        self, read: Reader, what: object, shape: tuple[int, ...], names: Any = None, sample_ids: Any = None
    ) -> None:
        super().__init__(shape, names, sample_ids)
        self._reader, self._what = read, what
        self._recent: OrderedDict[int, Array] = OrderedDict()
        self._recent_lock = threading.Lock()
        self._repacking = Repacking(self._stored_rows, self.n_columns)

    def _forget(self) -> None:
        super()._forget()
        self._packed_rows: PackedRows | None = None

    def _packed_block(self, packed: Packed, start: int, profile: Profile | None) -> PackedBlock:
        self._packed_rows = self._packed_rows or PackedRows(self._stored_rows, self._rows)
        return PackedBlock(packed, start, self._packed_rows, profile)

    def _read(self, columns: slice | Indices) -> Any:
        with reading(self._what):
            return self._reader(columns)

    def _block(self, start: int, stop: int, profile: Profile | None) -> ProfiledBlock:
        if packed := self._repacking.recall(start):
            return self._packed_block(packed, start, profile)
        values = self._read(slice(start, stop))
        if not issparse(values):
            values = plain_array(values)
            if packed := self._repacking.pack(values, start):
                return self._packed_block(packed, start, profile)
            return DenseBlock(values, start, self._rows, profile)
        values = by_column(values)
        if self._rows is not None:
            values = by_column(values[self._rows])
        return SparseBlock(values, (0, stop - start), start, profile)

    def _fetch(self, positions: Indices) -> Array:
        return written_out(self._read(positions))

    def _gather(self, positions: Indices) -> Array:
        """A fit asks for the same few columns again and again, so the latest are kept."""
        with self._recent_lock:
            found = {at: self._recent.pop(at) for at in positions.tolist() if at in self._recent}
        lacking = [at for at in positions.tolist() if at not in found]
        if lacking:
            found.update(zip(lacking, map(np.array, self._fetch(np.array(lacking)).T), strict=True))
        with self._recent_lock:
            self._recent.update(found)
            while len(self._recent) * self._stored_rows > _RECENT_CELLS:
                self._recent.popitem(last=False)
        return np.array([found[at] for at in positions.tolist()]).T


def written_out(values: Any) -> Array:
    return values.toarray() if issparse(values) else plain_array(values)
