"""tune="cv": a signature, which is a short list of terms that predict well together."""

from dataclasses import replace

import numpy as np

from smisis import _constants as constants
from smisis._core.search.rounds.path import Point, WorkingSet
from smisis._core.search.rounds.search import Search
from smisis._core.search.tuning.averaging import CrossValidatedRidges, Weights, blend
from smisis._core.search.tuning.held_out import CrossValidating
from smisis._core.search.tuning.panel import Leaders, Panel
from smisis._core.search.tuning.priors import PriorFits, Priors
from smisis._core.search.tuning.tuner import Choice, Finishing, LambdaTuner, first_best
from smisis._support.arrays import Floats
from smisis._support.notes import Note

# Held-out rows cannot tell neighbouring lambdas apart, and each ridge costs a path in every fold.
_STRIDE = 4

_DRAWN = (
    "The screened terms are the rounds' best model and those that best reproduce an average of ridge fits. "
    "They were chosen to predict together: that a term is selected is no evidence that it matters."
)

_RIDGE = "Cross-validation also chose a ridge beside the penalty, which weighs as much as {:g} observations."


class Signature(CrossValidating, LambdaTuner):
    """This tuner takes at most d terms that reproduce the average of ridge fits.

    It fits their penalized path, and chooses lambda and a ridge by cross-validation.
    """

    setting = "cv"

    def choose(self, search: Search, finishing: Finishing, rng: np.random.Generator) -> Choice:
        """Choose the terms, trace a path for each ridge, and do the same in every fold to score them."""
        validated = CrossValidatedRidges.run(search, self.cv, finishing, rng)
        priors = Priors.of(search, Leaders.of(search))
        weights, folding, ridges = validated.weights(search), validated.folding, _ridges(search)
        working = _preconditioned(search, priors.panel, priors.fit(weights, validated.ratios), weights)
        paths = [search.final_path(working, ridge * priors.curvature) for ridge in ridges]
        points = [
            path.points(path.lambdas[::-_STRIDE][::-1].copy() if path.rule.penalty else None)
            for path in paths
        ]
        losses = [np.zeros(len(each)) for each in points]
        for held_out in validated.by_fold:
            # The panel is made again, as keeping every fold's would fill the memory.
            panel = Panel.of(held_out.leaders, held_out.search.best)
            own = _preconditioned(held_out.search, panel, held_out.fits, validated.weights_without(held_out))
            for path, each, loss in zip(paths, points, losses, strict=True):
                alike = held_out.search.final_path(own, path.shrinkage)
                loss += held_out.fold.path_losses(alike, path.lambdas_of(each)) / folding.count
        criteria = [
            folding.floored(loss, path, each) + _size_penalties(search, each)
            for path, each, loss in zip(paths, points, losses, strict=True)
        ]
        best = first_best(np.array([criterion.min() for criterion in criteria]))
        choice = Choice.best(paths[best], points[best], criteria[best])
        notes = [*folding.notes, Note("signature", _DRAWN)]
        if ridges[best] and choice.point.terms and not finishing.relaxes:
            notes.append(Note("ridge", _RIDGE.format(ridges[best])))
        return replace(choice, notes=tuple(notes))


def _ridges(search: Search) -> list[float]:
    """List the ridges to try, each as the number of observations that it weighs.

    Only a concave penalty gets any, as it does not shrink what it keeps. One under a hundredth of the
    observations would change nothing.
    """
    if not search.rule.is_concave:
        return [0.0]
    sample = search.problem.sample
    return [0.0, *(ridge for ridge in constants.SIGNATURE_RIDGES if ridge >= sample.count / 100)]


def _size_penalties(search: Search, points: list[Point]) -> Floats:
    """Give each point a slight complexity penalty, per observation.

    The held-out loss is flat near its minimum, and this picks the end with fewer terms.
    """
    problem = search.problem.smoothed
    dispersion = problem.dispersion_at(problem.fit(search.best))
    per_term = constants.SIGNATURE_TERM_PENALTY * dispersion / problem.sample.count
    return per_term * np.array([len(point.terms) for point in points])


def _preconditioned(search: Search, panel: Panel, fits: dict[str, PriorFits], weights: Weights) -> WorkingSet:
    """Fill the best model up to d terms by forward selection on the average's linear predictor.

    That has far less noise than the response, so the terms complement each other, and do not just fit the
    noise of these rows. This is the preconditioning of Paul, Bair, Hastie and Tibshirani (2008).
    """
    shares = panel.shares
    coef = blend(weights, {name: fit.coef for name, fit in fits.items()})[:, panel.n_fixed :]
    used = coef.any(axis=0) | np.isin(panel.terms, search.best)
    owners, columns = panel.terms[used], panel.residuals[used]
    covariances = columns @ (coef[:, used] @ columns * shares).T
    left = columns**2 @ shares + constants.SIGNATURE_DAMPING / panel.count
    factor = np.empty((0, len(owners)))  # Cholesky's, of the chosen columns against all
    chosen: list[int] = []
    for place in range(min(search.d, len(np.unique(owners)))):
        gains = np.where(np.isin(owners, chosen), -1.0, (covariances**2).sum(axis=1) / left)
        # Copies of a column tie, and go by their order.
        chosen.append(search.best[place] if place < len(search.best) else int(owners[first_best(-gains)]))
        for at in np.flatnonzero(owners == chosen[-1]):
            row = (columns @ (columns[at] * shares) - factor[:, at] @ factor) / np.sqrt(left[at])
            covariances = covariances - np.outer(row, covariances[at]) / np.sqrt(left[at])
            factor, left = np.vstack([factor, row]), np.maximum(left - row**2, 1e-12)
    return search.best_with(chosen[len(search.best) :])
