"""A Gibbs sampler over models: empty one slot, screen every term given the rest, and draw its successor."""

from collections.abc import Iterable
from math import log
from typing import NamedTuple

import numpy as np

from smisis._posterior.prior import N_LEVELS
from smisis._posterior.working_set import WorkingSet
from smisis._support.arrays import Floats, Indices
from smisis._support.compiled import kernel

_SPARE_SLOTS = 2
# About how many terms a step weighs exactly: as many as this many values hold, within limits.
_FITTED_CELLS, _FEWEST_WEIGHED, _MOST_WEIGHED = 2**13, 8, 64


class Step(NamedTuple):
    """The chance of each of `places` to fill a slot. Averaging these is far less noisy than counting."""

    context: tuple[int, ...]
    places: Indices
    chances: Floats


class Chain:
    """A model's probability is spread evenly over its arrangements in the slots, some of which are empty."""

    def __init__(self, space: WorkingSet, model: Iterable[int], level: int, rng: np.random.Generator) -> None:
        self._space, self._rng, self.level = space, rng, level
        self._slots = list(model)
        rows = len(space.likelihood.problem.sample.y)
        affordable = _MOST_WEIGHED if space.is_exact else _FITTED_CELLS // rows
        self._n_weighed = min(max(affordable, _FEWEST_WEIGHED), _MOST_WEIGHED)

    @property
    def model(self) -> tuple[int, ...]:
        return tuple(sorted(place for place in self._slots if place != self._space.empty))

    @property
    def log_posterior(self) -> float:
        return self._space.log_posterior(self.model, self.level)

    def sweep(self) -> list[Step]:
        empty = self._space.empty
        self._slots += [empty] * (min(len(self.model) + _SPARE_SLOTS, empty) - len(self._slots))
        self._rng.shuffle(self._slots)
        chance = self._rng.random((len(self._slots), 2)).tolist()
        steps = [self._refill(slot, *chance[slot]) for slot in range(len(self._slots))]
        self._change_level()
        return steps

    def _refill(self, slot: int, for_shortlist: float, for_draw: float) -> Step:
        """A random shortlist that holds the present term is weighed exactly. Dividing by each term's chance
        to be listed makes that a Gibbs step, however rough the expansion that drew up the list."""
        space = self._space
        present, self._slots[slot] = self._slots[slot], space.empty
        context = self.model
        entry = space.prior.log_odds(len(context), self.level) - log(len(self._slots) - len(context))
        expected = space.expected(context, self.level) + space.log_weights
        expected[-1] -= entry
        odds = np.exp(expected - expected.max())
        if not space.is_exact:  # so that a term which the expansion underrates is still tried
            flatter = np.cbrt(odds)
            odds += flatter * (odds.sum() / flatter.sum())
        places, listed = _shortlist(odds, self._n_weighed, present, for_shortlist)
        logs = space.log_marginals(context, self.level, places) + space.log_weights[places]
        logs[-1] -= entry
        chances, drawn = _draw(logs, listed, for_draw)
        self._slots[slot] = int(places[drawn])
        return Step(context, places[:-1], chances[:-1])

    def _change_level(self) -> None:
        direction, threshold = self._rng.random(2).tolist()
        level = self.level + (1 if direction < 0.5 else -1)
        if 0 <= level < N_LEVELS:
            now = self.log_posterior
            if self._space.log_posterior(self.model, level) - now > log(1 - threshold):
                self.level = level


@kernel
def _shortlist(odds: Floats, size: int, present: int, uniform: float) -> tuple[Indices, Floats]:
    """Systematic sampling, given that `present` is drawn. The last place always is.
    Gives the places, and the chance of each had nothing been given."""
    last, scale = len(odds) - 1, size / odds.sum()
    start = 0.0
    for place in range(present):
        start += min(odds[place] * scale, 1.0)
    point = (start + uniform * (1.0 if present == last else min(odds[present] * scale, 1.0))) % 1.0
    places, chances = np.empty(size + 4, np.intp), np.empty(size + 4)
    count, reached = 0, 0.0
    for place in range(last + 1):
        chance = 1.0 if place == last else min(odds[place] * scale, 1.0)
        reached += chance
        if point < reached or place == present or place == last:
            places[count], chances[count] = place, max(chance, 1e-300)
            count, point = count + 1, point + 1
    return places[:count], chances[:count]


@kernel
def _draw(logs: Floats, listed: Floats, uniform: float) -> tuple[Floats, int]:
    top, total = logs.max(), 0.0
    chances = np.empty(len(logs))
    for at in range(len(logs)):
        chances[at] = np.exp(logs[at] - top) / listed[at]
        total += chances[at]
    drawn, reached = 0, 0.0
    for at in range(len(logs)):
        chances[at] /= total
        if chances[at] > 0 and reached <= uniform:
            drawn = at
        reached += chances[at]
    return chances, drawn
