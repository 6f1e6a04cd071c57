"""Find predictors that are the response over again, in other units or under other labels."""

import numpy as np

from smisis._sample.parts import Response
from smisis._support.arrays import Array, Floats, Indices

_FEWEST_ROWS = 12  # with fewer, a two-valued column matches by chance
_TOLERANCE = 1e-6  # of the response's range, so that a copy in single precision counts
_FIRST_LOOK = 16


def copying_columns(array: Array, rows: Indices, response: Response) -> list[int]:
    """Columns of `array` (all rows, columns) that are a + b * response on `rows`.

    Nearly every column is ruled out by a few rows, so this costs far less than a pass.
    """
    if len(rows) < _FEWEST_ROWS:
        return []
    found: set[int] = set()
    for target in response.values.reshape(len(rows), -1).T:
        low, high = int(target.argmin()), int(target.argmax())
        if target[low] < target[high]:
            found.update(
                _matches(array, rows, (target - target[low]) / (target[high] - target[low]), low, high)
            )
    return sorted(found)


def _matches(array: Array, rows: Indices, shares: Floats, low: int, high: int) -> list[int]:
    order = np.argsort(shares)
    # Rows from the middle and from both ends, so that rare values of the response are met early.
    probes = order[np.linspace(1, len(order) - 2, _FIRST_LOOK).astype(np.intp)]
    with np.errstate(invalid="ignore", over="ignore"):
        base = array[rows[low]].astype(np.float64)
        span = array[rows[high]] - base

        def fits(values: Array, share: Array | float, among: Array | slice) -> Array:
            return np.abs(values - base[among] - share * span[among]) < _TOLERANCE * np.abs(span[among])

        middle = order[len(order) // 2] if order[len(order) // 2] not in (low, high) else probes[1]
        left = np.flatnonzero(fits(array[rows[middle]], shares[middle], slice(None)))
        for probe in probes:
            if len(left):
                left = left[fits(array[rows[probe], left], shares[probe], left)]
        return [at for at in left.tolist() if fits(array[rows, at], shares, np.array([at])).all()]


def relabels(codes: Indices, response: Response) -> bool:
    """Whether a factor's levels and the response's values pair off one to one."""
    if len(codes) < _FEWEST_ROWS or response.values.ndim > 1:
        return False
    values, classes = np.unique(response.values, return_inverse=True)
    n_levels = len(np.unique(codes))
    return 1 < len(values) == n_levels == len(np.unique(codes * len(values) + classes)) < len(codes) / 2
