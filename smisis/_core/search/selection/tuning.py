"""The last path, and the choice of its lambda by a criterion or by the user."""

from dataclasses import dataclass

import numpy as np

from smisis._core.search.screening import Problem
from smisis._core.search.selection.candidates import score
from smisis._core.search.selection.options import Plan
from smisis._core.search.selection.path import Path, Point, Pool
from smisis._support.arrays import Floats, Indices
from smisis._support.notes import Note

_MOST_TIGHTENED = 8


@dataclass(frozen=True)
class Choice:
    path: Path
    points: list[Point]  # from the largest lambda down
    criterion: Floats  # what the tuning rule minimized
    chosen: int
    notes: tuple[Note, ...] = ()
    ridge: float = 0.0  # against the winner's curse, for the chosen terms

    @classmethod
    def at(cls, path: Path, points: list[Point], criterion: Floats, chosen: int) -> "Choice":
        points[chosen] = path.tightened(points[chosen])
        return cls(path, points, criterion, chosen)

    @classmethod
    def best(cls, path: Path, points: list[Point], criterion: Floats) -> "Choice":
        """Removing a loss's smoothing can change a point's terms or shrink them, which its held-out loss did
        not see. Then the next best is taken."""
        left = criterion.copy()
        for tries in range(_MOST_TIGHTENED):
            at = first_best(left)
            exact = path.tightened(points[at])
            if exact.terms == points[at].terms and not path.shrinks_more(exact, points[at]):
                return cls(path, [*points[:at], exact, *points[at + 1 :]], criterion, at)
            left[at : at + 2**tries] = np.inf  # its neighbours fare alike; smaller lambdas hold better
            if np.isinf(left).all():
                break
        return cls.at(path, points, criterion, first_best(criterion))

    @property
    def point(self) -> Point:
        return self.points[self.chosen]


def first_best(losses: Floats) -> int:
    return int(np.argmax(losses <= losses.min() + 1e-9 * abs(losses.min())))


def last_path(problem: Problem, pool: Pool, plan: Plan, shrinkage: float = 0.0) -> Path:
    """The weak ridge stays only if it is needed. A lasso is finite unless its free terms separate."""
    penalty = plan.penalty
    is_lasso = penalty is not None and not (penalty._is_concave or penalty._needs_pilot)
    unbounded = (
        pool.free if is_lasso and not (isinstance(plan.tune, float) and plan.tune == 0) else pool.terms
    )
    return Path(problem.without_ridge(unbounded), pool, plan, shrinkage)


def _scores(path: Path, points: list[Point]) -> Floats:
    problem, plan = path.problem, path.plan
    if not plan.scores_refits:
        return np.array([score(problem, plan.criterion, point.terms, point.value) for point in points])
    models = dict.fromkeys(point.terms for point in reversed(points))
    by_model = {terms: score(problem, plan.criterion, terms) for terms in models}
    return np.array([by_model[point.terms] for point in points])


def _least_shrunk_first(path: Path, points: list[Point]) -> Indices:
    losses = np.array([point.value for point in points])
    return np.argsort(np.round((losses - losses.min()) / (1e-7 * path.solver.setting.unit)), kind="stable")


def by_criterion(path: Path) -> Choice:
    points = path.points()
    scores = _scores(path, points)
    # A refit scores all points with the same terms alike.
    order, tightened = _least_shrunk_first(path, points), set()
    # Removing a loss's smoothing can change a point's terms, and then another may be the best.
    while (at := int(order[np.argmax(scores[order] <= scores.min() + 1e-9)])) not in tightened:
        smooth, points[at] = points[at], path.tightened(points[at])
        if path.shrinks_more(points[at], smooth):  # so it is no longer the least shrunk
            order = np.append(order[order != at], at)
        scores[at] = _scores(path, [points[at]])[0]
        tightened.add(at)
    return Choice(path, points, scores, at)


def at_lambda(path: Path, lam: float) -> Choice:
    """On the path that a criterion would choose from, so that its lambda repeats its fit."""
    own = path.lambdas if path.plan.penalty else [point.lam for point in path.points()]
    points = path.points(np.union1d(own, lam))
    return Choice.at(path, points, _scores(path, points), [point.lam for point in points].index(lam))
