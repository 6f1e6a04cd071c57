"""The simulation designs of Fan, Samworth and Wu (2009, section 4), as predictors and responses."""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from smisis._support.arrays import Array, Floats

_CENSORED_SHARE = 0.3
_MEAN_FOLLOW_UP = 2.0  # under competing risks, where it censors about a quarter
_CUT_POINTS, _GRADES = (-2.0, 0.0, 2.0), ("none", "mild", "moderate", "severe")
_MAX_LOG_COUNT = 40.0  # counts must fit in 64 bits

ERRORS: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t2": lambda rng, n: rng.standard_t(2, n),
    "contaminated": lambda rng, n: rng.standard_normal(n) * np.where(rng.random(n) < 0.1, 10.0, 1.0),
}

# Each takes independent standard normal predictors as (columns, rows), and correlates them in place.
Correlate = Callable[[Floats, np.random.Generator], None]


@dataclass(frozen=True)
class Outcome:
    """A distribution of the response. ``draw(eta, rng)`` returns its columns, given the linear predictor."""

    name: str
    draw: Callable[[Floats, np.random.Generator], dict[str, Array]]
    formula: str = "y ~ ."
    has_errors: bool = False  # `draw` gives the mean, to which one of `ERRORS` is added
    loadings: tuple[float, ...] = ()  # of several responses: the factor on each one's coefficients

    def coefficients(self, values: Floats) -> Floats:
        """Give each of several responses its multiple of the coefficients, as (columns, responses)."""
        return np.outer(values, self.loadings) if self.loadings else values


def _linear(eta: Floats, rng: np.random.Generator) -> dict[str, Array]:
    return {"y": eta}


def _logistic(eta: Floats, rng: np.random.Generator) -> dict[str, Array]:
    return {"y": rng.binomial(1, special.expit(eta))}


def _poisson(eta: Floats, rng: np.random.Generator) -> dict[str, Array]:
    if eta.max() > _MAX_LOG_COUNT:
        raise ValueError(f"A Poisson mean of exp({eta.max():.0f}) is too large to draw. Use smaller coef.")
    return {"y": rng.poisson(np.exp(eta))}


def _multinomial(eta: Floats, rng: np.random.Generator) -> dict[str, Array]:
    """Draw class k with probability proportional to exp(eta_k), as the largest eta_k plus Gumbel noise."""
    return {"y": 1 + np.argmax(eta + rng.gumbel(size=eta.shape), axis=1)}


def _ordinal(eta: Floats, rng: np.random.Generator) -> dict[str, Any]:
    """Cut eta plus logistic noise into grades, which gives the proportional odds model."""
    codes = np.searchsorted(_CUT_POINTS, eta + rng.logistic(size=len(eta)))
    return {"y": pd.Categorical.from_codes(codes, pd.Index(_GRADES), ordered=True)}


def _several(eta: Floats, rng: np.random.Generator) -> dict[str, Array]:
    return {f"y{number}": mean for number, mean in enumerate(eta.T, 1)}


def _proportional_hazards(eta: Floats, rng: np.random.Generator) -> dict[str, Array]:
    """Draw exponential times with the hazard exp(eta), and censor `_CENSORED_SHARE` of them on average."""
    # With exponential censoring of log rate c, a row is censored with probability expit(c - eta).
    log_rate = optimize.brentq(
        lambda c: special.expit(c - eta).mean() - _CENSORED_SHARE, eta.min() - 2, eta.max() + 2
    )
    failure = rng.exponential(np.exp(-eta))
    censoring = rng.exponential(np.exp(-log_rate), len(eta))
    return {"time": np.minimum(failure, censoring), "event": (failure <= censoring).astype(np.int64)}


