"""The pass over a dense block: each value is read once, standardized in registers, and used for all vectors.

Both kernels fill `out[k, j]` with the sum over rows of vector k times column j, or times its square from
vector `n_plain` on. A last, partial set of lanes steps back to overlap the one before it.
"""

import numpy as np

from smisis._core.matrix.lanes import (
    LANES,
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
from smisis._core.matrix.strides import Layout
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.compiled import kernel

_ROWS_AT_ONCE = 8
_ROWS_IN_RUN = 4 * LANES
_READ_AHEAD = 256
# Running totals and vectors are worked through in pieces of this many values, which stay in cache.
_CACHED_VALUES = 2**17
# Longer runs would let rounding build up in single precision.
_MOST_ROWS_IN_SUM = 2**12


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
    """`vectors` is (groups of rows, vectors, _ROWS_AT_ONCE), and `starts` says where each row begins."""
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
    pitch: int,
    starts: Indices,
    shift: Floats,
    factor: Floats,
    fill: Array,
    vectors: Array,
    n_plain: int,
    totals: Array,
    out: Array,
) -> None:
    """`vectors` is (runs of rows, vectors, _ROWS_IN_RUN), and `starts` the first row of each set of lanes."""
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
                prefetch(flat, j * pitch + s[part] + _READ_AHEAD)
                prefetch(flat, other * pitch + s[part] + _READ_AHEAD)
            y0 = standardize(load(flat, j * pitch + s[0]), a, b, c)
            y1 = standardize(load(flat, j * pitch + s[1]), a, b, c)
            y2 = standardize(load(flat, j * pitch + s[2]), a, b, c)
            y3 = standardize(load(flat, j * pitch + s[3]), a, b, c)
            z0 = standardize(load(flat, other * pitch + s[0]), d, e, f)
            z1 = standardize(load(flat, other * pitch + s[1]), d, e, f)
            z2 = standardize(load(flat, other * pitch + s[2]), d, e, f)
            z3 = standardize(load(flat, other * pitch + s[3]), d, e, f)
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
    """(vectors, rows) as (groups, vectors, rows of the group)."""
    grouped = aligned(vectors.size).reshape(-1, len(vectors), rows_in_group)
    grouped[:] = vectors.reshape(len(vectors), -1, rows_in_group).transpose(1, 0, 2)
    return grouped


def _arrange_row_major(layout: Layout, vectors: Floats) -> tuple[Array, Indices]:
    n_rows = vectors.shape[1]
    padded = np.zeros((len(vectors), n_rows + -n_rows % _ROWS_AT_ONCE), np.float32)
    padded[:, :n_rows] = vectors
    return _grouped(padded, _ROWS_AT_ONCE), layout.row_starts(_ROWS_AT_ONCE)


def _arrange_column_major(layout: Layout, vectors: Floats) -> tuple[Array, Indices]:
    """Every stored row is read: one that is left out, or is read a second time, meets a zero."""
    height = layout.height
    padded = np.zeros((len(vectors), height + -height % _ROWS_IN_RUN), np.float32)
    if layout.rows is None:
        padded[:, :height] = vectors
    else:
        for line, vector in zip(padded, vectors, strict=True):
            line[:height] = np.bincount(layout.rows, vector, height)
    if over := height % LANES:
        last = padded[:, height - over : height - over + LANES]
        last[:] = np.roll(last, LANES - over, axis=1)
    starts = np.minimum(np.arange(0, padded.shape[1], LANES), height - LANES)
    return _grouped(padded, _ROWS_IN_RUN), starts.reshape(-1, 4)


def column_sums(
    layout: Layout, scaling: tuple[Floats, Floats, Array], vectors: Floats, weights: Floats
) -> tuple[Array, Array]:
    """`vectors @ Z` and `weights @ Z**2`, where Z is the block under `Profile.scaling`."""
    count, n_plain = len(vectors) + len(weights), len(vectors)
    arrange = _arrange_row_major if layout.row_major else _arrange_column_major
    grouped, starts = arrange(layout, np.concatenate([vectors, weights]))
    if layout.row_major:
        step = _MOST_ROWS_IN_SUM // _ROWS_AT_ONCE
        totals = aligned(count * LANES * -(-min(layout.width, _CACHED_VALUES // count + 1) // LANES))
    else:
        step = max(8, _CACHED_VALUES // count // _ROWS_IN_RUN)
        totals = aligned(2 * count * LANES)

    def piece(first: int) -> Array:
        out = np.empty((count, layout.width), np.float32)
        rest = (*scaling, grouped[first : first + step], n_plain, totals, out)
        if layout.row_major:
            _sum_row_major(layout.flat, starts[first * _ROWS_AT_ONCE :], *rest)
        else:
            _sum_column_major(layout.flat, layout.pitch, starts[first:], *rest)
        return out

    sums = piece(0)
    for first in range(step, len(grouped), step):
        sums += piece(first)
    return sums[:n_plain], sums[n_plain:]
