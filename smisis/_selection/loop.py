"""The one ISIS loop: recruit, refit, delete. It knows no loss, penalty, variant or column source."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from smisis._screening import Problem, Separation
from smisis._selection.criteria import BIC
from smisis._selection.options import Plan
from smisis._selection.path import Pool
from smisis._selection.recruiting import Recruiter, Request
from smisis._selection.refitting import Candidate, offer_candidates, pool_fit, score
from smisis._support.arrays import Floats
from smisis._support.progress import progress_bar

T = TypeVar("T")

_LEAST_PATIENCE = 3


@dataclass(frozen=True)
class Round:
    recruited: tuple[int, ...]
    deleted: tuple[int, ...]
    terms: tuple[int, ...]  # carried into the next round
    lam: float
    criterion: float  # of the round's best model


@dataclass
class Search:
    """Where the rounds led."""

    problem: Problem  # adapted to `best`
    recruiter: Recruiter
    best: tuple[int, ...] = ()
    pool: Pool = Pool(())  # of the round that found `best`
    rounds: list[Round] = field(default_factory=list)
    stop_reason: str = ""
    hit_cap: bool = False
    companions: tuple[int, ...] = ()  # terms of `best` that were admitted on their marginal evidence

    def attempt(self, work: Callable[..., T], *arguments: Any) -> T:
        """`work` on this search. Once any fit separates, the weak ridge is on from then on."""
        try:
            return work(self, *arguments)
        except Separation:
            self.problem = self.problem.with_ridge(True).adapted(self.best)
            return work(self, *arguments)


def iterate(problem: Problem, plan: Plan, rng: np.random.Generator) -> Search:
    search = Search(problem, plan.variant(rng, plan.n_splits))
    search.attempt(_adapt)
    held: tuple[int, ...] = ()
    eta, visited, last_gain = None, {held}, 0
    with progress_bar("Rounds") as bar:
        for number in range(1, plan.max_iter + 1):
            recruits = search.attempt(_recruit, plan, number, held, eta, number - 1 - last_gain)
            if not recruits:
                search.stop_reason = "no term was recruited"
                return search
            best_before = search.best
            eta = search.attempt(_refit_and_delete, plan, number, held, recruits)
            search.attempt(_adapt)
            bar.advance()

            last_gain = last_gain if search.best == best_before else number
            search.stop_reason = _reason_to_stop(search, plan, held, visited, number - last_gain)
            if search.stop_reason:
                return search
            held = search.rounds[-1].terms
            visited.add(held)
    search.stop_reason, search.hit_cap = f"max_iter = {plan.max_iter} rounds were run", True
    return search


def _adapt(search: Search) -> None:
    search.problem = search.problem.adapted(search.best)


def _recruit(
    search: Search, plan: Plan, number: int, held: tuple[int, ...], eta: Floats | None, idle_rounds: int
) -> list[int]:
    room = plan.d - len(held)
    count = min(plan.step.size(number, plan.d, len(search.best)), room)
    set_size = count if plan.as_published else room
    is_settled = bool(search.best) and _patience(search.problem) == _LEAST_PATIENCE and not plan.as_published
    request = Request(
        held, eta, count, set_size, plan.null_quantile, not plan.iterates, is_settled and idle_rounds > 0
    )
    recruits = search.recruiter.recruit(search.problem, request)
    return search.problem.terms.not_redundant(held, recruits) if recruits else []


def _refit_and_delete(
    search: Search, plan: Plan, number: int, held: tuple[int, ...], recruits: list[int]
) -> Floats | None:
    """Record the round, and return the fit that the next screen is to hold as an offset, if any.

    Be strict about which model is best, but liberal about what to carry on: a weak term may need the company
    of others that are still to come.
    """
    problem, pool = search.problem, Pool(held, () if plan.deletion else held).plus(recruits)
    candidates = offer_candidates(problem, pool, plan, held)
    strict = [score(problem, plan, plan.criterion, candidate) for candidate in candidates]
    leader = candidates[int(np.argmin(strict))].terms
    to_beat = score(problem, plan, plan.criterion, Candidate(search.best))
    leads = plan.as_published or number == 1 or min(strict) < to_beat - 1e-6
    carried = _choose_carried(problem, plan, candidates, number, len(leader if leads else search.best))
    lam, eta = _lambda_and_offset(problem, plan, pool, carried)

    if leads:
        search.best, search.pool = leader, pool
    deleted = tuple(term for term in pool.terms if term not in carried.terms)
    search.rounds.append(Round(tuple(recruits), deleted, carried.terms, lam, min(strict)))
    return eta


def _choose_carried(
    problem: Problem, plan: Plan, candidates: list[Candidate], number: int, n_best: int
) -> Candidate:
    if not plan.as_published:
        largest = max(plan.d - plan.step.room_to_leave(number + 1, plan.d, n_best), n_best)
        candidates = [each for each in candidates if len(each.terms) <= largest] or candidates
    return min(candidates, key=lambda candidate: score(problem, plan, BIC(), candidate))


def _lambda_and_offset(
    problem: Problem, plan: Plan, pool: Pool, carried: Candidate
) -> tuple[float, Floats | None]:
    """For a model from backward elimination, lambda is the least that keeps the deleted terms out."""
    fitter = pool_fit(problem, pool, plan)
    if carried.point is not None:
        return carried.lam, fitter.eta(carried.point) if plan.holds_offset else None
    fit = fitter.refits.fit(carried.terms)
    lam = 0.0
    if len(carried.terms) < len(pool.terms):
        lam = max(fitter.entry_lambdas(fitter.at(fit)).values())
    return lam, fit.eta if plan.holds_offset else None


def _reason_to_stop(
    search: Search, plan: Plan, held: tuple[int, ...], visited: set[tuple[int, ...]], idle_rounds: int
) -> str:
    carried = search.rounds[-1].terms
    if not plan.iterates:
        return "one screen was asked for"
    if len(carried) >= plan.d:
        return f"the model reached d = {plan.d} terms"
    if carried == held:
        return "the model did not change"
    if carried in visited:
        return "the rounds began to cycle"
    if idle_rounds >= _patience(search.problem) and not plan.as_published:
        return f"{idle_rounds} rounds found no better model"
    return ""


def _patience(problem: Problem) -> int:
    """Luck alone explains about 2 log(p) / n of what is left in each round. The larger that share, the longer
    lucky terms can mislead the search, and the more rounds it gets to recover."""
    return min(_LEAST_PATIENCE + int(32 * np.log(problem.design.n_candidates) / problem.sample.count), 7)
