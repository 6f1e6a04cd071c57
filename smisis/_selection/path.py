"""The penalized fit of a pool of terms, at one lambda or along a path of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from smisis._penalties import Penalty, Shape
from smisis._screening import Fit, Problem, Separation
from smisis._solvers.penalized import PenalizedProblem, Point
from smisis._support.arrays import Array, Floats

_PATH_LENGTH = 50


@dataclass(frozen=True)
class Pool:
    """The terms of one penalized fit."""

    terms: tuple[int, ...]  # ascending
    free: tuple[int, ...] = ()  # those of them that are not penalized

    def plus(self, terms: list[int]) -> "Pool":
        return Pool(tuple(sorted({*self.terms, *terms})), self.free)


def _without_needless_ridge(problem: Problem, pool: Pool, penalty: Penalty | None) -> Problem:
    """A lasso has finite coefficients under separation, unless its free terms are the ones that separate."""
    if not problem.ridged or penalty is None or penalty._needs_pilot or penalty._is_concave:
        return problem
    plain = problem.with_ridge(False)
    try:
        plain.smooth.fit(pool.free)
    except Separation:
        return problem
    return plain


class PoolFit:
    """A loss with kinks is smoothed here; `exact` removes the smoothing at one point."""

    def __init__(
        self, problem: Problem, pool: Pool, penalty: Penalty | None, *, rescale: bool, from_both_ends: bool
    ) -> None:
        self.refits, self.pool, self.penalty, self.rescale = problem.smooth, pool, penalty, rescale
        self.from_both_ends = from_both_ends and penalty is not None and penalty._is_concave
        self.exact_problem = _without_needless_ridge(problem, pool, penalty)
        self.problem = self.exact_problem.smooth
        self.n_fixed = len(problem.terms.fixed) * problem.objective.width

    @cached_property
    def unpenalized(self) -> Fit:
        return self.refits.fit(self.pool.terms)

    @cached_property
    def solver(self) -> PenalizedProblem:
        problem, terms, penalty = self.problem, self.problem.terms, self.penalty
        objective, spans = problem.objective, terms.spans(self.pool.terms)
        bounds = [*range(self.n_fixed + 1), *(span.stop * objective.width for span in spans.values())]
        df = np.array([0 if term in self.pool.free else terms[term].df for term in self.pool.terms])
        factors = np.sqrt(df * objective.width) * (penalty is not None)
        if penalty is not None and penalty._needs_pilot:
            sizes = [np.linalg.norm(self.unpenalized.coef[span]) for span in spans.values()]
            factors *= penalty._factors(np.array(sizes) / objective.eta_unit)
        return PenalizedProblem(
            problem.setting(terms.matrix(self.pool.terms)),
            np.array(bounds, dtype=np.intp),
            np.concatenate([np.zeros(self.n_fixed), factors]),
            Shape() if penalty is None else penalty._shape(),
            objective.penalty_curvature(problem.null.eta) if self.rescale else 1.0,
        )

    def at(self, fit: Fit) -> Point:
        """The unpenalized fit of some of the pool's terms, as a starting point."""
        return self.solver.point(self.problem.carry_over(fit, self.pool.terms).ravel())

    @cached_property
    def origin(self) -> Point:
        return self.at(self.problem.fit(self.pool.free))

    def support(self, point: Point) -> tuple[int, ...]:
        return self.terms_where(self.solver.norms(point.coef) > 0)

    def terms_where(self, by_group: Array) -> tuple[int, ...]:
        flags = by_group[self.n_fixed :].tolist()
        return tuple(term for term, flag in zip(self.pool.terms, flags, strict=True) if flag)

    def entry_lambdas(self, point: Point) -> dict[int, float]:
        """For each term at zero, the lambda below which it would come in."""
        at_zero = (self.solver.norms(point.coef) == 0)[self.n_fixed :]
        lambdas = self.solver.entry_lambdas(point.gradient)[self.n_fixed :]
        return {
            term: lam
            for term, lam, out in zip(self.pool.terms, lambdas.tolist(), at_zero, strict=True)
            if out
        }

    def lambdas(self, fullest: Fit) -> Floats:
        """From where the first term enters to well below where noise does, judging by the `fullest` fit."""
        top = max(self.entry_lambdas(self.origin).values(), default=0.0) * (1 + 1e-6)
        if not top > 0:
            return np.zeros(1)
        objective, total = self.problem.objective, self.problem.sample.total_weight
        slope = objective.by_row(fullest.eta[None])[1]
        noise = np.sqrt((slope**2 / self.problem.sample.frequency).sum() / objective.width) / total
        factors = self.solver.factors
        bottom = np.clip(0.2 * noise / factors.max(), 1e-7 * top, 0.01 * top)
        if self.from_both_ends:
            # Terms that matter only together can pay for their flat penalties where none would enter alone.
            shape, gain = self.solver.shape, max(self.origin.value - fullest.value, 0.0) / total
            plateau = shape.level * (shape.knee + shape.level / shape.decay / 2) / self.solver.curvature
            top = max(top, np.sqrt(gain / plateau) / factors[factors > 0].min())
        return np.geomspace(top, bottom, _PATH_LENGTH)

    def trace(self, lambdas: Floats) -> list[Point]:
        """Each solution starts from the one before.

        A concave penalty has many minima, and those reached from the empty model keep the lucky proxies that
        came in first. So it may also be traced up from the unpenalized fit, and the lower minimum taken.
        """
        down = self._sweep(lambdas, self.origin)
        if not self.from_both_ends:
            return down
        up = self._sweep(lambdas[::-1], self.at(self.unpenalized))[::-1]
        return [self.lower(lam, *pair) for lam, *pair in zip(lambdas.tolist(), down, up, strict=True)]

    def _sweep(self, lambdas: Floats, point: Point) -> list[Point]:
        return [point := self.solver.solve(lam, point) for lam in lambdas.tolist()]

    def lower(self, lam: float, first: Point, second: Point) -> Point:
        margin = 1e-8 * self.solver.setting.unit
        return second if self.solver.cost(lam, second) < self.solver.cost(lam, first) - margin else first

    def exact(self, lam: float, point: Point) -> Point:
        return self.solver.tightened(lam, point) if self.exact_problem.objective.has_kinks else point

    def eta(self, point: Point) -> Floats:
        return self.solver.setting.eta(point.coef)

    def etas(self, points: list[Point], matrix: Floats, offset: Floats) -> Floats:
        """The linear predictors of these points on other rows, whose standardized columns are `matrix`."""
        return np.ascontiguousarray(offset + self.stacked(points).transpose(0, 2, 1) @ matrix)

    def stacked(self, points: list[Point]) -> Floats:
        shape = len(points), len(self.solver.setting.shared), self.problem.objective.width
        return np.array([point.coef for point in points]).reshape(shape)

    def coef_of(self, point: Point, terms: tuple[int, ...]) -> Floats:
        """The coefficients laid out for `terms`, some of the pool's."""
        return self.problem.rearranged(
            point.coef.reshape(-1, self.problem.objective.width), self.pool.terms, terms
        )
