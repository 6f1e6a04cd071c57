"""Tuning without held-out rows: by an information criterion, or at the user's lambda."""

from dataclasses import dataclass, replace
from math import exp, log

import numpy as np
from scipy.optimize import brentq

from smisis import _constants as constants
from smisis._core.search.problem import Problem
from smisis._core.search.rounds.criteria import Adaptive
from smisis._core.search.rounds.path import Path, Point, WorkingSet
from smisis._core.search.rounds.rejection import rejected_terms
from smisis._core.search.rounds.search import Search
from smisis._core.search.tuning.tuner import Choice, Finishing, LambdaTuner
from smisis._support.arrays import Indices

_WIDEST_RIDGE = 1e6


@dataclass(frozen=True)
class ByCriterion(LambdaTuner):
    """This tuner takes the point with the lowest criterion whose terms pass the robust tests."""

    name: str
    tests_terms = True

    @property
    def setting(self) -> str:
        return self.name

    def choose(self, search: Search, finishing: Finishing, rng: np.random.Generator) -> Choice:
        return _by_tested_criterion(search)


@dataclass(frozen=True)
class FixedLambda(LambdaTuner):
    """This tuner takes the user's lambda, on the path that the criterion would choose from.

    Below the criterion's own lambda, the terms that the robust tests rejected are back on the path. Where
    all the candidates fit within d, none that would enter at this lambda is left out.
    """

    lam: float
    tests_terms = True

    @property
    def setting(self) -> float:
        return self.lam

    def choose(self, search: Search, finishing: Finishing, rng: np.random.Generator) -> Choice:
        problem, default = search.problem, _by_tested_criterion(search)
        working = search.fitted if self.lam < default.point.lam else default.path.working
        if problem.candidates.has_unequal_penalties and self.lam > default.point.lam:
            working = search.working  # with any spurious terms, as no criterion has a say
        choice = Choice.at_lambda(search.final_path(working), self.lam)
        if problem.n_candidates <= search.d and search.method.recruits_freely:
            choice = self._among_all(search, choice)
        is_same_model = self.lam and choice.point.terms == default.point.terms
        return replace(choice, ridge=default.ridge) if is_same_model else choice

    def _among_all(self, search: Search, choice: Choice) -> Choice:
        """Choose on the path of all the candidates, if `choice` is not a minimum among them.

        That is so if a term outside the working set violates the Karush-Kuhn-Tucker conditions.
        """
        terms, working = search.problem.terms, choice.path.working
        outside = [term for term in range(terms.candidates.n_terms) if term not in working.terms]
        others = terms.not_redundant(working.terms, outside)
        whole = search.final_path(working.plus(others))
        everything, solver = whole.working.terms, whole.solver
        coef = terms.rearranged(choice.path.stacked([choice.point])[0], working.terms, everything).ravel()
        entering = solver.entry_lambdas(solver.expand(coef).gradient)[-len(everything) :]
        if any(lam > self.lam for term, lam in zip(everything, entering, strict=False) if term in others):
            return Choice.at_lambda(whole, self.lam)
        return choice


def _by_tested_criterion(search: Search) -> Choice:
    """Choose by the criterion, and trace the path again without any terms that are rejected."""
    problem, rule, working = search.problem, search.rule, search.working
    while True:
        choice = _lowest_criterion(search.final_path(working))
        if choice.point.terms == search.best:
            break
        rejected = rejected_terms(problem, rule.criterion, choice.point.terms, working.free)
        search.rejected.update(dict.fromkeys(rejected))
        if not (gone := rejected or _entering_early(search, choice)):
            break
        working = working.less(gone)
    # Near separation a path is so unstable that, solved exactly, it can skip the model that a round found.
    if _skips_best(search, choice) and search.schedule.keeps_best and problem.objective.is_smooth:
        choice = _lowest_criterion(search.final_path(WorkingSet(search.best, working.free)))
    # A concave penalty leaves a large coefficient as it is, and the default criterion gives its bias.
    if rule.is_concave and isinstance(rule.criterion, Adaptive) and problem.variance.is_robust:
        return replace(choice, ridge=winners_ridge(problem, choice.point.terms))
    return choice


