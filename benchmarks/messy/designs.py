"""Simulated data, each with one flaw. The first four of 2,000 columns matter, with alternating signs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter
from scipy.special import expit

import smisis

Generator = np.random.Generator
ROWS, COLUMNS = 300, 2000
TRUE = {"x1", "x2", "x3", "x4"}


@dataclass(frozen=True)
class Flawed:
    y: np.ndarray
    x: np.ndarray
    family: Any = "gaussian"
    weights: np.ndarray | None = None
    remedy: dict[str, Any] = field(default_factory=dict)  # the option that the user must pass

    def fit(self, *, remedied: bool = True, **options: Any) -> smisis.ISISResults:
        remedy = self.remedy if remedied else {}
        model = smisis.ISIS(self.y, self.x, self.family, var_weights=self.weights, **remedy)
        return model.fit(n_jobs=1, progress=False, **options)


def _normal(rng: Generator, rows: int = ROWS) -> np.ndarray:
    return rng.normal(size=(rows, COLUMNS))


def _effect(x: np.ndarray, per_sd: float) -> np.ndarray:
    true = x[:, :4]
    return (true - true.mean(axis=0)) @ (per_sd * (-1.0) ** np.arange(4) / true.std(axis=0))


def _respond(rng: Generator, eta: np.ndarray, family: str, noise: float = 1.0) -> np.ndarray:
    if family == "binomial":
        return (rng.logistic(size=len(eta)) < eta).astype(int)
    if family == "poisson":
        return rng.poisson(np.exp(1 + eta))
    if family == "cox":
        time, censoring = rng.exponential(np.exp(-eta)), rng.exponential(5, len(eta))
        return np.column_stack([np.minimum(time, censoring), time < censoring])
    if family == "multinomial":
        return (np.outer(eta, [-1, 0, 1]) + rng.gumbel(size=(len(eta), 3))).argmax(axis=1)
    return rng.normal(eta, noise)


def clean(rng: Generator, family: str, size: float) -> Flawed:
    x = _normal(rng)
    return Flawed(_respond(rng, _effect(x, size), family), x, family)


def gamma_mixed_counts(rng: Generator, family: str, size: float, alpha: float) -> Flawed:
    x = _normal(rng)
    mean = np.exp(2.5 + _effect(x, size))
    return Flawed(rng.negative_binomial(1 / alpha, 1 / (1 + alpha * mean)), x, family)


def extra_zeros(rng: Generator) -> Flawed:
    x = _normal(rng)
    return Flawed(
        np.where(rng.random(ROWS) < 0.3, 0, _respond(rng, 1 + _effect(x, 0.45), "poisson")), x, "poisson"
    )


def tight_counts(rng: Generator) -> Flawed:
    x = _normal(rng)
    return Flawed(np.rint(rng.normal(np.exp(3 + _effect(x, 0.04)), 1.2)), x, "poisson")


def beta_shares(rng: Generator, size: float, precision: float, trials: int = 0) -> Flawed:
    x = _normal(rng)
    mean = expit(_effect(x, size))
    share = rng.beta(precision * mean, precision * (1 - mean))
    successes = rng.binomial(trials, share)
    return Flawed(np.column_stack([successes, trials - successes]) if trials else share, x, "binomial")


def noisy_samples(rng: Generator) -> Flawed:
    sd = rng.lognormal(0, 0.5, ROWS)
    x = sd[:, None] * _normal(rng)
    return Flawed(rng.normal(_effect(x, 1.2), sd), x)


def variance_by_a_term(rng: Generator) -> Flawed:
    x = _normal(rng)
    return Flawed(rng.normal(_effect(x, 1.0), np.exp(0.6 * x[:, 0])), x)


def skewed(rng: Generator) -> Flawed:
    x = np.exp(_normal(rng))
    return Flawed(_effect(x, 1.8) + rng.lognormal(size=ROWS), x)


def skewed_weighted_classes(rng: Generator) -> Flawed:
    x = np.exp(1.2 * _normal(rng))
    return Flawed(_respond(rng, _effect(x, 3), "binomial"), x, "binomial", rng.uniform(0.5, 2, ROWS))


def heavy_tails(rng: Generator) -> Flawed:
    x = rng.standard_t(3, (ROWS, COLUMNS))
    return Flawed(_effect(x, 1.2) + rng.standard_t(3, ROWS), x)


def rare_variants(rng: Generator) -> Flawed:
    frequency = np.where(np.arange(COLUMNS) < 4, 0.3, rng.uniform(0.002, 0.02, COLUMNS))
    x = rng.binomial(2, frequency, (ROWS, COLUMNS)).astype(float)
    return Flawed(_effect(x, 1.2) + rng.lognormal(size=ROWS), x)


def outliers(
    rng: Generator, count: int, jump: float, stretch: float = 1, family: str = "gaussian", size: float = 0.5
) -> Flawed:
    data, rows = clean(rng, family, size), rng.choice(ROWS, count, replace=False)
    data.y[rows] += jump
    data.x[rows] *= stretch
    return data


def outlying_cell(rng: Generator) -> Flawed:
    data = clean(rng, "gaussian", 0.5)
    data.x[rng.integers(ROWS), 0] = 100
    return data


def survey_weights(rng: Generator, family: str, size: float) -> Flawed:
    data = clean(rng, family, size)
    return Flawed(data.y, data.x, family, rng.lognormal(0, 0.8, ROWS))


def large_weights(rng: Generator) -> Flawed:
    data = clean(rng, "binomial", 1.4)
    return Flawed(data.y, data.x, "binomial", np.full(ROWS, 50.0))


def balancing_weights(rng: Generator) -> Flawed:
    x = _normal(rng, 2 * ROWS)
    y = _respond(rng, _effect(x, 1.3) - 3.5, "binomial")
    return Flawed(y, x, "binomial", len(y) / (2 * np.bincount(y))[y])


def visits(
    rng: Generator, family: str, size: float, subjects: int, each: int | None, between: float = 1.0
) -> Flawed:
    """Without a number of visits for `each` subject, the groups are uneven and their rows shuffled."""
    sizes = rng.geometric(0.3, subjects) if each is None else np.full(subjects, each)
    subject = np.repeat(np.arange(subjects), sizes)
    subject = rng.permutation(subject) if each is None else subject
    x = 0.9 * _normal(rng, subjects)[subject] + 0.44 * _normal(rng, len(subject))
    eta = _effect(x, size) + rng.normal(0, between, subjects)[subject]
    return Flawed(_respond(rng, eta, family, noise=0.5), x, family, remedy={"groups": subject})


def stacked_imputations(rng: Generator) -> Flawed:
    data, origin = clean(rng, "gaussian", 0.9), np.tile(np.arange(120), 3)
    is_missing = rng.random((120, COLUMNS)) < 0.1
    x = np.where(is_missing[origin], _normal(rng, len(origin)), data.x[origin])
    return Flawed(data.y[origin], x, remedy={"groups": origin})


def time_series(rng: Generator, family: str, size: float, noise: float = 1.0) -> Flawed:
    series = lfilter([0.6], [1, -0.8], rng.normal(size=(ROWS + 30, COLUMNS + 1)), axis=0)[30:]
    eta = _effect(series, size) + noise * series[:, -1]
    return Flawed(_respond(rng, eta, family, noise=0), series[:, :-1], family, remedy={"cov_type": "HAC"})


def batches(rng: Generator) -> Flawed:
    hidden = rng.normal(size=(ROWS, 3))
    x = _normal(rng) + hidden @ rng.normal(0, 0.6, (3, COLUMNS))
    return Flawed(rng.normal(_effect(x, 0.8) + hidden.sum(axis=1)), x, remedy={"latent": "auto"})


def ancestry(rng: Generator) -> Flawed:
    """Balding and Nichols' model, with Fst = 0.1."""
    ancestral, origin = rng.uniform(0.15, 0.85, COLUMNS), rng.integers(3, size=2 * ROWS)
    drifted = rng.beta(9 * ancestral, 9 * (1 - ancestral), (3, COLUMNS))
    x = rng.binomial(2, drifted[origin]).astype(float)
    return Flawed(rng.normal(_effect(x, 0.4) + 1.5 * origin), x, remedy={"latent": "auto"})


