"""Least squares for several outputs on one design, which needs one small solve and no iteration."""

import numpy as np

from smisis._core.families.kernels import copy_columns, weighted_gram
from smisis._core.solvers.cholesky import solve_in_place
from smisis._support.arrays import Floats
from smisis._support.compiled import kernel


@kernel
def fit_each_output(targets: Floats, weights: Floats, shared: Floats, own: Floats) -> tuple[Floats, Floats]:
    """Regress each of the (outputs, rows) `targets` on each design X = [shared, own[fit]].

    Returns
    -------
    coef, fitted : (fits, columns * outputs) and (fits, outputs, rows)
    """
    (width, n), size = targets.shape, len(shared) + own.shape[1]
    coef, fitted = np.empty((len(own), size * width)), np.zeros((len(own), width, n))
    design, gram, factor = np.empty((size, n)), np.empty((size, size)), np.empty((size, size))
    products = np.empty(size)
    copy_columns(design, shared)
    for fit in range(len(own)):
        copy_columns(design[len(shared) :], own[fit])
        weighted_gram(design, weights, gram)
        for k in range(width):
            for a in range(size):
                total = 0.0
                for i in range(n):
                    total += design[a, i] * weights[i] * targets[k, i]
                products[a] = total
            copy_columns(factor, gram)
            solve_in_place(factor, products, size)
            for a in range(size):
                coef[fit, a * width + k] = slope = products[a]
                for i in range(n):
                    fitted[fit, k, i] += slope * design[a, i]
    return coef, fitted
