"""A block of genotypes at two bits each, four rows to a byte as in PLINK's .bed files."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smisis._core.matrix.moments import profile_counts
from smisis._core.matrix.packed_sums import ROWS_IN_RUN, Vectors, count_codes, packed_sums
from smisis._core.matrix.profile import Profile
from smisis._core.matrix.sketches import sketch_packed
from smisis._core.matrix.stored import ProfiledBlock
from smisis._support.arrays import Array, Floats, Indices

# A list of the rows that differ from the rest is the quicker way up to this share of them.
_RARE = 1 / 32


class Packed(NamedTuple):
    codes: Array  # (columns, bytes)
    values: tuple[float, float, float, float]  # of each code: 0, 1, 2 and NaN in some order

    def unpacked(self, height: int) -> Array:
        """One column a line."""
        of_byte = np.array(self.values, np.float32)[np.arange(256)[:, None] >> [0, 2, 4, 6] & 3]
        return of_byte.take(self.codes, axis=0).reshape(len(self.codes), -1)[:, :height]


class PackedRows:
    """The rows in use among `height` stored ones, as the kernels want them. All blocks share it."""

    def __init__(self, height: int, rows: Indices | None) -> None:
        self.height, self.padded = height, height + -height % ROWS_IN_RUN
        self.rows = np.arange(height) if rows is None else rows
        self.is_whole = rows is None
        uses = np.bincount(self.rows, minlength=self.padded)
        self.used = self._mask(uses > 0)
        self.masks = np.array([self._mask(uses >> bit & 1) for bit in range(int(uses.max()).bit_length())])
        self._latest: tuple[Floats, Floats, Vectors] | None = None

    @staticmethod
    def _mask(chosen: Array) -> Array:
        return np.packbits(np.c_[chosen, 0 * chosen].astype(bool), bitorder="little").view(np.uint64)

    def arranged(self, vectors: Floats, weights: Floats) -> Vectors:
        """Worked out once in a pass, which gives every block the same arrays."""
        latest = self._latest
        if latest is None or latest[0] is not vectors or latest[1] is not weights:
            lines: Array = np.array(
                [np.bincount(self.rows, line, self.padded) for line in (*vectors, *weights)]
            )
            self._latest = latest = vectors, weights, Vectors.of(lines, len(vectors))
        return latest[2]


@dataclass(frozen=True)
class _CountedProfile(Profile):
    rare_modes: Array


class PackedBlock(ProfiledBlock):
    profile: _CountedProfile

    def __init__(self, packed: Packed, start: int, rows: PackedRows, profile: Profile | None) -> None:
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

    def sketch(self, rows: Indices) -> Array:
        return sketch_packed(self._packed.codes, self._values, self._rows.rows[rows], self.profile.cuts())

    def take_raw(self, positions: Indices) -> Floats:
        lines = self._packed._replace(codes=self._packed.codes[positions]).unpacked(self._rows.height)
        return (lines if self._rows.is_whole else lines.take(self._rows.rows, axis=1)).astype(np.float64)