def opposite_pairs(rng: Generator) -> Flawed:
    x = _normal(rng)
    x[:, 1:4:2] = 0.95 * x[:, 0:4:2] + 0.312 * x[:, 1:4:2]
    return Flawed(rng.normal(_effect(x, 2.0)), x)


def curves(rng: Generator) -> Flawed:
    x = _normal(rng)
    first, second, third, fourth = x.T[:4]
    mean = 0.6 * (first**2 + fourth) + 1.2 * np.cos(2 * second) - abs(third)
    return Flawed(rng.normal(mean), x, remedy={"smooth": True})


Designs = dict[str, Callable[[Generator], Flawed]]

DEVELOPMENT: Designs = {
    "clean, least squares": partial(clean, family="gaussian", size=0.5),
    "clean, Poisson": partial(clean, family="poisson", size=0.25),
    "clean, logistic": partial(clean, family="binomial", size=1.4),
    "overdispersed counts": partial(gamma_mixed_counts, family="poisson", size=0.5, alpha=0.7),
    "30% extra zeros": extra_zeros,
    "negative binomial, alpha 3": partial(gamma_mixed_counts, family="negative_binomial", size=0.9, alpha=3),
    "negative binomial, alpha 0.05": partial(
        gamma_mixed_counts, family="negative_binomial", size=0.18, alpha=0.05
    ),
    "beta-binomial": partial(beta_shares, size=0.5, precision=5, trials=40),
    "proportions": partial(beta_shares, size=0.2, precision=30),
    "noisy samples": noisy_samples,
    "log-normal columns and errors": skewed,
    "rare variants, log-normal errors": rare_variants,
    "one bad sample": partial(outliers, count=1, jump=15, stretch=8),
    "one typo in the response": partial(outliers, count=1, jump=100),
    "one outlying cell in a true column": outlying_cell,
    "log-normal columns, weighted classes": skewed_weighted_classes,
    "survey weights": partial(survey_weights, family="gaussian", size=0.7),
    "class-balancing weights": balancing_weights,
    "all weights 50": large_weights,
    "repeated measures": partial(visits, family="gaussian", size=0.9, subjects=100, each=4),
    "repeated classes": partial(visits, family="binomial", size=2, subjects=200, each=3, between=2.5),
    "time series": partial(time_series, family="gaussian", size=1.0),
    "time series of counts": partial(time_series, family="poisson", size=0.5, noise=0.4),
    "batches": batches,
    "ancestry": ancestry,
    "opposite pairs": opposite_pairs,
    "curves": curves,
}
OTHERS: Designs = {
    "underdispersed counts": tight_counts,
    "variance that grows with a term": variance_by_a_term,
    "t(3) columns and errors": heavy_tails,
    "three bad samples": partial(outliers, count=3, jump=15, stretch=8),
    "five typos": partial(outliers, count=5, jump=40),
    "one typo in a count": partial(outliers, count=1, jump=500, family="poisson", size=0.25),
    "survey weights, Poisson": partial(survey_weights, family="poisson", size=0.35),
    "uneven, shuffled groups": partial(visits, family="gaussian", size=1.0, subjects=150, each=None),
    "repeated counts": partial(visits, family="poisson", size=0.5, subjects=150, each=3, between=0.5),
    "repeated times to an event": partial(visits, family="cox", size=0.9, subjects=150, each=3),
    "repeated three classes": partial(
        visits, family="multinomial", size=1.5, subjects=200, each=3, between=1.5
    ),
    "stacked imputations": stacked_imputations,
}
