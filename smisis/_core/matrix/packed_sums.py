"""The passes over genotypes of two bits each, which are never written out as numbers.

A column is a line of words, sixteen rows to each 32 bits, in whole runs of `ROWS_IN_RUN`. Each column has a
table of what its four codes stand for once standardized, a hole among them.
"""

from typing import NamedTuple

import numpy as np

from smisis._core.matrix.lanes import (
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
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.compiled import kernel

ROWS_IN_RUN = 16 * LANES
_STEPS = 4  # of the sixteen through a word, taken at once
_CACHED_VALUES = 2**15
_LOW_BITS = np.uint64(0x5555555555555555)
_U = np.uint64


class Vectors(NamedTuple):
    """One pass's vectors, those for the plain sums first, in the order in which each kernel reads them."""

    n_plain: int
    by_run: Array  # (runs, quarters of a word, vectors, steps, lanes)
    by_row: Array  # (rows, vectors), each kind in whole sets of lanes
    places: Indices  # of the vectors in `by_row`
    totals: Floats

    @staticmethod
    def of(lines: Floats, n_plain: int) -> "Vectors":
        count, height = lines.shape
        by_run = aligned(lines.size).reshape(-1, 16 // _STEPS, count, _STEPS, LANES)
        by_run[:] = lines.reshape(count, -1, LANES, 16 // _STEPS, _STEPS).transpose(1, 3, 0, 4, 2)
        places = np.arange(count)
        places[n_plain:] += -n_plain % LANES
        by_row = np.zeros((height, (places[-1] // LANES + 1) * LANES), np.float32)
        by_row[:, places] = lines.T
        return Vectors(n_plain, by_run, by_row, places, lines.sum(axis=1))


@kernel
def count_codes(words: Array, masks: Array) -> Floats:
    """(4, columns). `masks[b]` has a row's low bit set where bit b of the number of its uses is."""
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
    """Two columns at a time, from run `first` on. Decoded values stay in registers for all vectors."""
    count, pitch = len(out), words.shape[1]
    half = len(columns) // 2
    for pair in range(len(columns) - half):
        one, other = columns[pair], columns[pair + half]
        a, b = load(tables, one * LANES), load(tables, other * LANES)
        for k in range(2 * count):
            store(totals, k * LANES, repeat(np.float32(0)))
        for part in range(len(vectors) * 16 // _STEPS):
            word, shift = (first + part // _STEPS) * LANES, part % _STEPS * 2 * _STEPS
            y, z = load(words, one * pitch + word), load(words, other * pitch + word)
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
    """As if every row had the commonest code, and then corrected from a list of those that do not."""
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
    words: Array, used: Array, tables: Array, rare_modes: Indices, vectors: Vectors
) -> tuple[Array, Array]:
    """As `column_sums`. `tables` is (columns, 4). `rare_modes` has a rare column's usual code, else -1."""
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
