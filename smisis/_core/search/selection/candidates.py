"""The models on a round's path, and what the criteria make of them."""

from functools import partial
from math import inf
from typing import NamedTuple

import numpy as np

from smisis._core.search.screening import Problem
from smisis._core.search.selection.criteria import BIC, Carrying, Criterion
from smisis._core.search.selection.path import Path
from smisis._support.arrays import Floats

# A round needs only each point's terms, so it solves to within this squared distance, in standard errors.
_ROUGH = 0.5


class Candidate(NamedTuple):
    terms: tuple[int, ...]
    lam: float
    coef: Floats
    strict: float  # by the criterion that picks the best model
    liberal: float  # by BIC


def score(
    problem: Problem, criterion: Criterion, terms: tuple[int, ...], value: float | None = None
) -> float:
    """On the unpenalized refit, lest shrinkage invite extra terms; or on a penalized fit's loss, `value`."""
    likelihood = problem.likelihood
    fit = likelihood.fit(terms, likelihood.latest)
    return criterion(likelihood, fit, value if likelihood is problem.smoothed else None)


def unearned(problem: Problem, criterion: Criterion, terms: tuple[int, ...]) -> tuple[int, ...]:
    """The terms that backward elimination takes out on its way to the lowest criterion.

    Lucky terms lower each other's price, so it goes on past a rise, while any is near its price.
    """
    likelihood = problem.likelihood
    fit = lowest = likelihood.fit(terms)
    while fit.terms:
        ratios = np.divide(
            likelihood.evidence.wald_statistics(fit), np.maximum(criterion.prices(likelihood, fit), 1e-300)
        )
        if ratios.min() >= 2:
            break
        fit = likelihood.without(fit, fit.terms[int(ratios.argmin())])
        lowest = min(lowest, fit, key=partial(criterion, likelihood))
    return tuple(term for term in terms if term not in lowest.terms)


def candidates_on(path: Path) -> list[Candidate]:
    """Each model on the path, at the lambda that shrinks it least."""
    problem, plan = path.problem, path.plan
    likelihood, found, best = problem.likelihood, {}, inf
    liberal = Carrying(plan.criterion) if problem.design.is_informed else BIC()
    for terms, stretch in path.stretches(radius=_ROUGH):
        at = 0 if path.rises else -1
        if path.rises and terms in found:
            continue
        value = None if plan.scores_refits else float(stretch.values[at])
        scores = (
            score(problem, plan.criterion, terms, value),
            score(problem, liberal, terms, value),
        )
        found[terms] = Candidate(terms, float(stretch.lambdas[at]), stretch.coef[at], *scores)
        best = min(best, max(scores))
        if path.rises and likelihood.evidence.deviance(likelihood.fit(terms).value) > best:
            break  # the smaller models still to come would lose even if their terms were free
    return list(found.values())
