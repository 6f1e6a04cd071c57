"""What the chains' steps say: each term's inclusion probability, and the credible sets."""

from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from smisis import _constants as constants
from smisis._posterior.chain import Step
from smisis._posterior.working_set import WorkingSet
from smisis._screening.correlations import correlations
from smisis._support.arrays import Floats, Indices


class CredibleSet(NamedTuple):
    units: list[int]
    probability: float  # that it holds a term of the model
    lowest_correlation: float


class Draws:
    """A *unit* is what gets one probability: a term with its exact copies, or a column's line and curve."""

    def __init__(self, space: WorkingSet, steps: list[list[Step]], n_sweeps: int) -> None:
        self.n_sweeps, self._terms = n_sweeps, space.likelihood.problem.terms
        unit_of, self.members = _units(space)
        every = list(chain.from_iterable(steps))
        sizes = np.array([len(step.context) for step in every], dtype=np.intp)
        self._contexts = np.full((len(every), sizes.max(initial=0)), -1)
        held = np.fromiter(chain.from_iterable(step.context for step in every), np.intp)
        self._contexts[np.arange(self._contexts.shape[1]) < sizes[:, None]] = unit_of[held]
        # An entry for each term that a step weighed.
        self._step = np.repeat(np.arange(len(every)), [len(step.places) for step in every])
        self._unit = unit_of[np.concatenate([np.empty(0, np.intp), *(step.places for step in every)])]
        self._chance = np.concatenate([np.empty(0), *(step.chances for step in every)]) / (
            n_sweeps * len(steps)
        )
        if len(self.members) < len(unit_of):  # a model with both a line and its curve counts once
            self._chance /= 1 + (self._contexts[self._step] == self._unit[:, None]).sum(axis=1)
        chain_of = np.repeat(np.arange(len(steps)), list(map(len, steps)))[self._step]
        count = len(self.members)
        totals = np.bincount(chain_of * count + self._unit, self._chance, len(steps) * count)
        self.by_chain: Floats = totals.reshape(len(steps), count) * len(steps)
        self.inclusion: Floats = np.minimum(self.by_chain.mean(axis=0), 1.0)

    @property
    def standard_errors(self) -> Floats:
        return np.asarray(self.by_chain.std(axis=0, ddof=1) / np.sqrt(len(self.by_chain)))

    @cached_property
    def _likely(self) -> tuple[Indices, Floats]:
        """The units that matter to a set, best first, and their absolute correlations."""
        order = np.argsort(-self.inclusion.round(9), kind="stable")
        order = order[self.inclusion[order] > 1e-4]
        self._terms.load(first := [self.members[unit][0] for unit in order.tolist()])
        return order, np.abs(correlations(self._terms, first, first))

    def credible_sets(self, level: float) -> list[CredibleSet]:
        """Disjoint sets, each grown from the likeliest unit that is left."""
        units, likeness = self._likely
        is_alike, mass = likeness >= constants.LEAST_CORRELATION, self.inclusion[units]
        is_free, is_seed, sets = np.ones(len(units), bool), is_alike @ mass >= level, []
        for seed in range(len(units)):
            if not (is_free[seed] and is_seed[seed]):
                continue
            pool = np.flatnonzero(is_alike[seed] & is_free)
            if mass[pool].sum() < level:
                continue
            grown, probability = self._grown(units[pool], is_alike[np.ix_(pool, pool)], pool == seed, level)
            chosen = np.sort(pool[grown])
            is_seed[chosen] = False
            if probability >= level:
                is_free[chosen] = False
                lowest = float(likeness[np.ix_(chosen, chosen)].min())
                sets.append(CredibleSet(units[chosen].tolist(), min(probability, 1.0), lowest))
        return sets

    def _grown(
        self, pool: Indices, is_alike: Floats, is_seed: Floats, level: float
    ) -> tuple[list[int], float]:
        """Add the best stand-in for the set until the set is sure enough, or none is left.

        A stand-in is in the model more often when the set is not. A neighbour with an effect of its own is
        in it regardless, and is left for a set of its own.
        """
        place = np.full(len(self.members), -1)
        place[pool] = np.arange(len(pool))
        within = np.flatnonzero(place[self._unit] >= 0)
        step, unit, chance = self._step[within], place[self._unit[within]], self._chance[within]
        is_missed, is_open = np.ones(len(self._contexts), bool), np.ones(len(pool), bool)
        gains = inclusion = self.inclusion[pool]
        chosen, probability, best = [], 0.0, int(is_seed.argmax())
        while True:
            chosen.append(best)
            probability += float(gains[best])
            if probability >= level:
                return chosen, probability
            is_missed &= (self._contexts != pool[best]).all(axis=1)
            gains = np.bincount(unit, chance * is_missed[step], len(pool))
            is_open &= is_alike[best]
            is_open[best] = False
            if probability + gains[is_open].sum() < level:
                return chosen, probability
            best = int(np.where(is_open, (gains - inclusion * (1 - probability)).round(12), -np.inf).argmax())


def _units(space: WorkingSet) -> tuple[Indices, list[list[int]]]:
    """The unit of each place, and the ids of the terms that share each unit's probability."""
    smooths = space.likelihood.problem.design.smooths
    members: dict[int, list[int]] = {}
    leaders = []
    for group in space.copies:
        lines = [smooths.column(term) for term in group] if smooths else group
        if smooths and lines[0] in space.place:
            lines = space.copies[space.place[lines[0]]]
        members.setdefault(lines[0], lines)
        leaders.append(lines[0])
    number = {leader: unit for unit, leader in enumerate(members)}
    return np.array([number[leader] for leader in leaders], dtype=np.intp), list(members.values())
