"""The whole job: the rounds, then the last penalized fit."""

import copy

import numpy as np

from smisis._screening import Problem
from smisis._selection.holdout import by_validation
from smisis._selection.loop import Search, iterate
from smisis._selection.options import Plan
from smisis._selection.outcome import Selection
from smisis._selection.tuning import Choice, at_lambda, by_criterion


def select(problem: Problem, plan: Plan, rng: np.random.Generator) -> Selection:
    plan = plan.sized_for(problem)
    search = problem.taming_separation(lambda each: iterate(each, plan, copy.deepcopy(rng)))
    choice = search.problem.with_ridge(False).taming_separation(_tune, search, plan)
    fitter, point = choice.fitter, choice.point
    terms = fitter.support(point)
    coef = fitter.coef_of(point, terms)
    return Selection(
        choice.problem,
        plan,
        search,
        terms,
        fitter.pool.terms,
        coef,
        choice.lam,
        point.converged,
        choice.trace,
    )


def _tune(problem: Problem, search: Search, plan: Plan) -> Choice:
    if isinstance(plan.tune, float):
        return at_lambda(problem, search.pool, plan, plan.tune, search.best)
    if not isinstance(plan.tune, str):
        return by_validation(problem, search.pool, plan, search.best)
    return by_criterion(problem, search.pool, plan, search.best)
