"""When the rounds end, and which round counts: for SIS, for ISIS as published, and for the default ISIS."""

from dataclasses import dataclass
from math import inf

import numpy as np

from smisis import _constants as constants
from smisis._core.search.outliers import outlying_responses
from smisis._core.search.problem import Problem
from smisis._core.search.ranking import best_additions
from smisis._core.search.rounds.criteria import RIC, Adaptive, spurious_terms
from smisis._core.search.rounds.path import PathModel
from smisis._core.search.rounds.pilot import from_pilot_search
from smisis._core.search.rounds.recruiting import HeldFit
from smisis._core.search.rounds.rejection import score_deviance
from smisis._core.search.rounds.search import Schedule, Search, Start, can_identify, most_terms

_MOST_IN_FULL_MODEL = 100  # coefficients; beyond that its path costs more than the whole search


@dataclass(frozen=True)
class OneScreen(Schedule):
    """SIS makes one screen and one penalized fit (sections 2.1 and 2.2 of the paper)."""

    iterates = False

    def reason_to_stop(self, search: Search, carried: tuple[int, ...]) -> str:
        return "one screen was asked for"


@dataclass(frozen=True)
class UntilStable(Schedule):
    """The paper's ISIS goes on until the model repeats itself or has d terms. The last round counts."""


@dataclass(frozen=True)
class BestRound(Schedule):
    """By default the answer is the model with the lowest criterion in any round.

    A round that finds no better model is *idle*. The rounds stop after a few idle ones in a row, unless their
    terms gain more than useless ones would. They then start again: from all the candidates if those are few,
    from a search on one of several responses, and from the best model.
    """

    keeps_best = True

    def improves(self, search: Search, round_best: PathModel) -> bool:
        to_beat = search.best_score if search.rounds else inf
        return round_best.strict < to_beat - 1e-6 or to_beat == inf

    def observe(self, search: Search, terms: tuple[int, ...]) -> None:
        """Decide whether the search is making progress, and enlarge d if the model has outgrown it.

        While many true terms are missing, their sum acts as noise, and no few of them pass the
        criterion. But they gain more than useless terms do. While they do, neither idle rounds nor the
        default d end the search.
        """
        method, problem = search.method, search.problem
        number, patience = len(search.rounds) + 1, _patience(problem)
        largest = search.d - max(method.step.room_to_leave(number + 1, search.d, len(search.best)), 1)
        is_crowded = len(terms) > largest and search.d < problem.n_candidates
        search.is_progressing = False
        if not is_crowded and search.idle_rounds < patience:
            return
        if (gain := gain_beyond_chance(problem, search.best, terms)) > 0:
            if gain > gain_beyond_chance(problem, search.best, search.promising) + 1e-6:
                search.promising, search.promising_round = terms, number
            search.is_progressing = number - search.promising_round < patience
        if is_crowded and (search.is_progressing or len(search.best) > largest):
            d = search.d
            if method.may_enlarge_d:
                search.d = _enlarged(problem, d)
            search.lacks_room |= search.d == d and search.is_progressing and _is_clear(problem, gain)

    def reason_to_stop(self, search: Search, carried: tuple[int, ...]) -> str:
        if reason := super().reason_to_stop(search, carried):
            return reason
        if search.idle_rounds >= _patience(search.problem) and not search.is_progressing:
            return f"{search.idle_rounds} rounds found no better model"
        return ""

    def restart(self, search: Search) -> Start | None:
        if not (search.method.deletion and search.rule.deletes):
            return None
        return _from_full_model(search) or from_pilot_search(search, _is_in_doubt) or _from_best_model(search)

    def finish(self, search: Search) -> None:
        """Decide whether d kept terms out of the model."""
        if search.lacks_room_for_all:
            search.lacks_room = True
        elif len(search.best) >= search.d:
            search.lacks_room |= _has_more_to_find(search.problem, search.best)


def _patience(problem: Problem) -> int:
    """Count the idle rounds allowed. They are more where selection bias, about 2 log(p) / n, is larger."""
    bias = np.log(problem.n_candidates) / problem.sample.count
    return min(constants.PATIENCE + int(constants.PATIENCE_PER_BIAS * bias), constants.MOST_PATIENCE)


def _is_in_doubt(search: Search) -> bool:
    """Say whether the rows are few, and the best model is not clearly better than none."""
    problem = search.problem
    return _patience(problem) > constants.PATIENCE and not _is_clear(problem, -search.best_score)


def _enlarged(problem: Problem, d: int) -> int:
    """Give a model that has outgrown the default d up to twice as much, as far as the rows allow."""
    most = min(2 * d, most_terms(problem))
    while d < most and can_identify(problem, d + 1):
        d += 1
    return d


def _from_full_model(search: Search) -> Start | None:
    """Start from all the candidates when the rounds first stall, if the rows allow and it pays."""
    if search.has_tried_all or not search.method.recruits_freely:
        return None
    search.has_tried_all = True
    if (terms := _full_model(search.problem, search.best)) is None:
        return None
    if len(terms) > search.d and not search.method.may_enlarge_d:
        search.lacks_room_for_all = 2 * max(len(each.terms) for each in search.rounds) > search.d
        return None
    search.d = max(search.d, len(terms))
    return Start(terms, recruits=False)


