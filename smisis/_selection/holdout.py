"""Choosing lambda by the loss on rows that neither the screening nor the fit has seen."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from smisis._losses import Sample
from smisis._screening import Problem
from smisis._selection.options import Plan
from smisis._selection.path import Pool, PoolFit
from smisis._selection.refitting import pool_fit
from smisis._selection.splitting import Folds
from smisis._selection.tuning import Choice, trace_with_second_start
from smisis._support.arrays import Floats, Indices
from smisis._support.progress import progress_bar

# Runs the rounds on some rows; gives the problem as they left it, the pool of the last fit, the best model.
Searcher = Callable[[Problem], tuple[Problem, Pool, tuple[int, ...]]]


def by_validation(problem: Problem, pool: Pool, plan: Plan, best: tuple[int, ...]) -> Choice:
    fitter = pool_fit(problem, pool, plan)
    lambdas = fitter.lambdas(fitter.unpenalized)
    points = trace_with_second_start(fitter, plan, lambdas, best)
    raw, sample, n_dropped = _validation_rows(problem, pool, plan.tune)
    etas = fitter.etas(points, problem.terms.to_data_scale(pool.terms).T @ raw.T, sample.offset)
    objective = problem.objective_on(sample)
    losses = _finite_or_worst(objective.by_row(etas)[0]) / sample.count
    choice = Choice.on_path(fitter, lambdas, points, losses, _first_within(losses, 0.0))
    notes = (f"{n_dropped} validation row(s) with missing values were left out.",) if n_dropped else ()
    return replace(choice, notes=notes)


def _validation_rows(problem: Problem, pool: Pool, rows: Any) -> tuple[Floats, Sample, int]:
    """`rows` is a frame, or (endog, exog) for a model without a formula."""
    recipe = problem.design.recipe(pool.terms)
    if isinstance(rows, tuple) != (problem.design.formula is None) or (isinstance(rows, tuple) and len(rows) != 2):
        raise TypeError(
            "Validation rows in tune= are a DataFrame that holds the response if the model has a formula, "
            "and a pair (endog, exog) if it has none."
        )
    endog, exog = rows if isinstance(rows, tuple) else (None, rows)
    try:
        raw, response, options = recipe.matrix(exog)[0], recipe.response(exog, endog=endog), recipe.row_options(exog)
    except ValueError as error:
        raise ValueError(f"The validation rows in tune= cannot be used. {error}") from None
    by_row = {name: values for name, values in vars(options).items() if isinstance(values, np.ndarray)}
    complete = np.isfinite(np.column_stack([raw, response.values, *by_row.values()])).all(axis=1)
    if not complete.any():
        raise ValueError("No validation row in tune= is complete. Fill their missing values, or tune otherwise.")
    response = replace(response, values=response.values[complete])
    options = replace(options, **{name: values[complete] for name, values in by_row.items()})
    sample = problem.family._sample(response, options, problem.sample.levels)
    return raw[complete], sample, int((~complete).sum())


def by_cross_validation(
    problem: Problem, pool: Pool, plan: Plan, best: tuple[int, ...], folds: Folds, search: Searcher
) -> Choice:
    """Every fold is searched afresh. Besides lambda, the folds choose whether a ridge helps."""
    shrinkages = _shrinkages(problem, plan)
    fitters = [_fitter(problem, pool, plan, shrinkage) for shrinkage in shrinkages]
    grids = [fitter.lambdas(fitter.unpenalized) for fitter in fitters]
    by_fold = []
    with progress_bar("Folds", len(folds)) as bar:
        for train, test in folds:
            part, part_pool, part_best = search(problem.subset(train))
            part_fitters = [_fitter(part, part_pool, plan, shrinkage) for shrinkage in shrinkages]
            by_fold.append(
                np.concatenate(
                    [
                        _held_out_losses(problem, train, test, fitter, plan, grid, part_best)
                        for fitter, grid in zip(part_fitters, grids, strict=True)
                    ]
                )
            )
            bar.advance()
    tested = sum(problem.sample.frequency[test].sum() for _, test in folds)
    by_setting = np.split(np.array(by_fold) / tested, np.cumsum([len(grid) for grid in grids])[:-1], axis=1)
    setting = int(np.argmin([losses.sum(axis=0).min() for losses in by_setting]))
    fitter, lambdas, losses = fitters[setting], grids[setting], by_setting[setting]
    total = losses.sum(axis=0)
    points = trace_with_second_start(fitter, plan, lambdas, best)
    return Choice.on_path(fitter, lambdas, points, total, _first_within(total, 0.0))


def _shrinkages(problem: Problem, plan: Plan) -> list[float]:
    """SCAD and MCP leave large coefficients unshrunk, which predicts badly from few rows and correlated
    columns. The alternative is a standard normal prior on each, in the linear predictor's own unit."""
    if plan.as_published or plan.penalty is None or not plan.penalty._shape().decay:
        return [0.0]
    return [0.0, problem.smooth.unit / problem.objective.eta_unit**2]


def _fitter(problem: Problem, pool: Pool, plan: Plan, shrinkage: float) -> PoolFit:
    def checked(each: Problem) -> PoolFit:
        each.smooth.fit(pool.terms)
        return pool_fit(each, pool, plan)

    return problem.with_ridge(False, shrinkage).taming_separation(checked)


def _held_out_losses(
    problem: Problem, train: Indices, test: Indices, fitter: PoolFit, plan: Plan, lambdas: Floats, best: tuple[int, ...]
) -> Floats:
    """The loss on all of the fold's rows less that on its training rows. Where rows count one by one this is
    the testing rows' loss; for a partial likelihood it is Verweij and van Houwelingen's (1993) measure."""
    points = trace_with_second_start(fitter, plan, lambdas, best)
    losses = []
    for rows in (np.union1d(train, test), train):
        objective = problem.objective_on(problem.sample.take(rows))
        matrix = fitter.problem.terms.matrix_on(fitter.pool.terms, problem.design_rows(rows))
        losses.append(_finite_or_worst(objective.by_row(fitter.etas(points, matrix, objective.sample.offset))[0]))
    return losses[0] - np.where(np.isfinite(losses[0]), losses[1], 0.0)


def _finite_or_worst(losses: Floats) -> Floats:
    return np.where(np.isfinite(losses), losses, np.inf)


def _first_within(losses: Floats, slack: float) -> int:
    return int(np.argmax(losses <= losses.min() + slack + 1e-9 * abs(losses.min())))
