"""What a selection hands to the results."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from smisis._screening import Problem
from smisis._selection.loop import Search
from smisis._selection.options import Plan
from smisis._support.arrays import Floats


@dataclass(frozen=True)
class Path:
    """The last penalized fit, from the largest lambda down."""

    lambdas: Floats
    coef: Floats  # (lambdas, columns, outputs): standardized, laid out as `terms.matrix(screened)`
    criterion: Floats  # what the tuning rule minimized
    chosen: int


@dataclass(frozen=True)
class Selection:
    problem: Problem  # as the final fit saw it: its scale, and its ridge if the terms separate
    plan: Plan
    search: Search
    terms: tuple[int, ...]
    screened: tuple[int, ...]
    coef: Floats  # (columns, outputs): standardized, laid out as `problem.terms.matrix(terms)`
    lam: float
    converged: bool
    trace: Callable[[], Path]

    @cached_property
    def path(self) -> Path:
        return self.trace()

    @cached_property
    def eta(self) -> Floats:
        return self.problem.offset + self.coef.T @ self.problem.terms.matrix(self.terms)

    def eta_on(self, problem: Problem) -> Floats:
        """The linear predictor on the rows of another problem with the same design."""
        return problem.offset + self.coef.T @ self.problem.terms.matrix_on(self.terms, problem.terms.rows)
