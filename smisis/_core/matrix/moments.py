"""The profile of a dense block: four sums settle a well-behaved column, and the others get a closer look."""

import numpy as np

from smisis._core.matrix.profile import BULK_SHARE, CENTRE, FLAGS, MEAN, SPREAD, Profile, examine
from smisis._core.matrix.strides import Layout
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.compiled import inner, kernel

# A normal column has 3.
_HIGHEST_PLAIN_KURTOSIS = 4.5
_ROWS_AT_ONCE = 4
_COUNTED = -1  # in place of the flags, while the rows above them hold counts


@inner
def _settle(
    table: Floats, j: int, count: int, first: float, s1: float, s2: float, s3: float, s4: float
) -> bool:
    """Fill in column j from the power sums of its distances from `first`, if it is well behaved."""
    mean = s1 / count
    variance = s2 / count - mean**2
    fourth = (s4 - 4 * mean * s3 + 6 * mean**2 * s2) / count - 3 * mean**4
    table[MEAN, j] = table[CENTRE, j] = first + mean
    table[SPREAD, j] = np.sqrt(variance)
    table[BULK_SHARE, j] = 1
    table[FLAGS, j] = 0
    # NaN fails these tests, as does a scale whose fourth power is out of range.
    return (variance > 1e-140) & (variance < 1e140) & (fourth < _HIGHEST_PLAIN_KURTOSIS * variance**2)


@inner
def _look_closer(values: Floats, table: Floats, j: int) -> None:
    """A column of genotypes need only be counted."""
    zeros, ones, twos, holes = 0, 0, 0, 0
    for i in range(0 if values[0] % 1 > 0 else len(values)):
        value = values[i]
        zeros, ones, twos = zeros + (value == 0), ones + (value == 1), twos + (value == 2)
        holes += value != value
    if zeros + ones + twos + holes < len(values):
        examine(values, None, table, j)
    else:
        table[0, j], table[1, j], table[2, j], table[3, j], table[FLAGS, j] = (
            zeros,
            ones,
            twos,
            holes,
            _COUNTED,
        )


@kernel
def profile_counts(counts: Floats) -> Floats:
    """The table of columns with these counts, (4, columns), of 0, 1, 2 and holes."""
    table = np.empty((FLAGS + 1, counts.shape[1]))
    values, repeats = np.empty(4), np.empty(4)
    for j in range(counts.shape[1]):
        first = 0.0 if counts[0, j] else 1.0 if counts[1, j] else 2.0
        count, s1, s2, s3, s4 = 0, 0.0, 0.0, 0.0, 0.0
        for code in range(3):
            a, times = code - first, counts[code, j]
            count, s1, s2 = count + int(times), s1 + times * a, s2 + times * a * a
            s3, s4 = s3 + times * a * a * a, s4 + times * a * a * a * a
        if counts[3, j] or not _settle(table, j, count, first, s1, s2, s3, s4):
            size = 0
            for code in range(4):
                values[size], repeats[size] = code if code < 3 else np.nan, counts[code, j]
                size += counts[code, j] > 0
            examine(values[:size], repeats, table, j)
    return table


@kernel
def _profile_row_major(flat: Array, starts: Indices, values: Floats, table: Floats) -> None:
    width, count = table.shape[1], len(values)
    # The table holds the sums until they are settled.
    first, s1, s2, s3, s4 = table[0], table[1], table[2], table[3], table[4]
    for j in range(width):
        first[j] = flat[starts[0] + j]
    for i in range(0, len(starts), _ROWS_AT_ONCE):
        r0, r1, r2, r3 = (
            flat[starts[i] :],
            flat[starts[i + 1] :],
            flat[starts[i + 2] :],
            flat[starts[i + 3] :],
        )
        for j in range(width):
            a, b, c, d = r0[j] - first[j], r1[j] - first[j], r2[j] - first[j], r3[j] - first[j]
            aa, bb, cc, dd = a * a, b * b, c * c, d * d
            s1[j] += a + b + c + d
            s2[j] += aa + bb + cc + dd
            s3[j] += aa * a + bb * b + cc * c + dd * d
            s4[j] += aa * aa + bb * bb + cc * cc + dd * dd
    for j in range(width):
        if not _settle(table, j, count, first[j], s1[j], s2[j], s3[j], s4[j]):
            for i in range(count):
                values[i] = flat[starts[i] + j]
            _look_closer(values, table, j)


@kernel
def _profile_column_major(flat: Array, pitch: int, rows: Indices, values: Floats, table: Floats) -> None:
    """An empty `rows` stands for all of them."""
    count = len(values)
    for j in range(table.shape[1]):
        column = flat[j * pitch :]
        first, s1, s2, s3, s4 = np.float64(column[rows[0] if len(rows) else 0]), 0.0, 0.0, 0.0, 0.0
        for i in range(len(rows)):
            values[i] = column[rows[i]]
        for i in range(count):
            a = (values[i] if len(rows) else column[i]) - first
            aa = a * a
            s1, s2, s3, s4 = s1 + a, s2 + aa, s3 + aa * a, s4 + aa * aa
        if not _settle(table, j, count, first, s1, s2, s3, s4):
            for i in range(0 if len(rows) else count):
                values[i] = column[i]
            _look_closer(values, table, j)


def profile_dense(layout: Layout) -> Profile:
    profile, scratch = Profile.blank(layout.width), np.empty(layout.n_rows)
    if layout.row_major:
        _profile_row_major(layout.flat, layout.row_starts(_ROWS_AT_ONCE), scratch, profile.table)
    else:
        rows = np.empty(0, np.intp) if layout.rows is None else layout.rows
        _profile_column_major(layout.flat, layout.pitch, rows, scratch, profile.table)
    if len(counted := np.flatnonzero(profile.table[FLAGS] == _COUNTED)):
        profile.table[:, counted] = profile_counts(profile.table[:FLAGS].take(counted, axis=1))
    return profile