def _from_best_model(search: Search) -> Start | None:
    """Start from the best model when the rounds stall, unless a round already has.

    A path orders its terms while they are shrunk, so a spurious term can enter ahead of a better one. Such a
    term sits this round out. If the round's recruit enters likewise, the others get a round alone.
    """
    if not constants.RESTARTS:
        return None
    problem = search.problem
    excluded = spurious_terms(problem, search.rule.criterion, search.best)
    current = tuple(term for term in search.best if term not in excluded)
    tries = sum(start[:2] == (current, excluded) for start in search.starts)
    most_tries = 2 if current and excluded else 1
    if len(current) >= search.d or tries >= most_tries:
        return None
    offset = (
        HeldFit(problem.smoothed.fit(current).eta, problem.objective) if search.method.holds_offset else None
    )
    return Start(current, excluded, offset, recruits=tries == 0)


def gain_beyond_chance(problem: Problem, best: tuple[int, ...], terms: tuple[int, ...]) -> float:
    """Compute the fall in deviance from the model `best` to `terms`, less the rise in RIC's penalty.

    If `terms` are all the candidates, nothing was selected, and the critical value of their F test takes
    RIC's place. Enough useless terms can fit an outlier and gain much on the way, so any outliers of `best`
    are left out.
    """
    if set(terms) <= set(best):
        return 0.0
    if (gain := _gain(problem, best, terms)) <= 0:
        return gain
    if not (outliers := outlying_responses(problem.data, problem, best)):
        return gain
    rest = problem.data.without_rows(outliers)
    return 0.0 if rest is None else _gain(Problem(rest).adapted(best), best, terms)


def _gain(problem: Problem, best: tuple[int, ...], terms: tuple[int, ...]) -> float:
    """Compute the gain beyond chance on all of the problem's rows.

    Its robust tests are made at `best`, since many spurious terms absorb the residuals that
    would expose them.
    """
    likelihood, ric, newcomers = problem.likelihood, RIC(), [term for term in terms if term not in best]
    small, large = likelihood.fit(best), likelihood.fit(terms, likelihood.latest)
    deviance = likelihood.deviance
    fall = deviance(small.value) - deviance(large.value)
    if len(terms) < problem.candidates.n_terms:
        critical = sum(ric.penalties(likelihood, large)) - sum(ric.penalties(likelihood, small))
    else:
        df = likelihood.terms.df(large.terms)
        critical = deviance.critical_value(constants.FIRST_LEVEL, df - likelihood.terms.df(small.terms), df)
    if fall > critical and likelihood.can_separate:
        columns = likelihood.terms.own_columns(newcomers)
        fall = min(fall, score_deviance(likelihood, small, columns))
    if fall > critical and problem.variance.is_robust and likelihood.robust_tests(small).all_need_sandwich:
        # A deviance whose dispersion is estimated allows for the mean one already.
        objective, assumed = likelihood.objective, deviance.dispersion
        if deviance.shape is not None:
            assumed = objective.variance.empirical_dispersion(small.eta)
        fall /= max(likelihood.sandwich_dispersions(small, newcomers).mean() / assumed, 1.0)
    return float(fall - critical)


def _full_model(problem: Problem, best: tuple[int, ...]) -> tuple[int, ...] | None:
    """Return all the candidates, if they are few enough to fit at once and gain more than chance.

    With many rows a candidate, true terms show one by one, and the full model is not needed.
    """
    n_terms, rows, width = problem.candidates.n_terms, problem.sample.information, problem.objective.width
    most = min(_MOST_IN_FULL_MODEL, rows / 2) / width
    if n_terms > most:
        return None
    if rows > n_terms * Adaptive().penalty(problem.likelihood):
        return None
    others = [term for term in range(n_terms) if term not in best]
    problem.terms.load(others)
    everything = tuple(sorted((*best, *others)))
    if problem.terms.df(everything) - problem.terms.df(()) > most:
        return None
    if gain_beyond_chance(problem, best, everything) <= 0:
        return None
    return tuple(sorted((*best, *problem.terms.not_redundant(best, others))))


def _is_clear(problem: Problem, gain: float) -> bool:
    """Say whether a gain beyond chance exceeds a whole term's penalty, as useless terms' seldom does."""
    return gain > Adaptive().penalty(problem.likelihood)


def _has_more_to_find(problem: Problem, best: tuple[int, ...]) -> bool:
    """Say whether the next few terms beside a model that fills d gain clearly more than chance."""
    if (count := min(constants.STEP * constants.PATIENCE, most_terms(problem) - len(best))) < 1:
        return len(best) < problem.n_candidates
    more = (*best, *problem.terms.not_redundant(best, best_additions(problem, best, count)))
    return _is_clear(problem, gain_beyond_chance(problem, best, more))
