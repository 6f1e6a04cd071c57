"""The likelihood of a matched set's outcomes, given its number of cases, with its derivatives.

For a set with m cases it is exp(sum of the cases' eta), over the sum of the same for every choice of m rows.
Its Hessian in eta is the covariance of the outcomes given m. The kernels give that as a diagonal matrix and a
few outer products, so that its cost grows only in proportion to the size of a set.
"""

from typing import NamedTuple

import numpy as np

from smisis._core.families.kernels import exp, log, weighted_gram
from smisis._core.families.sample import Sample
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.compiled import inner, kernel

# What is below exp(-_DIGITS) of a sum is left out of it. No set then needs more than `_MOST_NODES` nodes.
_DIGITS, _MOST_NODES = 30.0, 26


def outcome_counts(sample: Sample) -> tuple[Floats, Floats]:
    """Count the cases and the controls that each row stands for."""
    sizes = sample.frequency if sample.trials is None else sample.frequency * sample.trials
    return sizes * sample.y, sizes * (1 - sample.y)


def set_totals(sample: Sample) -> tuple[Floats, Floats]:
    """Count the cases and the controls of each set."""
    assert sample.stratum_codes is not None
    cases, controls = (
        np.asarray(np.bincount(sample.stratum_codes, each), float) for each in outcome_counts(sample)
    )
    return cases.round(9), controls.round(9)


class SetRows(NamedTuple):
    """The rows of some sets that have both outcomes, set by set. A *place* is a position in `order`.

    Where a set has fewer controls than cases, the two change roles and eta changes its sign.
    """

    order: Indices
    ends: Indices  # of each set
    sizes: Floats  # by place, the observations
    cases: Floats  # by place
    signs: Floats  # by place
    totals: Floats  # by set, the cases
    weights: Floats  # by set

    @classmethod
    def of(cls, sample: Sample) -> tuple["SetRows", "SetRows"]:
        """Find the sets in which the rarer outcome occurs once, and those in which it occurs more often."""
        codes, (cases, controls) = sample.stratum_codes, np.round(outcome_counts(sample))
        assert codes is not None
        sizes, by_set = cases + controls, np.argsort(codes, kind="stable")
        n_cases, n_controls = np.bincount(codes, cases), np.bincount(codes, controls)
        totals, is_flipped = np.minimum(n_cases, n_controls), (n_controls < n_cases)[codes]

        def among(is_chosen: Array) -> "SetRows":
            order = by_set[(is_chosen[codes] & (sizes > 0))[by_set]]
            ends = np.cumsum(np.bincount(codes[order], minlength=len(totals))[is_chosen])
            rarer, signs = np.where(is_flipped, controls, cases)[order], 1.0 - 2.0 * is_flipped[order]
            weights = sample.var_weights[order[ends - 1]]
            return cls(order, ends, sizes[order], rarer, signs, totals[is_chosen], weights)

        return among(totals == 1), among(totals > 1)


@kernel
def with_one_case(
    eta: Floats,
    value: Floats,
    gradient: Floats,
    diagonal: Floats,
    order: Indices,
    ends: Indices,
    sizes: Floats,
    cases: Floats,
    signs: Floats,
    totals: Floats,
    weights: Floats,
) -> tuple[Floats, Floats]:
    """Add the loss of sets with one case, log sum_j exp(eta_j) - eta_case, whose Hessian is diag(p) - p p'.

    `value`, `gradient` and the Hessian's `diagonal` part are laid out as in `Objective.by_row`, and the rest
    is a `SetRows`. Returns the vectors of the outer products, (fits, vectors, places), and their factors,
    (fits, vectors, sets).
    """
    vectors, factors = np.empty((len(eta), 1, len(order))), np.empty((len(eta), 1, len(ends)))
    centred, sums = np.empty(len(order)), np.empty(len(ends))
    for fit in range(len(eta)):
        shares, total, start = vectors[fit, 0], 0.0, 0
        for at in range(len(ends)):
            top = -np.inf
            for place in range(start, ends[at]):
                centred[place] = signs[place] * eta[fit, 0, order[place]]
                top = max(top, centred[place])
            for place in range(start, ends[at]):
                centred[place] -= top
                total -= weights[at] * cases[place] * centred[place]
            start = ends[at]
        for place in range(len(order)):
            shares[place] = sizes[place] * exp(centred[place])
        start = 0
        for at in range(len(ends)):
            whole = 0.0
            for place in range(start, ends[at]):
                whole += shares[place]
            inverse, sums[at], factors[fit, 0, at] = 1 / whole, whole, -weights[at]
            for place in range(start, ends[at]):
                shares[place] *= inverse
                gradient[fit, 0, order[place]] = weights[at] * signs[place] * (shares[place] - cases[place])
                diagonal[fit, 0, 0, order[place]] = weights[at] * shares[place]
            start = ends[at]
        for at in range(len(ends)):
            total += weights[at] * log(sums[at])
        value[fit] += total
    return vectors, factors


