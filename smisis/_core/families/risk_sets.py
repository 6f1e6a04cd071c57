"""Sums over Cox's risk sets: running sums where all rows start together, and a tree where some enter late."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from smisis._core.families.kernels import copy_columns, exp, weighted_gram
from smisis._core.families.sample import Sample
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.compiled import kernel


class RiskSets(NamedTuple):
    """The rows by stratum, from the latest time to the earliest, so that a risk set is a running sum.

    They are cut into groups, each of which ends with the rows of one event time.
    """

    order: Indices
    ends: Indices
    opens_stratum: Array
    event_weight: Floats
    steps: Indices  # Efron's method takes tied events out of the risk set in this many steps

    @classmethod
    def of(cls, sample: Sample, event: Floats, strata: Indices, *, efron: bool) -> "RiskSets":
        order = np.lexsort((-sample.y, strata))
        last_of_stratum = np.append(np.diff(strata[order]) != 0, True)
        last_of_time = np.flatnonzero(last_of_stratum | np.append(np.diff(sample.y[order]) != 0, True))
        has_event = np.diff(np.cumsum(event[order])[last_of_time], prepend=0) > 0
        ends = last_of_time[has_event | last_of_stratum[last_of_time]] + 1
        starts = np.append(0, ends[:-1])
        counts = np.add.reduceat((event * sample.frequency)[order], starts)
        return cls(
            order,
            ends,
            np.append(True, last_of_stratum[ends[:-1] - 1]),
            np.add.reduceat((event * sample.weights)[order], starts),
            np.maximum(np.round(counts), 1).astype(np.intp) if efron else np.ones(len(ends), dtype=np.intp),
        )


@kernel
def partial_likelihood(
    eta: Floats,
    weights: Floats,
    event: Floats,
    order: Indices,
    ends: Indices,
    opens_stratum: Array,
    event_weight: Floats,
    steps: Indices,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Compute `Objective.by_row` for the partial likelihood, then the rows' risks and the groups' moments.

    With S the risk set's sum, S_f that sum less the share f of the tied events, and w the event weight of a
    step, the moments are the sums over steps of w / S_f, w f / S_f, w (S / S_f)^2 times 1, f and f^2; and S.
    """
    fits, _, n = eta.shape
    groups = len(ends)
    value, gradient, curvature = np.zeros(fits), np.empty((fits, 1, n)), np.empty((fits, 1, 1, n))
    risk, moments, shift = np.empty((fits, n)), np.zeros((fits, 6, groups)), np.empty(n)
    for fit in range(fits):
        first, top = 0, -np.inf
        for group in range(groups):
            for place in range(ends[group - 1] if group else 0, ends[group]):
                top = max(top, eta[fit, 0, order[place]])
            if group + 1 == groups or opens_stratum[group + 1]:
                for place in range(first, ends[group]):
                    shift[order[place]] = top
                first, top = ends[group], -np.inf
        total = 0.0
        for i in range(n):
            centred = eta[fit, 0, i] - shift[i]
            risk[fit, i] = weights[i] * exp(centred)
            # Past the reach of exp the sums below would be wrong, so refuse the point.
            total -= weights[i] * event[i] * (centred if centred > -690 or not event[i] else -np.inf)
        at_risk = 0.0
        for group in range(groups):
            at_risk, tied = (0.0 if opens_stratum[group] else at_risk), 0.0
            for place in range(ends[group - 1] if group else 0, ends[group]):
                at_risk += risk[fit, order[place]]
                tied += risk[fit, order[place]] * event[order[place]]
            weight = event_weight[group] / steps[group]
            for step in range(steps[group]):
                share = step / steps[group]
                left = at_risk - share * tied
                total += weight * np.log(left)
                squared = weight * (at_risk / left) ** 2
                moments[fit, 0, group] += weight / left
                moments[fit, 1, group] += weight * share / left
                moments[fit, 2, group] += squared
                moments[fit, 3, group] += squared * share
                moments[fit, 4, group] += squared * share * share
            moments[fit, 5, group] = at_risk
        value[fit] = total
        hazard = 0.0
        for group in range(groups - 1, -1, -1):
            hazard += moments[fit, 0, group]
            for place in range(ends[group - 1] if group else 0, ends[group]):
                i = order[place]
                curvature[fit, 0, 0, i] = risk[fit, i] * (hazard - event[i] * moments[fit, 1, group])
                gradient[fit, 0, i] = curvature[fit, 0, 0, i] - weights[i] * event[i]
            if opens_stratum[group]:
                hazard = 0.0
    return value, gradient, curvature, risk, moments


