"""Section 4 of the paper as data: how the columns are drawn, and the true coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

import numpy as np

from smisis._support.arrays import Floats

# Each takes independent standard normal columns, one a row, and correlates them in place.
Correlate = Callable[[Floats, np.random.Generator], None]


def independent(columns: Floats, rng: np.random.Generator) -> None:
    """Case 1."""


def common_factor(columns: Floats, rng: np.random.Generator) -> None:
    """Case 2: X4 is a factor that every other column shares."""
    factor = columns[3].copy()
    columns += factor
    columns /= sqrt(2)
    columns[3] = factor


def common_factor_but_x5(columns: Floats, rng: np.random.Generator) -> None:
    """Case 3."""
    x5 = columns[4].copy()
    common_factor(columns, rng)
    columns[4] = x5


def four_uniform(columns: Floats, rng: np.random.Generator) -> None:
    """The four-class Case 1."""
    columns[:4] = rng.uniform(-sqrt(3), sqrt(3), size=columns[:4].shape)


_X5_LOADINGS = sqrt(2 / 3) * np.array([-1.0, 1.0, -1.0, 1.0])


def four_uniform_masked_by_x5(columns: Floats, rng: np.random.Generator) -> None:
    """The four-class Case 2."""
    four_uniform(columns, rng)
    columns[4:] *= sqrt(3)
    columns[:4] += np.outer(_X5_LOADINGS, columns[4])


def autoregressive(rho: float) -> Correlate:
    def correlate(columns: Floats, rng: np.random.Generator) -> None:
        columns[1:] *= sqrt(1 - rho**2)
        for previous, column in zip(columns[:-1], columns[1:], strict=True):
            column += rho * previous

    return correlate


def blocks(rho: float, size: int) -> Correlate:
    def correlate(columns: Floats, rng: np.random.Generator) -> None:
        columns *= sqrt(1 - rho)
        for start in range(0, len(columns), size):
            columns[start : start + size] += sqrt(rho) * rng.standard_normal(columns.shape[1])

    return correlate


@dataclass(frozen=True)
class Design:
    family: str
    correlate: Correlate
    coef: Floats  # of the leading columns: (columns,), or (columns, classes)
    intercept: float = 0.0
    n: int = 400


def _three_cases(
    name: str, family: str, case1: list[float], case3: list[float], intercept: float, sizes: tuple[int, ...]
) -> dict[str, Design]:
    cases = [(independent, case1), (common_factor, case3[:4]), (common_factor_but_x5, case3)]
    return {
        f"{name}{number}": Design(family, correlate, np.array(coef), intercept, n)
        for number, ((correlate, coef), n) in enumerate(zip(cases, sizes, strict=True), start=1)
    }


_LOGISTIC_1 = [1.2439, -1.3416, -1.3500, -1.7971, -1.5810, -1.5967]
_LOGISTIC_3 = [4, 4, 4, -6 * sqrt(2), 4 / 3]
_POISSON_1 = [-0.5423, 0.5314, -0.5012, -0.4850, -0.4133, 0.5234]
_POISSON_3 = [0.6, 0.6, 0.6, -0.9 * sqrt(2), 0.15]
_LINEAR_3 = [5, 5, 5, -15 * sqrt(2) / 2, 1]
_FOUR_CLASSES = 5 / sqrt(3) * np.array([[-1, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1], [1, 0, 0, -1]])

NAMED = {
    **_three_cases("logistic", "binomial", _LOGISTIC_1, _LOGISTIC_3, 0.0, (400, 400, 400)),
    **_three_cases("poisson", "poisson", _POISSON_1, _POISSON_3, 5.0, (200, 200, 200)),
    **_three_cases("linear", "gaussian", _LOGISTIC_1, _LINEAR_3, 0.0, (400, 400, 70)),
    **_three_cases("cox", "cox", _LOGISTIC_1, _LOGISTIC_3, 0.0, (400, 400, 400)),
    "multiclass1": Design("multinomial", four_uniform, _FOUR_CLASSES),
    # The classes depend on the unmasked columns, so X5 enters to cancel its share of the first four.
    "multiclass2": Design(
        "multinomial", four_uniform_masked_by_x5, np.vstack([_FOUR_CLASSES, -_X5_LOADINGS @ _FOUR_CLASSES])
    ),
}
