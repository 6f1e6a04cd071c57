"""How well a linear predictor does on held-out rows."""

from typing import NamedTuple

import numpy as np

from smisis._core.families import Family
from smisis._core.families.glm import GLMObjective
from smisis._core.families.sample import Sample
from smisis._core.search.screening import Problem
from smisis._support.arrays import Array, Floats, Indices

_PAIRS_AT_ONCE = 2**22


class Tally(NamedTuple):
    """The measure is `total / weight`."""

    total: float
    weight: float


def reported(problem: Problem, eta: Floats) -> Floats:
    """The linear predictor as users see it: (rows,), or (rows, outputs)."""
    linear = eta.T @ problem.objective.outputs[0]
    return linear[:, 0] if linear.shape[1] == 1 else linear


def measure(problem: Problem, family: Family, eta: Floats, train: Indices, test: Indices) -> dict[str, Tally]:
    """`eta` covers all rows, and was fitted to `train`."""
    sample = problem.sample.take(test)
    if sample.event is None:
        loss = _loss(problem, family, eta, test)
    else:
        # Verweij and van Houwelingen: what the rows add to the training rows' risk sets and events.
        loss = _loss(problem, family, eta, np.union1d(train, test)) - _loss(problem, family, eta, train)
    if problem.objective.known_scale or problem.objective.is_glm:
        tallies = {"deviance": Tally(2 * loss, sample.count)}
    else:
        tallies = {"loss": Tally(loss, sample.count)}

    linear = reported(problem, eta[:, test])
    if sample.levels:
        wrong = problem.family._classify(linear) != sample.y
        tallies["error_rate"] = Tally(float(sample.weights @ wrong), sample.total_weight)
    if len(sample.levels) == 2:
        tallies["auc"] = concordance(problem.family._mean(linear) if falls(problem) else linear, sample)
    if sample.event is not None:
        tallies["concordance"] = concordance(linear, sample)
    return tallies


def falls(problem: Problem) -> bool:
    """Whether the link is a decreasing one."""
    objective = problem.objective
    return isinstance(objective, GLMObjective) and objective.glm.link.deriv(np.array([0.5]))[0] < 0


def _loss(problem: Problem, family: Family, eta: Floats, rows: Indices) -> float:
    return family._objective(problem.sample.take(rows)).value(eta.take(rows, axis=1))


def concordance(risk: Floats, sample: Sample) -> Tally:
    """Harrell's C, within strata. With two classes the event comes "first", which makes it the AUC."""
    time, event = (-sample.y, sample.y > 0) if sample.event is None else (sample.y, sample.event > 0)
    cases, weights = np.flatnonzero(event), sample.weights
    step = max(1, _PAIRS_AT_ONCE // len(risk))
    total = weight = 0.0
    for first in range(0, len(cases), step):
        rows = cases[first : first + step]
        outlived: Array = (time > time[rows, None]) | ((time == time[rows, None]) & ~event)
        if sample.entry is not None:
            outlived &= sample.entry < time[rows, None]
        if sample.strata is not None:
            outlived &= sample.strata == sample.strata[rows, None]
        credit = (risk < risk[rows, None]) + 0.5 * (risk == risk[rows, None])
        total += float(weights[rows] @ (outlived * credit) @ weights)
        weight += float(weights[rows] @ outlived @ weights)
    return Tally(total, weight)
