"""The last penalized fit, and the rules that choose its lambda."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from smisis._screening import Fit, Problem, Separation
from smisis._selection.options import Plan
from smisis._selection.outcome import Path
from smisis._selection.path import Pool, PoolFit
from smisis._selection.refitting import Candidate, path_candidates, pool_fit, score
from smisis._solvers.penalized import Point
from smisis._support.arrays import Floats


@dataclass(frozen=True)
class Choice:
    fitter: PoolFit
    lam: float
    point: Point
    trace: Callable[[], Path]
    notes: tuple[str, ...] = ()

    @classmethod
    def on_path(
        cls, fitter: PoolFit, lambdas: Floats, points: list[Point], criterion: Floats, chosen: int
    ) -> "Choice":
        lam = float(lambdas[chosen])
        points[chosen] = fitter.exact(lam, points[chosen])
        return cls(
            fitter, lam, points[chosen], partial(Path, lambdas, fitter.stacked(points), criterion, chosen)
        )


def by_criterion(problem: Problem, pool: Pool, plan: Plan, best: tuple[int, ...]) -> Choice:
    if plan.prune and (plan.penalty is None or plan.penalty._is_concave):
        return _from_second_start(problem, pool, plan, best)
    fitter = pool_fit(problem, pool, plan)
    candidates = path_candidates(problem, fitter)
    points = [candidate.point for candidate in candidates if candidate.point]
    scores = np.array([score(problem, plan, plan.criterion, candidate) for candidate in candidates])
    # A refit scores all points with the same terms alike. Of those, take the first that is shrunk the least.
    losses = np.where(scores <= scores.min() + 1e-9, [point.value for point in points], np.inf)
    chosen = int(np.argmax(losses <= losses.min() + 1e-7 * problem.smooth.unit))
    return Choice.on_path(fitter, np.array([each.lam for each in candidates]), points, scores, chosen)


def _from_second_start(problem: Problem, pool: Pool, plan: Plan, terms: tuple[int, ...]) -> Choice:
    """The best model's refit is itself a SCAD or MCP solution, at any lambda that is small enough to leave
    its terms unshrunk and large enough to keep the others out. Others that no such lambda keeps out are
    pruned: a path with them in it would shrink the true terms that are hardly stronger than they are."""
    fitter = pool_fit(problem, pool, plan)
    problem.judge.fit(terms)  # the path is traced later, when separation could no longer be handled
    best = fitter.refits.fit(terms)
    solver, point = fitter.solver, fitter.at(best)
    sizes = solver.norms(point.coef)
    inside = (sizes > 0) & (solver.factors > 0)
    entering = fitter.entry_lambdas(point)
    highest = 0.0
    if plan.penalty is not None:
        unshrunk_below = sizes[inside] / solver.factors[inside] * solver.curvature / plan.penalty._flat_from()
        highest = float(unshrunk_below.min(initial=np.inf))
    rivals = {term: lam for term, lam in entering.items() if 1.25 * lam < highest}
    for outside in (rivals, {}):
        lowest = max(outside.values(), default=0.0)
        lam = 1.1 * lowest if highest == np.inf else float(np.sqrt(highest * (lowest or highest / 4)))
        if len(outside) < len(entering):
            fitter = pool_fit(problem, Pool(best.terms, pool.free).plus(list(outside)), plan)
            point = fitter.at(best)
        start = fitter.solver.solve(lam, point)
        exact = fitter.exact(lam, start)
        if fitter.support(exact) == best.terms:  # removing the smoothing can let a rival in
            break
    return Choice(fitter, lam, exact, partial(_path_through, problem, plan, fitter, best, lam, start, exact))


def _path_through(
    problem: Problem, plan: Plan, fitter: PoolFit, best: Fit, lam: float, start: Point, exact: Point
) -> Path:
    """From the empty model down to `lam`, and on from the chosen point while the terms do not separate."""
    grid = fitter.lambdas(best)
    above = grid[grid > lam] if grid[0] > lam or not best.terms else lam * np.array([2.0, 1.1])
    below = grid[grid < lam]
    entries = [(lam, exact, score(problem, plan, plan.criterion, Candidate(best.terms)))]
    for lambdas, point in ((above[above > 0], fitter.origin), (below, start)):
        with suppress(Separation):
            for each in lambdas.tolist():
                point = fitter.solver.solve(each, point)
                candidate = Candidate(fitter.support(point), each, point)
                entries.append((each, point, score(problem, plan, plan.criterion, candidate)))
    entries.sort(key=lambda entry: -entry[0])
    kept, points, criteria = zip(*entries, strict=True)
    return Path(np.array(kept), fitter.stacked(list(points)), np.array(criteria), kept.index(lam))


def at_lambda(problem: Problem, pool: Pool, plan: Plan, lam: float, best: tuple[int, ...]) -> Choice:
    fitter = pool_fit(problem, pool, plan if lam else replace(plan, penalty=None))
    grid = fitter.lambdas(fitter.unpenalized)
    lambdas = np.append(grid[grid > lam], lam)
    points = trace_with_second_start(fitter, plan, lambdas, best)
    candidates = [Candidate(fitter.support(point), 0.0, point) for point in points]
    scores = np.array([score(problem, plan, plan.criterion, candidate) for candidate in candidates])
    return Choice.on_path(fitter, lambdas, points, scores, len(lambdas) - 1)


def trace_with_second_start(
    fitter: PoolFit, plan: Plan, lambdas: Floats, best: tuple[int, ...]
) -> list[Point]:
    """At each lambda, the lower of the minima reached from the last lambda's and from the best model."""
    if not (plan.prune and fitter.solver.shape.decay and best):
        return fitter.trace(lambdas)
    solver, second = fitter.solver, fitter.at(fitter.refits.fit(best))
    point, points = fitter.origin, []
    for lam in lambdas.tolist():
        point = solver.solve(lam, point)
        if not set(best) <= set(fitter.support(point)):
            point = fitter.lower(lam, point, solver.solve(lam, second))
        points.append(point)
    return points
