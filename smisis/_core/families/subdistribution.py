"""Sums over the risk sets of Fine and Gray (1999), in which a row stays after a competing event."""

from typing import NamedTuple

import numpy as np

from smisis._core.families.kernels import copy_columns, exp, log, weighted_gram
from smisis._core.families.risk_sets import RiskSets
from smisis._core.families.sample import Sample
from smisis._support.arrays import Floats, Indices
from smisis._support.compiled import inner, kernel


class Censoring:
    """Kaplan and Meier's estimate of G(t), the chance that a row is not censored before the time t.

    A large stratum has an estimate of its own, and the small ones share one (Zhou, Latouche, Rocha and Fine
    2011). As in R's cmprsk, an event at the time of a censoring is still at risk of it. A *step* is a time
    of one estimate.
    """

    def __init__(self, sample: Sample) -> None:
        assert sample.event is not None and sample.competing is not None
        times, ranks = np.unique(sample.y, return_inverse=True)
        pools = np.zeros(len(ranks), np.intp)
        if (codes := sample.stratum_codes) is not None:
            pools = np.where(sample.is_in_small_stratum, 0, codes + 1)
        keys, self.steps = np.unique(pools * len(times) + ranks, return_inverse=True)
        self._bounds = np.flatnonzero(np.diff(keys // len(times))) + 1
        self.censored = sample.weights * (1 - sample.event - sample.competing)
        leaving = self.by_estimate(np.asarray(np.bincount(self.steps, sample.weights), float))
        self.at_risk = np.maximum(np.concatenate([each[::-1].cumsum()[::-1] for each in leaving]), 1e-300)
        self.hazard = np.bincount(self.steps, self.censored) / self.at_risk
        before = [np.append(1.0, (1 - each[:-1]).cumprod()) for each in self.by_estimate(self.hazard)]
        self.uncensored = np.maximum(np.concatenate(before), 1e-300)[self.steps]  # by row, at its time

    def by_estimate(self, by_step: Floats) -> list[Floats]:
        return np.split(by_step, self._bounds, axis=-1)

    def influence(self, rises: Floats, weights: Floats) -> Floats:
        """Compute each row's integral of q(u) / (weight at risk at u) over its martingale of censoring.

        Each line of `rises` gives one q, by what it gains just after each row's time. An estimate's rises
        sum to zero.
        """
        by_step = np.array([np.bincount(self.steps, line, len(self.hazard)) for line in rises])
        by_step = by_step.reshape(len(rises), len(self.hazard))
        ratios = (by_step.cumsum(axis=1) - by_step) / self.at_risk
        expected = np.concatenate([each.cumsum(axis=1) for each in self.by_estimate(ratios * self.hazard)], 1)
        return self.censored * ratios[:, self.steps] - weights * expected[:, self.steps]


class WeightedRiskSets(NamedTuple):
    """The rows by stratum from the latest time to the earliest, in groups that end with an event time.

    The risk set at t has the rows with later times, and each row j with an earlier competing event, at the
    weight G(t) / G(t_j). A *place* is a position in `order`.
    """

    order: Indices
    ends: Indices  # of each group
    bounds: Indices  # stratum s has the groups from bounds[s] up to bounds[s + 1]
    event_weight: Floats  # by group
    uncensored: Floats  # by group, G(t)
    weights: Floats  # by place
    events: Floats  # by place, with the weight
    carried: Floats  # by place, 1 / G(t_j) after a competing event, and else 0

    @classmethod
    def of(cls, sample: Sample, strata: Indices, censoring: Censoring) -> "WeightedRiskSets":
        assert sample.event is not None and sample.competing is not None
        order, ends, opens_stratum, event_weight, _ = RiskSets.of(sample, sample.event, strata, efron=False)
        bounds, uncensored = np.append(np.flatnonzero(opens_stratum), len(ends)), censoring.uncensored[order]
        weights, carried = sample.weights[order], sample.competing[order] / uncensored
        return cls(
            order,
            ends,
            bounds,
            event_weight,
            uncensored[ends - 1],
            weights,
            weights * sample.event[order],
            carried,
        )


@inner
def _sum_over_risk_sets(values: Floats, sets: WeightedRiskSets, sums: Floats, earlier: Floats) -> None:
    """Write each group's weighted sum of `values`, which are by place. `earlier` is scratch space."""
    ends, bounds, carried, place = sets.ends, sets.bounds, sets.carried, np.uintp(0)
    for stratum in range(len(bounds) - 1):
        later = 0.0
        for group in range(bounds[stratum], bounds[stratum + 1]):
            competing = 0.0
            while place < np.uintp(ends[group]):
                later, competing = later + values[place], competing + values[place] * carried[place]
                place += np.uintp(1)
            sums[group], earlier[group] = later, competing
        competing = 0.0
        for group in range(bounds[stratum + 1] - 1, bounds[stratum] - 1, -1):
            sums[group] += sets.uncensored[group] * competing
            competing += earlier[group]


@inner
def _sum_over_times(values: Floats, sets: WeightedRiskSets, before: Floats, after: Floats) -> None:
    """Write, by group, the sum of `values` up to its time, and that of G times `values` after its time."""
    for stratum in range(len(sets.bounds) - 1):
        total = 0.0
        for group in range(sets.bounds[stratum], sets.bounds[stratum + 1]):
            after[group] = total
            total += sets.uncensored[group] * values[group]
        total = 0.0
        for group in range(sets.bounds[stratum + 1] - 1, sets.bounds[stratum] - 1, -1):
            total += values[group]
            before[group] = total


@kernel
def pseudo_likelihood(eta: Floats, sets: WeightedRiskSets) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Compute `Objective.by_row`, then the risks w exp(eta) by place, and their sums by group.

    In the risks, eta is measured from the largest of its stratum.
    """
    order, ends, bounds, event_weight = sets.order, sets.ends, sets.bounds, sets.event_weight
    (fits, _, n), groups = eta.shape, len(ends)
    value, gradient, curvature = np.empty(fits), np.empty((fits, 1, n)), np.empty((fits, 1, 1, n))
    risks, at_risk, centred = np.empty((fits, n)), np.empty((fits, groups)), np.empty(n)
    hazard, before, after = np.empty(groups), np.empty(groups), np.empty(groups)
    for fit in range(fits):
        start, total, risk, sums = 0, 0.0, risks[fit], at_risk[fit]
        for stratum in range(len(bounds) - 1):
            top, end = -np.inf, ends[bounds[stratum + 1] - 1]
            for place in range(start, end):
                centred[place] = eta[fit, 0, order[place]]
                top = max(top, centred[place])
            for place in range(start, end):
                centred[place] -= top
                # Past the reach of exp the sums below would be wrong, so refuse the point.
                total -= sets.events[place] * centred[place]
                total += np.inf if centred[place] < -690 and sets.events[place] > 0 else 0.0
            start = end
        for place in range(n):
            risk[place] = sets.weights[place] * exp(centred[place])
        _sum_over_risk_sets(risk, sets, sums, before)
        for group in range(groups):
            sums[group] = max(sums[group], 1e-307)
            hazard[group] = event_weight[group] / sums[group]
        for group in range(groups):
            total += event_weight[group] * log(sums[group])
        value[fit], start = total, 0
        _sum_over_times(hazard, sets, before, after)
        for group in range(groups):
            for place in range(start, ends[group]):
                expected = risk[place] * (before[group] + sets.carried[place] * after[group])
                curvature[fit, 0, 0, order[place]] = expected
                gradient[fit, 0, order[place]] = expected - sets.events[place]
            start = ends[group]
    return value, gradient, curvature, risks, at_risk


@kernel
def subtract_weighted_means(
    hessian: Floats,
    risks: Floats,
    at_risk: Floats,
    shared: Floats,
    own: Floats,
    active: Indices,
    sets: WeightedRiskSets,
) -> None:
    """Take the outer products of the risk sets' mean columns off each Hessian."""
    (fits, size, _), n, groups = hessian.shape, len(sets.order), len(sets.ends)
    design, means, block = np.empty((size, n)), np.empty((size, groups)), np.empty((size, size))
    values, scratch = np.empty(n), np.empty(groups)
    copy_columns(design, shared)
    for fit in range(fits):
        copy_columns(design[len(shared) :], own[active[fit]])
        point = min(fit, len(risks) - 1)
        # At a common point only the fit's own columns change.
        for column in range(len(shared) if fit > point else 0, size):
            for place in range(n):
                values[place] = risks[point, place] * design[column, np.uintp(sets.order[place])]
            _sum_over_risk_sets(values, sets, means[column], scratch)
            for group in range(groups):
                means[column, group] /= at_risk[point, group]
        weighted_gram(means, sets.event_weight, block)
        for a in range(size):
            for b in range(size):
                hessian[fit, a, b] -= block[a, b]


@kernel
def weighted_score_residuals(
    columns: Floats, risk: Floats, at_risk: Floats, sets: WeightedRiskSets
) -> tuple[Floats, Floats]:
    """Split each column's gradient among the rows, and find the rises of its q for `Censoring.influence`.

    q(u) is the part of the gradient that rows with a competing event before u owe to event times from u on.
    It gains a row's whole part after that row's time, and loses an event time's part after that time.
    """
    order, ends, groups = sets.order, sets.ends, len(sets.ends)
    residuals, rises = np.empty(columns.shape), np.empty(columns.shape)
    values, means, scratch = np.empty(len(order)), np.empty(groups), np.empty(groups)
    hazard, before, after = sets.event_weight / at_risk, np.empty(groups), np.empty(groups)
    mean_before, mean_after = np.empty(groups), np.empty(groups)
    _sum_over_times(hazard, sets, before, after)
    for column in range(len(columns)):
        x = columns[column]
        for place in range(len(order)):
            values[place] = risk[place] * x[order[place]]
        _sum_over_risk_sets(values, sets, means, scratch)
        for group in range(groups):
            means[group] /= at_risk[group]
            scratch[group] = hazard[group] * means[group]
        _sum_over_times(scratch, sets, mean_before, mean_after)
        for stratum in range(len(sets.bounds) - 1):
            staying = weighted = 0.0  # over the rows with earlier competing events
            for group in range(sets.bounds[stratum + 1] - 1, sets.bounds[stratum] - 1, -1):
                owed = sets.uncensored[group] * hazard[group] * (weighted - means[group] * staying)
                for place in range(ends[group - 1] if group else 0, ends[group]):
                    i, carried = order[place], risk[place] * sets.carried[place]
                    rises[column, i] = carried * (x[i] * after[group] - mean_after[group])
                    exposed = risk[place] * (x[i] * before[group] - mean_before[group]) + rises[column, i]
                    residuals[column, i] = exposed - sets.events[place] * (x[i] - means[group])
                    staying, weighted = staying + carried, weighted + carried * x[i]
                rises[column, order[ends[group] - 1]] -= owed
    return residuals, rises
