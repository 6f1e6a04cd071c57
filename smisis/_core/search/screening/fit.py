"""The unpenalized fit of a few terms."""

from dataclasses import dataclass
from functools import cached_property

from smisis._core.solvers.cholesky import drop_each
from smisis._support.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Fit:
    """The minimum of the loss, with any ridge, over the intercept, the kept terms and `terms`."""

    terms: tuple[int, ...]  # ascending
    matrix: Floats  # (columns, rows): the intercept, the kept terms and `terms`, standardized
    coef: Floats  # (columns, outputs)
    value: float  # the summed loss, with any ridge
    hessian: Floats
    eta: Floats
    converged: bool
    bounds: Indices  # of the terms among the flattened coefficients

    @cached_property
    def dropped(self) -> tuple[Floats, Floats]:
        """For each term, the rise in loss and the coefficients that the expansion predicts without it."""
        return drop_each(self.hessian, self.coef.ravel(), self.bounds)
