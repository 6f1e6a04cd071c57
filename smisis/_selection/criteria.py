"""Information criteria: a model's deviance plus a price for each of its terms. Lower is better."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from math import inf, log, sqrt

from scipy.special import ndtri

from smisis import _constants as constants
from smisis._screening import Fit, Problem


class Criterion(ABC):
    """The `problem` of each method is a likelihood, and the `fit` one of its own."""

    name: str

    @abstractmethod
    def prices(self, problem: Problem, fit: Fit, statistics: list[float] | None = None) -> list[float]:
        """In the order of the fit's terms, whose own `statistics` are by default Wald's."""

    def __call__(self, problem: Problem, fit: Fit, value: float | None = None) -> float:
        """Of the unpenalized `fit`, or of another fit to its terms whose loss is `value`."""
        if fit.terms and problem.terms.df(fit.terms) > problem.sample.count - 2:
            return inf  # a saturated model fits anything
        deviance = problem.evidence.deviance(fit.value if value is None else value)
        return float(deviance) + sum(self.prices(problem, fit))


def _per_coefficient(problem: Problem, fit: Fit, price: float) -> list[float]:
    return [price * problem.objective.width * problem.terms[term].df for term in fit.terms]


class AIC(Criterion):
    name = "aic"

    def prices(self, problem: Problem, fit: Fit, statistics: list[float] | None = None) -> list[float]:
        return _per_coefficient(problem, fit, 2.0)


class BIC(Criterion):
    name = "bic"

    def prices(self, problem: Problem, fit: Fit, statistics: list[float] | None = None) -> list[float]:
        return _per_coefficient(problem, fit, log(max(problem.sample.information, 2.0)))


@dataclass(frozen=True)
class EBIC(BIC):
    """Chen and Chen (2008), counting all candidate terms and not just the screened ones."""

    gamma: float = 1.0
    name = "ebic"

    def prices(self, problem: Problem, fit: Fit, statistics: list[float] | None = None) -> list[float]:
        size = len(fit.terms)
        p = max(problem.design.n_candidates, size)
        log_models = sum(log((p - k) / (k + 1)) for k in range(size))
        return [price + 2 * self.gamma * log_models / size for price in super().prices(problem, fit)]


class Adaptive(Criterion):
    """An EBIC whose strictness falls as borderline terms accumulate.

    A term's price is the deviance that the luckiest of p useless terms gains with a small probability. Terms
    far above that bar say nothing of what lies just under it. Many terms near the bar do: they show that
    effects of that size are common here, so the bar comes down, as in a false-discovery rule.
    """

    name = "adaptive"

    def prices(self, problem: Problem, fit: Fit, statistics: list[float] | None = None) -> list[float]:
        if not fit.terms:
            return []
        evidence, p = problem.evidence, max(problem.design.n_candidates, 1)
        clear = _critical_z(constants.FIRST_LEVEL / p) + constants.BORDERLINE_REACH
        df = [problem.terms[term].df for term in fit.terms]
        strength = list(
            map(_as_z, statistics or evidence.wald_statistics(fit), [each * evidence.width for each in df])
        )
        prices, model_df, borderline = [0.0] * len(df), problem.terms.df(()), 0.0
        for at in sorted(range(len(df)), key=strength.__getitem__, reverse=True):
            model_df += df[at]
            prices[at] = evidence.price(_level(round(borderline, 1)) / p, df[at], model_df)
            borderline += min(max(clear - strength[at], 0.0), 1.0)
        return prices


def _level(borderline: float) -> float:
    """The number of useless terms expected to pass the bar."""
    growth = min(borderline**constants.LEVEL_POWER, constants.LEVEL_HEAD_START + borderline)
    return constants.FIRST_LEVEL * (1 + growth)


@lru_cache(maxsize=64)
def _critical_z(tail: float) -> float:
    return -float(ndtri(tail / 2))


def _as_z(statistic: float, df: int) -> float:
    """About the size of a normal deviate that is as unlikely (Fisher's square root approximation)."""
    return sqrt(max(statistic, 0.0)) - sqrt(max(df - 1.0, 0.0))
