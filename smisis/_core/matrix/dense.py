"""The columns of an array in memory or mapped from disk, and the kernels that pass over them.

Each value is read once, standardized in registers to z_ij = (x_ij - shift_j) * factor_j, and used for all
vectors v_k. There is a kernel for each order of storage, and both compute

    out[k, j] = sum_i v_ki * z_ij       for k < n_plain
    out[k, j] = sum_i v_ki * z_ij**2    for the other k

A last, partial set of SIMD lanes steps back to overlap the one before it.
"""

from typing import Any

import numpy as np

from smisis._core.matrix.base import BLOCK_CELLS, Block
from smisis._core.matrix.profile import ColumnProfile, profile_dense
from smisis._core.matrix.simd import (
    LANES,
    StridedView,
    add_product,
    add_up,
    aligned,
    load,
    prefetch,
    repeat,
    square,
    standardize,
    store,
)
from smisis._core.matrix.sketches import sketch_dense
from smisis._core.matrix.stored import ProfiledBlock, StoredColumns, require_matrix, transposed_rows
from smisis._core.matrix.strata import StratumRows
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.compiled import kernel

_ROWS_AT_ONCE = 8
_ROWS_IN_RUN = 4 * LANES
_READ_AHEAD = 256
# Running totals and vectors are worked through in pieces of this many values, which stay in cache.
_CACHED_VALUES = 2**17
# Longer runs would let rounding build up in single precision.
_MOST_ROWS_IN_SUM = 2**12


def plain_array(values: Any) -> Array:
    """Convert to an ndarray. Masked values become NaN, which is the one case that costs a copy."""
    if np.ma.is_masked(values) and values.dtype.kind in "biuf":
        return values.astype(np.result_type(values.dtype, np.float32)).filled(np.nan)
    return np.asarray(values)


class DenseBlock(ProfiledBlock):
    """The chosen `rows` of the array `values`, whose first column is number `start` of its source."""

    def __init__(
        self, values: Array, start: int, rows: Indices | None, profile: ColumnProfile | None
    ) -> None:
        self.start, self.stop = start, start + values.shape[1]
        self._values, self._rows = values, rows
        self._view = StridedView.of(values, rows)
        self.profile = profile or profile_dense(self._view)

    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        self._require_rows(self._view.n_rows, vectors, weights)
        return column_sums(self._view, self.profile.scaling(may_shift), vectors, weights)

    def within_shares(self, strata: StratumRows) -> Floats:
        return self._within_shares_by_copy(strata, strata.of_dense(self._view))

    def sketch(self, rows: Indices) -> Array:
        return sketch_dense(self._view, rows, self.profile.cuts())

    def take_raw(self, positions: Indices) -> Floats:
        return transposed_rows(self._values[:, positions], self._rows)


def explicit_products(
    block: Block, positions: Indices, vectors: Floats, weights: Floats, *, may_shift: bool
) -> tuple[Floats, Floats]:
    """Compute `Block.products` of the columns at `positions` from their values, a few at a time."""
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

    def _block(self, start: int, stop: int, profile: ColumnProfile | None) -> ProfiledBlock:
        return DenseBlock(self._array[:, start:stop], start, self._rows, profile)

    def _gather(self, positions: Indices) -> Array:
        return self._array[:, positions]


