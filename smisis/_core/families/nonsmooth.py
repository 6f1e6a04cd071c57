"""Piecewise linear losses, and their smoothing.

Each is a sum of `above * max(u, 0) + below * max(-u, 0)` with u = target - code @ eta. The smooth form
replaces |u| by s - h log((s + h) / 2h), where s = sqrt(u^2 + h^2). That is the log barrier of the linear
program with its slack variables solved out, so Newton's method stays well behaved as h falls.
"""

import copy

import numpy as np

from smisis._core.families.kernels import log
from smisis._core.families.objective import (
    Objective,
)
from smisis._core.families.sample import Sample
from smisis._support.arrays import Floats
from smisis._support.compiled import kernel


class PiecewiseLinearObjective(Objective):
    """The sum over rows and pieces of w (above max(u, 0) + below max(-u, 0)), with u = target - code @ eta.

    `target`, `above` and `below` are (pieces, rows), and `code` is (pieces, outputs). `widest` is the
    bandwidth h of the smoothest form. The exact loss borrows that form's derivatives.
    """

    is_smooth = False

    def __init__(
        self, sample: Sample, target: Floats, above: Floats, below: Floats, code: Floats, widest: float
    ) -> None:
        super().__init__(sample)
        self.target, self.code = np.ascontiguousarray(target), np.ascontiguousarray(code)
        self.half_sum = (above + below) * sample.weights / 2
        self.half_difference = (above - below) * sample.weights / 2
        self.width = code.shape[1]
        self.widest = widest
        # Taken off the smooth form so that a perfect fit has a loss of 0, where such a least value exists.
        two_sided = np.abs(self.half_difference) < self.half_sum
        tilt = self.half_difference[two_sided] / self.half_sum[two_sided]
        self._least_per_bandwidth = float(self.half_sum[two_sided] @ (1 + np.log1p(-(tilt**2))))

    def smoothed(self, tightness: float = 1.0) -> Objective:
        if self.is_smooth and tightness == 1:
            return self
        smooth = copy.copy(self)
        smooth.is_smooth, smooth.bandwidth = True, self.widest * tightness
        return smooth

    def by_row(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        value, gradient, curvature = _smooth_pieces(
            eta, self.target, self.half_sum, self.half_difference, self.code, self.bandwidth or self.widest
        )
        if not self.is_smooth:
            return self.exact_values(eta), gradient, curvature
        return value - self.bandwidth * self._least_per_bandwidth, gradient, curvature

    def exact_values(self, eta: Floats) -> Floats:
        u = self.target - self.code @ eta
        return (self.half_sum * np.abs(u) + self.half_difference * u).sum(axis=(1, 2))


@kernel
def _smooth_pieces(
    eta: Floats, target: Floats, half_sum: Floats, half_difference: Floats, code: Floats, h: float
) -> tuple[Floats, Floats, Floats]:
    """Compute `Objective.by_row` for the smoothed loss with the bandwidth h."""
    fits, width, n = eta.shape
    value, gradient, curvature = np.zeros(fits), np.zeros((fits, width, n)), np.zeros((fits, width, width, n))
    u, first, second = np.empty(n), np.empty(n), np.empty(n)
    for fit in range(fits):
        for piece in range(code.shape[0]):
            for i in range(n):
                u[i] = target[piece, i]
            for k in range(width):
                factor = code[piece, k]
                for i in range(n):
                    u[i] -= factor * eta[fit, k, i]
            total = 0.0
            for i in range(n):
                s = np.sqrt(u[i] * u[i] + h * h)
                inverse = half_sum[piece, i] / (s * (s + h))
                total += half_sum[piece, i] * (s - h * log((s + h) / (2 * h)))
                total += half_difference[piece, i] * u[i]
                first[i] = u[i] * s * inverse + half_difference[piece, i]
                second[i] = h * inverse
            value[fit] += total
            for k in range(width):
                factor = code[piece, k]
                for i in range(n):
                    gradient[fit, k, i] -= factor * first[i]
                for m in range(width):
                    product = factor * code[piece, m]
                    for i in range(n):
                        curvature[fit, k, m, i] += product * second[i]
    return value, gradient, curvature
