"""The whole job: the rounds, then the last penalized fit."""

from dataclasses import replace

import numpy as np

from smisis._screening import Problem
from smisis._selection.criteria import BIC, Adaptive
from smisis._selection.holdout import by_cross_validation, by_validation
from smisis._selection.loop import Search, iterate
from smisis._selection.marginal import add_companions, filled_up
from smisis._selection.options import Plan
from smisis._selection.outcome import Selection
from smisis._selection.path import Pool
from smisis._selection.tuning import Choice, at_lambda, by_criterion


def select(problem: Problem, plan: Plan, rng: np.random.Generator) -> Selection:
    sized = plan.sized_for(problem)
    search = _search(problem, sized, rng)
    choice = search.problem.with_ridge(False).taming_separation(_tune, search, sized, rng)
    if plan.hierarchy:
        choice = _with_main_effects(choice, sized)
    fitter, point = choice.fitter, choice.point
    terms = fitter.support(point)
    return Selection(
        problem=fitter.exact_problem,
        plan=sized,
        search=search,
        terms=terms,
        screened=fitter.pool.terms,
        coef=fitter.coef_of(point, terms),
        lam=choice.lam,
        converged=point.converged,
        separates=fitter.refits.ridged,
        tuning_notes=choice.notes,
        trace=choice.trace,
    )


def _search(problem: Problem, plan: Plan, rng: np.random.Generator) -> Search:
    search = iterate(problem, plan, rng)
    if not plan.may_add_marginal_terms:
        return search
    # A fixed lambda gets the terms that a criterion would, so that it can repeat a fit; or all, if they fit.
    is_fixed = isinstance(plan.tune, float) and problem.design.n_candidates > plan.d
    if not (plan.by_criterion or is_fixed):
        search.pool = search.attempt(filled_up, Pool(search.best), plan.d)
    elif isinstance(plan.criterion, Adaptive):
        search.attempt(add_companions, plan)
    return search


def _tune(problem: Problem, search: Search, plan: Plan, rng: np.random.Generator) -> Choice:
    pool, best = search.pool, search.best
    if plan.by_criterion:
        return by_criterion(
            problem, pool, replace(plan, criterion=BIC()) if search.companions else plan, best
        )
    if isinstance(plan.tune, float):
        return at_lambda(problem, pool, plan, plan.tune, best)
    if not isinstance(plan.tune, str):
        return by_validation(problem, pool, plan, best)
    fold_plan = replace(plan, asked_d=plan.d)
    return by_cross_validation(search, plan, rng, lambda part: _search(part, fold_plan.sized_for(part), rng))


def _with_main_effects(choice: Choice, plan: Plan) -> Choice:
    """Refit at the same lambda, with the main effects of each chosen interaction in and unpenalized."""
    fitter = choice.fitter
    design, terms = fitter.problem.design, fitter.support(choice.point)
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
    pool = Pool(terms, tuple(sorted({*fitter.pool.free, *parents}))).plus(parents)
    refit = fitter.exact_problem.taming_separation(at_lambda, pool, plan, choice.lam, pool.terms)
    return replace(refit, notes=choice.notes)
