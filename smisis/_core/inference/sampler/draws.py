"""The chains' steps, gathered into each term's inclusion probability."""

from itertools import chain

import numpy as np
from scipy import sparse

from smisis._core.inference.sampler.chain import Sweep
from smisis._core.inference.sampler.credible_sets import SetDraws
from smisis._core.inference.sampler.working_set import WorkingSet
from smisis._core.search.screening.correlations import correlations
from smisis._support.arrays import Floats, Indices


class Draws:
    """A *unit* is what gets one probability: a term with its exact copies, or a column's line and curve."""

    def __init__(self, space: WorkingSet, by_chain: list[list[Sweep]]) -> None:
        self.n_sweeps, self.terms = len(by_chain[0]), space.likelihood.problem.terms
        unit_of, self.members = _units(space)
        sweeps, count = list(chain.from_iterable(by_chain)), len(self.members)
        n_steps, n_entries = np.array([(len(each.contexts), len(each.steps)) for each in sweeps]).T
        # The units that the rest of the model held at each step.
        held = np.concatenate([each.contexts.ravel() for each in sweeps])
        steps, is_term = np.repeat(np.arange(n_steps.sum()), np.repeat(n_steps, n_steps)), held != space.empty
        marks = np.ones(is_term.sum()), (unit_of[held[is_term]], steps[is_term])
        self.held = sparse.csr_array(marks, shape=(count, n_steps.sum()))
        # What each step adds to each unit's probability.
        steps = np.concatenate([each.steps for each in sweeps]) + np.repeat(
            n_steps.cumsum() - n_steps, n_entries
        )
        units = unit_of[np.concatenate([each.places for each in sweeps])]
        chances = np.concatenate([each.chances for each in sweeps]) / len(sweeps)
        if count < len(unit_of) and len(units):  # a model with both a line and its curve counts once
            chances /= 1 + self.held[units, steps]
        starts = np.searchsorted(steps, np.arange(n_steps.sum() + 1))
        self.entries, self.n_slots = (starts, units, chances), np.repeat(n_steps, n_steps)
        chains = np.repeat(np.arange(len(sweeps)) // self.n_sweeps, n_entries)
        totals = np.bincount(chains * count + units, chances, len(by_chain) * count)
        self.by_chain: Floats = np.asarray(totals, float).reshape(len(by_chain), count) * len(by_chain)
        self.inclusion: Floats = np.minimum(self.by_chain.mean(axis=0), 1.0)
        # About how often a given useless term is in the model.
        self.chance_of_noise = float(np.exp(space.prior.log_odds(round(self.inclusion.sum()), 0)))

    @property
    def standard_errors(self) -> Floats:
        return np.asarray(self.by_chain.std(axis=0, ddof=1) / np.sqrt(len(self.by_chain)))

    def for_credible_sets(self) -> SetDraws:
        """Reduce the draws to plain arrays that need the data no more."""

        def correlate(first: Indices, second: Indices) -> Floats:
            left = [self.members[variable][0] for variable in first]
            right = left if second is first else [self.members[variable][0] for variable in second]
            return correlations(self.terms, left, right)

        names = [list(map(self.terms.design.term_name, terms)) for terms in self.members]
        total_sweeps = self.n_sweeps * len(self.by_chain)
        return SetDraws.of(
            names,
            self.inclusion,
            correlate,
            self.entries,
            self.held,
            self.n_slots,
            total_sweeps,
            self.chance_of_noise,
        )


def _units(space: WorkingSet) -> tuple[Indices, list[list[int]]]:
    """The unit of each place, and the ids of the terms that share each unit's probability."""
    smooths = space.likelihood.problem.design.smooths
    if not smooths:
        return np.arange(space.empty), space.copies
    members: dict[int, list[int]] = {}
    leaders = []
    for group in space.copies:
        lines = [smooths.column(term) for term in group]
        if lines[0] in space.place:
            lines = space.copies[space.place[lines[0]]]
        members.setdefault(lines[0], lines)
        leaders.append(lines[0])
    number = {leader: unit for unit, leader in enumerate(members)}
    return np.array([number[leader] for leader in leaders], dtype=np.intp), list(members.values())
