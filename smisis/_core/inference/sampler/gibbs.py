"""A Gibbs sampler over models: empty one slot, weigh the terms given the rest, and draw its next occupant.

A model is held in *slots*, some of them empty, and its probability is spread evenly over its arrangements.
So one step can add, drop or swap a term. Terms are places in a `ModelSpace`, whose last place is no term.

A step weighs only a random shortlist that holds the present term. Dividing each weight by the term's
probability of being listed makes that an exact Gibbs step, however rough the odds that drew up the list: the
list is an auxiliary variable.
"""

from collections.abc import Iterable
from math import log
from typing import NamedTuple

import numpy as np

from smisis._core.families.kernels import exp
from smisis._core.inference.sampler.expansion import Gram, log_marginals
from smisis._core.inference.sampler.marginal import N_LEVELS
from smisis._core.inference.sampler.model_space import ModelSpace
from smisis._support.arrays import Floats, Indices
from smisis._support.compiled import kernel

_SPARE_SLOTS = 2
# The most terms that a step fits: as many as this many values hold, within limits.
_FITTED_CELLS, _FEWEST_WEIGHED, _MOST_WEIGHED = 2**13, 8, 64
_ROUNDING_ROOM = 4  # entries by which a shortlist may exceed its size


class Sweep(NamedTuple):
    """One step for each slot. The last three fields have an entry for each term that a step weighed."""

    contexts: Indices  # (steps, slots): the rest of the model
    steps: Indices
    places: Indices
    probabilities: Floats  # that the term fills the slot, given the rest of the model and the shortlist


