"""The one ISIS loop. It knows no loss, penalty, variant or column source."""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from smisis import _constants as constants
from smisis._core.search.screening import Problem
from smisis._core.search.selection.candidates import Candidate, candidates_on, score, unearned
from smisis._core.search.selection.chance import (
    full_model,
    gain_beyond_chance,
    has_more_to_find,
    is_beyond_doubt,
)
from smisis._core.search.selection.checking import doubted
from smisis._core.search.selection.options import Plan
from smisis._core.search.selection.path import Path, Pool
from smisis._core.search.selection.recruiting import Recruiter, Request
from smisis._support.arrays import Floats
from smisis._support.progress import progress_bar


@dataclass(frozen=True)
class Round:
    recruited: tuple[int, ...]
    deleted: tuple[int, ...]
    terms: tuple[int, ...]  # carried into the next round
    lam: float
    criterion: float  # of the round's best model


class Start(NamedTuple):
    """What a round begins with."""

    held: tuple[int, ...]
    barred: tuple[int, ...] = ()  # may not be recruited
    offset: Floats | None = None  # the fit of `held`, if the screen is to hold it fixed
    recruits: bool = True


@dataclass
class Search:
    """Where the rounds led."""

    problem: Problem  # adapted to `best`
    recruiter: Recruiter
    d: int = 0  # the plan's, or more if that was the default and the model outgrew it
    best: tuple[int, ...] = ()
    in_hand: Pool = Pool(())  # in the round that found `best`
    pool: Pool = Pool(())  # those of them that no check has doubted
    idle_rounds: int = 0  # since then
    promising: tuple[int, ...] = ()  # the larger model that has gained most beyond chance
    promising_round: int = 0  # when that was found
    is_progressing: bool = False  # the terms in hand gain more than chance, so idle rounds do not count
    doubted: dict[int, None] = field(default_factory=dict)  # terms that failed a check in some round
    starts: list[Start] = field(default_factory=list)
    rounds: list[Round] = field(default_factory=list)
    stop_reason: str = ""
    hit_cap: bool = False
    has_tried_all: bool = False
    lacks_room_for_all: bool = False  # `d` ruled out that round
    lacks_room: bool = False  # `d` held back a model that gained more than chance

    @property
    def recruited(self) -> list[int]:
        return sorted({term for each in self.rounds for term in each.recruited})


def iterate(problem: Problem, plan: Plan, rng: np.random.Generator) -> Search:
    """Recruit, fit the penalized path, choose lambda, delete, and repeat."""
    search = Search(problem.adapted(()), plan.variant(rng, plan.n_splits), plan.d)
    start: Start | None = Start(())
    with progress_bar("Rounds") as bar:
        while start is not None:
            recruits = _recruit(search, plan, start)
            pool = _pool(plan, start.held, recruits)
            if start.recruits and not recruits:
                search.stop_reason = "no term was recruited"
                break
            path = Path(search.problem, pool, plan, by_price=True)
            candidates = candidates_on(path)

            # Be strict about which model is best, but liberal about what to carry on: a weak term may need
            # the company of others that are still to come.
            leader, pool = _checked_leader(search, path, candidates)
            _remember(search, plan, path.pool, pool, leader)
            _note_progress(search, plan, min(candidates, key=lambda each: each.liberal).terms)
            carried = min(_leaving_room(search, plan, candidates, leader), key=lambda each: each.liberal)
            _log(search, start, recruits, carried, leader)
            start = _next_start(search, plan, path, carried)
            bar.advance()
    if search.lacks_room_for_all:
        search.lacks_room = True
    elif plan.iterates and plan.keeps_best and len(search.best) >= search.d:
        search.lacks_room |= has_more_to_find(search.problem, search.best)
    if smooths := problem.design.smooths:  # a column's line and curve become one term
        search.in_hand, search.pool = (
            Pool(smooths.whole(each.terms, search.best), smooths.whole(each.free, search.best))
            for each in (search.in_hand, search.pool)
        )
        search.best = smooths.whole(search.best, search.best)
    return search