def _lowest_criterion(path: Path) -> Choice:
    """Choose the least shrunk of the points with the lowest criterion."""
    points = path.points()
    scores = path.scores(points)
    # A refit scores all points with the same terms alike.
    order, tightened = _least_shrunk_first(path, points), set()
    # Removing a loss's smoothing can change a point's terms, and then another may be the best.
    while (at := int(order[np.argmax(scores[order] <= scores.min() + 1e-9)])) not in tightened:
        smooth, points[at] = points[at], path.tightened(points[at])
        if path.shrinks_more(points[at], smooth):  # so it is no longer the least shrunk
            order = np.append(order[order != at], at)
        scores[at] = path.scores([points[at]])[0]
        tightened.add(at)
    return Choice(path, points, scores, at)


def _least_shrunk_first(path: Path, points: list[Point]) -> Indices:
    """Order the points by their loss. Those that tie to the solver's tolerance keep their order."""
    losses, setting = np.array([point.value for point in points]), path.solver.setting
    return np.argsort(np.round((losses - losses.min()) / (1e-7 * setting.dispersion)), kind="stable")


def _skips_best(search: Search, choice: Choice) -> bool:
    """Say whether the chosen point has a worse criterion than the rounds' best model."""
    return bool(choice.criterion[choice.chosen] > search.best_score + 1e-6)


def _entering_early(search: Search, choice: Choice) -> list[int]:
    """Find the spurious terms that keep the best model off the path, by entering before it is whole.

    They can do so through a small penalty factor, or ahead of a group, whose gain is spread over its columns.
    """
    candidates = search.problem.candidates
    if not (candidates.has_unequal_penalties and search.rule.scores_refits and _skips_best(search, choice)):
        return []
    wider = (point.terms for point in choice.points if set(search.best) <= set(point.terms))
    return [term for term in min(wider, key=len, default=()) if term not in search.best]


def winners_ridge(problem: Problem, terms: tuple[int, ...]) -> float:
    """Find a ridge against the winner's curse, so that the probabilities of classes can be believed.

    The best of p columns overstates its effect, the more so the less its gain in deviance exceeds its
    complexity penalty. So the ridge shrinks the fit by the share (penalty / gain)^2, up to a limit. This is
    modelled on the heuristic shrinkage of van Houwelingen and le Cessie (1990), whose share is df / gain for
    a model that was not selected. The share fades to 0 as the residual deviance grows: only with few rows, or
    near separation, can selection bias make a probability extreme.
    """
    likelihood = problem.likelihood
    if not (terms and problem.can_separate) or not problem.objective.is_smooth:
        return 0.0
    fit, null = likelihood.fit(terms), likelihood.objective.value(likelihood.null.eta)
    penalty = sum(Adaptive().penalties(likelihood, fit))
    left = 2 * likelihood.objective.value(fit.eta)
    fading = min(2 - left / (constants.SCARCE_DEVIANCE * penalty / len(terms)), 1.0)
    if fading <= 0:
        return 0.0
    share = fading * min((penalty / (2 * null - left)) ** 2, constants.MOST_SHRINKAGE)

    # Near a minimum, shrinking by a share gives back the square of that share of the gain.
    least, most = problem.objective.value(problem.fit(terms).eta), problem.objective.value(problem.null.eta)
    wanted = least + share**2 * (most - least)

    def excess(log_ridge: float) -> float:
        ridged = problem.with_ridge(exp(log_ridge)).fit(terms, problem.fit(terms))
        return problem.objective.value(ridged.eta) - wanted

    ends = log(problem.ridge), log(_WIDEST_RIDGE)
    if not excess(ends[0]) < 0 < excess(ends[1]):
        return problem.ridge
    return exp(brentq(excess, *ends, xtol=1e-6))
