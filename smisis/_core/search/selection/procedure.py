"""The whole job: the rounds, then the last path."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from smisis._core.search.screening import Problem
from smisis._core.search.selection.candidates import score
from smisis._core.search.selection.checking import doubted
from smisis._core.search.selection.holdout import by_cross_validation, by_validation
from smisis._core.search.selection.loop import Search, iterate
from smisis._core.search.selection.options import Plan
from smisis._core.search.selection.outcome import Selection
from smisis._core.search.selection.path import Pool
from smisis._core.search.selection.shrinkage import shrunk, winners_ridge
from smisis._core.search.selection.tuning import Choice, at_lambda, by_criterion, last_path
from smisis._core.search.selection.wild_rows import wild_rows
from smisis._support.arrays import Indices

_MOST_SEARCHES = 3


def select_terms(
    problem: Problem,
    plan: Plan,
    rng: np.random.Generator,
    conclude: Callable[[Search, Plan, np.random.Generator], Selection] | None = None,
) -> Selection:
    """`conclude` takes the place of the last path."""
    plan = plan.sized_for(problem)
    search, wild = _search_without_wild_rows(problem, plan, rng)
    plan = replace(plan, d=search.d)
    if conclude is not None:
        return conclude(search, plan, rng)
    return concluded(search, _tune(search, plan, rng), wild)


def concluded(search: Search, choice: Choice, wild: Iterable[int] = ()) -> Selection:
    if choice.path.plan.hierarchy:
        choice = _with_main_effects(choice)
    return Selection.of(search, shrunk(choice), wild)


def _search_without_wild_rows(
    problem: Problem, plan: Plan, rng: np.random.Generator
) -> tuple[Search, Indices]:
    """A row is judged by the last search's model, so one that a better model explains comes back."""
    search, wild = iterate(problem, plan, rng), np.empty(0, np.intp)
    if problem.cov.trusts_family or not plan.discounts_wild_rows:
        return search, wild
    seen = search.recruited
    for _ in range(_MOST_SEARCHES - 1):
        found = wild_rows(problem, search.problem, search.best, seen)
        if np.array_equal(found, wild) or (rest := problem.without_rows(found)) is None:
            break
        search, wild = iterate(rest, plan, rng), found
    return search, wild


def _tune(search: Search, plan: Plan, rng: np.random.Generator) -> Choice:
    if isinstance(plan.tune, float):
        default = _by_checked_criterion(search, plan)
        choice = _at_fixed_lambda(search, plan, default)
        is_same_model = plan.tune and choice.point.terms == default.point.terms
        return replace(choice, ridge=default.ridge) if is_same_model else choice
    if not isinstance(plan.tune, str):
        return by_validation(search, plan)
    if plan.tune == "cv":
        return by_cross_validation(search, plan, rng)
    return _by_checked_criterion(search, plan)


def _by_checked_criterion(search: Search, plan: Plan) -> Choice:
    pool = search.pool
    while True:
        choice = by_criterion(last_path(search.problem, pool, plan))
        terms = choice.point.terms
        if terms == search.best:
            break
        search.doubted.update(
            dict.fromkeys(gone := doubted(search.problem, plan.criterion, terms, pool.free))
        )
        if not (gone := gone or _riders(search, choice)):
            break
        pool = pool.less(gone)
    # Near separation a path is so unstable that, solved exactly, it can skip the model that a round found.
    if (
        _skips_best(search, choice)
        and plan.iterates
        and plan.keeps_best
        and not search.problem.objective.has_kinks
    ):
        choice = by_criterion(last_path(search.problem, Pool(search.best, pool.free), plan))
    if plan.shrinks_winners and not search.problem.cov.trusts_family:
        return replace(choice, ridge=winners_ridge(search.problem, choice.point.terms))
    return choice


def _skips_best(search: Search, choice: Choice) -> bool:
    best = score(search.problem, choice.path.plan.criterion, search.best)
    return bool(choice.criterion[choice.chosen] > best + 1e-6)


def _riders(search: Search, choice: Choice) -> list[int]:
    """Terms that keep the best model off the last path, by entering before it is whole: through a small
    weight, or ahead of a group, whose evidence is spread over its columns."""
    if not (
        search.problem.design.is_informed and choice.path.plan.keeps_best and _skips_best(search, choice)
    ):
        return []
    wider = (point.terms for point in choice.points if set(search.best) <= set(point.terms))
    return [term for term in min(wider, key=len, default=()) if term not in search.best]


def _at_fixed_lambda(search: Search, plan: Plan, default: Choice) -> Choice:
    """Below the default's lambda, the terms that it doubted are back in the pool. Where all the candidates
    fit within d, none that would enter at this lambda is left out."""
    problem = search.problem
    pool = search.in_hand if plan.tune < default.point.lam else default.path.pool
    if problem.design.is_informed and plan.tune > default.point.lam:
        pool = search.pool  # with any riders, as no criterion has a say
    choice = at_lambda(last_path(problem, pool, plan), plan.tune)
    if problem.design.n_candidates > plan.d or not plan.recruits_freely:
        return choice
    ids = range(problem.design.n_terms)
    others = problem.terms.not_redundant(pool.terms, [term for term in ids if term not in pool.terms])
    whole = last_path(problem, pool.plus(others), plan)
    coef = problem.rearranged(choice.path.stacked([choice.point])[0], pool.terms, whole.pool.terms).ravel()
    entering = whole.solver.entry_lambdas(whole.solver.expand(coef).gradient)[-len(whole.pool.terms) :]
    would_enter = any(
        lam > plan.tune for term, lam in zip(whole.pool.terms, entering, strict=False) if term in others
    )
    return at_lambda(whole, plan.tune) if would_enter else choice


def _with_main_effects(choice: Choice) -> Choice:
    """Refit at the same lambda, with the main effects of each chosen interaction in and unpenalized."""
    path, terms = choice.path, choice.point.terms
    design = path.problem.design
    names = dict.fromkeys(name for term in terms for name in design.parents(term))
    parents = [term for term in map(design.find, names) if term is not None]
    kept = {term.name for term in design.kept}
    absent = [name for name in names if design.find(name) is None and name not in kept]
    if absent:
        raise ValueError(
            f"hierarchy=True keeps the main effects of a chosen interaction, but {absent[0]!r} is not in the "
            'formula. Add it, as in "y ~ . + treatment:.", or leave hierarchy off.'
        )
    if not parents:
        return choice
    pool = Pool(terms, tuple(sorted({*path.pool.free, *parents}))).plus(parents)
    return replace(
        at_lambda(last_path(path.problem, pool, path.plan, path.shrinkage), choice.point.lam),
        notes=choice.notes,
        ridge=choice.ridge,
    )
