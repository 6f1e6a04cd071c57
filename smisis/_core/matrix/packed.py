"""Genotypes at two bits each, as in PLINK's .bed files, and kernels that never write them out as numbers.

A column is a line of words, sixteen rows to each 32 bits, in whole runs of `ROWS_IN_RUN`. Each column j has a
table t_j of the standardized values of its four codes, one of which means missing. The kernels compute the
sums of `Block.products` with z_ij = t_j[code_ij].
"""

import shutil
import tempfile
import threading
import weakref
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smisis._core.io.matrices.base import PackedGenotypes, ScratchFile
from smisis._core.matrix.profile import ColumnProfile, profile_counts
from smisis._core.matrix.simd import (
    LANES,
    add,
    add_product,
    add_up,
    aligned,
    count_bits,
    load,
    look_up,
    lowest_bit,
    multiply,
    repeat,
    square,
    store,
)
from smisis._core.matrix.sketches import sketch_packed
from smisis._core.matrix.stored import ProfiledBlock
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.compiled import kernel

ROWS_IN_RUN = 16 * LANES
_STEPS = 4  # of the sixteen through a word, taken at once
_CACHED_VALUES = 2**15
_LOW_BITS = np.uint64(0x5555555555555555)
_U = np.uint64

# A list of the rows that differ from the rest is the quicker way up to this share of them.
_RARE = 1 / 32

_COUNTS = (0.0, 1.0, 2.0, np.nan)


