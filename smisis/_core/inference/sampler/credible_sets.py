"""Small sets of terms that stand in for each other, and of which the model holds at least one."""

from typing import NamedTuple

import numpy as np

from smisis import _constants as constants
from smisis._core.inference.sampler.draws import Draws
from smisis._core.search.screening.correlations import correlations
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.compiled import kernel

# The least probabilities with which a unit can join a set, and start one. Smaller ones are mostly noise.
_NEGLIGIBLE, _LEAST_SEED = 1e-3, 0.005
_SAMPLING_ERROR = 0.02  # of a probability


class CredibleSet(NamedTuple):
    units: list[int]
    probability: float  # that it holds a term of the model
    lowest_correlation: float


def credible_sets(draws: Draws, level: float) -> list[CredibleSet]:
    """Disjoint sets, each grown from the likeliest unit that is left."""
    units, likeness = _contenders(draws, level)
    is_alike, mass = likeness >= constants.LEAST_CORRELATION, draws.inclusion[units]
    place = np.full(len(draws.members), len(units))
    place[units] = np.arange(len(units))
    (starts, weighed, chances), held = draws.entries, draws.held[units]
    steps = starts, place[weighed], chances, held.indptr.astype(np.intp), held.indices.astype(np.intp)
    n_sweeps, by_chance = draws.n_sweeps * len(draws.by_chain), draws.chance_of_noise + _SAMPLING_ERROR
    is_free, is_seed, sets = np.ones(len(units), bool), mass >= _LEAST_SEED, []
    for seed in np.flatnonzero(is_seed).tolist():
        if not is_seed[seed] or mass @ (is_near := is_alike[seed] & is_free) < level / 2:
            continue
        pack, gains, missed = _pack(seed, is_near, is_alike, mass, *steps, draws.n_slots, n_sweeps, by_chance)
        # Counted back from the whole pack's, which is far surer than the sum of the gains.
        probabilities = 1 - missed - (gains.sum() - gains.cumsum())
        if probabilities[-1] < level:
            is_seed[pack] = False
            continue
        last = int((probabilities >= level).argmax())
        chosen = pack[: last + 1]
        is_free[chosen] = is_seed[chosen] = False
        lowest = float(likeness[np.ix_(chosen, chosen)].min())
        sets.append(CredibleSet(units[chosen].tolist(), min(float(probabilities[last]), 1.0), lowest))
    return sets


def _contenders(draws: Draws, level: float) -> tuple[Indices, Floats]:
    """The units that a set could hold, best first, and their absolute correlations."""
    units = np.argsort(-draws.inclusion.round(9), kind="stable")
    units = units[draws.inclusion[units] > _NEGLIGIBLE]
    mass, terms = draws.inclusion[units], [draws.members[unit][0] for unit in units.tolist()]
    seeds = terms[: np.count_nonzero(mass >= _LEAST_SEED)]
    is_near = np.abs(correlations(draws.terms, seeds, terms)) >= constants.LEAST_CORRELATION
    in_reach = np.flatnonzero(is_near[is_near @ mass >= level / 2].any(axis=0))
    terms = [terms[at] for at in in_reach]
    return units[in_reach], np.abs(correlations(draws.terms, terms, terms))


@kernel
def _pack(
    seed: int,
    is_open: Array,
    is_alike: Array,
    inclusion: Floats,
    starts: Indices,
    weighed: Indices,
    chances: Floats,
    held_starts: Indices,
    held_steps: Indices,
    n_slots: Indices,
    n_sweeps: int,
    by_chance: float,
) -> tuple[Indices, Floats, float]:
    """The seed and its stand-ins, best first; the gain of each; and the probability that a model has none.

    A unit's gain is the probability that the model holds it, and none of those before it. A neighbour with an
    effect of its own is in the model whether they are or not, and is left for a set of its own. A stand-in
    is there beside them only `by_chance`.
    """
    count = len(inclusion)
    gains, is_hit = np.zeros(count + 1), np.zeros(len(n_slots), np.bool_)
    pack, gained, is_in = np.empty(count, np.intp), np.empty(count), np.zeros(count + 1, np.bool_)
    for unit in range(count):
        gains[unit] = inclusion[unit]
    best, size, probability = seed, 0, 0.0
    while best >= 0:
        pack[size], gained[size], is_in[best], is_open[best] = best, max(gains[best], 0.0), True, False
        size, probability = size + 1, min(probability + gains[best], 1.0)
        for step in held_steps[held_starts[best] : held_starts[best + 1]]:
            if not is_hit[step]:
                is_hit[step] = True
                for entry in range(starts[step], starts[step + 1]):
                    gains[weighed[entry]] -= chances[entry]
        alike, most = is_alike[best], -1.0
        best = -1
        for unit in range(count):
            is_open[unit] &= alike[unit]
            is_stand_in = gains[unit] + by_chance > inclusion[unit] * (1 - probability / 2)
            if is_open[unit] and is_stand_in and gains[unit] > most + 1e-12:
                best, most = unit, gains[unit]
    missed = 0.0
    for step in range(len(n_slots)):
        if not is_hit[step]:
            left = 1 / n_sweeps
            for entry in range(starts[step], starts[step + 1]):
                left -= chances[entry] if is_in[weighed[entry]] else 0.0
            missed += left / n_slots[step]
    return pack[:size], gained[:size], missed
