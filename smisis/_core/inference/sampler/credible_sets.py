"""Credible sets: small sets of correlated terms, of which the model holds at least one.

The definition, and the *purity* of a set (its lowest absolute correlation), are those of Wang, Sarkar,
Carbonetto and Stephens (2020). A *variable* here is what gets one probability: a term with its exact copies,
or a column's line with its curve.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from smisis import _constants as constants
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.compiled import kernel

# The least probabilities with which a variable can join a set, and start one. Smaller ones are mostly noise.
_NEGLIGIBLE, _LEAST_SEED = 1e-3, 0.005
_SAMPLING_ERROR = 0.02  # of a probability


class SetDraws(NamedTuple):
    """The Gibbs steps of all chains, for the variables that a credible set of some level could hold.

    The variables go likeliest first. Step s added ``probabilities[i]`` to the inclusion probability of
    ``variables[i]``, for i from ``starts[s]`` up to ``starts[s + 1]``. The rest of the model held variable v
    in the steps ``held_steps[held_starts[v] : held_starts[v + 1]]``.
    """

    names: list[list[str]]  # by variable, of its terms
    inclusion: Floats
    correlations: Floats  # (variables, variables), absolute
    starts: Indices
    variables: Indices
    probabilities: Floats
    held_starts: Indices
    held_steps: Indices
    n_slots: Indices  # by step, the number of steps in its sweep
    total_sweeps: int  # of all chains
    null_inclusion: float  # about how often a given useless term is in the model

    @classmethod
    def of(
        cls,
        names: list[list[str]],
        inclusion: Floats,
        correlate: Callable[[Indices, Indices], Floats],
        entries: tuple[Indices, Indices, Floats],
        held: sparse.csr_array,
        n_slots: Indices,
        total_sweeps: int,
        null_inclusion: float,
    ) -> Self:
        """Keep, of all variables, those that are correlated with one that could start a set.

        `correlate` gives the correlations between two arrays of variables. `entries` are `starts`,
        `variables` and `probabilities`, and `held` is (variables, steps).
        """
        likely = np.argsort(-inclusion.round(9), kind="stable")
        likely = likely[inclusion[likely] > _NEGLIGIBLE]
        seeds = likely[inclusion[likely] >= _LEAST_SEED]
        kept = likely[(np.abs(correlate(seeds, likely)) >= constants.LEAST_CORRELATION).any(axis=0)]
        starts, variables, probabilities = entries
        renumbered = np.full(len(inclusion), -1, np.intp)
        renumbered[kept] = np.arange(len(kept))
        kept_entries, held = np.flatnonzero(renumbered[variables] >= 0), held[kept]
        return cls(
            [names[variable] for variable in kept],
            inclusion[kept],
            np.abs(correlate(kept, kept)),
            np.searchsorted(kept_entries, starts),
            renumbered[variables[kept_entries]],
            probabilities[kept_entries],
            held.indptr.astype(np.intp),
            held.indices.astype(np.intp),
            n_slots,
            total_sweeps,
            null_inclusion,
        )


class CredibleSet(NamedTuple):
    terms: list[str]
    probability: float  # that the model holds one of them
    purity: float


def credible_sets(draws: SetDraws, level: float) -> list[CredibleSet]:
    """Find disjoint sets that each hold a term of the model with a posterior probability of `level` or more.

    Each grows greedily from the likeliest variable that is left, and is cut off where it reaches the level.
    """
    inclusion, is_correlated = draws.inclusion, draws.correlations >= constants.LEAST_CORRELATION
    steps = draws.starts, draws.variables, draws.probabilities, draws.held_starts, draws.held_steps
    tolerance = draws.null_inclusion + _SAMPLING_ERROR
    is_free, is_seed, sets = np.ones(len(inclusion), bool), inclusion >= _LEAST_SEED, []
    for seed in np.flatnonzero(is_seed).tolist():
        is_open = is_correlated[seed] & is_free
        if not is_seed[seed] or inclusion[is_open].sum() < level / 2:
            continue
        members, gains, missed = _grow_set(
            seed, is_open, is_correlated, inclusion, *steps, draws.n_slots, draws.total_sweeps, tolerance
        )
        # Counted back from the probability of all the members, which is far surer than the sum of the gains.
        probabilities = 1 - missed - (gains.sum() - gains.cumsum())
        if probabilities[-1] < level:
            is_seed[members] = False
            continue
        last = int((probabilities >= level).argmax())
        chosen = members[: last + 1]
        is_free[chosen] = is_seed[chosen] = False
        terms = [name for variable in chosen for name in draws.names[variable]]
        purity = float(draws.correlations[np.ix_(chosen, chosen)].min())
        sets.append(CredibleSet(terms, min(float(probabilities[last]), 1.0), purity))
    return sets


@kernel
def _grow_set(
    seed: int,
    is_open: Array,
    is_correlated: Array,
    inclusion: Floats,
    starts: Indices,
    variables: Indices,
    probabilities: Floats,
    held_starts: Indices,
    held_steps: Indices,
    n_slots: Indices,
    total_sweeps: int,
    tolerance: float,
) -> tuple[Indices, Floats, float]:
    """Order the seed and its substitutes by what each adds to the probability of the set.

    A variable's gain is the probability that the model holds it, and none of those before it. A correlated
    variable with an effect of its own is in the model whether they are or not, and is left for a set of its
    own. A substitute is there beside them only by chance, which `tolerance` allows for.

    Returns the members, their gains, and the probability that the model holds none of them.
    """
    count = len(inclusion)
    gains, is_covered = np.empty(count), np.zeros(len(n_slots), np.bool_)
    members, gained, is_member = np.empty(count, np.intp), np.empty(count), np.zeros(count, np.bool_)
    for variable in range(count):
        gains[variable] = inclusion[variable]
    best, size, probability = seed, 0, 0.0
    while best >= 0:
        members[size], gained[size], is_member[best], is_open[best] = best, max(gains[best], 0.0), True, False
        size, probability = size + 1, min(probability + gains[best], 1.0)
        for step in held_steps[held_starts[best] : held_starts[best + 1]]:
            if not is_covered[step]:
                is_covered[step] = True
                for entry in range(starts[step], starts[step + 1]):
                    gains[variables[entry]] -= probabilities[entry]
        is_near, most = is_correlated[best], -1.0
        best = -1
        for variable in range(count):
            is_open[variable] &= is_near[variable]
            is_substitute = gains[variable] + tolerance > inclusion[variable] * (1 - probability / 2)
            if is_open[variable] and is_substitute and gains[variable] > most + 1e-12:
                best, most = variable, gains[variable]
    missed = 0.0
    for step in range(len(n_slots)):
        if not is_covered[step]:
            left = 1 / total_sweeps
            for entry in range(starts[step], starts[step + 1]):
                left -= probabilities[entry] if is_member[variables[entry]] else 0.0
            missed += left / n_slots[step]
    return members[:size], gained[:size], missed
