"""The ridge that answers the winner's curse, so that the probabilities of classes can be believed."""

from dataclasses import replace
from math import exp, log

from scipy.optimize import brentq

from smisis import _constants as constants
from smisis._core.search.screening import Problem
from smisis._core.search.selection.criteria import Adaptive
from smisis._core.search.selection.path import Point
from smisis._core.search.selection.tuning import Choice

_WIDEST_RIDGE = 1e6


def winners_ridge(problem: Problem, terms: tuple[int, ...]) -> float:
    """The precision of a normal prior on each standardized slope; 0 where the rows are many.

    The best of p columns overstates its effect, the more so the less its gain exceeds the price that luck
    could have paid. So the ridge shrinks the fit by the share (price / gain)**2, as van Houwelingen and le
    Cessie's (1990) factor does with the degrees of freedom for the price. That fades out as the deviance left
    grows: only with few rows, or near separation, can luck make a probability extreme.
    """
    likelihood = problem.likelihood
    if not (terms and problem.sample.levels) or problem.objective.has_kinks:
        return 0.0
    fit, null = likelihood.fit(terms), likelihood.objective.value(likelihood.null.eta)
    price = sum(Adaptive().prices(likelihood, fit))
    left = 2 * likelihood.objective.value(fit.eta)
    fading = min(2 - left / (constants.SCARCE_DEVIANCE * price / len(terms)), 1.0)
    if fading <= 0:
        return 0.0
    share = fading * min((price / (2 * null - left)) ** 2, constants.MOST_SHRINKAGE)

    # Near a minimum, shrinking by a share gives back the square of that share of the gain.
    least, most = problem.objective.value(problem.fit(terms).eta), problem.objective.value(problem.null.eta)
    wanted = least + share**2 * (most - least)

    def excess(log_ridge: float) -> float:
        return (
            problem.objective.value(problem.with_ridge(exp(log_ridge)).fit(terms, problem.fit(terms)).eta)
            - wanted
        )

    ends = log(problem.ridge), log(_WIDEST_RIDGE)
    if not excess(ends[0]) < 0 < excess(ends[1]):
        return problem.ridge
    return exp(brentq(excess, *ends, xtol=1e-6))


def shrunk(choice: Choice) -> Choice:
    """With the ridge fit of the chosen terms, wherever the path holds just those.

    The ridge comes after the path. On it, it would make the penalty convex, and so change the terms.
    """
    path, terms = choice.path, choice.point.terms
    if choice.ridge <= path.fitted.ridge:
        return choice
    problem = path.fitted.with_ridge(choice.ridge)
    fit = problem.fit(terms)
    coef = problem.carry_over(fit, path.pool.terms).ravel()
    ridged = Point(terms, 0.0, coef, fit.value, fit.converged)
    points = [replace(ridged, lam=point.lam) if point.terms == terms else point for point in choice.points]
    return replace(choice, points=points)
