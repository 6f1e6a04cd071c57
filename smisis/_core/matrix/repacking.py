"""Genotypes in a slower format are read once, and then passed over at two bits each in a temporary file."""

import shutil
import tempfile
import threading
from contextlib import suppress

import numpy as np

from smisis._core.matrix.packed import Packed
from smisis._core.matrix.spool import Spool
from smisis._support.arrays import Array
from smisis._support.compiled import kernel

_COUNTS = (0.0, 1.0, 2.0, np.nan)


@kernel
def _pack(lines: Array, codes: Array) -> bool:
    spread = np.zeros(4 * codes.shape[1], np.uint8)
    fours = spread.view(np.uint32)
    for j in range(len(lines)):
        line, others = lines[j], np.uint8(0)
        for i in range(len(line)):
            value = line[i]
            spread[i] = np.uint8(value == 1) + np.uint8(2) * (value == 2) + np.uint8(3) * (value != value)
            others |= np.uint8((value != 0) & (spread[i] == 0))
        if others:
            return False
        for at in range(len(fours)):
            codes[j, at] = np.uint32(fours[at] * np.uint32(0x01041040)) >> 24  # brings the four together
    return True


def pack(values: Array) -> Packed | None:
    """(rows, columns) as codes, if they hold nothing but 0, 1, 2 and holes."""
    sample = values[:16, :16]
    if values.dtype.char in "eg" or not (np.isin(sample, _COUNTS) | (sample != sample)).all():
        return None
    codes = np.empty((values.shape[1], -(-len(values) // 4)), np.uint8)
    lines = np.ascontiguousarray(values.T, values.dtype.newbyteorder("="))
    return Packed(codes, _COUNTS) if _pack(lines, codes) else None


class Repacking:
    """The file may take half of the room that is free. A block that is not kept is read and packed again."""

    def __init__(self, height: int, n_columns: int) -> None:
        self._length, self._n_columns = -(-height // 4), n_columns
        self._spool: Spool | None = None
        self._kept: dict[int, slice] = {}
        self._others: set[int] = set()
        self._lock = threading.Lock()

    def recall(self, start: int) -> Packed | None:
        if self._spool is None or start not in self._kept:
            return None
        return Packed(self._spool.read(self._kept[start]), _COUNTS)

    def pack(self, values: Array, start: int) -> Packed | None:
        packed = None if start in self._others else pack(values)
        if packed is None:
            self._others.add(start)
            return None
        with self._lock, suppress(OSError):
            if self._spool is None and self._has_room():
                self._spool = Spool(self._length, np.uint8)
            if self._spool is not None and start not in self._kept:
                self._kept[start] = self._spool.add(packed.codes)
        return packed

    def _has_room(self) -> bool:
        return 2 * self._length * self._n_columns < shutil.disk_usage(tempfile.gettempdir()).free
