"""The compiled parts of a Gibbs step. Terms are places in a working set, and its last place is no term.

A step weighs only a random shortlist that holds the present term. Dividing each weight by the term's chance
to be listed makes that an exact Gibbs step, however rough the odds that drew up the list.
"""

import numpy as np

from smisis._core.families.elementary import exp
from smisis._core.inference.sampler.gram import Gram, log_marginals
from smisis._support.arrays import Floats, Indices
from smisis._support.compiled import kernel

_ROUNDING_ROOM = 4


@kernel
def odds_of(logs: Floats, log_weights: Floats, entry: float) -> Floats:
    """With a sum of 1. `entry` is the log prior odds of any one term against none."""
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
def shortlist(odds: Floats, size: int, present: int, uniform: float) -> tuple[Indices, Floats]:
    """Systematic sampling of at most `size` terms, given that `present` is drawn. The last place always is.
    Gives the places, and the chance of each had nothing been given."""
    last, start = len(odds) - 1, 0.0
    for place in range(present if present < last else 0):
        start += min(odds[place] * size, 1.0)
    point = (start + uniform * (1.0 if present == last else min(odds[present] * size, 1.0))) % 1.0
    places, listed = np.empty(size + _ROUNDING_ROOM, np.intp), np.empty(size + _ROUNDING_ROOM)
    count, reached = 0, 0.0
    for place in range(last):
        chance = min(odds[place] * size, 1.0)
        reached += chance
        if point < reached or place == present:
            places[count], listed[count] = place, max(chance, 1e-280)
            count, point = count + 1, point + 1
    places[count], listed[count] = last, 1.0
    return places[: count + 1], listed[: count + 1]


@kernel
def draw(odds: Floats, listed: Floats, uniform: float) -> tuple[Floats, int]:
    """The chance of each listed place, and which is drawn."""
    chances, total = np.empty(len(odds)), 0.0
    for at in range(len(odds)):
        chances[at] = odds[at] / listed[at]
        total += chances[at]
    drawn, reached = 0, 0.0
    for at in range(len(odds)):
        chances[at] /= total
        if chances[at] > 0 and reached <= uniform:
            drawn = at
        reached += chances[at]
    return chances, drawn


@kernel
def sweep_by_expansion(
    gram: Gram,
    ridge: float,
    log_weights: Floats,
    entries: Floats,
    size: int,
    slots: Indices,
    uniforms: Floats,
) -> tuple[Indices, Indices, Indices, Floats]:
    """Every step of a sweep, where the expansion is exact. `entries` are by the size of the rest of the
    model. Changes `slots`, and gives the fields of a `Sweep`."""
    empty, n_slots, count = len(log_weights) - 1, len(slots), 0
    contexts, held = np.empty((n_slots, n_slots), np.intp), np.empty(n_slots, np.intp)
    room = n_slots * (size + _ROUNDING_ROOM)
    steps, weighed, found = np.empty(room, np.intp), np.empty(room, np.intp), np.empty(room)
    odds, is_known = np.empty(0), False
    for slot in range(n_slots):
        present, n_held = slots[slot], 0
        slots[slot] = empty
        for other in range(n_slots):
            contexts[slot, other] = held[n_held] = slots[other]
            n_held += slots[other] != empty
        if present != empty or not is_known:
            odds = odds_of(log_marginals(gram, held[:n_held], ridge), log_weights, entries[n_held])
        places, listed = shortlist(odds, size, present, uniforms[slot, 0])
        own = np.empty(len(places))
        for at in range(len(places)):
            own[at] = odds[places[at]]
        chances, drawn = draw(own, listed, uniforms[slot, 1])
        slots[slot], is_known = places[drawn], places[drawn] == empty
        for at in range(len(places) - 1):
            steps[count], weighed[count], found[count] = slot, places[at], chances[at]
            count += 1
    return contexts, steps[:count].copy(), weighed[:count].copy(), found[:count].copy()