@kernel
def _sum_row_major(
    flat: Array,
    starts: Indices,
    shift: Floats,
    factor: Floats,
    fill: Array,
    vectors: Array,
    n_plain: int,
    totals: Array,
    out: Array,
) -> None:
    """Compute the sums of a C-ordered block, eight rows by eight columns at a time.

    `vectors` is (groups of rows, vectors, _ROWS_AT_ONCE), and `starts` says where each row begins in `flat`.
    A missing value has z_ij = fill[j]. `totals` is scratch space.
    """
    count, width = out.shape
    stripe = len(totals) // count
    for left in range(0, width, stripe):
        right = min(left + stripe, width)
        for i in range(len(totals)):
            totals[i] = 0
        for group in range(len(vectors)):
            s, v = starts[group * _ROWS_AT_ONCE :], vectors[group]
            for column in range(left, right, LANES):
                j = min(column, width - LANES)
                a, b, c = load(shift, j), load(factor, j), load(fill, j)
                for row in range(_ROWS_AT_ONCE):
                    prefetch(flat, s[row] + j + _READ_AHEAD // 4)
                z0 = standardize(load(flat, s[0] + j), a, b, c)
                z1 = standardize(load(flat, s[1] + j), a, b, c)
                z2 = standardize(load(flat, s[2] + j), a, b, c)
                z3 = standardize(load(flat, s[3] + j), a, b, c)
                z4 = standardize(load(flat, s[4] + j), a, b, c)
                z5 = standardize(load(flat, s[5] + j), a, b, c)
                z6 = standardize(load(flat, s[6] + j), a, b, c)
                z7 = standardize(load(flat, s[7] + j), a, b, c)
                for k in range(count):
                    if k == n_plain:
                        z0, z1, z2, z3 = square(z0), square(z1), square(z2), square(z3)
                        z4, z5, z6, z7 = square(z4), square(z5), square(z6), square(z7)
                    at = (column - left) * count + k * LANES
                    total = add_product(load(totals, at), z0, repeat(v[k, 0]))
                    total = add_product(total, z1, repeat(v[k, 1]))
                    total = add_product(total, z2, repeat(v[k, 2]))
                    total = add_product(total, z3, repeat(v[k, 3]))
                    total = add_product(total, z4, repeat(v[k, 4]))
                    total = add_product(total, z5, repeat(v[k, 5]))
                    total = add_product(total, z6, repeat(v[k, 6]))
                    store(totals, at, add_product(total, z7, repeat(v[k, 7])))
        for column in range(left, right, LANES):
            for k in range(count):
                total = load(totals, (column - left) * count + k * LANES)
                store(out, k * width + min(column, width - LANES), total)


@kernel
def _sum_column_major(
    flat: Array,
    stride: int,
    starts: Indices,
    shift: Floats,
    factor: Floats,
    fill: Array,
    vectors: Array,
    n_plain: int,
    totals: Array,
    out: Array,
) -> None:
    """Compute the sums of a Fortran-ordered block, 32 rows by two columns at a time.

    `vectors` is (runs of rows, vectors, _ROWS_IN_RUN), and `starts` has the first row of each set of lanes. A
    missing value has z_ij = fill[j]. `totals` is scratch space.
    """
    count, width = out.shape
    zero = repeat(np.float32(0))
    half = width // 2  # two distant streams come from memory faster than one
    for j in range(width - half):
        other = j + half
        a, b, c = repeat(shift[j]), repeat(factor[j]), repeat(fill[j])
        d, e, f = repeat(shift[other]), repeat(factor[other]), repeat(fill[other])
        for k in range(2 * count):
            store(totals, k * LANES, zero)
        for run in range(len(vectors)):
            s = starts[run, 0], starts[run, 1], starts[run, 2], starts[run, 3]
            for part in range(4):
                prefetch(flat, j * stride + s[part] + _READ_AHEAD)
                prefetch(flat, other * stride + s[part] + _READ_AHEAD)
            y0 = standardize(load(flat, j * stride + s[0]), a, b, c)
            y1 = standardize(load(flat, j * stride + s[1]), a, b, c)
            y2 = standardize(load(flat, j * stride + s[2]), a, b, c)
            y3 = standardize(load(flat, j * stride + s[3]), a, b, c)
            z0 = standardize(load(flat, other * stride + s[0]), d, e, f)
            z1 = standardize(load(flat, other * stride + s[1]), d, e, f)
            z2 = standardize(load(flat, other * stride + s[2]), d, e, f)
            z3 = standardize(load(flat, other * stride + s[3]), d, e, f)
            for k in range(count):
                if k == n_plain:
                    y0, y1, y2, y3 = square(y0), square(y1), square(y2), square(y3)
                    z0, z1, z2, z3 = square(z0), square(z1), square(z2), square(z3)
                at = (run * count + k) * _ROWS_IN_RUN
                v0, v1 = load(vectors, at), load(vectors, at + LANES)
                v2, v3 = load(vectors, at + 2 * LANES), load(vectors, at + 3 * LANES)
                at = 2 * k * LANES
                total = add_product(add_product(load(totals, at), y0, v0), y1, v1)
                store(totals, at, add_product(add_product(total, y2, v2), y3, v3))
                total = add_product(add_product(load(totals, at + LANES), z0, v0), z1, v1)
                store(totals, at + LANES, add_product(add_product(total, z2, v2), z3, v3))
        for k in range(count):
            out[k, j] = add_up(load(totals, 2 * k * LANES))
            out[k, other] = add_up(load(totals, (2 * k + 1) * LANES))


def _grouped(vectors: Array, rows_in_group: int) -> Array:
    """Rearrange (vectors, rows) as (groups, vectors, rows of the group)."""
    grouped = aligned(vectors.size).reshape(-1, len(vectors), rows_in_group)
    grouped[:] = vectors.reshape(len(vectors), -1, rows_in_group).transpose(1, 0, 2)
    return grouped


def _arrange_row_major(view: StridedView, vectors: Floats) -> tuple[Array, Indices]:
    n_rows = vectors.shape[1]
    padded = np.zeros((len(vectors), n_rows + -n_rows % _ROWS_AT_ONCE), np.float32)
    padded[:, :n_rows] = vectors
    return _grouped(padded, _ROWS_AT_ONCE), view.row_starts(_ROWS_AT_ONCE)


def _arrange_column_major(view: StridedView, vectors: Floats) -> tuple[Array, Indices]:
    """Pad the vectors to all stored rows, with zeros for a row that is left out or read twice."""
    height = view.height
    padded = np.zeros((len(vectors), height + -height % _ROWS_IN_RUN), np.float32)
    if view.rows is None:
        padded[:, :height] = vectors
    else:
        for line, vector in zip(padded, vectors, strict=True):
            line[:height] = np.bincount(view.rows, vector, height)
    if over := height % LANES:
        last = padded[:, height - over : height - over + LANES]
        last[:] = np.roll(last, LANES - over, axis=1)
    starts = np.minimum(np.arange(0, padded.shape[1], LANES), height - LANES)
    return _grouped(padded, _ROWS_IN_RUN), starts.reshape(-1, 4)


def column_sums(
    view: StridedView, scaling: tuple[Floats, Floats, Array], vectors: Floats, weights: Floats
) -> tuple[Array, Array]:
    """Compute `vectors @ Z` and `weights @ Z**2`, where Z is the block standardized by `scaling`."""
    count, n_plain = len(vectors) + len(weights), len(vectors)
    arrange = _arrange_row_major if view.row_major else _arrange_column_major
    grouped, starts = arrange(view, np.concatenate([vectors, weights]))
    if view.row_major:
        step = _MOST_ROWS_IN_SUM // _ROWS_AT_ONCE
        totals = aligned(count * LANES * -(-min(view.width, _CACHED_VALUES // count + 1) // LANES))
    else:
        step = max(8, _CACHED_VALUES // count // _ROWS_IN_RUN)
        totals = aligned(2 * count * LANES)

    def piece(first: int) -> Array:
        out = np.empty((count, view.width), np.float32)
        rest = (*scaling, grouped[first : first + step], n_plain, totals, out)
        if view.row_major:
            _sum_row_major(view.flat, starts[first * _ROWS_AT_ONCE :], *rest)
        else:
            _sum_column_major(view.flat, view.stride, starts[first:], *rest)
        return out

    sums = piece(0)
    for first in range(step, len(grouped), step):
        sums += piece(first)
    return sums[:n_plain], sums[n_plain:]
