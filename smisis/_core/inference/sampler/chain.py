"""A Gibbs sampler over models: empty one slot, screen every term given the rest, and draw its successor."""

from collections.abc import Iterable
from math import log
from typing import NamedTuple

import numpy as np

from smisis._core.inference.sampler.gram import log_marginals
from smisis._core.inference.sampler.prior import N_LEVELS
from smisis._core.inference.sampler.steps import draw, odds_of, shortlist, sweep_by_expansion
from smisis._core.inference.sampler.working_set import WorkingSet
from smisis._support.arrays import Floats, Indices

_SPARE_SLOTS = 2
# The most terms that a step fits: as many as this many values hold, within limits.
_FITTED_CELLS, _FEWEST_WEIGHED, _MOST_WEIGHED = 2**13, 8, 64


class Sweep(NamedTuple):
    """For each term that a step weighed, its chance to fill the slot. Adding these up is far less noisy than
    counting the terms drawn."""

    contexts: Indices  # (steps, slots): the rest of the model
    steps: Indices
    places: Indices
    chances: Floats


class Chain:
    """A model's probability is spread evenly over its arrangements in the slots, some of which are empty."""

    def __init__(self, space: WorkingSet, model: Iterable[int], level: int, rng: np.random.Generator) -> None:
        self._space, self._rng, self.level = space, rng, level
        self._slots = np.array(list(model), dtype=np.intp)
        self._entries: dict[tuple[int, int], Floats] = {}

    @property
    def model(self) -> Indices:
        return self._slots[self._slots != self._space.empty]

    @property
    def log_posterior(self) -> float:
        return self._space.log_posterior(self.model, self.level)

    def sweep(self) -> Sweep:
        space = self._space
        if (lacking := min(len(self.model) + _SPARE_SLOTS, space.empty) - len(self._slots)) > 0:
            self._slots = np.append(self._slots, np.full(lacking, space.empty))
        self._rng.shuffle(self._slots)
        ridge, entries = space.prior.ridges[self.level], self._log_entry_odds()
        uniforms = self._rng.random((len(self._slots) + 1, 2))
        if space.is_exact:
            arguments = space.gram, ridge, space.log_weights, entries, _MOST_WEIGHED, self._slots, uniforms
            found = Sweep(*sweep_by_expansion(*arguments))
        else:
            found = self._sweep_by_fits(ridge, entries, uniforms)
        self._change_level(*uniforms[-1].tolist())
        return found

    def _log_entry_odds(self) -> Floats:
        """Of one term in a slot against none, by the size of the rest of the model."""
        level, n_slots = key = self.level, len(self._slots)
        if key not in self._entries:
            odds = (self._space.prior.log_odds(size, level) - log(n_slots - size) for size in range(n_slots))
            self._entries[key] = np.fromiter(odds, float)
        return self._entries[key]

    def _sweep_by_fits(self, ridge: float, entries: Floats, uniforms: Floats) -> Sweep:
        space, slots = self._space, self._slots
        width, n_rows = space.likelihood.problem.offset.shape
        size = min(max(_FITTED_CELLS // (n_rows * width**2), _FEWEST_WEIGHED), _MOST_WEIGHED)
        contexts, weighed, found = np.empty((len(slots), len(slots)), np.intp), [], []
        for slot, present in enumerate(slots.tolist()):
            slots[slot] = space.empty
            contexts[slot], held = slots, self.model
            odds = odds_of(log_marginals(space.gram, held, ridge), space.log_weights, entries[len(held)])
            flatter = np.cbrt(odds)  # so that a term which the expansion underrates is still tried
            places, listed = shortlist((odds + flatter / flatter.sum()) / 2, size, present, uniforms[slot, 0])
            exact = space.fitted(held, self.level, places.tolist())
            odds = odds_of(exact, space.log_weights[places], entries[len(held)])
            chances, drawn = draw(odds, listed, uniforms[slot, 1])
            slots[slot] = places[drawn]
            weighed.append(places[:-1])
            found.append(chances[:-1])
        steps = np.repeat(np.arange(len(slots)), list(map(len, weighed)))
        return Sweep(contexts, steps, np.concatenate(weighed), np.concatenate(found))

    def _change_level(self, direction: float, threshold: float) -> None:
        if 0 <= (level := self.level + (1 if direction < 0.5 else -1)) < N_LEVELS:
            model = self.model
            gain = self._space.log_posterior(model, level) - self._space.log_posterior(model, self.level)
            if gain > log(1 - threshold):
                self.level = level