class Chain:
    """A Markov chain on a model and the `level` of its prior, whose stationary law is their posterior."""

    def __init__(self, space: ModelSpace, model: Iterable[int], level: int, rng: np.random.Generator) -> None:
        self._space, self._rng, self.level = space, rng, level
        self._slots = np.array(list(model), dtype=np.intp)
        self._entry_odds: dict[tuple[int, int], Floats] = {}

    @property
    def model(self) -> Indices:
        return self._slots[self._slots != self._space.empty]

    @property
    def log_posterior(self) -> float:
        return self._space.log_posterior(self.model, self.level)

    def sweep(self) -> Sweep:
        """Take a Gibbs step for each slot, in random order, and then a Metropolis step for the level."""
        space = self._space
        if (lacking := min(len(self.model) + _SPARE_SLOTS, space.empty) - len(self._slots)) > 0:
            self._slots = np.append(self._slots, np.full(lacking, space.empty))
        self._rng.shuffle(self._slots)
        ridge, entry_odds = space.prior.ridges[self.level], self._log_entry_odds()
        uniforms = self._rng.random((len(self._slots) + 1, 2))
        if space.is_exact:
            fields = _sweep_by_expansion(
                space.gram, ridge, space.log_weights, entry_odds, _MOST_WEIGHED, self._slots, uniforms
            )
            found = Sweep(*fields)
        else:
            found = self._sweep_by_fits(ridge, entry_odds, uniforms)
        self._change_level(*uniforms[-1].tolist())
        return found

    def _log_entry_odds(self) -> Floats:
        """By the size of the rest of the model, the log prior odds of a given term in a slot against none."""
        level, n_slots = key = self.level, len(self._slots)
        if key not in self._entry_odds:
            odds = (self._space.prior.log_odds(size, level) - log(n_slots - size) for size in range(n_slots))
            self._entry_odds[key] = np.fromiter(odds, float)
        return self._entry_odds[key]

    def _sweep_by_fits(self, ridge: float, entry_odds: Floats, uniforms: Floats) -> Sweep:
        """Draw up each shortlist by the quadratic expansion, and weigh its terms by exact fits."""
        space, slots = self._space, self._slots
        width, n_rows = space.likelihood.fit.eta.shape
        size = min(max(_FITTED_CELLS // (n_rows * width**2), _FEWEST_WEIGHED), _MOST_WEIGHED)
        contexts, weighed, found = np.empty((len(slots), len(slots)), np.intp), [], []
        for slot, present in enumerate(slots.tolist()):
            slots[slot] = space.empty
            contexts[slot], rest = slots, self.model
            entry = entry_odds[len(rest)]
            rough = _full_conditional(log_marginals(space.gram, rest, ridge), space.log_weights, entry)
            flatter = np.cbrt(rough)  # so that a term which the expansion underrates is still tried
            proposal = (rough + flatter / flatter.sum()) / 2
            places, listing = _shortlist(proposal, size, present, uniforms[slot, 0])
            exact = space.fitted_log_marginals(rest, self.level, places.tolist())
            conditional = _full_conditional(exact, space.log_weights[places], entry)
            probabilities, drawn = _draw(conditional, listing, uniforms[slot, 1])
            slots[slot] = places[drawn]
            weighed.append(places[:-1])
            found.append(probabilities[:-1])
        steps = np.repeat(np.arange(len(slots)), list(map(len, weighed)))
        return Sweep(contexts, steps, np.concatenate(weighed), np.concatenate(found))

    def _change_level(self, direction: float, threshold: float) -> None:
        """Take a random-walk Metropolis step, from two uniform numbers."""
        level = self.level + (1 if direction < 0.5 else -1)
        if 0 <= level < N_LEVELS:
            model = self.model
            gain = self._space.log_posterior(model, level) - self._space.log_posterior(model, self.level)
            if gain > log(1 - threshold):
                self.level = level


@kernel
def _full_conditional(logs: Floats, log_weights: Floats, entry: float) -> Floats:
    """Turn log marginal likelihoods into the probability that each place fills a slot. The last is no term.

    `entry` is the log prior odds of any one term against none.
    """
    last = len(logs) - 1
    odds, top, total = np.empty(len(logs)), logs[last] - entry, 0.0
    for place in range(last):
        odds[place] = logs[place] + log_weights[place]
    for place in range(last):
        top = odds[place] if odds[place] > top else top
    odds[last] = logs[last] - entry
    for place in range(last + 1):
        odds[place] = exp(odds[place] - top) if odds[place] > top - 600 else 0.0
        total += odds[place]
    for place in range(last + 1):
        odds[place] /= total
    return odds


@kernel
def _shortlist(proposal: Floats, size: int, present: int, uniform: float) -> tuple[Indices, Floats]:
    """Draw at most `size` terms by systematic sampling (Madow 1949), given that `present` is among them.

    Returns their places, and each one's unconditional probability of being listed, min(size * proposal, 1).
    The last place is always listed.
    """
    last, start = len(proposal) - 1, 0.0
    for place in range(present if present < last else 0):
        start += min(proposal[place] * size, 1.0)
    point = (start + uniform * (1.0 if present == last else min(proposal[present] * size, 1.0))) % 1.0
    places, listing = np.empty(size + _ROUNDING_ROOM, np.intp), np.empty(size + _ROUNDING_ROOM)
    count, reached = 0, 0.0
    for place in range(last):
        probability = min(proposal[place] * size, 1.0)
        reached += probability
        if point < reached or place == present:
            places[count], listing[count] = place, max(probability, 1e-280)
            count, point = count + 1, point + 1
    places[count], listing[count] = last, 1.0
    return places[: count + 1], listing[: count + 1]


@kernel
def _draw(conditional: Floats, listing: Floats, uniform: float) -> tuple[Floats, int]:
    """Draw from a shortlist in proportion to `conditional / listing`. Returns those shares, and the draw."""
    probabilities, total = np.empty(len(conditional)), 0.0
    for at in range(len(conditional)):
        probabilities[at] = conditional[at] / listing[at]
        total += probabilities[at]
    drawn, reached = 0, 0.0
    for at in range(len(conditional)):
        probabilities[at] /= total
        if probabilities[at] > 0 and reached <= uniform:
            drawn = at
        reached += probabilities[at]
    return probabilities, drawn


@kernel
def _sweep_by_expansion(
    gram: Gram,
    ridge: float,
    log_weights: Floats,
    entry_odds: Floats,
    size: int,
    slots: Indices,
    uniforms: Floats,
) -> tuple[Indices, Indices, Indices, Floats]:
    """Take every step of a sweep where the expansion is exact. Changes `slots`, and returns a `Sweep`."""
    empty, n_slots, count = len(log_weights) - 1, len(slots), 0
    contexts, rest = np.empty((n_slots, n_slots), np.intp), np.empty(n_slots, np.intp)
    room = n_slots * (size + _ROUNDING_ROOM)
    steps, weighed, found = np.empty(room, np.intp), np.empty(room, np.intp), np.empty(room)
    conditional, is_known = np.empty(0), False
    for slot in range(n_slots):
        present, n_rest = slots[slot], 0
        slots[slot] = empty
        for other in range(n_slots):
            contexts[slot, other] = rest[n_rest] = slots[other]
            n_rest += slots[other] != empty
        # An empty slot after one that was left empty has the same rest of the model.
        if present != empty or not is_known:
            logs = log_marginals(gram, rest[:n_rest], ridge)
            conditional = _full_conditional(logs, log_weights, entry_odds[n_rest])
        places, listing = _shortlist(conditional, size, present, uniforms[slot, 0])
        own = np.empty(len(places))
        for at in range(len(places)):
            own[at] = conditional[places[at]]
        probabilities, drawn = _draw(own, listing, uniforms[slot, 1])
        slots[slot], is_known = places[drawn], places[drawn] == empty
        for at in range(len(places) - 1):
            steps[count], weighed[count], found[count] = slot, places[at], probabilities[at]
            count += 1
    return contexts, steps[:count].copy(), weighed[:count].copy(), found[:count].copy()
