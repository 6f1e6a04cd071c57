"""The quadratic expansion on a working set, which gives every term's Bayes factor beside any few others."""

from typing import NamedTuple

import numpy as np

from smisis._core.families.elementary import log
from smisis._core.inference.sampler.quadratic import Quadratic
from smisis._support.arrays import Floats, Indices
from smisis._support.compiled import kernel


class Gram(NamedTuple):
    products: Floats
    diagonal: Floats
    pull: Floats  # (outputs, columns)
    bounds: Indices  # term t has the columns from bounds[t] up to bounds[t + 1]
    value: float  # the loss without them
    dispersion: float
    shape: float  # as in `Evidence`, with 0 for None

    @classmethod
    def of(cls, quadratic: Quadratic, columns: Floats, bounds: Indices) -> "Gram":
        columns, evidence = quadratic.without_fixed(columns), quadratic.evidence
        pull = np.ascontiguousarray(quadratic.pull @ columns.T)
        columns *= np.sqrt(quadratic.weights)
        products = columns @ columns.T
        scale = float(evidence.dispersion), float(evidence.shape or 0)
        return cls(products, products.diagonal().copy(), pull, bounds, quadratic.value, *scale)


@kernel
def log_marginals(gram: Gram, held: Indices, ridge: float) -> Floats:
    """Of the model `held` with each term in turn, and last with none. For a term with several columns it is
    rough, as each column is taken to enter alone."""
    (width, count), bounds = gram.pull.shape, gram.bounds
    left, spread, value, log_determinant = _eliminate(gram, held, ridge)
    factors = np.zeros(count)
    for k in range(width):
        for j in range(count):
            factors[j] += left[k, j] * left[k, j] / (2 * spread[j])
    if gram.shape:
        value, half = max(value, 1e-18 * gram.value, 1e-300), gram.shape / 2
        base = -half * np.log(value)
        for j in range(count):
            factors[j] = -half * log(max(1 - factors[j] / value, 1e-18))
    else:
        base = -value / gram.dispersion
        for j in range(count):
            factors[j] /= gram.dispersion
    for j in range(count):
        factors[j] -= width / 2 * log(spread[j] / ridge)
    logs = np.full(len(bounds), base - width / 2 * log_determinant)
    if count == len(bounds) - 1:
        for j in range(count):
            logs[j] += factors[j]
    else:
        for term in range(len(bounds) - 1):
            for j in range(bounds[term], bounds[term + 1]):
                logs[term] += factors[j]
    for term in held:
        logs[term] = -np.inf
    return logs


@kernel
def log_marginal(gram: Gram, held: Indices, ridge: float) -> float:
    """Of one model of single columns."""
    size = len(held)
    products, diagonal, pull = np.empty((size, size)), np.empty(size), np.empty((len(gram.pull), size))
    for a in range(size):
        diagonal[a] = gram.diagonal[held[a]]
        for k in range(len(pull)):
            pull[k, a] = gram.pull[k, held[a]]
        for b in range(size):
            products[a, b] = gram.products[held[a], held[b]]
    own = Gram(products, diagonal, pull, gram.bounds[: size + 1], gram.value, gram.dispersion, gram.shape)
    return float(log_marginals(own, gram.bounds[:size], ridge)[size])


@kernel
def _eliminate(gram: Gram, held: Indices, ridge: float) -> tuple[Floats, Floats, float, float]:
    """Cholesky's steps for the held columns, carried along all others. Gives what is left of each column's
    pull and of its ridged curvature, the least loss, and log det(Hessian / ridge)."""
    (width, count), bounds, size = gram.pull.shape, gram.bounds, 0
    for term in held:
        size += bounds[term + 1] - bounds[term]
    factor, left, spread = np.empty((size, count)), gram.pull.copy(), gram.diagonal.copy()
    row, value, log_determinant = 0, gram.value, 0.0
    for term in held:
        for column in range(bounds[term], bounds[term + 1]):
            pivot = max(spread[column], 0.0) + ridge
            own, products, scale = factor[row], gram.products[column], 1 / np.sqrt(pivot)
            for j in range(count):
                own[j] = products[j] * scale
            for earlier in range(row):
                other = factor[earlier]
                overlap = other[column] * scale
                for j in range(count):
                    own[j] -= overlap * other[j]
            for k in range(width):
                pull = left[k]
                reach = pull[column] * scale
                value -= reach * reach / 2
                for j in range(count):
                    pull[j] -= reach * own[j]
            for j in range(count):
                spread[j] -= own[j] * own[j]
            row, log_determinant = row + 1, log_determinant + np.log(pivot / ridge)
    for j in range(count):
        spread[j] = max(spread[j], 0.0) + ridge
    return left, spread, value, log_determinant
