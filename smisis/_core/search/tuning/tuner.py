"""What a tuner is, and the steps that all tuners of lambda share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from smisis._core.search.rounds.path import Path, Point, WorkingSet
from smisis._core.search.rounds.search import Search
from smisis._core.search.tuning.estimate import Clipping, Estimate, PathSolutions
from smisis._support.arrays import Floats
from smisis._support.notes import Note

_MOST_TIGHTENED = 8


@dataclass(frozen=True)
class Finishing:
    """This says what is done to a model once it has been chosen."""

    hierarchy: bool  # add the main effects of its interactions
    relaxes: bool  # report the unpenalized refit of its terms
    clips: bool  # predictions may clip the extreme values of new rows


@dataclass(frozen=True)
class Tuner(ABC):
    """A tuner turns a finished search into the final model."""

    # Whether the terms have passed a criterion or the user's lambda, and were not chosen for held-out loss.
    tests_terms: ClassVar[bool] = False
    # Whether the search gives outliers no weight. Folds name the rows as given, and so rule that out.
    drops_outliers: ClassVar[bool] = True
    # Why relax= and hierarchy= do not apply, for a tuner whose model is no point on a path.
    why_no_refit: ClassVar[str | None] = None
    why_no_hierarchy: ClassVar[str | None] = None

    @property
    @abstractmethod
    def setting(self) -> str | float:
        """The value of `tune` that summaries and stored fits give."""

    @abstractmethod
    def estimate(self, search: Search, finishing: Finishing, rng: np.random.Generator) -> Estimate:
        """Choose the final model, and estimate its coefficients."""

    @property
    def folds(self) -> Any:
        """The `cv` that it cross-validates by, or None."""
        return None

    def with_folds(self, cv: Any) -> "Tuner":
        """Return the same tuner with other folds, if it has any."""
        return self


class LambdaTuner(Tuner):
    """A tuner of lambda chooses a point on a penalized path."""

    @abstractmethod
    def choose(self, search: Search, finishing: Finishing, rng: np.random.Generator) -> "Choice":
        """Trace the final path, and choose a point on it."""

    def estimate(self, search: Search, finishing: Finishing, rng: np.random.Generator) -> Estimate:
        """Choose a point, add any main effects and ridge, and refit its terms if that is asked for."""
        choice = self.choose(search, finishing, rng)
        choice = _with_ridge(_with_main_effects(choice) if finishing.hierarchy else choice)
        path, point, coef = choice.path, choice.point, choice.path.stacked(choice.points)
        lambdas, columns = np.array([each.lam for each in choice.points]), path.problem.terms
        clips: Clipping = "never"
        if finishing.clips:
            clips = "with a ridge" if self.folds is None else "always"
        estimate = Estimate(
            problem=path.fitted.with_ridge(max(path.fitted.ridge, choice.ridge)),
            terms=point.terms,
            screened=path.working.terms,
            coef=columns.rearranged(coef[choice.chosen], path.working.terms, point.terms),
            lam=point.lam,
            converged=point.converged,
            path=PathSolutions(lambdas, coef, choice.criterion, choice.chosen),
            notes=choice.notes,
            is_concave=path.rule.is_concave,
            bias_ridge=choice.ridge,
            clips=clips,
        )
        return _relaxed(estimate, search.best) if finishing.relaxes else estimate


@dataclass(frozen=True)
class Choice:
    """A choice is a path's points, and the position of the chosen one."""

    path: Path
    points: list[Point]  # from the largest lambda down
    criterion: Floats  # what the tuner minimized
    chosen: int
    notes: tuple[Note, ...] = ()
    ridge: float = 0.0  # against the winner's curse, for the chosen terms

    @classmethod
    def at(cls, path: Path, points: list[Point], criterion: Floats, chosen: int) -> "Choice":
        """Choose the point at this position, solved without any smoothing of the loss."""
        points[chosen] = path.tightened(points[chosen])
        return cls(path, points, criterion, chosen)

    @classmethod
    def best(cls, path: Path, points: list[Point], criterion: Floats) -> "Choice":
        """Choose the point with the least `criterion`.

        Removing a loss's smoothing can change a point's terms or shrink them, which its held-out loss did
        not see. Then the next best is taken.
        """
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

    @classmethod
    def at_lambda(cls, path: Path, lam: float) -> "Choice":
        """Choose this lambda, on the path that a criterion would choose from.

        A concave penalty's minimum depends on the way there, so only then does a criterion's lambda
        repeat its fit.
        """
        own = path.lambdas if path.rule.penalty else [point.lam for point in path.points()]
        points = path.points(np.union1d(own, lam))
        return cls.at(path, points, path.scores(points), [point.lam for point in points].index(lam))

    @property
    def point(self) -> Point:
        return self.points[self.chosen]


def first_best(losses: Floats) -> int:
    """Find the position of the first loss that is the least, to within rounding."""
    return int(np.argmax(losses <= losses.min() + 1e-9 * abs(losses.min())))


def _with_main_effects(choice: Choice) -> Choice:
    """Fit again at the same lambda, with each chosen interaction's main effects in and unpenalized."""
    path, terms = choice.path, choice.point.terms
    candidates = path.problem.candidates
    found = {name: candidates.find(name) for term in terms for name in candidates.parents(term)}
    if absent := [name for name, term in found.items() if term is None and not candidates.is_kept(name)]:
        raise ValueError(
            f"hierarchy=True keeps the main effects of a chosen interaction, but {absent[0]!r} is not in the "
            'formula. Add it, as in "y ~ . + treatment:.", or leave hierarchy off.'
        )
    if not (parents := [term for term in found.values() if term is not None]):
        return choice
    working = WorkingSet(terms, tuple(sorted({*path.working.free, *parents}))).plus(parents)
    whole = Choice.at_lambda(Path.final(path.problem, working, path.rule, path.shrinkage), choice.point.lam)
    return replace(whole, notes=choice.notes, ridge=choice.ridge)


def _with_ridge(choice: Choice) -> Choice:
    """Put the ridge fit of the chosen terms at every point of the path that has just those terms.

    The ridge comes after the path. On it, it would make the penalty convex, and so change the terms.
    """
    path, terms = choice.path, choice.point.terms
    if choice.ridge <= path.fitted.ridge:
        return choice
    problem = path.fitted.with_ridge(choice.ridge)
    fit = problem.fit(terms)
    coef = problem.carry_over(fit, path.working.terms).ravel()
    ridged = Point(terms, 0.0, coef, fit.value, fit.converged)
    points = [replace(ridged, lam=point.lam) if point.terms == terms else point for point in choice.points]
    return replace(choice, points=points)


def _relaxed(estimate: Estimate, adapted_to: tuple[int, ...]) -> Estimate:
    """Replace the coefficients by the unpenalized refit of the same terms.

    If they are the true terms, that is the oracle estimator that SCAD aims at (Fan and Li 2001). The path's
    own point falls short of it, as a lambda that keeps out thousands of useless terms still shrinks all but
    the largest effects.
    """
    if estimate.terms != adapted_to:
        adapted, path = estimate.problem.adapted(estimate.terms), estimate.path
        path = replace(path, coef=adapted.objective.converted(path.coef, estimate.problem.objective))
        estimate = replace(estimate, problem=adapted, path=path)
    problem, fit = estimate.refit
    return replace(
        estimate,
        problem=problem,
        coef=fit.coef,
        converged=estimate.converged and fit.converged,
        is_relaxed=True,
    )
