"""Columns that are read a block at a time, from a file or a chunked array."""

import re
import threading
from collections import OrderedDict
from typing import Any

import numpy as np
from scipy.sparse import issparse

from smisis._core.io.matrices.base import MatrixFile, PackedGenotypes, Reader
from smisis._core.io.messages import reading
from smisis._core.matrix.base import BLOCK_CELLS
from smisis._core.matrix.dense import DenseBlock, plain_array
from smisis._core.matrix.packed import PackedBlock, PackedCache, PackedRows
from smisis._core.matrix.profile import ColumnProfile
from smisis._core.matrix.sparse import SparseBlock, by_column
from smisis._core.matrix.stored import ProfiledBlock, StoredColumns
from smisis._support.arrays import Array, Indices

LINE_NUMBERED = re.compile(r"(.*)#(\d+)")
_RECENT_CELLS = 2**22


class StreamedColumns(StoredColumns):
    """A source whose columns come from the function `read`. `what` names the storage in messages.

    A block is treated as dense, sparse or packed genotypes, according to what it holds.
    """

    def __init__(
        self, read: Reader, what: object, shape: tuple[int, ...], names: Any = None, sample_ids: Any = None
    ) -> None:
        super().__init__(shape, names, sample_ids)
        self._reader, self._what = read, what
        self._recent: OrderedDict[int, Array] = OrderedDict()
        self._recent_lock = threading.Lock()
        self._packed_cache = PackedCache(self._stored_rows, self.n_columns)

    def _clear_caches(self) -> None:
        super()._clear_caches()
        self._packed_rows: PackedRows | None = None

    def _packed_block(
        self, packed: PackedGenotypes, start: int, profile: ColumnProfile | None
    ) -> PackedBlock:
        self._packed_rows = self._packed_rows or PackedRows.shared(self._stored_rows, self._rows)
        return PackedBlock(packed, start, self._packed_rows, profile)

    def _read(self, columns: slice | Indices) -> Any:
        with reading(self._what):
            return self._reader(columns)

    def _block(self, start: int, stop: int, profile: ColumnProfile | None) -> ProfiledBlock:
        if packed := self._packed_cache.recall(start):
            return self._packed_block(packed, start, profile)
        values = self._read(slice(start, stop))
        if not issparse(values):
            values = plain_array(values)
            if packed := self._packed_cache.pack(values, start):
                return self._packed_block(packed, start, profile)
            return DenseBlock(values, start, self._rows, profile)
        values = by_column(values)
        if self._rows is not None:
            values = by_column(values[self._rows])
        return SparseBlock(values, (0, stop - start), start, profile)

    def _fetch(self, positions: Indices) -> Array:
        return as_dense(self._read(positions))

    def _gather(self, positions: Indices) -> Array:
        """Read these columns, and cache the latest, since a fit asks for the same few repeatedly."""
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


class FileColumns(StreamedColumns):
    """The columns of a file that `io.matrices` has opened. A .bed's bytes go to the kernels as they are."""

    def __init__(self, file: MatrixFile) -> None:
        super().__init__(
            file.read, file.location, (file.n_rows, len(file.names)), file.names, file.sample_ids
        )
        self.family_ids = None if file.family_ids is None else np.asarray(file.family_ids)
        self.is_numbered, self.remarks, self.alerts = file.is_numbered, file.remarks, file.alerts
        self.variants, self.imputes_by_default = file.variants, file.has_genotypes
        self._read_packed = file.read_packed
        if file.read_packed is not None:
            self._block_cells = 4 * BLOCK_CELLS

    def _block(self, start: int, stop: int, profile: ColumnProfile | None) -> ProfiledBlock:
        if self._read_packed is None:
            return super()._block(start, stop, profile)
        return self._packed_block(self._read_packed(slice(start, stop)), start, profile)

    def position(self, name: str) -> int | None:
        found = super().position(name)
        # Fits stored by the first release name a variant with a repeated id by that id and its line.
        if found is None and self.variants is not None and (former := LINE_NUMBERED.fullmatch(name)):
            at = int(former[2]) - 1
            return at if 0 <= at < self.n_columns and self.variants.ids[at] == former[1] else None
        return found


def as_dense(values: Any) -> Array:
    return values.toarray() if issparse(values) else plain_array(values)