@kernel
def with_several_cases(
    eta: Floats,
    value: Floats,
    gradient: Floats,
    diagonal: Floats,
    order: Indices,
    ends: Indices,
    sizes: Floats,
    cases: Floats,
    signs: Floats,
    totals: Floats,
    weights: Floats,
) -> tuple[Floats, Floats]:
    """Do as `with_one_case` for any sets, by inverting the characteristic function of their number of cases.

    Let the rows be independent, with the chances p_j = expit(eta_j + a). For any a, the likelihood is the
    chance of the outcomes over P, that of m cases in all. With z = exp(2 pi i t / N) for the nodes t < N,

        P = mean over t of  z^-m prod_j (1 - p_j + p_j z)

    (Fernandez and Williams 2010). Here a makes m the typical number, so that the sum loses no digits, and
    all but a few of its terms vanish. With w_t a node's share of P, and q_tj = p_j z / (1 - p_j + p_j z), the
    outcomes have the means e = sum_t w_t q_t and the covariance sum_t w_t (diag(q_t - q_t^2) + (q_t - e)^2).
    """
    longest, largest, start = 0, 0.0, 0
    for end in ends:
        longest, largest, start = max(longest, end - start), max(largest, sizes[start:end].sum()), end
    n_vectors = 2 * min(_MOST_NODES, int(largest) // 2 + 1) - 1
    vectors = np.empty((len(eta), n_vectors, len(order)))
    factors = np.zeros((len(eta), n_vectors, len(ends)))
    linear, chances, rests = np.empty(longest), np.empty(longest), np.empty(longest)
    real, imaginary, shares = np.empty(longest), np.empty(longest), np.empty(_MOST_NODES, np.complex128)
    for fit in range(len(eta)):
        start = 0
        for at in range(len(ends)):
            n, m, weight, own = ends[at] - start, totals[at], weights[at], vectors[fit]
            counts = sizes[start : ends[at]]
            for j in range(n):
                linear[j] = signs[start + j] * eta[fit, 0, order[start + j]]
            excess, variance, size = _calibrate(linear, counts, m, chances, rests)
            loss = 0.0
            for j in range(n):
                controls = counts[j] - cases[start + j]
                loss += max(linear[j], 0.0) * controls - min(linear[j], 0.0) * cases[start + j]
                loss -= counts[j] * log(max(chances[j], rests[j]))

            # By Bernstein's inequality, no number of cases further from m than this has a chance.
            reach = abs(excess) + _DIGITS / 3 + np.sqrt(_DIGITS**2 / 9 + 2 * _DIGITS * variance)
            period = (int(min(size - m, reach)) + 1) | 1  # odd, so that no factor is zero
            angle = 2 * np.pi / period
            turn, back = complex(np.cos(angle), np.sin(angle)), complex(np.cos(m * angle), -np.sin(m * angle))
            z, phase, total, nodes = turn, back, 1.0, 1
            while 2 * nodes < period and variance * (1 - z.real) < _DIGITS and nodes < _MOST_NODES:
                for j in range(n):
                    real[j], imaginary[j] = rests[j] + chances[j] * z.real, chances[j] * z.imag
                for j in range(n):
                    scale = chances[j] / (real[j] * real[j] + imaginary[j] * imaginary[j])
                    own[2 * nodes - 1, start + j] = scale * (chances[j] + rests[j] * z.real)
                    own[2 * nodes, start + j] = scale * rests[j] * z.imag
                # A node stands for its complex conjugate too.
                shares[nodes] = 2 * phase * _product(real, imaginary, counts, size > n)
                z, phase, total, nodes = z * turn, phase * back, total + shares[nodes].real, nodes + 1
            value[fit] += weight * (loss + np.log(total / period))

            means, spreads, inverse = real, imaginary, 1 / total
            for j in range(n):
                means[j], spreads[j] = chances[j] * inverse, chances[j] * rests[j] * inverse
            for node in range(1, nodes):
                a, b = shares[node].real * inverse, shares[node].imag * inverse
                for j in range(n):
                    x, y = own[2 * node - 1, start + j], own[2 * node, start + j]
                    means[j] += a * x - b * y
                    spreads[j] += a * (x - x * x + y * y) - b * (y - 2 * x * y)
            for j in range(n):
                place = start + j
                gradient[fit, 0, order[place]] = weight * signs[place] * (counts[j] * means[j] - cases[place])
                diagonal[fit, 0, 0, order[place]] = weight * counts[j] * spreads[j]
                own[0, place] = counts[j] * (chances[j] - means[j])
            factors[fit, 0, at] = weight * inverse
            for node in range(1, nodes):
                # The real part of w u u' is a difference of two squares, those of the parts of sqrt(w) u.
                a, b, sign = _root(shares[node])
                for j in range(n):
                    x, y = own[2 * node - 1, start + j] - means[j], own[2 * node, start + j]
                    own[2 * node - 1, start + j] = counts[j] * (a * x - b * y)
                    own[2 * node, start + j] = counts[j] * (a * y + b * x)
                factors[fit, 2 * node - 1, at] = sign * weight * inverse
                factors[fit, 2 * node, at] = -sign * weight * inverse
            start = ends[at]
    return vectors, factors


@inner
def _calibrate(linear: Floats, counts: Floats, m: float, chances: Floats, rests: Floats) -> tuple[float, ...]:
    """Shift `linear` until about m cases are expected, by Newton's method within a bracket.

    It writes each row's chance and 1 less that, and returns the expected excess of cases, the variance of
    their number, and the number of observations.
    """
    size, mean, least, most = 0.0, 0.0, np.inf, -np.inf
    for j in range(len(counts)):
        size, mean = size + counts[j], mean + counts[j] * linear[j]
        least, most = min(least, linear[j]), max(most, linear[j])
    odds = log(m / (size - m))
    shift, low, high, excess, variance = odds - mean / size, odds - most, odds - least, 0.0, 0.0
    for _ in range(200):
        for j in range(len(counts)):
            small = exp(-abs(linear[j] + shift))
            larger = 1 / (1 + small)
            chances[j] = larger if linear[j] + shift > 0 else small * larger
            rests[j] = small * larger if linear[j] + shift > 0 else larger
        excess, variance = -m, 0.0
        for j in range(len(counts)):
            excess, variance = excess + counts[j] * chances[j], variance + counts[j] * chances[j] * rests[j]
        if not excess * excess > 0.25 + 2 * variance:
            break
        low, high = (low, shift) if excess > 0 else (shift, high)
        shift -= excess / variance
        shift = shift if low < shift < high else (low + high) / 2
    for j in range(len(counts)):
        linear[j] += shift
    return excess, variance, size


@inner
def _product(real: Floats, imaginary: Floats, powers: Floats, has_powers: bool) -> complex:
    """Multiply complex numbers, each to its whole power, by halves so that the loop can be vectorized."""
    n = len(powers)
    for j in range(n if has_powers else 0):
        if powers[j] > 1:
            power = complex(real[j], imaginary[j]) ** powers[j]
            real[j], imaginary[j] = power.real, power.imag
    while n > 1:
        half = n // 2
        n -= half
        other_real, other_imaginary = real[n:], imaginary[n:]
        for j in range(half):
            a, b, c, d = real[j], imaginary[j], other_real[j], other_imaginary[j]
            real[j], imaginary[j] = a * c - b * d, a * d + b * c
    return complex(real[0], imaginary[0])


@inner
def _root(w: complex) -> tuple[float, float, float]:
    """Find a, b and a sign with w = sign (a + b i)^2."""
    sign = 1.0 if w.real >= 0 else -1.0
    a = np.sqrt((np.sqrt(w.real * w.real + w.imag * w.imag) + abs(w.real)) / 2)
    return a, (sign * w.imag / (2 * a) if a > 1e-100 else 0.0), sign


@kernel
def add_outer_products(
    hessian: Floats,
    vectors: Floats,
    factors: Floats,
    shared: Floats,
    own: Floats,
    active: Indices,
    order: Indices,
    ends: Indices,
) -> None:
    """Add factor (X'v)(X'v)' to each fit's Hessian, for every vector v of every set."""
    fits, size, _ = hessian.shape
    design, sums, block = np.empty((size, len(order))), np.empty((size, len(ends))), np.empty((size, size))
    for fit in range(fits):
        point = min(fit, len(vectors) - 1)
        for column in range(len(shared) if fit else 0, size):
            values = shared[column] if column < len(shared) else own[active[fit], column - len(shared)]
            for place in range(len(order)):
                design[column, place] = values[np.uintp(order[place])]
        for line in range(vectors.shape[1]):
            vector, factor = vectors[point, line], factors[point, line]
            if not factor.any():
                break
            # At a common point only the fit's own columns change.
            is_known = fit > 0 and len(vectors) == 1 and vectors.shape[1] == 1
            for column in range(len(shared) if is_known else 0, size):
                values, start = design[column], np.uintp(0)
                for at in range(len(ends)):
                    total, end = 0.0, np.uintp(ends[at])
                    if factor[at]:
                        for place in range(start, end):
                            total += values[place] * vector[place]
                    sums[column, at], start = total, end
            weighted_gram(sums, factor, block)
            for a in range(size):
                for b in range(size):
                    hessian[fit, a, b] += block[a, b]
