"""From derivatives by row to derivatives by coefficient, for many designs that share most columns."""

import numpy as np

from smisis._support.arrays import Floats, Indices
from smisis._support.compiled import inner, kernel


@inner
def copy_columns(design: Floats, own: Floats) -> None:
    for column in range(own.shape[0]):
        for i in range(own.shape[1]):
            design[column, i] = own[column, i]


@inner
def weighted_gram(design: Floats, weights: Floats, out: Floats) -> None:
    """out = design @ diag(weights) @ design.T, four products at a time so that each load serves several."""
    size, n = design.shape
    for a in range(size):
        b = 0
        while b + 3 <= a:
            s0 = s1 = s2 = s3 = 0.0
            for i in range(n):
                left = design[a, i] * weights[i]
                s0 += left * design[b, i]
                s1 += left * design[b + 1, i]
                s2 += left * design[b + 2, i]
                s3 += left * design[b + 3, i]
            out[a, b], out[a, b + 1], out[a, b + 2], out[a, b + 3] = s0, s1, s2, s3
            b += 4
        for rest in range(b, a + 1):
            total = 0.0
            for i in range(n):
                total += design[a, i] * weights[i] * design[rest, i]
            out[a, rest] = total
        for b in range(a):
            out[b, a] = out[a, b]


@kernel
def chain_rule(
    slope: Floats, curvature: Floats, shared: Floats, own: Floats, active: Indices
) -> tuple[Floats, Floats]:
    """Gradients and Hessians; fit `b` has the design [shared, own[active[b]]].

    Coefficients are ordered by column, then by output. One slope and curvature may serve all the fits.
    """
    fits = len(active)
    points, width, n = slope.shape
    size = shared.shape[0] + own.shape[1]
    gradient = np.empty((fits, size * width))
    hessian = np.empty((fits, size * width, size * width))
    design = np.empty((size, n))
    block = np.empty((size, size))
    copy_columns(design, shared)
    for fit in range(fits):
        copy_columns(design[len(shared) :], own[active[fit]])
        point = min(fit, points - 1)
        for k in range(width):
            for a in range(size):
                total = 0.0
                for i in range(n):
                    total += design[a, i] * slope[point, k, i]
                gradient[fit, a * width + k] = total
            for m in range(k + 1):
                weighted_gram(design, curvature[point, k, m], block)
                for a in range(size):
                    for b in range(size):
                        hessian[fit, a * width + k, b * width + m] = block[a, b]
                        hessian[fit, a * width + m, b * width + k] = block[a, b]
    return gradient, hessian