def _matched_pairs(eta: Floats, rng: np.random.Generator) -> dict[str, Array]:
    """Pair each row with the next, and draw which is the case with chances in proportion to exp(eta)."""
    if len(eta) % 2:
        raise ValueError(f"Matched pairs need an even n, not {len(eta)}.")
    is_first = rng.binomial(1, special.expit(eta[::2] - eta[1::2]))
    return {"y": np.column_stack([is_first, 1 - is_first]).ravel(), "pair": np.arange(len(eta)) // 2 + 1}


def _competing_risks(eta: Floats, rng: np.random.Generator) -> dict[str, Array]:
    """Draw cause 1 with the cumulative incidence 1 - (1 - (1 - e^-t) / 2)^exp(eta) (Fine and Gray 1999).

    The other rows get cause 2, at an exponential time. Censoring is exponential, and independent of eta.
    """
    # By inversion: 1 - e^-t, which reaches 1 on the rows that never have cause 1.
    reached = -2 * np.expm1(-rng.exponential(np.exp(-eta)))
    is_first, other = reached < 1, rng.exponential(size=len(eta))
    failure = np.where(is_first, -np.log1p(-np.where(is_first, reached, 0.0)), other)
    censoring = rng.exponential(_MEAN_FOLLOW_UP, len(eta))
    return {"time": np.minimum(failure, censoring), "status": (failure <= censoring) * (2 - is_first)}


GAUSSIAN = Outcome("gaussian", _linear, has_errors=True)
_BINOMIAL = Outcome("binomial", _logistic)
_POISSON = Outcome("poisson", _poisson)
_COX = Outcome("cox", _proportional_hazards, "Surv(time, event) ~ .")
_MATCHED = Outcome("matched", _matched_pairs)
_FINE_GRAY = Outcome("finegray", _competing_risks, "Surv(time, status) ~ .")
_MULTINOMIAL = Outcome("multinomial", _multinomial)
_ORDINAL = Outcome("ordinal", _ordinal)
_MULTIVARIATE = Outcome(
    "multivariate", _several, "y1 + y2 + y3 ~ .", has_errors=True, loadings=(1, 0.5, -0.25)
)
# Those that the user may choose: they have one coefficient a column.
_CHOSEN = GAUSSIAN, _BINOMIAL, _POISSON, _ORDINAL, _MULTIVARIATE, _COX, _MATCHED, _FINE_GRAY
OUTCOMES = {outcome.name: outcome for outcome in _CHOSEN}


def independent(columns: Floats, rng: np.random.Generator) -> None:
    """Leave the columns independent, as in Case 1."""


def common_factor(columns: Floats, rng: np.random.Generator) -> None:
    """Make X4 a factor that all columns share, as in Case 2.

    Every other column has the correlation 1/sqrt(2) with X4, and 1/2 with each of the rest.
    """
    factor = columns[3].copy()
    columns += factor
    columns /= sqrt(2)
    columns[3] = factor


def common_factor_but_x5(columns: Floats, rng: np.random.Generator) -> None:
    """Correlate the columns as in Case 2, but leave X5 independent of them. This is Case 3."""
    x5 = columns[4].copy()
    common_factor(columns, rng)
    columns[4] = x5


def four_uniform(columns: Floats, rng: np.random.Generator) -> None:
    """Make X1 to X4 uniform with a variance of 1, as in Case 1 of the four-class problem."""
    columns[:4] = rng.uniform(-sqrt(3), sqrt(3), size=columns[:4].shape)


_X5_LOADINGS = sqrt(2 / 3) * np.array([-1.0, 1.0, -1.0, 1.0])


def four_uniform_masked_by_x5(columns: Floats, rng: np.random.Generator) -> None:
    """Add multiples of X5 to four uniform columns, as in Case 2 of the four-class problem."""
    four_uniform(columns, rng)
    columns[4:] *= sqrt(3)
    columns[:4] += np.outer(_X5_LOADINGS, columns[4])


def autoregressive(rho: float) -> Correlate:
    """Return the rule that gives columns i and j the correlation rho^|i - j|."""

    def correlate(columns: Floats, rng: np.random.Generator) -> None:
        columns[1:] *= sqrt(1 - rho**2)
        for previous, column in zip(columns[:-1], columns[1:], strict=True):
            column += rho * previous

    return correlate


def blocks(rho: float, size: int) -> Correlate:
    """Return the rule that gives the correlation `rho` to all pairs within each block of `size` columns."""

    def correlate(columns: Floats, rng: np.random.Generator) -> None:
        columns *= sqrt(1 - rho)
        for start in range(0, len(columns), size):
            columns[start : start + size] += sqrt(rho) * rng.standard_normal(columns.shape[1])

    return correlate


@dataclass(frozen=True)
class TrueModel:
    """The model that a data set is drawn from, and its default number of rows."""

    outcome: Outcome
    correlate: Correlate
    coef: Floats  # of the leading columns: (columns,), or (columns, classes or responses)
    intercept: float = 0.0
    n: int = 400


def _three_cases(
    name: str,
    outcome: Outcome,
    case1: list[float],
    case3: list[float],
    intercept: float,
    sizes: tuple[int, ...],
) -> dict[str, TrueModel]:
    """Return the models for Cases 1 to 3, by name. Case 2 has the first four coefficients of Case 3."""
    cases = [(independent, case1), (common_factor, case3[:4]), (common_factor_but_x5, case3)]
    return {
        f"{name}{number}": TrueModel(outcome, correlate, outcome.coefficients(np.array(coef)), intercept, n)
        for number, ((correlate, coef), n) in enumerate(zip(cases, sizes, strict=True), start=1)
    }


_LOGISTIC_1 = [1.2439, -1.3416, -1.3500, -1.7971, -1.5810, -1.5967]
_LOGISTIC_3 = [4, 4, 4, -6 * sqrt(2), 4 / 3]
_POISSON_1 = [-0.5423, 0.5314, -0.5012, -0.4850, -0.4133, 0.5234]
_POISSON_3 = [0.6, 0.6, 0.6, -0.9 * sqrt(2), 0.15]
_LINEAR_3 = [5, 5, 5, -15 * sqrt(2) / 2, 1]
_FOUR_CLASSES = 5 / sqrt(3) * np.array([[-1, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1], [1, 0, 0, -1]])

NAMED = {
    **_three_cases("logistic", _BINOMIAL, _LOGISTIC_1, _LOGISTIC_3, 0.0, (400, 400, 400)),
    **_three_cases("poisson", _POISSON, _POISSON_1, _POISSON_3, 5.0, (200, 200, 200)),
    **_three_cases("linear", GAUSSIAN, _LOGISTIC_1, _LINEAR_3, 0.0, (400, 400, 70)),
    **_three_cases("cox", _COX, _LOGISTIC_1, _LOGISTIC_3, 0.0, (400, 400, 400)),
    **_three_cases("matched", _MATCHED, _LOGISTIC_1, _LOGISTIC_3, 0.0, (400, 400, 400)),
    **_three_cases("competing", _FINE_GRAY, _LOGISTIC_1, _LOGISTIC_3, 0.0, (400, 400, 400)),
    **_three_cases("ordinal", _ORDINAL, _LOGISTIC_1, _LOGISTIC_3, 0.0, (400, 400, 400)),
    **_three_cases("multivariate", _MULTIVARIATE, _LOGISTIC_1, _LINEAR_3, 0.0, (400, 400, 70)),
    "multiclass1": TrueModel(_MULTINOMIAL, four_uniform, _FOUR_CLASSES),
    # The classes depend on the unmasked columns, so X5 enters to cancel its share of the first four.
    "multiclass2": TrueModel(
        _MULTINOMIAL, four_uniform_masked_by_x5, np.vstack([_FOUR_CLASSES, -_X5_LOADINGS @ _FOUR_CLASSES])
    ),
}
