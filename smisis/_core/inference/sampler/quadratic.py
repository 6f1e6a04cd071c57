"""The loss as weighted least squares, expanded at a good model. It scores every term in one step.

For least squares that is exact. For other losses it only says which terms deserve an exact fit.
"""

from dataclasses import dataclass, replace

import numpy as np

from smisis._core.inference.sampler.likelihood import Likelihood
from smisis._core.search.screening.evidence import Evidence
from smisis._support.arrays import Floats


def _orthonormal(columns: Floats, weights: Floats) -> Floats:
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
        fixed = _orthonormal(np.concatenate([objective.invariant_directions(), likelihood.fixed]), weights)
        pull = weights * by_terms - slope
        by_fixed = pull @ fixed.T @ fixed
        step = by_fixed - by_terms
        value += (slope * step + weights * step**2 / 2).sum()
        # An expansion can fall below zero, where the loss has no logarithm.
        evidence = likelihood.evidence if objective.is_quadratic else replace(likelihood.evidence, shape=None)
        return cls(weights, pull - weights * by_fixed, float(value), fixed, evidence)

    def without_fixed(self, columns: Floats) -> Floats:
        return np.asarray(columns - columns @ (self.fixed * self.weights).T @ self.fixed)
