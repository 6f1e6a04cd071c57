"""What one look at each column tells: where it lies, how far it spreads, and what is wrong with it."""

from dataclasses import dataclass

import numpy as np

from smisis._columns.base import Audit
from smisis._support.arrays import Array, Floats
from smisis._support.compiled import kernel

# The rows of a profile's table. CENTRE is the mean of the bulk, about which single precision loses least.
MEAN, CENTRE, SPREAD, BULK_SHARE, FLAGS = range(5)
CONSTANT, EMPTY, INCOMPLETE, INFINITE = 1, 2, 4, 8

# Both limits lie near four standard deviations of a normal column.
_FAR_IN_MEAN_DEVIATIONS = 5.0
_FAR_IN_GEOMETRIC_MEANS = 8.0
_MOST_TRIMS = 12


@dataclass(frozen=True)
class Profile:
    """A table with one column for each of a block's, and the rows named above."""

    table: Floats

    @staticmethod
    def blank(width: int) -> "Profile":
        return Profile(np.zeros((FLAGS + 1, width)))

    def bulk_share(self) -> Array:
        return self.table[BULK_SHARE].astype(np.float32)

    def audit(self, start: int) -> Audit:
        flagged = np.flatnonzero(self.table[FLAGS])
        flags = self.table[FLAGS, flagged].astype(np.uint8)
        return Audit(*(start + flagged[flags & flag > 0] for flag in (CONSTANT, EMPTY, INCOMPLETE, INFINITE)))

    def scaling(self, may_shift: bool) -> tuple[Floats, Floats, Array]:
        """Shifts and factors that bring each column to order 1, and the value that a hole then takes."""
        mean, centre, spread = self.table[MEAN], self.table[CENTRE], self.table[SPREAD]
        shift, size = (centre, spread) if may_shift else (np.zeros_like(mean), np.abs(mean) + spread)
        factor = 1 / np.where(size > 1e-300, size, np.inf)
        return shift, factor, ((mean - shift) * factor).astype(np.float32)


@kernel
def share_beside_mode(values: Floats, mode: float) -> float:
    """The bulk share of a column that is mostly `mode`: being rare is not being far out."""
    count, logs, total = 0, 0.0, 0.0
    for i in range(len(values)):
        if values[i] != mode:
            count += 1
            logs += np.log(abs(values[i] - mode))
            total += (values[i] - mode) ** 2
    if total == 0:
        return 1.0
    limit = _FAR_IN_GEOMETRIC_MEANS * np.exp(logs / count)
    near = 0.0
    for i in range(len(values)):
        near += (values[i] - mode) ** 2 if abs(values[i] - mode) <= limit else 0.0
    return near / total


@kernel
def _trim(values: Floats, mean: float) -> tuple[float, float, float]:
    """Set far-out values aside until none is left: the bulk's mean, and its and the whole sum of squares."""
    centre, low, high = mean, -np.inf, np.inf
    count, squares, whole = float(len(values)), 0.0, 0.0
    for trims in range(_MOST_TRIMS):
        deviations, squares = 0.0, 0.0
        for i in range(len(values)):
            gap = values[i] - centre if (values[i] >= low) & (values[i] <= high) else 0.0
            deviations += abs(gap)
            squares += gap * gap
        if trims == 0:
            whole = squares
        reach = _FAR_IN_MEAN_DEVIATIONS * deviations / count
        low, high = max(low, centre - reach), min(high, centre + reach)
        # Measured from one of its own values, a constant bulk has an exact mean.
        pivot = centre
        for i in range(len(values)):
            if low <= values[i] <= high:
                pivot = values[i]
                break
        kept, total = 0.0, 0.0
        for i in range(len(values)):
            inside = (values[i] >= low) & (values[i] <= high)
            kept += 1.0 if inside else 0.0
            total += values[i] - pivot if inside else 0.0
        if kept == count:
            break
        count, centre = kept, pivot + total / kept
    return centre, squares, whole


@kernel
def examine(values: Floats, table: Floats, column: int) -> None:
    """Fill in one column of the table, whatever `values` holds. Overwrites `values`."""
    count, infinite, largest = 0, False, 0.0
    for i in range(len(values)):
        value = values[i]
        values[count] = value
        count += value == value
        largest = abs(value) if abs(value) > largest else largest
    infinite = largest == np.inf
    flags = EMPTY if count == 0 else INCOMPLETE * (count < len(values)) + INFINITE * infinite
    mean, centre, spread, share = 0.0, 0.0, 0.0, 1.0
    if count and not infinite:
        values = values[:count]
        # A power of two rescales without rounding, and keeps the squares in range.
        unit = 2.0 ** np.floor(np.log2(max(largest, 1e-300)))
        inverse = 1 / unit
        for i in range(count):
            values[i] *= inverse
        first, total = values[0], 0.0
        for i in range(count):
            total += values[i] - first
        mean = first + total / count
        centre, squares, whole = _trim(values, mean)
        if whole == 0:
            flags += CONSTANT
        else:
            share = squares / whole if squares > 0 else share_beside_mode(values, centre)
        mean, centre, spread = mean * unit, centre * unit, np.sqrt(whole / count) * unit
    table[MEAN, column] = mean
    table[CENTRE, column] = centre
    table[SPREAD, column] = spread
    table[BULK_SHARE, column] = share
    table[FLAGS, column] = flags
