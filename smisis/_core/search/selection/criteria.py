"""Information criteria: a model's deviance plus a price for each of its terms. Lower is better."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate
from math import exp, inf, log, sqrt

from scipy.special import ndtri

from smisis import _constants as constants
from smisis._core.design.favour import EVEN, Standing
from smisis._core.search.screening import Fit, Problem

_LEAST_LOG_ODDS = -100.0  # below which a tail's quantile is carried on as chi-squared's limit


class Criterion(ABC):
    """The `problem` of each method is a likelihood, and the `fit` one of its own."""

    name: str

    @abstractmethod
    def price(self, problem: Problem, df: int, standing: Standing) -> float:
        """Of a model's only term."""

    def price_of(self, problem: Problem, term: int) -> float:
        return self.price(problem, problem.terms[term].df, problem.design.favour.standing(term))

    def prices(self, problem: Problem, fit: Fit, statistics: list[float] | None = None) -> list[float]:
        """In the order of the fit's terms, whose own `statistics` are by default Wald's."""
        return [self.price_of(problem, term) for term in fit.terms]

    def __call__(self, problem: Problem, fit: Fit, value: float | None = None) -> float:
        """Of the unpenalized `fit`, or of another fit to its terms whose loss is `value`."""
        if fit.terms and problem.terms.df(fit.terms) > problem.sample.count - 2:
            return inf  # a saturated model fits anything
        deviance = problem.evidence.deviance(fit.value if value is None else value)
        return float(deviance) + sum(self.prices(problem, fit))


class AIC(Criterion):
    """A weight multiplies the z that a term needs, as it does in the penalty."""

    name = "aic"

    def price(self, problem: Problem, df: int, standing: Standing) -> float:
        return 2.0 * problem.objective.width * df * standing.relative**2


class BIC(Criterion):
    """Likewise."""

    name = "bic"

    def price(self, problem: Problem, df: int, standing: Standing) -> float:
        return log(max(problem.sample.information, 2.0)) * problem.objective.width * df * standing.relative**2


@dataclass(frozen=True)
class Carrying(BIC):
    """What a round carries on. BIC can ask more of a group or a favoured term than the `strict` criterion
    does, and must not then delete it."""

    strict: Criterion

    def price_of(self, problem: Problem, term: int) -> float:
        design = problem.design
        relative = design.favour.standing(term).relative
        own = self.price(problem, problem.terms[term].df, Standing(max(relative, 1.0)))
        return (
            min(own, self.strict.price_of(problem, term)) if relative < 1 or term in design.group_ids else own
        )


@dataclass(frozen=True)
class EBIC(Criterion):
    """Chen and Chen (2008), counting all candidate terms and not just the screened ones. Weights act on its
    prior, in which the models of one size are otherwise equally likely."""

    gamma: float = 1.0
    name = "ebic"

    def price(self, problem: Problem, df: int, standing: Standing, size: int = 1) -> float:
        log_models = _log_choose(max(problem.design.n_candidates, size), size)
        prior = 2 * self.gamma * log_models / size - 2 * self.gamma * standing.log_odds
        return BIC().price(problem, df, EVEN) + prior

    def prices(self, problem: Problem, fit: Fit, statistics: list[float] | None = None) -> list[float]:
        standing, size = problem.design.favour.standing, len(fit.terms)
        return [self.price(problem, problem.terms[term].df, standing(term), size) for term in fit.terms]


@lru_cache(maxsize=256)
def _log_choose(p: int, size: int) -> float:
    return sum(log((p - k) / (k + 1)) for k in range(size))


class Adaptive(Criterion):
    """An EBIC whose strictness falls as borderline terms accumulate.

    A term's price is the deviance that the luckiest of p useless terms gains with a small probability. Terms
    far above that bar say nothing of what lies just under it. Many terms near the bar do: they show that
    effects of that size are common here, so the bar comes down, as in a false-discovery rule. Weights
    share that probability out unevenly, as in a weighted Bonferroni test.

    The j-th term, if it is far above the bar, pays for the tail j / (p - j + 1) in place of 1 / p. Together
    k such terms then pay for the C(p, k) models of their size, as in EBIC, and not for p^k. Otherwise a model
    of many strong terms could lose to the empty one.
    """

    name = "adaptive"

    def price(self, problem: Problem, df: int, standing: Standing) -> float:
        return _critical(problem, constants.FIRST_LEVEL, df, problem.terms.df(()) + df, standing)

    def prices(self, problem: Problem, fit: Fit, statistics: list[float] | None = None) -> list[float]:
        if not fit.terms:
            return []
        evidence, standing = problem.evidence, problem.design.favour.standing
        p = max(problem.design.n_candidates, len(fit.terms))
        clear = _critical_z(constants.FIRST_LEVEL / p) + constants.BORDERLINE_REACH
        df = [problem.terms[term].df for term in fit.terms]
        strength = list(
            map(_as_z, statistics or evidence.wald_statistics(fit), [each * evidence.width for each in df])
        )
        prices, model_df, borderline = [0.0] * len(df), problem.terms.df(()), 0.0
        for n_stronger, at in enumerate(sorted(range(len(df)), key=strength.__getitem__, reverse=True)):
            model_df += df[at]
            own = min(max(clear - strength[at], 0.0), 1.0)
            level = max(
                _level(round(borderline, 1)), constants.FIRST_LEVEL * (1 + round((1 - own) * n_stronger, 1))
            )
            level *= p / (p - round(n_stronger - borderline))
            prices[at] = _critical(problem, level, df[at], model_df, standing(fit.terms[at]))
            borderline += own
        return prices


class Chance(Criterion):
    """Each term pays what the best of p useless terms gains about as often as not.

    This is Foster and George's (1994) risk inflation criterion, with the F quantile in place of 2 log p. It
    chooses no model: terms that beat it together show only that the search is getting somewhere.
    """

    name = "chance"

    def price(self, problem: Problem, df: int, standing: Standing) -> float:
        return _critical(problem, 1.0, df, problem.terms.df(()) + df, standing)

    def prices(self, problem: Problem, fit: Fit, statistics: list[float] | None = None) -> list[float]:
        df, standing = [problem.terms[term].df for term in fit.terms], problem.design.favour.standing
        model_df = list(accumulate(df, initial=problem.terms.df(())))[1:]
        return [
            _critical(problem, 1.0, own, total, standing(term))
            for term, own, total in zip(fit.terms, df, model_df, strict=True)
        ]


def _critical(problem: Problem, level: float, df: int, model_df: int, standing: Standing) -> float:
    log_odds = max(standing.log_odds, _LEAST_LOG_ODDS)
    tail = level / max(problem.design.n_candidates, 1) * exp(log_odds)
    return problem.evidence.price(tail, df, model_df) + 2 * (log_odds - standing.log_odds)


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
