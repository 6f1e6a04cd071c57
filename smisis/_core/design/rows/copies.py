"""Find predictors that are the response over again, in other units or under other labels."""

from itertools import pairwise

import numpy as np
from scipy.stats import rankdata

from smisis._core.design.rows.parts import Response
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.phrases import listed

_FEWEST_ROWS = 12  # with fewer, a two-valued column matches by chance
_TOLERANCE = 1e-6  # of the response's range, so that a copy in single precision counts
_FIRST_LOOK = 16
_SAME_ORDER = 0.995  # Spearman's correlation


def on_copies(names: list[str], response: Response) -> str:
    return (
        f"{listed(names)} {'copies' if len(names) == 1 else 'copy'} the response {response.name!r}, up to "
        "units or labels. If that is a leak, remove it from the predictors."
    )


def copying_columns(array: Array, rows: Indices, response: Response) -> list[int]:
    """Columns of `array` (all rows, columns) that are a + b * response on `rows`.

    Nearly every column is ruled out by a few rows, so this costs far less than a pass.
    """
    if len(rows) < _FEWEST_ROWS:
        return []
    found: set[int] = set()
    for target in response.values.reshape(len(rows), -1).T[-2:]:
        low, high = int(target.argmin()), int(target.argmax())
        if target[low] < target[high]:
            found.update(
                _matches(array, rows, (target - target[low]) / (target[high] - target[low]), low, high)
            )
    if response.kind == "survival":
        found.update(_in_order_of(array, rows, response.values[:, -2]))
    return sorted(found)


def _in_order_of(array: Array, rows: Indices, times: Floats) -> list[int]:
    """A survival model sees only the order of the times, so their log or a rounding of them is a copy too."""
    order = rows[np.argsort(times)]
    low, middle, high = (array[order[at]].astype(np.float64) for at in (0, len(order) // 2, -1))
    with np.errstate(invalid="ignore"):
        direction = np.sign(high - low)
        left = np.flatnonzero(((middle - low) * direction > 0) & ((high - middle) * direction > 0))
        for before, after in pairwise(order[np.linspace(0, len(order) - 1, _FIRST_LOOK).astype(np.intp)]):
            left = left[(array[after, left].astype(np.float64) - array[before, left]) * direction[left] >= 0]
        ranks = rankdata(times)
        return [
            at
            for at in left.tolist()
            if abs(np.corrcoef(rankdata(array[rows, at]), ranks)[0, 1]) > _SAME_ORDER
        ]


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
    """Whether a factor's levels pair off one to one with the response's values, or give away its events."""
    if len(codes) < _FEWEST_ROWS or response.kind == "trials":
        return False
    if response.kind == "survival":
        events, n_levels = response.values[:, -1], len(np.unique(codes))
        is_no_chance = min(events.sum(), (1 - events).sum()) >= 2 * n_levels
        return bool(is_no_chance and len(np.unique(2 * codes + events)) == n_levels)
    values, classes = np.unique(response.values, return_inverse=True)
    n_levels = len(np.unique(codes))
    return 1 < len(values) == n_levels == len(np.unique(codes * len(values) + classes)) < len(codes) / 2
