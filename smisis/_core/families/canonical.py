"""Compiled forms of the three commonest GLMs. Each gives `Objective.by_row`, less a constant."""

import numpy as np

from smisis._core.families.elementary import exp, log
from smisis._support.arrays import Floats
from smisis._support.compiled import kernel


@kernel
def least_squares(eta: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    fits, _, n = eta.shape
    value, slope, curvature = np.empty(fits), np.empty((fits, 1, n)), np.empty((fits, 1, 1, n))
    for fit in range(fits):
        total = 0.0
        for i in range(n):
            error = eta[fit, 0, i] - y[i]
            total += weights[i] * error * error
            slope[fit, 0, i] = weights[i] * error
            curvature[fit, 0, 0, i] = weights[i]
        value[fit] = total / 2
    return value, slope, curvature


@kernel
def logistic(eta: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    fits, _, n = eta.shape
    value, slope, curvature = np.empty(fits), np.empty((fits, 1, n)), np.empty((fits, 1, 1, n))
    for fit in range(fits):
        total = 0.0
        for i in range(n):
            linear = eta[fit, 0, i]
            odds = exp(-abs(linear))
            likelier = 1 / (1 + odds)
            surprise = (1.0 if linear > 0 else 0.0) - y[i]
            total += weights[i] * (log(1 + odds) + surprise * linear)
            slope[fit, 0, i] = weights[i] * (surprise - (odds if linear > 0 else -odds) * likelier)
            curvature[fit, 0, 0, i] = weights[i] * odds * likelier * likelier
        value[fit] = total
    return value, slope, curvature


@kernel
def log_linear(eta: Floats, y: Floats, weights: Floats, log_y: Floats) -> tuple[Floats, Floats, Floats]:
    fits, _, n = eta.shape
    value, slope, curvature = np.empty(fits), np.empty((fits, 1, n)), np.empty((fits, 1, 1, n))
    for fit in range(fits):
        total = 0.0
        for i in range(n):
            mean = exp(eta[fit, 0, i])
            total += weights[i] * (mean - y[i] + y[i] * (log_y[i] - eta[fit, 0, i]))
            slope[fit, 0, i] = weights[i] * (mean - y[i])
            curvature[fit, 0, 0, i] = weights[i] * mean
        value[fit] = total
    return value, slope, curvature
