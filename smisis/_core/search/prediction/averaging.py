"""tune="predict": ridge fits under several priors, averaged by their cross-validated loss into one model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smisis import _constants as constants
from smisis._core.search.prediction.priors import Priors, leaders_for
from smisis._core.search.prediction.trials import Trials, blend, total
from smisis._core.search.selection.loop import Search
from smisis._core.search.selection.options import Plan
from smisis._core.search.selection.outcome import Selection, Solutions
from smisis._support.notes import Note


class Member(NamedTuple):
    """One prior's part in the average."""

    prior: str
    size: int
    weight: float
    loss: float  # held out, per observation, at its best ridge


@dataclass(frozen=True, kw_only=True)
class Average(Selection):
    members: list[Member]
    df: float  # effective, of the terms, for each output
    n_folds: int
    loss: float  # held out, per observation
    null_loss: float
    error_rate: float | None

    def _on_separation(self) -> Iterator[Note]:
        if self.problem.ridge:
            yield Note("separation", "The kept terms separate the response, so they have a weak ridge.")

    def _on_the_search(self) -> Iterator[Note]:
        """`d` bounds only the rounds' model."""
        return Selection._on_the_search(replace(self, terms=self.search.best))


def averaged(search: Search, plan: Plan, rng: np.random.Generator) -> Average:
    tried, priors = Trials.run(search, plan, rng), Priors.of(search, leaders_for(search, plan))
    weights, folding, panel = tried.weights(search, plan), tried.folding, priors.panel
    fits = priors.fit(weights, tried.ratios)
    supports = {name: np.unique(panel.terms[priors.variances(name) > 0]) for name in weights}
    terms = tuple(np.unique(np.concatenate(list(supports.values()))).tolist())
    is_used = np.concatenate([np.ones(len(panel.problem.terms.fixed), bool), np.isin(panel.terms, terms)])
    coef = blend(weights, {name: fit.coef for name, fit in fits.items()}).T[is_used]
    unconverged = blend(weights, {name: 1.0 - fit.converged for name, fit in fits.items()})
    losses = {name: float(total(tried.trials, name).min()) / folding.count for name in weights}
    loss, error_rate = _held_out(tried)
    search.problem.terms.load(terms)
    return Average(
        problem=search.problem.with_ridge(panel.problem.ridge),
        plan=plan,
        search=search,
        terms=terms,
        screened=terms,
        coef=coef,
        lam=0.0,
        converged=bool(unconverged < constants.LEAST_WEIGHT),
        path=Solutions(np.zeros(1), coef[None], np.array([loss]), 0),
        tuning_notes=folding.notes,
        members=[
            Member(name, len(supports[name]), float(weights[name].sum()), losses[name]) for name in weights
        ],
        df=float(blend(weights, {name: fit.df for name, fit in fits.items()})),
        n_folds=len(tried.trials),
        loss=loss,
        null_loss=sum(trial.null_loss for trial in tried.trials) / folding.count,
        error_rate=error_rate,
    )


def _held_out(tried: Trials) -> tuple[float, float | None]:
    """The average's loss and error rate, with each fold's weights taken from the other folds."""
    problem, loss, wrong, tested = tried.folding.problem, 0.0, 0.0, 0.0
    for trial in tried.trials:
        fold, linear = trial.fold, blend(tried.weights_without(trial), trial.linear)
        loss += float(fold.losses(linear[None])[0])
        if (sample := problem.sample.take(fold.test)).levels:
            reported = (linear[:, len(fold.train) :] + sample.offset).T @ problem.objective.outputs[0]
            classes = problem.family._classify(reported[:, 0] if reported.shape[1] == 1 else reported)
            wrong, tested = wrong + sample.weights @ (classes != sample.y), tested + sample.total_weight
    return loss / tried.folding.count, float(wrong / tested) if tested else None
