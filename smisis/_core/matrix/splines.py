"""Natural cubic splines of many columns at once, each with knots at its own quantiles."""

import numpy as np

from smisis._core.matrix.base import impute_means
from smisis._support.arrays import Floats
from smisis._support.compiled import inner, kernel

# Harrell's five, which give four columns. Beyond the outer two, where rows are few, the spline is a line.
KNOT_PERCENTILES = (5, 27.5, 50, 72.5, 95)
WIDTH = len(KNOT_PERCENTILES) - 1


def knots_of(raw: Floats, frequency: Floats | None) -> Floats:
    """Place knots at quantiles of each column's observed values, as (columns, 5). They may tie."""
    shares = np.array(KNOT_PERCENTILES) / 100
    if frequency is None:
        ordered = np.sort(raw, axis=1)
        counts = np.full(len(raw), raw.shape[1])
        incomplete = np.isnan(ordered[:, -1])
        counts[incomplete] -= np.isnan(ordered[incomplete]).sum(axis=1)
        places = (counts[:, None] * shares).astype(np.intp)
    else:
        order = np.argsort(raw, axis=1)
        ordered = np.take_along_axis(raw, order, axis=1)
        below = np.cumsum(frequency[order] * ~np.isnan(ordered), axis=1)
        places = np.column_stack([(below <= below[:, -1:] * share).sum(axis=1) for share in shares])
    return np.nan_to_num(np.take_along_axis(ordered, places.clip(max=raw.shape[1] - 1), axis=1))


def bases_of(raw: Floats, frequency: Floats | None) -> Floats:
    """Compute a natural cubic spline basis for each of the columns `raw`, as (columns, WIDTH, rows).

    Each basis is centred and orthonormal in the weighted mean, with the linear term first. A direction that
    tied knots do not give is zeros. `raw` is overwritten.
    """
    knots, n = knots_of(raw, frequency), raw.shape[1]
    bases = np.zeros((len(raw), WIDTH, n))
    shares = np.full(n, 1 / n) if frequency is None else frequency / frequency.sum()
    _fill_bases(impute_means(raw, frequency), knots, shares, bases)
    return bases


@kernel
def _fill_bases(columns: Floats, knots: Floats, shares: Floats, bases: Floats) -> None:
    """Compute the bases x and d_k(x) - d_(K-1)(x), and orthonormalize them.

    Here d_k(x) = ((x - t_k)+**3 - (x - t_K)+**3) / (t_K - t_k), with the knots t scaled to run from 0 to 1.
    These are equations 5.4 and 5.5 of Hastie, Tibshirani and Friedman (2009).
    """
    n = columns.shape[1]
    for j in range(len(columns)):
        basis, low, reach = bases[j], knots[j, 0], knots[j, WIDTH] - knots[j, 0]
        scale = 1 / reach if reach > 0 else 1.0
        for i in range(n):
            basis[0, i] = (columns[j, i] - low) * scale
        last_inner = low
        for k in range(WIDTH):
            last_inner = knots[j, k] if knots[j, k] < knots[j, WIDTH] else last_inner
        b = (last_inner - low) * scale
        for k in range(WIDTH - 1):
            if knots[j, k] < last_inner and (k == 0 or knots[j, k] > knots[j, k - 1]):
                a = (knots[j, k] - low) * scale
                for i in range(n):
                    # Past the last knot the cubics cancel to a line, which is added as such.
                    u = min(basis[0, i], 1.0)
                    past_a, past_b = max(u - a, 0.0), max(u - b, 0.0)
                    cubic = past_a * past_a * past_a / (1 - a) - past_b * past_b * past_b / (1 - b)
                    basis[k + 1, i] = cubic + 3 * (b - a) * (basis[0, i] - u)
        for k in range(WIDTH):
            _orthonormalize_row(basis, k, shares)


@inner
def _orthonormalize_row(basis: Floats, k: int, shares: Floats) -> None:
    """Do a Gram-Schmidt step for row k, against a constant and the rows before it."""
    row, n = basis[k], len(shares)
    mean, before = 0.0, 0.0
    for i in range(n):
        mean += shares[i] * row[i]
        before += shares[i] * row[i] * row[i]
    for i in range(n):
        row[i] -= mean
    for earlier in range(k):
        other, overlap = basis[earlier], 0.0
        for i in range(n):
            overlap += shares[i] * row[i] * other[i]
        for i in range(n):
            row[i] -= overlap * other[i]
    left = 0.0
    for i in range(n):
        left += shares[i] * row[i] * row[i]
    factor = 1 / np.sqrt(left) if left > 1e-20 * before else 0.0
    for i in range(n):
        row[i] *= factor
