"""Choosing lambda by the loss on rows that neither the screening nor the fit has seen."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from smisis._core.families.sample import Sample
from smisis._core.search.screening import Baseline, Problem, rank
from smisis._core.search.selection.folding import Folding, finite_or_worst
from smisis._core.search.selection.loop import Search
from smisis._core.search.selection.options import Plan
from smisis._core.search.selection.path import Path, Pool
from smisis._core.search.selection.tuning import Choice, last_path
from smisis._support.arrays import Floats
from smisis._support.notes import Note


def _path_to_validate(search: Search, plan: Plan) -> Path:
    """Of the best model, filled up to d from the top of the marginal ranking. Those terms predict more
    steadily than the later rounds' recruits, which were picked to fit what was left of these very rows."""
    problem, pool = search.problem, search.pool
    if plan.recruits_freely and plan.keeps_best:
        baseline = Baseline.refitting(problem.for_utilities, (), rough=True)
        ranked = rank(problem.for_utilities, baseline, (), plan.d, favouring=True).terms.tolist()
        newcomers = [term for term in ranked if term not in search.best][: plan.d - len(search.best)]
        pool = Pool(search.best).plus(
            problem.terms.not_redundant(search.best, newcomers) if newcomers else []
        )
    return last_path(problem, pool, plan)


def by_validation(search: Search, plan: Plan) -> Choice:
    problem, path = search.problem, _path_to_validate(search, plan)
    points = path.points()
    raw, sample, n_dropped = _validation_rows(problem, path.pool, plan.tune)
    etas = path.etas(points, problem.terms.to_data_scale(path.pool.terms).T @ raw.T, sample.offset)
    losses = finite_or_worst(problem.objective_on(sample).by_row(etas)[0]) / sample.count
    choice = Choice.best(path, points, losses)
    dropped = Note("data", f"{n_dropped} validation row(s) with missing values were left out.")
    return replace(choice, notes=(dropped,) if n_dropped else ())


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


def by_cross_validation(search: Search, plan: Plan, rng: np.random.Generator) -> Choice:
    """The paper's rule: on the path of the terms that the screening passed."""
    folding, path = Folding(search, plan, rng), last_path(search.problem, search.pool, plan)
    points = path.points()
    lambdas, total = path.lambdas_of(points), np.zeros(len(points))
    for fold, _, _, alike in folding.searches(lambda found, own: last_path(found.problem, found.pool, own)):
        total += fold.path_losses(alike, lambdas) / folding.count
    return replace(Choice.best(path, points, folding.credible(total, path, points)), notes=folding.notes)
