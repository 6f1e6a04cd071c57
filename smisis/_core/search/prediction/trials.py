"""Every prior and ridge tried in every fold, and the weights that their held-out losses earn them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from smisis import _constants as constants
from smisis._core.search.prediction.panel import Leaders
from smisis._core.search.prediction.priors import ITERATED, PRIORS, Fits, Priors, leaders_for, ridge_ratios
from smisis._core.search.selection.candidates import score
from smisis._core.search.selection.folding import Fold, Folding
from smisis._core.search.selection.loop import Search
from smisis._core.search.selection.options import Plan
from smisis._support.arrays import Floats

Weights = dict[str, Floats]  # by prior, for each ridge


class Trial(NamedTuple):
    """What one fold says, by prior, with a row for each ridge."""

    fold: Fold
    search: Search
    plan: Plan
    leaders: Leaders
    fits: dict[str, Fits]
    linear: dict[str, Floats]  # on the fold's rows
    losses: dict[str, Floats]
    null_loss: float


@dataclass(frozen=True)
class Trials:
    folding: Folding
    trials: list[Trial]
    ratios: Floats
    names: list[str]  # of the priors that were tried in every fold

    @classmethod
    def run(cls, search: Search, plan: Plan, rng: np.random.Generator) -> "Trials":
        self = cls(Folding(search, plan, rng), [], ridge_ratios(search.problem), list(PRIORS))
        for fold, found, fold_plan, leaders in self.folding.searches(leaders_for):
            priors = Priors.of(found, leaders)
            panel, fits = priors.panel, priors.fit(self.names, self.ratios)
            widths = np.unique(panel.terms, return_counts=True)[1].tolist()
            matrix = fold.as_predicted(panel.problem, widths, panel.matrix_on(fold.rows))
            linear = {name: np.tensordot(fit.coef, matrix, 1) for name, fit in fits.items()}
            losses = {name: fold.losses(each) for name, each in linear.items()}
            null = panel.problem.null.coef
            null_loss = float(fold.losses((null.T @ matrix[: len(null)])[None])[0])
            self.trials.append(Trial(fold, found, fold_plan, leaders, fits, linear, losses, null_loss))
            # With many rows, where fits are dear, a fold or two settle which priors can earn a weight.
            chances = self._weights(self._surprises(self.trials))
            self.names[1:] = [
                name for name in self.names[1:] if chances[name].sum() > constants.LEAST_WEIGHT**2
            ]
        return self

    def surprise(self, losses: Floats, trials: list[Trial]) -> Floats:
        """Minus the log-likelihood of these summed held-out losses, less that of the null model."""
        problem = self.folding.problem
        share = sum(trial.fold.count for trial in trials) / problem.sample.count
        null = sum(trial.null_loss for trial in trials)
        deviance = problem.smoothed.evidence.deviance
        # Rows that are tested again, as by a repeated splitter, add no evidence.
        rise = deviance(losses / share) - (deviance(null / share) if np.isfinite(null) else 0.0)
        return np.minimum(rise * min(share, 1) / 2, 1e300)

    def _surprises(self, trials: list[Trial]) -> Floats:
        return self.surprise(np.array([total(trials, name) for name in self.names]), trials)

    def _weights(self, surprises: Floats) -> Weights:
        """A prior's ridges are weighted by their held-out likelihood. The priors are weighted by a root of
        their best, which is flatter: their errors differ, so their average beats the apparent winner."""
        by_prior = softmax(-surprises.min(axis=1) / constants.TEMPERATURE)
        return dict(zip(self.names, by_prior[:, None] * softmax(-surprises, axis=1), strict=True))

    def weights_without(self, trial: Trial) -> Weights:
        others = [other for other in self.trials if other is not trial] or self.trials
        return _without_the_slight(self._weights(self._surprises(others)))

    def weights(self, search: Search, plan: Plan) -> Weights:
        """For the fits to all the rows.

        A search can need nearly all of them, and then fails in some folds though it succeeded. So the
        iterated model counts as no worse than its criterion says, which has paid for the selection, as far as
        its best fold bears that out.
        """
        surprises, problem, at = self._surprises(self.trials), search.problem, self.names.index(ITERATED)
        if problem.likelihood is problem.smoothed and plan.preset is None:
            count = self.folding.problem.sample.count
            by_fold = (
                self.surprise(one.losses[ITERATED], [one]) * count / one.fold.count for one in self.trials
            )
            best = min(by_fold, key=np.min)
            credit = max(score(problem, plan.criterion, search.best) / 2, best.min())
            if credit < surprises[at].min():
                surprises[at] = best - best.min() + credit
        return _without_the_slight(self._weights(surprises))


def total(trials: list[Trial], name: str) -> Floats:
    return np.sum([trial.losses[name] for trial in trials], axis=0)


def blend(weights: Weights, by_prior: dict[str, Floats]) -> Floats:
    return np.sum([np.tensordot(each, by_prior[name], 1) for name, each in weights.items()], axis=0)


def _without_the_slight(weights: Weights) -> Weights:
    """A prior with next to no weight would bring in thousands of terms for nothing."""
    weights = {name: each for name, each in weights.items() if each.sum() >= constants.LEAST_WEIGHT}
    whole = sum(each.sum() for each in weights.values())
    return {name: each / whole for name, each in weights.items()}
