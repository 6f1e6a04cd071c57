"""Columns that are read afresh, a block at a time, on every pass."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from scipy.sparse import issparse

from smisis._columns.dense import DenseBlock, plain_array
from smisis._columns.profile import Profile
from smisis._columns.sparse import SparseBlock, by_column
from smisis._columns.stored import ProfiledBlock, StoredColumns
from smisis._support.arrays import Array, Indices

# Given a slice or sorted positions, those columns as an array or sparse matrix of rows by columns.
Reader = Callable[[slice | Indices], Any]


@contextmanager
def reading(what: object) -> Iterator[None]:
    """Name the file when a library fails on it. Each has its own errors, so all are caught."""
    try:
        yield
    except (ImportError, MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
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

    def _read(self, columns: slice | Indices) -> Any:
        with reading(self._what):
            return self._reader(columns)

    def _block(self, start: int, stop: int, profile: Profile | None) -> ProfiledBlock:
        values = self._read(slice(start, stop))
        if not issparse(values):
            return DenseBlock(plain_array(values), start, self._rows, profile)
        values = by_column(values)
        if self._rows is not None:
            values = by_column(values[self._rows])
        return SparseBlock(values, (0, stop - start), start, profile)

    def _gather(self, positions: Indices) -> Array:
        return written_out(self._read(positions))


def written_out(values: Any) -> Array:
    return values.toarray() if issparse(values) else plain_array(values)
