"""The loss as weighted least squares, expanded at a good model. It scores every term in one step.

For least squares that is exact. For other losses it only says which terms deserve an exact fit.
"""

from dataclasses import dataclass, replace

import numpy as np

from smisis._posterior.likelihood import Likelihood
from smisis._screening.evidence import Evidence
from smisis._support.arrays import Floats, Indices
from smisis._support.compiled import kernel


def orthonormal(columns: Floats, weights: Floats) -> Floats:
    """A basis of what the columns span."""
    sizes, axes = np.linalg.eigh((columns * weights) @ columns.T)
    real = sizes > 1e-12 * sizes.max(initial=0)
    return np.asarray((axes[:, real] / np.sqrt(sizes[real])).T @ columns)


@dataclass(frozen=True)
class Quadratic:
    """A linear predictor `eta`, free of the `fixed` terms, has the loss
    `value` - sum(`pull` * eta) + sum(`weights` * eta ** 2) / 2."""

    weights: Floats
    pull: Floats  # (outputs, rows)
    value: float
    fixed: Floats  # orthonormal under the weights
    evidence: Evidence

    @classmethod
    def of(cls, likelihood: Likelihood) -> "Quadratic":
        objective, (eta, by_terms) = likelihood.objective, likelihood.mode()
        (value,), (slope,), (curvature,) = objective.by_row(eta[None])
        weights = np.trace(curvature) / objective.width
        fixed = orthonormal(np.concatenate([objective.invariant_directions(), likelihood.fixed]), weights)
        pull = weights * by_terms - slope
        by_fixed = pull @ fixed.T @ fixed
        step = by_fixed - by_terms
        value += (slope * step + weights * step**2 / 2).sum()
        # An expansion can fall below zero, where the loss has no logarithm.
        evidence = likelihood.evidence if objective.is_quadratic else replace(likelihood.evidence, shape=None)
        return cls(weights, pull - weights * by_fixed, float(value), fixed, evidence)

    def without_fixed(self, columns: Floats) -> Floats:
        return np.asarray(columns - columns @ (self.fixed * self.weights).T @ self.fixed)


class Gram:
    """The expansion on some terms. Term t has the columns from `bounds[t]` up to `bounds[t + 1]`."""

    def __init__(self, quadratic: Quadratic, columns: Floats, bounds: Indices) -> None:
        columns = quadratic.without_fixed(columns)
        self._pull = np.ascontiguousarray(quadratic.pull @ columns.T)
        columns *= np.sqrt(quadratic.weights)
        self._gram = columns @ columns.T
        self._diagonal, self._bounds = self._gram.diagonal().copy(), bounds
        self._value, self._evidence = quadratic.value, quadratic.evidence

    def log_marginals(self, context: tuple[int, ...], ridge: float) -> Floats:
        """Of the model `context` with each term in turn, and last with none. For a term with several
        columns it is rough, as each column is taken to enter alone."""
        held = np.array(context, dtype=np.intp)
        value, growth, log_determinant = _eliminate(
            self._gram, self._diagonal, self._pull, self._bounds, held, ridge, self._value
        )
        occam = (np.log(growth) + log_determinant) * len(self._pull)
        logs = (self._evidence.deviance(value) + occam) * -0.5
        logs[held] = -np.inf
        return np.asarray(logs)


@kernel
def _eliminate(
    gram: Floats, diagonal: Floats, pull: Floats, bounds: Indices, held: Indices, ridge: float, value: float
) -> tuple[Floats, Floats, float]:
    """Cholesky's steps for the held columns, carried along all others. Gives each term's least loss, the
    factor by which it raises det(Hessian / ridge), and the log of that determinant without it."""
    width, count = pull.shape
    size = 0
    for term in held:
        size += bounds[term + 1] - bounds[term]
    factor, left, spread = np.empty((size, count)), pull.copy(), diagonal.copy()
    row, log_determinant = 0, 0.0
    for term in held:
        for column in range(bounds[term], bounds[term + 1]):
            pivot = max(spread[column], 0.0) + ridge
            own, scale = factor[row], 1 / np.sqrt(pivot)
            for j in range(count):
                own[j] = gram[column, j] * scale
            for earlier in range(row):
                overlap = factor[earlier, column] * scale
                for j in range(count):
                    own[j] -= overlap * factor[earlier, j]
            for k in range(width):
                reach = left[k, column] * scale
                value -= reach * reach / 2
                for j in range(count):
                    left[k, j] -= reach * own[j]
            for j in range(count):
                spread[j] -= own[j] * own[j]
            row, log_determinant = row + 1, log_determinant + np.log(pivot / ridge)
    gains = np.zeros(count)
    for j in range(count):
        spread[j] = max(spread[j], 0.0) + ridge
    for k in range(width):
        for j in range(count):
            gains[j] += left[k, j] * left[k, j] / (2 * spread[j])
    values, growth = np.full(len(bounds), value), np.ones(len(bounds))
    for term in range(len(bounds) - 1):
        for j in range(bounds[term], bounds[term + 1]):
            values[term] -= gains[j]
            growth[term] = min(growth[term] * (spread[j] / ridge), 1e300)
    return values, growth, log_determinant
