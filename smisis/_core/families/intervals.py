"""Sums over Cox's risk sets when rows enter late.

A running sum would have to subtract the rows that leave it, which loses every digit once risks differ
widely. So each row's run of event times is cut into the nodes of a binary tree, and sums only ever add.
"""

from typing import Any

import numpy as np
from scipy import sparse

from smisis._core.families.sample import Sample
from smisis._support.arrays import Array, Floats, Indices


class Intervals:
    """Efron's method takes tied events out of their risk set in steps; otherwise an event time is one step.

    Every method works along the last axis.
    """

    def __init__(self, sample: Sample, event: Floats, strata: Indices, *, efron: bool) -> None:
        assert sample.entry is not None
        n, cases = len(event), np.flatnonzero(event)
        clock, ticks = np.unique(np.concatenate([sample.entry, sample.y]), return_inverse=True)
        start, stop = ticks.reshape(2, n) + strata * len(clock)
        moments, own = np.unique(stop[cases], return_inverse=True)
        self.strata, self.times = moments // len(clock), clock[moments % len(clock)]
        count = len(moments)

        ties = np.bincount(own, sample.frequency[cases], count)
        steps = np.maximum(np.round(ties), 1).astype(np.intp) if efron else np.ones(count, np.intp)
        self._time = np.repeat(np.arange(count), steps)
        self.weights = (np.bincount(own, sample.weights[cases], count) / steps)[self._time]
        gone = (np.arange(len(self._time)) - (np.cumsum(steps) - steps)[self._time]) / steps[self._time]

        # A row lies in the tree up to its own event, and at that time in a node of the tied events.
        first, last = (np.searchsorted(moments, side, side="right") for side in (start, stop))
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
        """For each row, the largest value in its stratum."""
        return np.maximum.reduceat(by_row[..., self._by_stratum], self._firsts, -1)[..., self._stratum_of]

    def sums(self, by_row: Floats) -> Floats:
        """For each step, the sum over the rows at risk."""
        return _through(self._reach, self._members, by_row)

    def exposures(self, by_step: Floats) -> Floats:
        """For each row, the sum over the steps at which it is at risk."""
        return _through(*self._backwards, by_step)

    def at_own_event(self, by_step: Floats) -> Floats:
        """For each row with an event, the mean over the steps of that time."""
        return _through(*self._averaging, by_step)

    def by_time(self, by_step: Floats) -> Array:
        return np.bincount(self._time, by_step, len(self.times))


def _covering_nodes(first: Indices, last: Indices, count: int) -> tuple[list[Indices], list[Indices]]:
    """The fewest nodes that cover each row's times from `first` to before `last`, and the row of each.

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