class PackedVectors(NamedTuple):
    """One pass's vectors, those for the linear sums first, in the order in which each kernel reads them."""

    n_plain: int
    by_run: Array  # (runs, quarters of a word, vectors, steps, lanes)
    by_row: Array  # (rows, vectors), each kind in whole sets of lanes
    places: Indices  # of the vectors in `by_row`
    totals: Floats

    @staticmethod
    def of(lines: Floats, n_plain: int) -> "PackedVectors":
        count, height = lines.shape
        by_run = aligned(lines.size).reshape(-1, 16 // _STEPS, count, _STEPS, LANES)
        by_run[:] = lines.reshape(count, -1, LANES, 16 // _STEPS, _STEPS).transpose(1, 3, 0, 4, 2)
        places = np.arange(count)
        places[n_plain:] += -n_plain % LANES
        by_row = np.zeros((height, (places[-1] // LANES + 1) * LANES), np.float32)
        by_row[:, places] = lines.T
        return PackedVectors(n_plain, by_run, by_row, places, lines.sum(axis=1))


@kernel
def count_codes(words: Array, masks: Array) -> Floats:
    """Count each of the four codes in each column, as (4, columns).

    A row may be used several times. `masks[b]` has its low bit set where bit b of that number is.
    """
    counts = np.zeros((4, len(words)))
    for plane in range(len(masks)):
        mask, used = masks[plane], _U(0)
        for at in range(len(mask)):
            used += count_bits(mask[at])
        for j in range(len(words)):
            low, high, both = _U(0), _U(0), _U(0)
            for at in range(len(mask)):
                first, second = words[j, at] & mask[at], (words[j, at] >> _U(1)) & mask[at]
                low, high = low + count_bits(first), high + count_bits(second)
                both += count_bits(first & second)
            counts[0, j] += (used + both - low - high) << _U(plane)
            counts[1, j] += (low - both) << _U(plane)
            counts[2, j] += (high - both) << _U(plane)
            counts[3, j] += both << _U(plane)
    return counts


@kernel
def _add_common(
    words: Array,
    first: int,
    columns: Indices,
    tables: Array,
    vectors: Array,
    n_plain: int,
    totals: Array,
    out: Array,
) -> None:
    """Add the sums of common variants to `out`, two columns at a time, from run `first` on.

    Decoded values stay in registers for all vectors.
    """
    count, stride = len(out), words.shape[1]
    half = len(columns) // 2
    for pair in range(len(columns) - half):
        one, other = columns[pair], columns[pair + half]
        a, b = load(tables, one * LANES), load(tables, other * LANES)
        for k in range(2 * count):
            store(totals, k * LANES, repeat(np.float32(0)))
        for part in range(len(vectors) * 16 // _STEPS):
            word, shift = (first + part // _STEPS) * LANES, part % _STEPS * 2 * _STEPS
            y, z = load(words, one * stride + word), load(words, other * stride + word)
            y0, y1 = look_up(a, y, shift), look_up(a, y, shift + 2)
            y2, y3 = look_up(a, y, shift + 4), look_up(a, y, shift + 6)
            z0, z1 = look_up(b, z, shift), look_up(b, z, shift + 2)
            z2, z3 = look_up(b, z, shift + 4), look_up(b, z, shift + 6)
            for k in range(count):
                if k == n_plain:
                    y0, y1, y2, y3 = square(y0), square(y1), square(y2), square(y3)
                    z0, z1, z2, z3 = square(z0), square(z1), square(z2), square(z3)
                at = (part * count + k) * _STEPS * LANES
                v0, v1 = load(vectors, at), load(vectors, at + LANES)
                v2, v3 = load(vectors, at + 2 * LANES), load(vectors, at + 3 * LANES)
                of_y = add_product(add_product(add_product(multiply(y0, v0), y1, v1), y2, v2), y3, v3)
                of_z = add_product(add_product(add_product(multiply(z0, v0), z1, v1), z2, v2), z3, v3)
                store(totals, 2 * k * LANES, add(load(totals, 2 * k * LANES), of_y))
                store(totals, (2 * k + 1) * LANES, add(load(totals, (2 * k + 1) * LANES), of_z))
        for k in range(count):
            out[k, one] += add_up(load(totals, 2 * k * LANES))
            if pair + half >= len(columns) - half:  # of an odd number, the middle one is read twice
                out[k, other] += add_up(load(totals, (2 * k + 1) * LANES))


@kernel
def _set_rare(
    words: Array,
    used: Array,
    columns: Indices,
    modes: Indices,
    tables: Array,
    by_row: Array,
    places: Indices,
    totals: Floats,
    n_plain: int,
    out: Array,
) -> None:
    """Compute the sums of rare variants from the few rows that differ from the commonest code.

    With m_j the value of that code, sum_i v_i z_ij = m_j sum_i v_i + sum_i v_i (z_ij - m_j), and likewise for
    the squares.
    """
    width, sums = by_row.shape[1], np.empty(by_row.shape[1], np.float32)
    rows, values = np.empty(len(used) * 32, np.intp), np.empty(len(used) * 32, np.float32)
    for j in columns:
        usual, pattern, length = tables[j, modes[j]], _LOW_BITS * _U(modes[j]), 0
        for at in range(len(used)):
            differs = words[j, at] ^ pattern
            differs = (differs | differs >> _U(1)) & used[at]
            while differs:
                bit = lowest_bit(differs)
                rows[length], values[length] = (
                    32 * at + (bit >> _U(1)),
                    tables[j, words[j, at] >> bit & _U(3)],
                )
                differs, length = differs & (differs - _U(1)), length + 1
        for left in range(0, width, LANES):
            total = repeat(np.float32(0))
            for entry in range(length):
                change = (values[entry] - usual) * (
                    values[entry] + usual if left >= n_plain else np.float32(1)
                )
                total = add_product(total, repeat(change), load(by_row, rows[entry] * width + left))
            store(sums, left, total)
        for k in range(len(places)):
            out[k, j] = sums[places[k]] + totals[k] * (usual if k < n_plain else usual * usual)


def packed_sums(
    words: Array, used: Array, tables: Array, rare_modes: Indices, vectors: PackedVectors
) -> tuple[Array, Array]:
    """Compute the linear and quadratic sums of `Block.products`.

    `tables` is (columns, 4). `rare_modes` has the commonest code of a rare variant, and -1 for the others.
    """
    n_plain, by_run = vectors.n_plain, vectors.by_run
    out = np.zeros((len(vectors.places), len(words)), np.float32)
    tables = np.tile(tables.astype(np.float32), LANES // 4)
    if len(rare := np.flatnonzero(rare_modes >= 0)):
        _set_rare(words, used, rare, rare_modes, tables, *vectors[2:], n_plain, out)
    common, totals = np.flatnonzero(rare_modes < 0), aligned(2 * len(out) * LANES)
    step = max(4, _CACHED_VALUES // len(out) // ROWS_IN_RUN)
    for first in range(0, len(by_run), step):
        _add_common(
            words.view(np.uint32), first, common, tables, by_run[first : first + step], n_plain, totals, out
        )
    return out[:n_plain], out[n_plain:]


class PackedRows:
    """The rows in use among `height` stored ones, as bit masks. All blocks of a source share it."""

    _in_use: "weakref.WeakValueDictionary[tuple[int, bytes | None], PackedRows]" = (
        weakref.WeakValueDictionary()
    )

    @classmethod
    def shared(cls, height: int, rows: Indices | None) -> "PackedRows":
        """Reuse that of another file of the same samples, so that a pass arranges its vectors only once."""
        key = height, None if rows is None else rows.tobytes()
        return cls._in_use.get(key) or cls._in_use.setdefault(key, cls(height, rows))

    def __init__(self, height: int, rows: Indices | None) -> None:
        self.height, self.padded = height, height + -height % ROWS_IN_RUN
        self.rows = np.arange(height) if rows is None else rows
        self.is_whole = rows is None
        uses = np.bincount(self.rows, minlength=self.padded)
        self.used = self._mask(uses > 0)
        self.masks = np.array([self._mask(uses >> bit & 1) for bit in range(int(uses.max()).bit_length())])
        self._latest: tuple[Floats, Floats, PackedVectors] | None = None

    @staticmethod
    def _mask(chosen: Array) -> Array:
        return np.packbits(np.c_[chosen, 0 * chosen].astype(bool), bitorder="little").view(np.uint64)

    def arranged(self, vectors: Floats, weights: Floats) -> PackedVectors:
        """Arrange the vectors for the kernels, once in a pass, since every block gets the same."""
        latest = self._latest
        if latest is None or latest[0] is not vectors or latest[1] is not weights:
            lines: Array = np.array(
                [np.bincount(self.rows, line, self.padded) for line in (*vectors, *weights)]
            )
            self._latest = latest = vectors, weights, PackedVectors.of(lines, len(vectors))
        return latest[2]


class PackedLines(NamedTuple):
    """The words of some columns, with the rows in use and the value of each of the four codes."""

    words: Array
    rows: PackedRows
    values: Floats


@dataclass(frozen=True)
class _CountedProfile(ColumnProfile):
    rare_modes: Array


class PackedBlock(ProfiledBlock):
    """A block of packed genotypes, whose first column is number `start` of its source."""

    profile: _CountedProfile

    def __init__(
        self, packed: PackedGenotypes, start: int, rows: PackedRows, profile: ColumnProfile | None
    ) -> None:
        self.start, self.stop = start, start + len(packed.codes)
        self._packed, self._rows, self._values = packed, rows, np.array(packed.values)
        lines = np.empty((len(packed.codes), rows.padded // 4), np.uint8)  # the spare bytes meet only zeros
        lines[:, : packed.codes.shape[1]] = packed.codes
        self._words = lines.view(np.uint64)
        self.profile = profile if isinstance(profile, _CountedProfile) else self._counted()

    def _counted(self) -> _CountedProfile:
        counts = count_codes(self._words, self._rows.masks)
        is_rare = len(self._rows.rows) - counts.max(axis=0) <= _RARE * self._rows.height
        table = profile_counts(counts[np.argsort(self._values)])
        return _CountedProfile(table, np.where(is_rare, counts.argmax(axis=0), -1).astype(np.int8))

    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        self._require_rows(len(self._rows.rows), vectors, weights)
        shift, factor, fill = self.profile.scaling(may_shift)
        tables = np.array([fill if np.isnan(value) else (value - shift) * factor for value in self._values])
        arranged = self._rows.arranged(vectors, weights)
        return packed_sums(self._words, self._rows.used, tables.T, self.profile.rare_modes, arranged)

    def as_packed(self) -> PackedLines:
        return PackedLines(self._words, self._rows, self._values)

    def sketch(self, rows: Indices) -> Array:
        return sketch_packed(self._packed.codes, self._values, self._rows.rows[rows], self.profile.cuts())

    def take_raw(self, positions: Indices) -> Floats:
        lines = self._packed._replace(codes=self._packed.codes[positions]).unpacked(self._rows.height)
        return (lines if self._rows.is_whole else lines.take(self._rows.rows, axis=1)).astype(np.float64)


@kernel
def _pack(lines: Array, codes: Array) -> bool:
    by_row = np.zeros(4 * codes.shape[1], np.uint8)
    fours = by_row.view(np.uint32)
    for j in range(len(lines)):
        line, others = lines[j], np.uint8(0)
        for i in range(len(line)):
            value = line[i]
            by_row[i] = np.uint8(value == 1) + np.uint8(2) * (value == 2) + np.uint8(3) * (value != value)
            others |= np.uint8((value != 0) & (by_row[i] == 0))
        if others:
            return False
        for at in range(len(fours)):
            codes[j, at] = np.uint32(fours[at] * np.uint32(0x01041040)) >> 24  # brings the four together
    return True


def pack(values: Array) -> PackedGenotypes | None:
    """Pack (rows, columns) into two bits a value, or return None unless all are 0, 1, 2 or NaN."""
    sample = values[:16, :16]
    if values.dtype.char in "eg" or not (np.isin(sample, _COUNTS) | (sample != sample)).all():
        return None
    codes = np.empty((values.shape[1], -(-len(values) // 4)), np.uint8)
    lines = np.ascontiguousarray(values.T, values.dtype.newbyteorder("="))
    return PackedGenotypes(codes, _COUNTS) if _pack(lines, codes) else None


class PackedCache:
    """Keeps the genotypes of a slow format packed in a temporary file, so that it is read only once.

    The file may take half of the free space. A block that is not kept is read and packed again.
    """

    def __init__(self, height: int, n_columns: int) -> None:
        self._length, self._n_columns = -(-height // 4), n_columns
        self._scratch: ScratchFile | None = None
        self._kept: dict[int, slice] = {}
        self._others: set[int] = set()
        self._lock = threading.Lock()

    def recall(self, start: int) -> PackedGenotypes | None:
        """Return the block that begins at column `start`, if it was kept."""
        if self._scratch is None or start not in self._kept:
            return None
        return PackedGenotypes(self._scratch.read(self._kept[start]), _COUNTS)

    def pack(self, values: Array, start: int) -> PackedGenotypes | None:
        """Pack the block that begins at column `start` if it holds genotypes, and keep it."""
        packed = None if start in self._others else pack(values)
        if packed is None:
            self._others.add(start)
            return None
        with self._lock, suppress(OSError):
            if self._scratch is None and self._has_room():
                self._scratch = ScratchFile(self._length, np.uint8)
            if self._scratch is not None and start not in self._kept:
                self._kept[start] = self._scratch.add(packed.codes)
        return packed

    def _has_room(self) -> bool:
        return 2 * self._length * self._n_columns < shutil.disk_usage(tempfile.gettempdir()).free
