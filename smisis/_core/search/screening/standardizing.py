"""Centring, scaling and orthonormalizing a few columns. The wide matrix itself is never standardized."""

from typing import NamedTuple

import numpy as np

from smisis._support.arrays import Floats
from smisis._support.compiled import kernel

# A column is redundant when others explain all but this share of its variance.
REDUNDANT = 1e-11


class Standardized(NamedTuple):
    """A term's standardized columns are `values` = `transform` @ (raw - `centre`).

    They are orthonormal under the rows' weights. A redundant direction is a row of zeros, and `df` counts
    the others.
    """

    values: Floats
    centre: Floats
    transform: Floats
    df: int


@kernel
def standardize_in_place(columns: Floats, shares: Floats, centred: bool) -> tuple[Floats, Floats]:
    """Give each of (columns, rows) mean 0, if `centred`, and mean square 1 under the weights `shares`.

    The shares sum to 1. Returns the centres and the reciprocal scales, which are 0 for a constant.
    """
    count, n = columns.shape
    centres, factors = np.zeros(count), np.zeros(count)
    for j in range(count):
        # Measuring from one of its own values keeps a column such as 1e9 + noise exact.
        first, mean = (columns[j, 0] if centred else 0.0), 0.0
        for i in range(n):
            columns[j, i] -= first
        if centred:
            for i in range(n):
                mean += shares[i] * columns[j, i]
        variance = 0.0
        for i in range(n):
            variance += shares[i] * (columns[j, i] - mean) * (columns[j, i] - mean)
        factor = 1 / np.sqrt(variance) if variance > 0 else 0.0
        for i in range(n):
            columns[j, i] = (columns[j, i] - mean) * factor
        centres[j], factors[j] = first + mean, factor
    return centres, factors


def orthonormalized(raw: Floats, shares: Floats, centred: bool) -> Standardized:
    """Turn one term's (columns, rows) into its standardized principal components."""
    values = np.array(raw, dtype=float, order="C")
    centre, factors = standardize_in_place(values, shares, centred)
    if len(values) < 2:
        return Standardized(values, centre, factors.reshape(len(values), len(values)), int(factors.any()))
    variances, directions = np.linalg.eigh((values * shares) @ values.T)
    real = variances > REDUNDANT
    whiten = (directions * np.where(real, 1 / np.sqrt(np.maximum(variances, REDUNDANT)), 0)).T
    return Standardized(whiten @ values, centre, whiten * factors, int(real.sum()))
