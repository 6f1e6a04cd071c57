"""Columns of an array in memory or mapped from disk, read where they lie."""

from typing import Any

import numpy as np

from smisis._core.matrix.base import BLOCK_CELLS, Block
from smisis._core.matrix.moments import profile_dense
from smisis._core.matrix.profile import Profile
from smisis._core.matrix.sketches import sketch_dense
from smisis._core.matrix.stored import ProfiledBlock, StoredColumns, as_lines, require_matrix
from smisis._core.matrix.strides import Layout
from smisis._core.matrix.sums import column_sums
from smisis._support.arrays import Array, Floats, Indices


def plain_array(values: Any) -> Array:
    """With NaN where a masked array is masked, which is the one case that costs a copy."""
    if np.ma.is_masked(values) and values.dtype.kind in "biuf":
        return values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)
    return np.asarray(values)


class DenseBlock(ProfiledBlock):
    """`rows` of the array `values`, whose first column is number `start` of its source."""

    def __init__(self, values: Array, start: int, rows: Indices | None, profile: Profile | None) -> None:
        self.start, self.stop = start, start + values.shape[1]
        self._values, self._rows = values, rows
        self._layout = Layout.of(values, rows)
        self.profile = profile or profile_dense(self._layout)

    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        self._require_rows(self._layout.n_rows, vectors, weights)
        return column_sums(self._layout, self.profile.scaling(may_shift), vectors, weights)

    def sketch(self, rows: Indices) -> Array:
        return sketch_dense(self._layout, rows, self.profile.cuts())

    def take_raw(self, positions: Indices) -> Floats:
        return as_lines(self._values[:, positions], self._rows)


def written_out_products(
    block: Block, positions: Indices, vectors: Floats, weights: Floats, *, may_shift: bool
) -> tuple[Floats, Floats]:
    """`products` of the columns at `positions`, from the values that `take` gives, a few at a time."""
    sums, squares = np.empty((len(vectors), len(positions))), np.empty((len(weights), len(positions)))
    step = max(1, BLOCK_CELLS // 8 // vectors.shape[1])
    for start in range(0, len(positions), step):
        part = slice(start, start + step)
        built = DenseBlock(block.take(positions[part]).T, 0, None, None)
        sums[:, part], squares[:, part] = built.products(vectors, weights, may_shift=may_shift)
    return sums, squares


class DenseColumns(StoredColumns):
    """An array of rows by columns, of any real type and in any order. It is never copied."""

    _narrowest_block = 256

    def __init__(self, array: Any, names: Any = None, sample_ids: Any = None) -> None:
        self._array = plain_array(array)
        require_matrix(self._array.shape, self._array.dtype, "The array of predictors")
        super().__init__(self._array.shape, names, sample_ids)

    def _block(self, start: int, stop: int, profile: Profile | None) -> ProfiledBlock:
        return DenseBlock(self._array[:, start:stop], start, self._rows, profile)

    def _gather(self, positions: Indices) -> Array:
        return self._array[:, positions]
