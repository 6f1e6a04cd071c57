"""Terms that a criterion accepts, but whose evidence does not stand up."""

from itertools import pairwise
from math import log

import numpy as np

from smisis._screening import Fit, Problem
from smisis._screening.scrutiny import Scrutiny, clipped_score_statistic, score_statistic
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
        margins = _margins(likelihood, criterion, fit)
        failing = [
            term
            for term in sorted(margins, key=margins.__getitem__)
            if margins[term] < 0 and term not in free
        ]
        if not failing:
            break
        # A term may pass once a weaker one has gone, so only the weaker half goes at a time.
        gone += failing[: max(len(failing) // 2, 1)]
        fit = likelihood.fit([term for term in fit.terms if term not in gone], fit)
    return gone


def _margins(problem: Problem, criterion: Criterion, fit: Fit) -> dict[int, float]:
    """By how much each term that needs a second look passes it."""
    scrutiny, evidence = problem.scrutiny(fit), problem.evidence
    margins = {}
    if evidence.is_provisional or scrutiny.contradicted().any():
        statistics = _sandwich_statistics(problem, criterion, fit, scrutiny)
        prices = criterion.prices(problem, fit, statistics)
        margins = {term: own - price for term, own, price in zip(fit.terms, statistics, prices, strict=True)}
    elif problem.design.groups and problem.sample.levels:
        margins = _group_margins(problem, criterion, fit)
    # A term rests on two rows if they would pay BIC's price twice over, and all the others not once.
    price, base = log(max(problem.sample.count, 2.0)), evidence.deviance(fit.value)
    two, rest = scrutiny.gains_of_two_rows()
    by_rest, by_all = (
        evidence.deviance(fit.value + np.maximum(gain, 0)) - base for gain in (rest, rest + two)
    )
    for at in np.flatnonzero((by_rest < price) & (by_all - by_rest > 2 * price)).tolist():
        margins[fit.terms[at]] = -np.inf
    return margins


def _group_margins(problem: Problem, criterion: Criterion, fit: Fit) -> dict[int, float]:
    """By the score test. Many useless columns can come near to separating classes, and their likelihood
    ratio then runs far above chi-squared."""
    margins, n = {}, problem.evidence.n * problem.objective.width
    for term, price in zip(fit.terms, criterion.prices(problem, fit), strict=True):
        if term in problem.design.group_ids and problem.terms[term].df > 1:
            test = problem.objective, problem.cov, problem.without(fit, term), problem.terms[term].values
            score = max(score_statistic(*test), clipped_score_statistic(*test))
            # A score is n times an R-squared, and the prices are for n log(RSS0 / RSS1).
            margins[term] = -n * log(max(1 - score / n, 1e-300)) - price
    return margins


def _sandwich_statistics(problem: Problem, criterion: Criterion, fit: Fit, scrutiny: Scrutiny) -> list[float]:
    """For each term its corrected likelihood ratio or, where that falls short, its clipped score test.

    Classes get the score test alone: near separation a lucky term leaves no residuals to correct by.
    """
    objective, prices = problem.objective, criterion.prices(problem, fit)
    dispersions = np.full(len(prices), np.inf) if problem.sample.levels else scrutiny.dispersions()
    statistics = []
    for term, rise, dispersion in zip(fit.terms, fit.dropped[0], dispersions.clip(min=1e-300), strict=True):
        statistic = 2 * rise / dispersion
        if statistic < 2 * max(prices) and not objective.is_quadratic:  # too rough to decide by
            statistic = 2 * (problem.without(fit, term).value - fit.value) / dispersion
        if statistic < max(prices):
            without, columns = problem.without(fit, term), problem.terms[term].values
            statistic = max(statistic, clipped_score_statistic(objective, problem.cov, without, columns))
        statistics.append(float(statistic))
    return _with_dependence_restored(problem, fit, scrutiny, statistics, 2 * max(prices))


def _with_dependence_restored(
    problem: Problem, fit: Fit, scrutiny: Scrutiny, statistics: list[float], clear: float
) -> list[float]:
    """Lucky terms soak up what dependent rows' residuals share, and so would vouch for each other. For one
    that is short of `clear`, the dependence is judged on the fit without the weaker ones."""
    if problem.cov.kind not in ("HAC", "cluster"):
        return statistics
    restored, smaller, usual = statistics.copy(), fit, scrutiny.design_effects(fit.eta)
    for weaker, at in pairwise(np.argsort(statistics).tolist()):
        if statistics[at] >= clear:
            break
        smaller = problem.without(smaller, fit.terms[weaker])
        restored[at] /= max(float(scrutiny.design_effects(smaller.eta)[at] / usual[at]), 1.0)
    return restored
