"""Terms that a criterion accepts, but whose evidence does not stand up."""

from itertools import pairwise
from math import log

import numpy as np

from smisis._core.search.screening import Fit, Problem
from smisis._core.search.screening.scrutiny import Scrutiny, score_statistic
from smisis._core.search.selection.criteria import Criterion
from smisis._support.arrays import Floats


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
    if scrutiny.is_in_doubt():
        margins = _sandwich_margins(problem, criterion, fit, scrutiny)
    elif problem.is_contradicted:
        margins = _less_rare_terms(problem, fit, _sandwich_margins(problem, criterion, fit, scrutiny))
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


def _sandwich_margins(
    problem: Problem, criterion: Criterion, fit: Fit, scrutiny: Scrutiny
) -> dict[int, float]:
    statistics = _sandwich_statistics(problem, criterion, fit, scrutiny)
    prices = criterion.prices(problem, fit, statistics)
    return {term: own - price for term, own, price in zip(fit.terms, statistics, prices, strict=True)}


def _less_rare_terms(problem: Problem, fit: Fit, margins: dict[int, float]) -> dict[int, float]:
    """For a fit whose terms have removed a misfit. Lucky terms can do that by absorbing an outlier between
    them. But a rare term's own effect looks like heavy tails until it is fitted, so the rare terms are
    excused from the sandwich test if the misfit goes away without any other term that fails it."""
    failing = [term for term in fit.terms if margins[term] < 0]
    rare = [term for term in failing if _is_rare(problem, term)]
    others = [term for term in fit.terms if term in rare or term not in failing]
    if not rare or problem.scrutiny(problem.fit(others, fit)).is_in_doubt():
        return margins
    return {term: margin for term, margin in margins.items() if term not in rare}


def _group_margins(problem: Problem, criterion: Criterion, fit: Fit) -> dict[int, float]:
    return {
        term: score_deviance(problem, problem.without(fit, term), problem.terms[term].values) - price
        for term, price in zip(fit.terms, criterion.prices(problem, fit), strict=True)
        if term in problem.design.group_ids and problem.terms[term].df > 1
    }


def score_deviance(problem: Problem, without: Fit, columns: Floats) -> float:
    """The score test of adding `columns`, on the scale of a fall in deviance. It is for classes: many useless
    columns can come near to separating them, and their likelihood ratio then runs far above chi-squared."""
    score = score_statistic(problem.objective, problem.cov, without, columns)
    # A score is n times an R-squared, and the prices are for n log(RSS0 / RSS1).
    n = problem.evidence.n * problem.objective.width
    return -n * log(max(1 - score / n, 1e-300))


def _sandwich_statistics(problem: Problem, criterion: Criterion, fit: Fit, scrutiny: Scrutiny) -> list[float]:
    """For each term its corrected likelihood ratio or, where that falls short, its score test or rank test.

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
            statistic = max(statistic, score_statistic(objective, problem.cov, without, columns))
        if statistic < max(prices) and _is_rare(problem, term):
            statistic = max(statistic, scrutiny.rank_statistic(fit.terms.index(term)))
        statistics.append(float(statistic))
    return _with_dependence_restored(problem, fit, scrutiny, statistics, 2 * max(prices))


def _is_rare(problem: Problem, term: int) -> bool:
    """Whether most observations share one value of the term."""
    values, sample = problem.terms[term].values, problem.sample
    at_median = (values == sample.medians(values)[:, None]).all(axis=0)
    return bool(sample.frequency @ at_median > sample.count / 2)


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
