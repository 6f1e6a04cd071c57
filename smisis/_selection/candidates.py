"""The models on a round's path, and what the criteria make of them."""

from math import inf
from typing import NamedTuple

from smisis._screening import Problem
from smisis._selection.criteria import BIC, Carrying, Criterion
from smisis._selection.path import Path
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
    """The term without which the criterion would be lowest, if it would be lower at all."""
    likelihood = problem.likelihood
    fit = likelihood.fit(terms)
    margins = zip(
        terms, likelihood.evidence.wald_statistics(fit), criterion.prices(likelihood, fit), strict=True
    )
    scores = {
        term: criterion(likelihood, likelihood.without(fit, term))
        for term, wald, price in margins
        if wald < price
    }
    weakest = min(scores, key=scores.__getitem__, default=None)
    return () if weakest is None or scores[weakest] >= criterion(likelihood, fit) else (weakest,)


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
