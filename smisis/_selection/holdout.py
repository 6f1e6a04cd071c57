"""Choosing lambda by the loss on rows that neither the screening nor the fit has seen."""

from typing import Any

import numpy as np

from smisis._screening import Problem
from smisis._selection.options import Plan
from smisis._selection.path import Pool, PoolFit
from smisis._selection.refitting import pool_fit
from smisis._selection.tuning import Choice, chosen_from, trace_with_second_start
from smisis._solvers.penalized import Point
from smisis._support.arrays import Floats


def _etas(fitter: PoolFit, points: list[Point], matrix: Floats, offset: Floats) -> Floats:
    coef = np.array([point.coef for point in points]).reshape(
        len(points), len(matrix), fitter.problem.objective.width
    )
    return np.ascontiguousarray(offset + coef.transpose(0, 2, 1) @ matrix)


def _first_best(losses: Floats) -> int:
    losses = np.nan_to_num(losses, nan=np.inf, posinf=np.inf)
    return int(np.argmax(losses <= losses.min() + 1e-9 * abs(losses.min())))


def by_validation(problem: Problem, pool: Pool, plan: Plan, best: tuple[int, ...]) -> Choice:
    fitter = pool_fit(problem, pool, plan)
    lambdas = fitter.lambdas(fitter.unpenalized)
    points = trace_with_second_start(fitter, plan, lambdas, best)

    recipe = problem.design.recipe(pool.terms)
    raw = recipe.matrix(plan.tune)[0]
    sample = problem.family._sample(
        recipe.response(plan.tune), recipe.row_options(plan.tune), problem.sample.levels
    )
    matrix = problem.terms.to_data_scale(pool.terms).T @ raw.T
    etas = _etas(fitter, points, matrix, sample.offset)
    objective = problem.family._objective(sample).adapted(etas[len(etas) // 2])
    losses = objective.by_row(etas)[0] / sample.count
    return chosen_from(problem, fitter, lambdas, points, losses, _first_best(losses))
