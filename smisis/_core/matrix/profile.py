"""What one look at each column tells: where it lies, how far it spreads, and what is wrong with it."""

import math
from dataclasses import dataclass

import numpy as np

from smisis._core.matrix.base import Audit
from smisis._support.arrays import Array, Floats
from smisis._support.compiled import inner

# The rows of a profile's table. CENTRE is the mean of the bulk, about which single precision loses least.
MEAN, CENTRE, SPREAD, BULK_SHARE, FLAGS = range(5)
CONSTANT, EMPTY, INCOMPLETE, INFINITE = 1, 2, 4, 8

# Both limits lie near four standard deviations of a normal column.
_FAR_IN_MEAN_DEVIATIONS = 5.0
_FAR_IN_GEOMETRIC_MEANS = 8.0
_MOST_TRIMS = 30
_SPREAD_OF_CODES = 1.5  # of a column with -9 for a missing value in 3% of its rows
_SETTLED = 0.8  # a trim that leaves this much of the variance is the last


@dataclass(frozen=True)
class Profile:
    """A table with one column for each of a block's, and the rows named above."""

    table: Floats

    @staticmethod
    def blank(width: int) -> "Profile":
        return Profile(np.zeros((FLAGS + 1, width)))

    def bulk_share(self) -> Array:
        return self.table[BULK_SHARE].astype(np.float32)

    def cuts(self) -> Floats:
        """Just above each column's mean, so that rounding never decides on which side a value lies."""
        return self.table[MEAN] + 1e-6 * self.table[SPREAD]

    def audit(self, start: int) -> Audit:
        flagged = np.flatnonzero(self.table[FLAGS])
        flags = self.table[FLAGS, flagged].astype(np.uint8)
        constant, empty, incomplete, infinite = (
            start + flagged[flags & flag > 0] for flag in (CONSTANT, EMPTY, INCOMPLETE, INFINITE)
        )
        dominated = start + np.flatnonzero(self.table[BULK_SHARE] < 0.5)
        spread_out = start + np.flatnonzero(self.table[SPREAD] > _SPREAD_OF_CODES)
        return Audit(constant, empty, incomplete, infinite, dominated, spread_out)

    def scaling(self, may_shift: bool) -> tuple[Floats, Floats, Array]:
        """Shifts and factors that bring each column to order 1, and the value that a hole then takes."""
        mean, centre, spread = self.table[MEAN], self.table[CENTRE], self.table[SPREAD]
        shift, size = (centre, spread) if may_shift else (np.zeros_like(mean), np.abs(mean) + spread)
        factor = 1 / np.where(size > 1e-300, size, np.inf)
        return shift, factor, ((mean - shift) * factor).astype(np.float32)


# In the kernels below, `repeats` says how often each value occurs. None is once each, and costs nothing.


@inner
def share_beside_mode(values: Floats, repeats: Floats | None, mode: float) -> float:
    """The bulk share of a column that is mostly `mode`: being rare is not being far out."""
    count, logs, total = 0.0, 0.0, 0.0
    for i in range(len(values)):
        if abs(values[i] - mode) > 0:
            times = 1.0 if repeats is None else repeats[i]
            count += times
            logs += times * np.log(abs(values[i] - mode))
            total += times * (values[i] - mode) ** 2
    if total == 0:
        return 1.0
    limit = _FAR_IN_GEOMETRIC_MEANS * np.exp(logs / count)
    near = 0.0
    for i in range(len(values)):
        times = 1.0 if repeats is None else repeats[i]
        near += times * (values[i] - mode) ** 2 if abs(values[i] - mode) <= limit else 0.0
    return near / total


@inner
def _trim(values: Floats, repeats: Floats | None, mean: float) -> tuple[float, float, float]:
    """Set far-out values aside while it matters: the bulk's mean and sum of squares, and the whole's."""
    centre, low, high = mean, -np.inf, np.inf
    squares, whole = np.inf, 0.0
    for trims in range(_MOST_TRIMS):
        before = squares
        count, total, deviations, squares = 0.0, 0.0, 0.0, 0.0
        for i in range(len(values)):
            value, times = values[i], 1.0 if repeats is None else repeats[i]
            inside = (value >= low) & (value <= high)  # NaN never is
            gap = value - centre if inside else 0.0
            count += times if inside else 0.0
            total += times * gap
            deviations += times * abs(gap)
            squares += times * gap * gap
        if trims == 0:
            whole = squares
        if squares == 0 or squares > _SETTLED * before:
            break
        reach = _FAR_IN_MEAN_DEVIATIONS * deviations / count
        centre += total / count
        if total * total > (1 - 1e-9) * count * squares:
            # What is left may all be one value, which a rounded mean would never quite reach.
            for i in range(len(values)):
                if low <= values[i] <= high:
                    centre = values[i]
                    break
        low, high = max(low, centre - reach), min(high, centre + reach)
    return centre, squares, whole


@inner
def examine(values: Floats, repeats: Floats | None, table: Floats, column: int) -> None:
    """Fill in one column of the table, whatever `values` holds. Overwrites `values`."""
    count, holes, size = 0.0, 0.0, 0.0
    for i in range(len(values)):
        value, times = values[i], 1.0 if repeats is None else repeats[i]
        count += times if value == value else 0.0
        holes += 0.0 if value == value else times
        size += abs(value) * 2.0**-40 if value == value else 0.0  # only an infinity overflows this
    flags = EMPTY if count == 0 else INCOMPLETE * (holes > 0) + INFINITE * (size == np.inf)
    mean, centre, spread, share = 0.0, 0.0, 0.0, 1.0
    if count and size < np.inf:
        # A power of two rescales without rounding, and keeps the squares in range.
        unit = math.ldexp(1.0, math.frexp(max(size, 1e-300))[1])
        inverse, first, total = 1 / unit, 0, 0.0
        while values[first] != values[first]:
            first += 1
        pivot = values[first] * inverse
        for i in range(len(values)):
            value = values[i] = values[i] * inverse
            times = 1.0 if repeats is None else repeats[i]
            total += times * (value - pivot) if value == value else 0.0
        mean = pivot + total / count
        centre, squares, whole = _trim(values, repeats, mean)
        if whole == 0:
            flags += CONSTANT
        else:
            share = min(1.0, squares / whole) if squares > 0 else share_beside_mode(values, repeats, centre)
        mean, centre, spread = mean * unit, centre * unit, np.sqrt(whole / count) * unit
    table[MEAN, column] = mean
    table[CENTRE, column] = centre
    table[SPREAD, column] = spread
    table[BULK_SHARE, column] = share
    table[FLAGS, column] = flags
