"""The links of an ordinal model, each as the distribution of its latent errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from smisis._core.families import cut_points
from smisis._support.arrays import Floats

Function = Callable[[Floats], Floats]


class CumulativeLink(NamedTuple):
    """A link, as the distribution F of the latent errors."""

    name: str  # of statsmodels' link
    distribution: str  # scipy's name
    code: int  # for the compiled loops
    mean: float
    variance: float
    below: Function  # F
    above: Function  # 1 - F, with all its digits
    density: Function
    quantile: Function

    def probabilities(self, cuts: Floats, linear: Floats) -> Floats:
        """Compute F(cut_k - eta) - F(cut_(k-1) - eta) as (rows, classes). `cuts` may differ by row."""
        distances = np.pad(cuts - linear[:, None], ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        from_above = np.abs(np.diff(self.above(distances)))
        return np.where(distances[:, :-1] > 0, from_above, np.diff(self.below(distances)))


def _hazard(z: Floats) -> Floats:
    return np.exp(np.minimum(z, 700.0))


LINKS = {
    "logit": CumulativeLink(
        *("Logit", "logistic", cut_points.LOGIT, 0.0, np.pi**2 / 3),
        below=special.expit,
        above=lambda z: special.expit(-z),
        density=lambda z: special.expit(z) * special.expit(-z),
        quantile=special.logit,
    ),
    "probit": CumulativeLink(
        *("Probit", "norm", cut_points.PROBIT, 0.0, 1.0),
        below=special.ndtr,
        above=lambda z: special.ndtr(-z),
        density=lambda z: np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi),
        quantile=special.ndtri,
    ),
    "cloglog": CumulativeLink(
        *("CLogLog", "gumbel_l", cut_points.CLOGLOG, -np.euler_gamma, np.pi**2 / 6),
        below=lambda z: -np.expm1(-_hazard(z)),
        above=lambda z: np.exp(-_hazard(z)),
        density=lambda z: np.exp(z - _hazard(z)),
        quantile=lambda share: np.log(-np.log1p(-share)),
    ),
}
