"""Information criteria: a model's deviance plus a price for its terms. Lower is better."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from math import inf, lgamma, log, sqrt

from scipy.special import betaincinv, ndtri

from smisis._screening import Fit, Problem


class Criterion(ABC):
    name: str

    @abstractmethod
    def price(self, judge: Problem, fit: Fit) -> float: ...

    def __call__(self, judge: Problem, fit: Fit, value: float | None = None) -> float:
        """Of the unpenalized `fit`, or of another fit to its terms whose loss is `value`."""
        if fit.terms and judge.terms.df(fit.terms) > judge.sample.count - 2:
            return inf  # a saturated model fits anything
        return float(judge.deviance(fit.value if value is None else value)) + self.price(judge, fit)


def _parameters(judge: Problem, fit: Fit) -> int:
    return (judge.terms.df(fit.terms) - judge.terms.df(())) * judge.objective.width


class AIC(Criterion):
    name = "aic"

    def price(self, judge: Problem, fit: Fit) -> float:
        return 2.0 * _parameters(judge, fit)


class BIC(Criterion):
    name = "bic"

    def price(self, judge: Problem, fit: Fit) -> float:
        return log(max(judge.sample.information, 2.0)) * _parameters(judge, fit)


@dataclass(frozen=True)
class EBIC(BIC):
    """Chen and Chen (2008), counting all candidate terms and not just the screened ones."""

    gamma: float = 1.0
    name = "ebic"

    def price(self, judge: Problem, fit: Fit) -> float:
        size = len(fit.terms)
        p = max(judge.design.n_candidates, size)
        models = lgamma(p + 1) - lgamma(size + 1) - lgamma(p - size + 1)
        return super().price(judge, fit) + 2 * self.gamma * models


class Adaptive(Criterion):
    """An EBIC whose strictness falls as borderline terms accumulate.

    A term's price is the deviance that the luckiest of p useless terms gains with a small probability. Terms
    far above that bar say nothing of what lies just under it. Many terms near the bar do: they show that
    effects of that size are common here, so the bar comes down, as in a false-discovery rule.
    """

    name = "adaptive"

    FIRST_LEVEL = 0.02
    # A term is borderline in full up to the first of these standard errors above the bar, and not at all
    # from the second.
    BORDERLINE = (1.0, 2.1)

    def level(self, borderline: float) -> float:
        """The number of useless terms expected to pass the bar. One borderline term may be a fluke, so it
        starts slowly; later it grows by 0.02 a term, as a false discovery rate of 2% allows."""
        return self.FIRST_LEVEL * (1 + min(borderline**2, 10 + borderline))

    def first_price(self, judge: Problem) -> float:
        n, tail = judge.sample.count, self.FIRST_LEVEL / max(judge.design.n_candidates, 1)
        return _critical_deviance(tail, judge.objective.width, n, max(n - judge.terms.df(()) - 1, 1))

    def price(self, judge: Problem, fit: Fit) -> float:
        if not fit.terms:
            return 0.0
        p, n, width = max(judge.design.n_candidates, 1), judge.sample.count, judge.objective.width
        bar = _critical_z(self.FIRST_LEVEL / p)
        near, far = self.BORDERLINE
        used, borderline, total = judge.terms.df(()), 0.0, 0.0
        df = [judge.terms[term].df for term in fit.terms]
        strength = map(_as_z, judge.wald_statistics(fit), [columns * width for columns in df])
        for z, columns in sorted(zip(strength, df, strict=True), reverse=True):
            used += columns
            tail = self.level(round(borderline, 1)) / p
            total += _critical_deviance(tail, columns * width, n, n - used)
            borderline += min(max((bar + far - z) / (far - near), 0.0), 1.0)
        return total


@lru_cache(maxsize=4096)
def _critical_deviance(tail: float, df: int, n: float, spare: float) -> float:
    """The upper quantile of n log(RSS0 / RSS1) for normal errors, which tends to chi-squared's as n grows.

    Unlike that limit it rises as the spare degrees of freedom run out, where chance fits well.
    """
    return -n * log(max(betaincinv(spare / 2, df / 2, tail), 1e-300)) if df else 0.0


@lru_cache(maxsize=64)
def _critical_z(tail: float) -> float:
    return -float(ndtri(tail / 2))


def _as_z(statistic: float, df: int) -> float:
    """About the size of a normal deviate that is as unlikely (Fisher's square root approximation)."""
    return sqrt(max(statistic, 0.0)) - sqrt(max(df - 1.0, 0.0)) * 0.6
