"""Choosing lambda by the loss on rows that neither the screening nor the fit has seen."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from smisis._sample.folds import make_folds
from smisis._sample.sample import Sample
from smisis._screening import Problem
from smisis._selection.loop import Search
from smisis._selection.marginal import filled_up, has_too_few_rows
from smisis._selection.options import Plan
from smisis._selection.path import Pool, PoolFit
from smisis._selection.refitting import pool_fit
from smisis._selection.tuning import Choice, trace_with_second_start
from smisis._support.arrays import Floats, Indices
from smisis._support.checks import is_number
from smisis._support.progress import progress_bar


def by_validation(problem: Problem, pool: Pool, plan: Plan, best: tuple[int, ...]) -> Choice:
    fitter = pool_fit(problem, pool, plan)
    lambdas = fitter.lambdas(fitter.unpenalized)
    points = trace_with_second_start(fitter, plan, lambdas, best)
    raw, sample, n_dropped = _validation_rows(problem, pool, plan.tune)
    etas = fitter.etas(points, problem.terms.to_data_scale(pool.terms).T @ raw.T, sample.offset)
    objective = problem.objective_on(sample)
    losses = _finite_or_worst(objective.by_row(etas)[0]) / sample.count
    choice = Choice.on_path(fitter, lambdas, points, losses, _first_best(losses))
    notes = (f"{n_dropped} validation row(s) with missing values were left out.",) if n_dropped else ()
    return replace(choice, notes=notes)


def _validation_rows(problem: Problem, pool: Pool, rows: Any) -> tuple[Floats, Sample, int]:
    """`rows` is a frame, or (endog, exog) for a model without a formula."""
    recipe = problem.design.recipe(pool.terms)
    if isinstance(rows, tuple) != (problem.design.formula is None) or (
        isinstance(rows, tuple) and len(rows) != 2
    ):
        raise TypeError(
            "Validation rows in tune= are a DataFrame that holds the response if the model has a formula, "
            "and a pair (endog, exog) if it has none."
        )
    endog, exog = rows if isinstance(rows, tuple) else (None, rows)
    try:
        raw, response, options = (
            recipe.matrix(exog)[0],
            recipe.response(exog, endog=endog),
            recipe.row_options(exog),
        )
    except ValueError as error:
        advice = "They can carry an offset, exposure or strata only in a column that the fit names."
        cause = re.sub(r"Pass \w+= for them\.", advice, str(error))
        raise ValueError(f"The validation rows in tune= cannot be used. {cause}") from None
    by_row = {name: values for name, values in vars(options).items() if isinstance(values, np.ndarray)}
    complete = np.isfinite(np.column_stack([raw, response.values, *by_row.values()])).all(axis=1)
    if not complete.any():
        raise ValueError(
            "No validation row in tune= is complete. Fill their missing values, or tune otherwise."
        )
    response = replace(response, values=response.values[complete])
    options = replace(options, **{name: values[complete] for name, values in by_row.items()})
    sample = problem.family._sample(response, options, problem.sample.levels)
    return raw[complete], sample, int((~complete).sum())


def by_cross_validation(
    search: Search, plan: Plan, rng: np.random.Generator, search_anew: Callable[[Problem], Search]
) -> Choice:
    """Every fold is searched afresh, so its testing rows have had no say in its terms."""
    problem = search.problem.unfolded()[0] if is_number(plan.cv) else search.problem
    folds = make_folds(problem.sample, plan.cv, rng)
    concave = plan.penalty is not None and plan.penalty._is_concave
    offers_steady = concave and plan.may_add_marginal_terms and has_too_few_rows(search, plan)
    builders = [_searched, _steady] if offers_steady else [_searched]
    fitters = [build(search, plan) for build in builders]
    grids = [fitter.lambdas(fitter.unpenalized) for fitter, _ in fitters]
    by_fold: list[list[Floats]] = [[] for _ in builders]
    with progress_bar("Folds", len(folds)) as bar:
        for train, test in folds:
            part = search_anew(problem.subset(train))
            for losses, build, grid in zip(by_fold, builders, grids, strict=True):
                fitter, best = build(part, plan)
                losses.append(_held_out_losses(problem, train, test, fitter, plan, grid, best))
            bar.advance()
    tested = sum(problem.sample.frequency[test].sum() for _, test in folds)
    totals = [np.sum(losses, axis=0) / tested for losses in by_fold]
    which = int(np.argmin([total.min() for total in totals]))
    chosen = _first_best(totals[which])
    if offers_steady and len(folds) > 1:
        # So few rows make the minimum itself noisy. The one-standard-error rule here leans to the steady fit.
        error = np.std(np.array(by_fold[which])[:, chosen], ddof=1) * np.sqrt(len(folds)) / tested
        close = np.flatnonzero(totals[1] <= totals[which][chosen] + error)
        which, chosen = (1, int(close[-1])) if len(close) else (which, chosen)
    fitter, best = fitters[which]
    points = trace_with_second_start(fitter, plan, grids[which], best)
    return Choice.on_path(fitter, grids[which], points, totals[which], chosen)


def _searched(search: Search, plan: Plan) -> tuple[PoolFit, tuple[int, ...]]:
    def fitted(problem: Problem) -> PoolFit:
        fitter = pool_fit(problem, search.pool, plan)
        fitter.refits.fit(search.pool.terms)
        return fitter

    return search.problem.with_ridge(False).taming_separation(fitted), search.best


def _steady(search: Search, plan: Plan) -> tuple[PoolFit, tuple[int, ...]]:
    """The best d / 2 marginal terms under a standard normal prior. SCAD and MCP alone keep one or two of a
    pack of correlated terms, unshrunk; this averages over the pack."""
    pool = search.attempt(filled_up, Pool(()), plan.d // 2 + 1)
    return pool_fit(search.problem.with_ridge(False, 1.0), pool, plan), ()


def _held_out_losses(
    problem: Problem,
    train: Indices,
    test: Indices,
    fitter: PoolFit,
    plan: Plan,
    lambdas: Floats,
    best: tuple[int, ...],
) -> Floats:
    """The loss on all of the fold's rows less that on its training rows. Where rows count one by one this is
    the testing rows' loss; for a partial likelihood it is Verweij and van Houwelingen's (1993) measure."""
    points = trace_with_second_start(fitter, plan, lambdas, best)
    losses = []
    for rows in (np.union1d(train, test), train):
        objective = problem.objective_on(problem.sample.take(rows))
        matrix = fitter.problem.terms.matrix_on(fitter.pool.terms, problem.design_rows(rows))
        losses.append(
            _finite_or_worst(objective.by_row(fitter.etas(points, matrix, objective.sample.offset))[0])
        )
    return losses[0] - np.where(np.isfinite(losses[0]), losses[1], 0.0)


def _finite_or_worst(losses: Floats) -> Floats:
    return np.where(np.isfinite(losses), losses, np.inf)


def _first_best(losses: Floats) -> int:
    return int(np.argmax(losses <= losses.min() + 1e-9 * abs(losses.min())))
