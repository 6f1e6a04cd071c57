"""The one path routine: the fits of a pool of terms along a run of lambdas."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from math import ceil, log, sqrt

import numpy as np

from smisis import _constants as constants
from smisis._core.design.favour import EVEN
from smisis._core.search.screening import Fit, Problem
from smisis._core.search.selection.options import Plan
from smisis._core.solvers.penalized import EXACT, Expansion, PenalizedProblem, Stretch
from smisis._core.solvers.penalties import Shape
from smisis._support.arrays import Floats


@dataclass(frozen=True)
class Pool:
    """The terms in hand."""

    terms: tuple[int, ...]  # ascending
    free: tuple[int, ...] = ()  # those of them that are not penalized

    def plus(self, terms: list[int]) -> "Pool":
        return Pool(tuple(sorted({*self.terms, *terms})), self.free)

    def less(self, terms: list[int]) -> "Pool":
        return Pool(tuple(term for term in self.terms if term not in terms), self.free)


@dataclass(frozen=True, eq=False)
class Point:
    terms: tuple[int, ...]  # those that are not zero
    lam: float
    coef: Floats  # flat, for all the pool's standardized columns
    value: float  # the loss, without the penalty
    converged: bool


class Path:
    """A loss with kinks is smoothed along the path; `tightened` removes the smoothing at one point."""

    def __init__(
        self, problem: Problem, pool: Pool, plan: Plan, shrinkage: float = 0.0, *, by_price: bool = False
    ) -> None:
        """`shrinkage` is a ridge on the path's own fits, which the criteria's refits do not have.

        `by_price` puts groups and weighted terms in the criterion's order, so that none rides in ahead of
        a term that the criterion would prefer.
        """
        self._by_price = by_price
        self.problem, self.pool, self.plan, self.shrinkage = problem, pool, plan, shrinkage
        problem = problem.with_ridge(max(problem.ridge, shrinkage))
        self.fitted = problem.class_balanced if plan.balances_classes else problem
        # A concave penalty has many minima, and those reached from the empty model keep the lucky proxies
        # that came in first. A convex one has the same minimum from either end.
        self.rises = plan.prune and (plan.penalty is None or plan.penalty._is_concave)

    @cached_property
    def unpenalized(self) -> Fit:
        return self.fitted.smoothed.fit(self.pool.terms, self.fitted.smoothed.latest)

    @property
    def _is_scaled(self) -> bool:
        """Scaling by a curvature under 1 only makes the penalty shrink more, which serves only prediction."""
        return self.plan.scales_penalty and not (self.fitted.objective.is_unitless and self.plan.tests_terms)

    @cached_property
    def _curvature(self) -> float:
        problem = self.fitted.smoothed
        return max(map(problem.objective.mean_curvature, (problem.null.eta, self.unpenalized.eta)))

    @cached_property
    def _weights(self) -> Floats:
        """For each term, what lambda is multiplied by, beside the root of its number of coefficients."""
        design, terms = self.problem.design, self.pool.terms
        if not (self._by_price and design.is_informed):
            return design.favour.weights(np.array(terms, dtype=np.intp))
        problem, criterion = self.problem.likelihood, self.plan.criterion
        prices = np.array(
            [criterion.price_of(problem, term) / max(problem.terms[term].df, 1) for term in terms]
        )
        relative = np.sqrt(prices.clip(min=1e-30) / criterion.price(problem, 1, EVEN))
        return np.asarray(design.favour.median * np.where(prices > 0, relative, 1.0))

    @cached_property
    def solver(self) -> PenalizedProblem:
        problem, penalty, pool = self.fitted.smoothed, self.plan.penalty, self.pool
        objective, full = problem.objective, self.unpenalized
        n_fixed = int(full.bounds[0])
        factors = self._weights * np.sqrt(
            [0 if term in pool.free else problem.terms[term].df * objective.width for term in pool.terms]
        )
        if penalty is not None and penalty._needs_pilot:
            sizes = [np.linalg.norm(full.coef[span]) for span in problem.terms.spans(pool.terms).values()]
            factors *= penalty._factors(np.array(sizes) / objective.eta_unit)
        return PenalizedProblem(
            problem.setting(full.matrix, problem.unit_at(full)),
            np.concatenate([np.arange(n_fixed), full.bounds]),
            np.concatenate([np.zeros(n_fixed), factors]),
            Shape() if penalty is None else penalty._shape(),
            self._curvature if self._is_scaled else 1.0,
            np.concatenate([np.zeros(n_fixed), self._weights]),
        )

    @cached_property
    def _empty(self) -> Expansion:
        problem = self.fitted.smoothed
        return self.solver.expand(problem.carry_over(problem.fit(self.pool.free), self.pool.terms).ravel())

    @cached_property
    def lambdas(self) -> Floats:
        """Ascending, from well below where noise enters to where no term is left."""
        solver, full, problem = self.solver, self.unpenalized, self.fitted.smoothed
        top = solver.entry_lambdas(self._empty.gradient).max(initial=0.0)
        if not top > 0:
            return np.zeros(1)
        total, penalized = problem.sample.total_weight, solver.factors > 0
        noise = sqrt(solver.setting.unit * full.hessian.diagonal().mean()) / total
        reach = self._weights.min() / self._weights.max()
        bottom = min(max(0.2 * noise / solver.factors.max(), 1e-7 * top * reach), 0.01 * top)
        if self.rises:  # terms that matter only together can stay where none would enter alone
            sizes = solver.norms(full.coef.ravel())[penalized] / solver.factors[penalized]
            top = max(top, solver.curvature * sizes.max())
        if self.fitted.objective.has_kinks:  # without the smoothing, the first term can enter sooner
            top *= 4
        count = ceil(log(top / bottom) / log(constants.LAMBDA_RATIO))
        return top * (1 + 1e-6) * constants.LAMBDA_RATIO ** np.arange(-count, 1.0)

    def stretches(
        self, lambdas: Floats | None = None, radius: float = EXACT
    ) -> Iterator[tuple[tuple[int, ...], Stretch]]:
        """The solutions in the order that they are traced, each run of them with its terms."""
        if self.plan.penalty is None:
            yield from self._stepwise(lambdas)
            return
        solver, lambdas = self.solver, self.lambdas if lambdas is None else lambdas
        start = solver.expand(self.unpenalized.coef.ravel()) if self.rises else self._empty
        traced: Iterable[Stretch] = solver.follow(
            lambdas if self.rises else lambdas[::-1].copy(), start, radius
        )
        if self.rises and not self.plan.scales_penalty and self._curvature < solver.shape.decay:
            traced = self._retraced(list(traced), radius)
        for stretch in traced:
            yield self._support(stretch.coef[0]), stretch

    def _retraced(self, rising: list[Stretch], radius: float) -> list[Stretch]:
        """The paper's penalty can bend more than the loss, and then no term shrinks: all stay until most
        go at once. The models that such a jump skips lie on the way back down from where it landed."""
        leaving = -np.diff([len(self._support(stretch.coef[0])) for stretch in rising])
        if 2 * leaving.max(initial=0) <= len(self.pool.terms):
            return rising
        landed = int(leaving.argmax()) + 1
        below = np.concatenate([stretch.lambdas for stretch in rising[:landed]])[::-1].copy()
        falling = list(self.solver.follow(below, self.solver.expand(rising[landed].coef[0]), radius))
        turned = [
            Stretch(each.lambdas[::-1], each.coef[::-1], each.values[::-1], each.converged)
            for each in falling
        ]
        return [*turned[::-1], *rising[landed:]]

    def points(self, lambdas: Floats | None = None) -> list[Point]:
        """The whole path, from the largest lambda down. `lambdas` ascend."""
        points = [
            Point(terms, *solution, stretch.converged)
            for terms, stretch in self.stretches(lambdas)
            for solution in zip(stretch.lambdas.tolist(), stretch.coef, stretch.values.tolist(), strict=True)
        ]
        return points[::-1] if self.rises else points

    def lambdas_of(self, points: list[Point]) -> Floats:
        """Ascending, for a path on other rows to match these points. An eliminated model holds from its own
        lambda to the next, and is matched in between."""
        own = np.array([point.lam for point in reversed(points)])
        return own if self.plan.penalty else np.sqrt(own * np.append(own[1:], 4 * own[-1]))

    def _support(self, coef: Floats) -> tuple[int, ...]:
        norms = self.solver.norms(coef)[len(self.solver.factors) - len(self.pool.terms) :].tolist()
        return tuple(term for term, norm in zip(self.pool.terms, norms, strict=True) if norm)

    def _stepwise(self, lambdas: Floats | None) -> Iterator[tuple[tuple[int, ...], Stretch]]:
        """With no penalty: each model of backward elimination, at the lambda from which it holds."""
        starts, models = zip(*self._eliminations(), strict=True)
        problem = self.fitted.smoothed
        for lam in dict.fromkeys(starts) if lambdas is None else lambdas[:: 1 if self.rises else -1].tolist():
            model = models[int(np.searchsorted(starts, lam, side="right")) - 1]
            fit = problem.fit(model.terms, self.unpenalized)
            coef = problem.carry_over(fit, self.pool.terms).reshape(1, -1)
            yield fit.terms, Stretch(np.array([lam]), coef, np.array([fit.value]), fit.converged)

    def _eliminations(self) -> Iterator[tuple[float, Fit]]:
        """The weakest term by Wald's statistic goes once lambda**2 / 2 reaches what each of its columns
        takes off the mean loss, over the square of its weight."""
        problem, lam = self.problem.likelihood, 0.0
        weights = zip(self.pool.terms, self._weights.tolist(), strict=True)
        costs = {term: max(problem.terms[term].df, 1) * weight**2 for term, weight in weights}
        fit = problem.fit(self.pool.terms, problem.latest)
        yield lam, fit
        while self.rises and len(fit.terms) > len(self.pool.free):
            rises = zip(fit.terms, fit.dropped[0].tolist(), strict=True)
            by_column = {term: rise / costs[term] for term, rise in rises}
            weakest = min(by_column.keys() - set(self.pool.free), key=by_column.__getitem__)
            before, fit = fit, problem.without(fit, weakest)
            rise = (fit.value - before.value) / costs[weakest]
            lam = max(lam, sqrt(max(2 * rise / problem.sample.total_weight, 1e-300)))
            yield lam, fit

    def tightened(self, point: Point) -> Point:
        if not self.fitted.objective.has_kinks:
            return point
        if self.plan.penalty is None:
            fit = self.fitted.fit(point.terms, self.fitted.smoothed.fit(point.terms))
            coef = self.fitted.carry_over(fit, self.pool.terms).ravel()
            return Point(point.terms, point.lam, coef, fit.value, fit.converged)
        exact = self.solver.tightened(
            Stretch(np.array([point.lam]), point.coef[None], np.array([point.value]), point.converged)
        )
        return Point(
            self._support(exact.coef[0]), point.lam, exact.coef[0], float(exact.values[0]), exact.converged
        )

    def shrinks_more(self, exact: Point, smooth: Point) -> bool:
        """Whether the penalty acts on a term of a `tightened` point that it had left alone.

        At the largest lambda of a plateau, removing the smoothing can lead to quite another minimum.
        """
        if exact is smooth or not self.plan.has_concave_penalty:
            return False
        slopes = self.solver.tangents(smooth.lam).at
        before, after = (slopes(self.solver.norms(point.coef)) for point in (smooth, exact))
        return bool(after[before == 0].any())

    def stacked(self, points: list[Point]) -> Floats:
        """(points, columns, outputs)."""
        return np.array([point.coef for point in points]).reshape(len(points), *self.unpenalized.coef.shape)

    def etas(self, points: list[Point], matrix: Floats, offset: Floats) -> Floats:
        """The linear predictors of these points on rows whose standardized columns are `matrix`."""
        return np.ascontiguousarray(offset + self.stacked(points).transpose(0, 2, 1) @ matrix)
