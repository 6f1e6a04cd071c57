"""The models that a round's pool of terms offers, from which the loop deletes by choosing."""

from dataclasses import dataclass

import numpy as np

from smisis._screening import Fit, Problem
from smisis._selection.criteria import Adaptive, Criterion
from smisis._selection.options import Plan
from smisis._selection.path import Pool, PoolFit
from smisis._solvers.penalized import Point

_EXPANSION_PATH_LENGTH = 10
# Elimination ends once even the weakest term is worth this many times the strictest price.
_HOPELESS = 2.5


@dataclass(frozen=True)
class Candidate:
    terms: tuple[int, ...]
    lam: float = np.nan
    point: Point | None = None  # its penalized fit, if one was made


def pool_fit(problem: Problem, pool: Pool, plan: Plan) -> PoolFit:
    problem = problem if plan.as_published else problem.for_prediction
    return PoolFit(problem, pool, plan.penalty, rescale=not plan.as_published, from_both_ends=not plan.prune)


def score(problem: Problem, plan: Plan, criterion: Criterion, candidate: Candidate) -> float:
    """On the unpenalized refit, lest shrinkage invite extra terms. The paper used the fit itself."""
    judge = problem.judge
    own_loss = plan.as_published and candidate.point is not None and judge is problem.smooth
    value = candidate.point.value if own_loss and candidate.point else None
    return criterion(judge, judge.fit(candidate.terms), value)


def path_candidates(problem: Problem, fitter: PoolFit) -> list[Candidate]:
    """Every point of the penalized path."""
    lambdas = fitter.lambdas(fitter.unpenalized)
    points = fitter.trace(lambdas)
    candidates = [
        Candidate(fitter.support(point), lam, point) for lam, point in zip(lambdas, points, strict=True)
    ]
    near = None
    for terms in dict.fromkeys(candidate.terms for candidate in candidates):
        near = problem.judge.fit(terms, near)
    return candidates


def offer_candidates(problem: Problem, pool: Pool, plan: Plan, held: tuple[int, ...]) -> list[Candidate]:
    judge = problem.judge
    full = judge.fit(pool.terms, judge.fit(held))
    if not plan.prune:
        return path_candidates(problem, pool_fit(problem, pool, plan))
    sequence = _eliminate(judge, full, pool)
    models = [pool.free, held, *(fit.terms for fit in sequence)]
    if plan.penalty is not None and len(sequence) > 2:  # with one term in doubt, there is no other model
        models += _expansion_path(pool_fit(judge, pool, plan), full, sequence[-1].terms)
    return [Candidate(terms) for terms in dict.fromkeys(models)]


def _eliminate(judge: Problem, fit: Fit, pool: Pool) -> list[Fit]:
    """Drop the weakest term and refit, for as long as that might pay."""
    sequence, width = [fit], judge.objective.width
    hopeless = _HOPELESS * Adaptive().first_price(judge)
    while len(fit.terms) > len(pool.free):
        statistics = zip(fit.terms, judge.wald_statistics(fit), strict=True)
        rise, weakest = min(
            (rise - 2 * width * (judge.terms[term].df - 1), term)
            for term, rise in statistics
            if term not in pool.free
        )
        if rise > hopeless and judge.terms.df(fit.terms) <= judge.sample.count - 2:
            break
        fit = judge.without(fit, weakest)
        sequence.append(fit)
    return sequence


def _expansion_path(fitter: PoolFit, full: Fit, core: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The supports along the penalized path of the loss's quadratic expansion, which costs almost nothing.

    Those that lack one of the `core` terms, which elimination found too strong to drop, cannot win.
    """
    solver = fitter.solver
    minimum = Point(full.coef.ravel(), full.value, np.zeros(full.coef.size), full.hessian)
    top = solver.entry_lambdas(full.hessian @ minimum.coef).max()
    if not top > 0:
        return []
    lambdas = top * 0.6 ** np.arange(1, _EXPANSION_PATH_LENGTH + 1)
    supports = solver.expansion_supports(minimum, lambdas)
    needed = [fitter.n_fixed + fitter.pool.terms.index(term) for term in core]
    models = list(dict.fromkeys(map(fitter.terms_where, supports[supports[:, needed].all(axis=1)])))
    for terms in models:
        fitter.refits.fit(terms, full)
    return models
