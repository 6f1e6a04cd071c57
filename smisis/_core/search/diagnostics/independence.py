"""Signs that rows are not independent: neighbours, in order or in their columns, with like residuals."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from smisis._core.families import Sample
from smisis._core.search.screening.standardizing import standardize_in_place
from smisis._support.arrays import Array, Floats, Indices

MOST_ROWS_MATCHED = 500  # a sample of the rows shows whether copies are common

_PAIRS_AT_ONCE = 2**22


class PairCorrelation(NamedTuple):
    """This is the outcome of the test of `pair_correlation`."""

    correlation: float  # of the pairs' residuals
    p_value: float


def pair_correlation(residuals: Floats, pairs: Indices) -> PairCorrelation:
    """Compute the correlation of the residuals of pairs of rows, and its one-sided test.

    `residuals` are (outputs, rows). With t the pairs' products, the statistic is sum(t) / sqrt(sum(t^2)).
    It is self-normalized, so no few rows can decide it.
    """
    first, second = residuals[:, pairs[:, 0]], residuals[:, pairs[:, 1]]
    products = (first * second).sum(axis=0)
    if not products.any():
        return PairCorrelation(0.0, 1.0)
    products, size = products / np.abs(products).max(), np.sqrt((first**2).sum()) * np.sqrt((second**2).sum())
    p_value = float(ndtr(-products.sum() / np.sqrt(products @ products)))
    return PairCorrelation(float((first * second).sum() / size), p_value)


def neighbours_in_order(sample: Sample) -> Indices | None:
    """Pair each row with the next, or return None if they are sorted by the response.

    Sorting makes any fit's residuals run in streaks.
    """
    n = len(sample.y)
    return None if sample.kind.is_sorted(sample) else np.column_stack([np.arange(n - 1), np.arange(1, n)])


def nearest_neighbours(columns: Floats, sample: Sample) -> Indices:
    """Pair each row with its nearest neighbour in the standardized `columns`, where that one stands out.

    Returns (pairs, 2): each row that freq_weights repeat with itself, and then the most alike first.
    """
    rows, count = columns.T.copy(), len(columns)
    standardize_in_place(rows, np.full(count, 1 / count), True)
    profiles, n = rows.astype(np.float32), len(rows)
    matched = np.linspace(0, n - 1, min(MOST_ROWS_MATCHED, n)).astype(np.intp)
    # How alike the nearest of n unrelated rows would be, on Fisher's scale and with a margin.
    usual = profiles[matched[:: 1 + len(matched) // 16]] @ profiles[matched].T / count
    middle, upper = np.arctanh(np.clip(_quantiles(usual.ravel(), [0.5, ndtr(1)]), -0.999, 0.999))
    alike = np.tanh(middle + (upper - middle) * (np.sqrt(2 * np.log(n)) + 1))
    found = {}
    for chunk in np.array_split(matched, 1 + len(matched) * n // _PAIRS_AT_ONCE):
        similarity = profiles[chunk] @ profiles.T
        similarity[np.arange(len(chunk)), chunk] = -np.inf
        nearest = similarity.argmax(axis=1)
        best = similarity[np.arange(len(chunk)), nearest] / count
        for at in np.flatnonzero(best > alike).tolist():
            found[min(chunk[at], nearest[at]), max(chunk[at], nearest[at])] = best[at]
    others = np.array(sorted(found, key=found.__getitem__, reverse=True), dtype=np.intp).reshape(-1, 2)
    # A row that freq_weights repeat is like itself.
    copies = np.ceil(sample.frequency[matched] - 1).clip(0, MOST_ROWS_MATCHED).astype(np.intp)
    return np.concatenate([np.repeat(matched, copies)[:, None].repeat(2, axis=1), others])


def _quantiles(values: Array, shares: list[float]) -> Array:
    """Compute quantiles without interpolation, in a fraction of np.quantile's time."""
    places = [int(share * (len(values) - 1)) for share in shares]
    return np.partition(values, places)[places]