def _recruit(search: Search, plan: Plan, start: Start) -> list[int]:
    search.starts.append(start)
    if not start.recruits:
        return []
    room = search.d - len(start.held)
    size = max(len(search.best), len(start.held) if search.is_progressing else 0)
    # A restart tries the best model against its one best rival.
    count = 1 if search.stop_reason else min(plan.step.size(len(search.rounds) + 1, search.d, size), room)
    request = Request(
        held=start.held,
        barred=start.barred,
        eta=start.offset,
        count=count,
        set_size=plan.step.set_size(count, room),
        null_quantile=plan.null_quantile,
        thorough=not plan.iterates,
        reuses_pass=bool(search.best) and search.idle_rounds > 0 and not search.is_progressing,
        seeks_pairs=plan.iterates and plan.keeps_best and room >= 2,
        is_stalled=search.idle_rounds > 0,
    )
    recruits = search.recruiter.recruit(search.problem, request)
    return search.problem.terms.not_redundant(start.held, recruits) if recruits else []


def _pool(plan: Plan, held: tuple[int, ...], recruits: list[int]) -> Pool:
    pool = Pool(held, free=() if plan.deletion else held).plus(recruits)
    return Pool(pool.terms, free=pool.terms) if _deletes_nothing(plan) else pool


def _deletes_nothing(plan: Plan) -> bool:
    return plan.penalty is None and not plan.prune


def _checked_leader(search: Search, path: Path, candidates: list[Candidate]) -> tuple[Candidate, Pool]:
    """The best candidate, on the path of the terms whose evidence stands up."""
    while True:
        leader, pool = min(candidates, key=lambda each: each.strict), path.pool
        if leader.terms == search.best or not (
            gone := doubted(path.problem, path.plan.criterion, leader.terms, pool.free)
        ):
            return leader, pool
        search.doubted.update(dict.fromkeys(gone))
        path = Path(path.problem, pool.less(gone), path.plan, by_price=True)
        candidates = candidates_on(path)


def _note_progress(search: Search, plan: Plan, terms: tuple[int, ...]) -> None:
    """While many true terms are missing, their sum acts as noise, and no few of them pass the criterion. But
    they gain more than useless terms do. Neither idle rounds nor the default d end a search while they do."""
    if not (plan.iterates and plan.keeps_best):
        return
    problem, number, patience = search.problem, len(search.rounds) + 1, _patience(search.problem)
    largest = search.d - max(plan.step.room_to_leave(number + 1, search.d, len(search.best)), 1)
    is_crowded = len(terms) > largest and search.d < problem.design.n_candidates
    search.is_progressing = False
    if not is_crowded and search.idle_rounds < patience:
        return
    if (gain := gain_beyond_chance(problem, search.best, terms)) > 0:
        if gain > gain_beyond_chance(problem, search.best, search.promising) + 1e-6:
            search.promising, search.promising_round = terms, number
        search.is_progressing = number - search.promising_round < patience
    if is_crowded and (search.is_progressing or len(search.best) > largest):
        d, search.d = search.d, plan.enlarged_d(problem, search.d)
        search.lacks_room |= search.d == d and search.is_progressing and is_beyond_doubt(problem, gain)


def _leaving_room(
    search: Search, plan: Plan, candidates: list[Candidate], leader: Candidate
) -> list[Candidate]:
    """Terms that are only on trial must not fill the model, and so end the search."""
    n_best = max(len(search.best), len(leader.terms))
    largest = max(search.d - plan.step.room_to_leave(len(search.rounds) + 2, search.d, n_best), n_best)
    if groups := search.problem.design.groups:
        terms = search.problem.terms
        candidates = [
            each
            for each in candidates
            if len(each.terms) <= n_best or terms.df(each.terms) + groups.widest <= terms.room
        ] or candidates
    return [each for each in candidates if len(each.terms) <= largest] or candidates