@kernel
def subtract_risk_set_means(
    hessian: Floats,
    risk: Floats,
    moments: Floats,
    shared: Floats,
    own: Floats,
    active: Indices,
    event: Floats,
    order: Indices,
    ends: Indices,
    opens_stratum: Array,
) -> None:
    """Take the outer products of the risk sets' mean columns off each Hessian.

    Over a group's steps they sum to a quadratic form in two vectors, written here as two squares.
    """
    fits, size, _ = hessian.shape
    groups = len(ends)
    design, block = np.empty((size, risk.shape[1])), np.empty((size, size))
    means, weights = np.empty((2, size, groups)), np.empty((2, groups))
    copy_columns(design, shared)
    for fit in range(fits):
        copy_columns(design[len(shared) :], own[active[fit]])
        point, any_ties = min(fit, len(risk) - 1), False
        for group in range(groups):
            weights[0, group] = moments[point, 2, group]
            tied_share = (
                moments[point, 3, group] / moments[point, 2, group] if moments[point, 3, group] else 0.0
            )
            weights[1, group] = moments[point, 4, group] - tied_share * moments[point, 3, group]
            any_ties |= tied_share > 0
            inverse = 1 / moments[point, 5, group]
            carried = 0.0 if opens_stratum[group] else moments[point, 5, group - 1] * inverse
            for column in range(size):
                added = tied = 0.0
                for place in range(ends[group - 1] if group else 0, ends[group]):
                    i = order[place]
                    added += risk[point, i] * design[column, i]
                    tied += risk[point, i] * design[column, i] * event[i]
                block[0, column] = added * inverse + (carried * block[0, column] if carried else 0.0)
                means[1, column, group] = tied * inverse
                means[0, column, group] = block[0, column] - tied_share * tied * inverse
        for part in range(2 if any_ties else 1):
            weighted_gram(means[part], weights[part], block)
            for a in range(size):
                for b in range(size):
                    hessian[fit, a, b] -= block[a, b]


@kernel
def score_residuals(
    columns: Floats,
    risk: Floats,
    weights: Floats,
    event: Floats,
    order: Indices,
    ends: Indices,
    opens_stratum: Array,
    event_weight: Floats,
    steps: Indices,
) -> Floats:
    """Compute each row's share of the gradient, with its column measured from the risk sets' means."""
    residuals = np.empty(columns.shape)
    # By group: the hazard, and it times the mean; the same for what a tied event misses; the means' mean.
    sums = np.empty((5, len(ends)))
    for column in range(len(columns)):
        x = columns[column]
        at_risk = total = 0.0
        for group in range(len(ends)):
            if opens_stratum[group]:
                at_risk = total = 0.0
            tied = tied_total = 0.0
            for place in range(ends[group - 1] if group else 0, ends[group]):
                i = order[place]
                at_risk, total = at_risk + risk[i], total + risk[i] * x[i]
                tied, tied_total = tied + risk[i] * event[i], tied_total + risk[i] * event[i] * x[i]
            for line in range(5):
                sums[line, group] = 0.0
            for step in range(steps[group]):
                share = step / steps[group]
                left = at_risk - share * tied
                hazard, mean = event_weight[group] / steps[group] / left, (total - share * tied_total) / left
                sums[0, group] += hazard
                sums[1, group] += hazard * mean
                sums[2, group] += share * hazard
                sums[3, group] += share * hazard * mean
                sums[4, group] += mean / steps[group]
        hazard = weighted = 0.0
        for group in range(len(ends) - 1, -1, -1):
            hazard, weighted = hazard + sums[0, group], weighted + sums[1, group]
            for place in range(ends[group - 1] if group else 0, ends[group]):
                i = order[place]
                exposed = x[i] * hazard - weighted - event[i] * (x[i] * sums[2, group] - sums[3, group])
                residuals[column, i] = risk[i] * exposed - weights[i] * event[i] * (x[i] - sums[4, group])
            if opens_stratum[group]:
                hazard = weighted = 0.0
    return residuals


