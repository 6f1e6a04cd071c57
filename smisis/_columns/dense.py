"""Columns of an array in memory or mapped from disk, read where they lie."""

from typing import Any

import numpy as np

from smisis._columns.base import fill_holes
from smisis._columns.profile import Profile, examine
from smisis._columns.stored import ProfiledBlock, StoredColumns, require_matrix
from smisis._support.arrays import Array, Floats, Indices


class DenseBlock(ProfiledBlock):
    """`rows` of the array `values`, whose first column is number `start` of its source."""

    def __init__(self, values: Array, start: int, rows: Indices | None, profile: Profile | None) -> None:
        self.start, self.stop = start, start + values.shape[1]
        self._values = values if rows is None else values[rows]
        if profile is None:
            profile = Profile.blank(values.shape[1])
            for j in range(values.shape[1]):
                examine(np.array(self._values[:, j], dtype=float), profile.table, j)
        self.profile = profile

    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        shift, factor, fill = self.profile.scaling(may_shift)
        with np.errstate(invalid="ignore"):
            z = ((self._values - shift) * factor).astype(np.float32)
        z = np.where(np.isnan(z), fill, z)
        return vectors.astype(np.float32) @ z, weights.astype(np.float32) @ z**2

    def take(self, positions: Indices) -> Floats:
        return fill_holes(np.ascontiguousarray(self._values.T[positions], dtype=np.float64))


class DenseColumns(StoredColumns):
    """An array of rows by columns, of any real type and in any order. It is never copied."""

    def __init__(self, array: Any, names: Any = None, sample_ids: Any = None) -> None:
        self._array = np.asarray(array)
        require_matrix(self._array.shape, self._array.dtype, "The array of predictors")
        super().__init__(self._array.shape, names, sample_ids)

    def _block(self, start: int, stop: int, profile: Profile | None) -> ProfiledBlock:
        return DenseBlock(self._array[:, start:stop], start, self._rows, profile)

    def _gather(self, positions: Indices) -> Array:
        return self._array[:, positions]
