"""A loss averaged over what is not known of the random effects."""

import numpy as np

from smisis._core.families import Objective
from smisis._support.arrays import Floats

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


class ExpectedLoss(Objective):
    """This is E l(eta + e) for normal e with each row's `variances`, by Gauss-Hermite quadrature."""

    def __init__(self, loss: Objective, variances: Floats) -> None:
        super().__init__(loss.sample)
        self._loss, self._shifts = loss, np.outer(_NODES, np.sqrt(variances))

    def by_row(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        fits, _, n = eta.shape
        value, gradient, curvature = self._loss.by_row((eta + self._shifts).reshape(-1, 1, n))
        with np.errstate(all="ignore"):
            gradient, curvature = (_WEIGHTS @ each.reshape(fits, -1, n) for each in (gradient, curvature))
            return value.reshape(fits, -1) @ _WEIGHTS, gradient[:, None], curvature[:, None, None]