class Intervals:
    """Sums over the risk sets of rows that enter late, by a segment tree on the event times.

    A running sum would have to subtract the rows that leave it, which loses every digit once risks differ
    widely. So each row's run of event times is cut into the nodes of a binary tree, and sums only ever add.

    Efron's method takes tied events out of their risk set in steps; otherwise an event time is one step.
    Every method works along the last axis.
    """

    def __init__(self, sample: Sample, event: Floats, strata: Indices, *, efron: bool) -> None:
        assert sample.entry is not None
        n, cases = len(event), np.flatnonzero(event)
        times, ranks = np.unique(np.concatenate([sample.entry, sample.y]), return_inverse=True)
        start, stop = ranks.reshape(2, n) + strata * len(times)
        event_keys, own = np.unique(stop[cases], return_inverse=True)
        self.strata, self.times = event_keys // len(times), times[event_keys % len(times)]
        count = len(event_keys)

        ties = np.bincount(own, sample.frequency[cases], count)
        steps = np.maximum(np.round(ties), 1).astype(np.intp) if efron else np.ones(count, np.intp)
        self._time = np.repeat(np.arange(count), steps)
        self.weights = (np.bincount(own, sample.weights[cases], count) / steps)[self._time]
        gone = (np.arange(len(self._time)) - (np.cumsum(steps) - steps)[self._time]) / steps[self._time]

        # A row lies in the tree up to its own event, and at that time in a node of the tied events.
        first, last = (np.searchsorted(event_keys, side, side="right") for side in (start, stop))
        nodes, rows = _covering_nodes(first, last - (event > 0), count)
        self._members = _matrix([*nodes, 2 * count + own], [*rows, cases], (3 * count, n))
        places = np.arange(len(self._time))
        paths = [(count + self._time) >> level for level in range((2 * count).bit_length())]
        shape = len(places), 3 * count
        self._reach = _matrix([places[path > 0] for path in paths], [path[path > 0] for path in paths], shape)
        self._reach += sparse.csr_array((1 - gone, (places, 2 * count + self._time)), shape)
        self._backwards = self._members.T, self._reach.T
        self._averaging = (
            _matrix([cases], [own], (n, count)),
            sparse.csr_array((1 / steps[self._time], (self._time, places)), (count, len(places))),
        )
        self._by_stratum = np.argsort(strata, kind="stable")
        _, self._firsts, places = np.unique(strata[self._by_stratum], return_index=True, return_inverse=True)
        self._stratum_of = places[np.argsort(self._by_stratum)]

    def highest(self, by_row: Floats) -> Floats:
        """Give each row the largest value in its stratum."""
        return np.maximum.reduceat(by_row[..., self._by_stratum], self._firsts, -1)[..., self._stratum_of]

    def sums(self, by_row: Floats) -> Floats:
        """Sum, for each step, over the rows at risk."""
        return _through(self._reach, self._members, by_row)

    def exposures(self, by_step: Floats) -> Floats:
        """Sum, for each row, over the steps at which it is at risk."""
        return _through(*self._backwards, by_step)

    def at_own_event(self, by_step: Floats) -> Floats:
        """Average, for each row with an event, over the steps of that time."""
        return _through(*self._averaging, by_step)

    def by_time(self, by_step: Floats) -> Array:
        return np.bincount(self._time, by_step, len(self.times))


def _covering_nodes(first: Indices, last: Indices, count: int) -> tuple[list[Indices], list[Indices]]:
    """Find the fewest nodes that cover each row's times from `first` to before `last`, and the row of each.

    Time t is the leaf `count + t`, and node k has the children 2k and 2k + 1.
    """
    low, high, nodes, rows = first + count, last + count, [], []
    while (is_open := low < high).any():
        for edge, back in ((low, 0), (high, 1)):
            rows.append(np.flatnonzero(is_open & (edge % 2 == 1)))
            nodes.append(edge[rows[-1]] - back)
        low, high = (low + 1) // 2, high // 2
    return nodes, rows


def _matrix(rows: list[Indices], columns: list[Indices], shape: tuple[int, int]) -> Any:
    places = np.concatenate(rows or [np.empty(0, np.intp)]), np.concatenate(columns or [np.empty(0, np.intp)])
    return sparse.csr_array((np.ones(len(places[0])), places), shape)


def _through(second: Any, first: Any, values: Floats) -> Floats:
    lines = values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1])
    return np.asarray(second @ (first @ lines.T)).T.reshape(*values.shape[:-1], second.shape[0])