def _remember(search: Search, plan: Plan, in_hand: Pool, pool: Pool, leader: Candidate) -> None:
    """The best model so far, and its pool: the first in which the path also rejected a term."""
    to_beat = score(search.problem, plan.criterion, search.best) if plan.keeps_best and search.rounds else inf
    if leader.strict < to_beat - 1e-6 or to_beat == inf:
        search.best, search.in_hand, search.pool = leader.terms, in_hand, pool
        search.idle_rounds = 0 if leader.terms or not plan.keeps_best else 1
        search.problem, search.lacks_room = search.problem.adapted(search.best), False
        return
    search.idle_rounds += 1
    if leader.terms == search.best and search.best == search.pool.terms:
        search.in_hand, search.pool = in_hand, pool


def _log(search: Search, start: Start, recruits: list[int], carried: Candidate, leader: Candidate) -> None:
    before = search.rounds[-1].terms if search.rounds else ()
    recruited = (*recruits, *(term for term in start.held if term not in before))  # a restart may recall some
    deleted = tuple(term for term in sorted({*before, *recruited}) if term not in carried.terms)
    search.rounds.append(Round(recruited, deleted, carried.terms, carried.lam, leader.strict))


def _next_start(search: Search, plan: Plan, path: Path, carried: Candidate) -> Start | None:
    """None ends the search."""
    search.stop_reason = _reason_to_stop(search, plan, carried.terms)
    if not search.stop_reason:
        start = Start(carried.terms, (), path.solver.setting.eta(carried.coef) if plan.holds_offset else None)
    elif (restart := _from_full_model(search, plan) or _restart(search, plan)) is not None:
        start = restart
    else:
        return None
    if len(search.rounds) == plan.max_iter:
        search.stop_reason, search.hit_cap = f"max_iter = {plan.max_iter} rounds were run", True
        return None
    return start


def _reason_to_stop(search: Search, plan: Plan, carried: tuple[int, ...]) -> str:
    if not plan.iterates:
        return "one screen was asked for"
    if len(carried) >= search.d:
        return f"the model reached d = {search.d} terms"
    if carried == search.starts[-1].held:
        return "the model did not change"
    if any(carried == start.held for start in search.starts):
        return "the rounds began to cycle"
    if plan.keeps_best and search.idle_rounds >= _patience(search.problem) and not search.is_progressing:
        return f"{search.idle_rounds} rounds found no better model"
    return ""


def _patience(problem: Problem) -> int:
    share = np.log(problem.design.n_candidates) / problem.sample.count
    return min(constants.PATIENCE + int(constants.PATIENCE_PER_LUCK * share), constants.MOST_PATIENCE)


def _from_full_model(search: Search, plan: Plan) -> Start | None:
    """When the rounds first stall, one has all the candidates in hand, if the rows allow that and it pays."""
    if search.has_tried_all or not (plan.recruits_freely and plan.keeps_best) or _deletes_nothing(plan):
        return None
    search.has_tried_all = True
    if (terms := full_model(search.problem, search.best)) is None:
        return None
    if len(terms) > search.d and not plan.may_enlarge_d:
        search.lacks_room_for_all = 2 * max(len(each.terms) for each in search.rounds) > search.d
        return None
    search.d = max(search.d, len(terms))
    return Start(terms, recruits=False)


def _restart(search: Search, plan: Plan) -> Start | None:
    """When the rounds stall, one more starts from the best model, unless one already has.

    A path orders its terms while they are shrunk, so a weak term can ride in ahead of a better one. Such a
    term sits this round out. If the round's recruit rides in likewise, the others get a round alone.
    """
    if not (plan.iterates and plan.keeps_best and plan.deletion and constants.RESTARTS) or _deletes_nothing(
        plan
    ):
        return None
    barred = unearned(search.problem, plan.criterion, search.best)
    held = tuple(term for term in search.best if term not in barred)
    tries = sum(start[:2] == (held, barred) for start in search.starts)
    if len(held) >= search.d or tries > bool(held and barred):
        return None
    return Start(
        held, barred, search.problem.smoothed.fit(held).eta if plan.holds_offset else None, not tries
    )
