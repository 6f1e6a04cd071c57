"""tune="cv": a short signature. The averaged model names the terms, and cross-validation cuts them down."""

from dataclasses import replace

import numpy as np

from smisis import _constants as constants
from smisis._core.search.prediction.panel import Panel
from smisis._core.search.prediction.priors import Fits, Priors, leaders_for
from smisis._core.search.prediction.trials import Trials, Weights, blend
from smisis._core.search.selection.loop import Search
from smisis._core.search.selection.options import Plan
from smisis._core.search.selection.outcome import Selection
from smisis._core.search.selection.path import Point, Pool
from smisis._core.search.selection.procedure import concluded
from smisis._core.search.selection.tuning import Choice, first_best, last_path
from smisis._support.arrays import Floats
from smisis._support.notes import Note

# Held-out rows cannot tell neighbouring lambdas apart, and each ridge costs a path in every fold.
_STRIDE = 4
_DRAWN = (
    "The screened terms are the rounds' best model and those that best reproduce an average of ridge fits. "
    "They were chosen to predict together: that a term is selected is no evidence that it matters."
)
_RIDGE = "Cross-validation also chose a ridge beside the penalty, which weighs as much as {:g} observations."


def signature(search: Search, plan: Plan, rng: np.random.Generator) -> Selection:
    tried, priors = Trials.run(search, plan, rng), Priors.of(search, leaders_for(search, plan))
    weights = tried.weights(search, plan)
    pool = _pool(search, plan, priors.panel, priors.fit(weights, tried.ratios), weights)
    ridges = _ridges(search, plan)
    paths = [last_path(search.problem, pool, plan, ridge * priors.curvature) for ridge in ridges]
    points = [path.points(path.lambdas[::-_STRIDE][::-1].copy() if plan.penalty else None) for path in paths]
    losses = [np.zeros(len(each)) for each in points]
    for trial in tried.trials:
        panel = Panel.of(trial.leaders, trial.search.best)  # again, as every fold's would fill the memory
        own = _pool(trial.search, trial.plan, panel, trial.fits, tried.weights_without(trial))
        for path, each, loss in zip(paths, points, losses, strict=True):
            alike = last_path(trial.search.problem, own, trial.plan, path.shrinkage)
            loss += trial.fold.path_losses(alike, path.lambdas_of(each)) / tried.folding.count
    criteria = [
        tried.folding.credible(loss, path, each) + _prices(search, each)
        for path, each, loss in zip(paths, points, losses, strict=True)
    ]
    best = first_best(np.array([criterion.min() for criterion in criteria]))
    choice = Choice.best(paths[best], points[best], criteria[best])
    notes = [*tried.folding.notes, Note("signature", _DRAWN)]
    if ridges[best] and choice.point.terms and not plan.relaxes:
        notes.append(Note("ridge", _RIDGE.format(ridges[best])))
    return concluded(search, replace(choice, notes=tuple(notes)))


def _ridges(search: Search, plan: Plan) -> list[float]:
    """Only for a concave penalty, which does not shrink what it keeps. With many rows a light one is idle."""
    least = search.problem.sample.count / 100 if plan.has_concave_penalty else np.inf
    return [0.0, *(ridge for ridge in constants.SIGNATURE_RIDGES if ridge >= least)]


def _prices(search: Search, points: list[Point]) -> Floats:
    """Per observation. The held-out loss is flat near its minimum, and a slight price picks the short end."""
    problem = search.problem.smoothed
    price = constants.SIGNATURE_PRICE * problem.unit_at(problem.fit(search.best)) / problem.sample.count
    return price * np.array([len(point.terms) for point in points])


def _pool(search: Search, plan: Plan, panel: Panel, fits: dict[str, Fits], weights: Weights) -> Pool:
    """The iterated model, filled up to d by forward selection on the averaged model's linear predictor.

    That has far less noise than the response, so the terms complement each other, and do not just fit the
    luck of these rows (Paul, Bair, Hastie and Tibshirani 2008).
    """
    terms = panel.problem.terms
    coef = blend(weights, {name: fit.coef for name, fit in fits.items()})[:, len(terms.fixed) :]
    used = coef.any(axis=0) | np.isin(panel.terms, search.best)
    owners, columns = panel.terms[used], panel.residuals[used]
    covariances = columns @ (coef[:, used] @ columns * terms.shares).T
    left = columns**2 @ terms.shares + constants.SIGNATURE_DAMPING / panel.problem.sample.count
    factor = np.empty((0, len(owners)))  # Cholesky's, of the chosen columns against all
    chosen: list[int] = []
    for place in range(min(plan.d, len(np.unique(owners)))):
        gains = np.where(np.isin(owners, chosen), -1.0, (covariances**2).sum(axis=1) / left)
        # Copies of a column tie, and go by their order.
        chosen.append(search.best[place] if place < len(search.best) else int(owners[first_best(-gains)]))
        for at in np.flatnonzero(owners == chosen[-1]):
            row = (columns @ (columns[at] * terms.shares) - factor[:, at] @ factor) / np.sqrt(left[at])
            covariances = covariances - np.outer(row, covariances[at]) / np.sqrt(left[at])
            factor, left = np.vstack([factor, row]), np.maximum(left - row**2, 1e-12)
    newcomers = chosen[len(search.best) :]
    return Pool(search.best).plus(
        search.problem.terms.not_redundant(search.best, newcomers) if newcomers else []
    )
