"""A new start for a search on several responses, from a search on one of them alone."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from smisis._core.families import as_family
from smisis._core.search.problem import Problem
from smisis._core.search.rounds.criteria import Adaptive
from smisis._core.search.rounds.loop import iterate
from smisis._core.search.rounds.search import Search, Start


def from_pilot_search(search: Search, is_in_doubt: Callable[[Search], bool]) -> Start | None:
    """Start from the best model and the terms of a pilot search, when the rounds first stall.

    The joint test spends a degree of freedom on each response, so with few rows it can miss the first terms
    of a signal that only one response has, or that all have in common. Later terms then stay hidden. So
    the pilot runs if it has a lead, and also if the search `is_in_doubt` with more than two responses.
    """
    if search.has_tried_pilot or not search.method.recruits_freely:
        return None
    search.has_tried_pilot = True
    if (pilot := _pilot(search, always=search.problem.objective.width > 2 and is_in_doubt(search))) is None:
        return None
    problem, best = search.problem, search.best
    found = problem.candidates.split(iterate(pilot.data, search.method, search.recruiter.rng).best)
    newcomers = problem.terms.not_redundant(best, [term for term in found if term not in best])
    if not 0 < len(newcomers) <= search.d - len(best):
        return None
    return Start(tuple(sorted((*best, *newcomers))), recruits=False)


def _pilot(search: Search, always: bool) -> Problem | None:
    """Find the single response to which a recruit adds most. It has a lead if that would pass there."""
    problem, sample = search.problem, search.problem.sample
    if problem.objective.width == 1:
        return None
    fit = problem.smoothed.fit(search.best)
    others = sorted({*search.recruited} - {*search.best, *search.rejected})
    if not others or not len(responses := problem.objective.single_responses(fit.eta)):
        return None
    roots = np.sqrt(problem.terms.shares)
    both, model = np.concatenate([responses, problem.terms.own_columns(others)]) * roots, fit.matrix * roots
    both -= np.linalg.lstsq(model @ model.T, model @ both.T, rcond=1e-12)[0].T @ model
    both /= np.maximum(np.linalg.norm(both, axis=1, keepdims=True), 1e-300)
    shares = ((both[: len(responses)] @ both[len(responses) :].T) ** 2).max(axis=1)
    alone = replace(sample, y=responses[shares.argmax()], own_kind=None)
    pilot = Problem(replace(problem.data, family=as_family("gaussian"), sample=alone))
    fall = -sample.count * np.log(max(1 - shares.max(), 1e-300))
    return pilot if always or fall > Adaptive().penalty(pilot) else None
