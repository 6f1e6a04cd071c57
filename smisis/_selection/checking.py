"""Terms that a criterion accepts, but whose evidence does not stand up."""

from math import log

import numpy as np

from smisis._screening import Fit, Problem
from smisis._screening.scrutiny import Scrutiny, clipped_score_statistic
from smisis._selection.criteria import Criterion


def doubted(
    problem: Problem, criterion: Criterion, terms: tuple[int, ...], free: tuple[int, ...]
) -> list[int]:
    """The terms to take away, weakest first, until the rest of the model stands."""
    likelihood = problem.likelihood
    gone: list[int] = []
    if problem.cov.trusts_family:
        return gone
    fit = likelihood.fit(terms)
    while fit.terms:
        margins = {
            term: margin for term, margin in _margins(likelihood, criterion, fit).items() if term not in free
        }
        weakest = min(margins, key=margins.__getitem__, default=None)
        if weakest is None or margins[weakest] >= 0:
            break
        gone.append(weakest)
        fit = likelihood.without(fit, weakest)
    return gone


def _margins(problem: Problem, criterion: Criterion, fit: Fit) -> dict[int, float]:
    """By how much each term that needs a second look passes it."""
    scrutiny, evidence = problem.scrutiny(fit), problem.evidence
    margins = {}
    if evidence.is_provisional or scrutiny.contradicted().any():
        statistics = _sandwich_statistics(problem, criterion, fit, scrutiny)
        prices = criterion.prices(problem, fit, statistics)
        margins = {term: own - price for term, own, price in zip(fit.terms, statistics, prices, strict=True)}
    # A term rests on two rows if they would pay BIC's price twice over, and all the others not once.
    price, base = log(max(problem.sample.count, 2.0)), evidence.deviance(fit.value)
    two, rest = scrutiny.gains_of_two_rows()
    by_rest, by_all = (
        evidence.deviance(fit.value + np.maximum(gain, 0)) - base for gain in (rest, rest + two)
    )
    for at in np.flatnonzero((by_rest < price) & (by_all - by_rest > 2 * price)).tolist():
        margins[fit.terms[at]] = -np.inf
    return margins


def _sandwich_statistics(problem: Problem, criterion: Criterion, fit: Fit, scrutiny: Scrutiny) -> list[float]:
    """For each term, the better of its corrected likelihood ratio and its trimmed score test.

    Classes get the score test alone: near separation a lucky term leaves no residuals to correct by.
    """
    dispersions = np.maximum(scrutiny.dispersions(), 1e-300)
    if problem.sample.levels:
        dispersions = np.full(len(fit.terms), np.inf)
    statistics = (2 * fit.dropped[0] / dispersions).tolist()
    for at, price in enumerate(criterion.prices(problem, fit)):
        if statistics[at] < 2 * price:  # the expansion is too rough to decide by
            term = fit.terms[at]
            without = problem.without(fit, term)
            trimmed = clipped_score_statistic(
                problem.objective, problem.cov, without, problem.terms[term].values
            )
            statistics[at] = max(2 * (without.value - fit.value) / dispersions[at], trimmed)
    return statistics
