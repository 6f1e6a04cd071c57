"""The designs: how each draws its data, and what is measured of a fit to them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import log_expit

import smisis
from benchmarks.messy.designs import DEVELOPMENT as FLAWED
from benchmarks.messy.designs import TRUE
from benchmarks.posterior.designs import PLANTED
from benchmarks.prediction import sets
from benchmarks.prediction.scoring import folds
from smisis.datasets import simulate

Generator = np.random.Generator
Columns = Callable[[Generator, int, int], np.ndarray]
_TEST_ROWS = 1000
_SCREENED = 20
_EXPRESSION = ("SRBCT RMS", "gse4335 ER", "gse4335 grade", "vdv metastasis")


@dataclass(frozen=True)
class Data:
    y: np.ndarray
    x: np.ndarray
    family: str
    true: frozenset[str] = frozenset()
    test: tuple[np.ndarray, np.ndarray] | None = None  # classes and columns of held-out rows
    options: dict[str, Any] = field(default_factory=dict)
    weights: np.ndarray | None = None

    def fit(self, **options: Any) -> smisis.ISISResults:
        model = smisis.ISIS(self.y, self.x, self.family, var_weights=self.weights)
        return model.fit(rng=0, n_jobs=1, progress=False, **self.options, **options)


class Outcome(NamedTuple):
    answer: object  # a fit has changed if this has
    measures: dict[str, tuple[float, float]]  # each a sum and a count, which are pooled over the draws


class Design(NamedTuple):
    draw: Callable[[int], Data]
    measure: Callable[[Data], Outcome]
    draws: int


def _names(positions: Any) -> frozenset[str]:
    return frozenset(f"x{at + 1}" for at in positions)


# What is measured


def _recovery(data: Data, selected: list[str]) -> dict[str, tuple[float, float]]:
    return {
        "found": (len(data.true.intersection(selected)), len(data.true)),
        "false terms": (len(set(selected) - data.true), 1),
        "exact": (data.true == set(selected), 1),
    }


def selection(data: Data) -> Outcome:
    res = data.fit()
    outliers = res.diagnostics().loc["wild rows", "figure"]
    measures = {"rounds": (len(res.history), 1), "outliers": (outliers, 1)}
    return Outcome(sorted(res.selected), _recovery(data, res.selected) | measures)


def screening(data: Data) -> Outcome:
    """`data.true` holds the best columns of an exhaustive screen."""
    best = _ranked(data, _SCREENED)
    return Outcome(sorted(best), {"missed": (len(data.true.difference(best)), 1)})


def _ranked(data: Data, d: int | None) -> list[str]:
    return list(smisis.ISIS(data.y, data.x, data.family).screen(d=d, n_jobs=1, progress=False).ranking.index)


def prediction(data: Data, **options: Any) -> Outcome:
    res, (y, x) = data.fit(**options), data.test
    margins = np.asarray(res.predict(x, which="linear")) * (2 * y - 1)
    log_loss = -log_expit(margins).mean()
    measures = {
        "log-loss": (log_loss, 1),
        "error rate": (np.mean(margins < 0) + np.mean(margins == 0) / 2, 1),
        "terms": (len(res.selected), 1),
    }
    if data.true and not options:
        measures |= _recovery(data, res.selected)
    return Outcome([sorted(res.selected), round(log_loss, 6)], measures)


def posterior(data: Data) -> Outcome:
    answer = data.fit().posterior(0, n_jobs=1, progress=False)
    found, inclusion = answer.credible_sets(), answer.inclusion
    errors = inclusion.sub(pd.Series(1.0, sorted(data.true)), fill_value=0)
    measures = {
        "coverage": (sum(not data.true.isdisjoint(members) for members in found), len(found)),
        "power": (len(data.true & {term for members in found for term in members}), len(data.true)),
        "set size": (sum(map(len, found)), len(found)),
        "Brier score": ((errors**2).sum(), 1),
        "false probability": (inclusion[~inclusion.index.isin(data.true)].sum(), 1),
    }
    return Outcome(sorted(map(sorted, found)), measures)


# How the data are drawn


def _normal(rng: Generator, n: int, p: int) -> np.ndarray:
    return rng.normal(size=(n, p))


def _autoregressive(rho: float, rng: Generator, n: int, p: int) -> np.ndarray:
    steps = _normal(rng, n, p)
    steps[:, 1:] *= np.sqrt(1 - rho**2)
    return lfilter([1], [1, -rho], steps)


def _log_normal(rng: Generator, n: int, p: int) -> np.ndarray:
    return np.exp(_normal(rng, n, p)) - np.exp(0.5)


def _rare(rng: Generator, n: int, p: int) -> np.ndarray:
    """Carriers of variants: 5% of the rows in the first ten columns, and 0.5% to 5% in the rest."""
    frequency = np.where(np.arange(p) < 10, 0.05, rng.uniform(0.005, 0.05, p))
    return (rng.random((n, p)) < frequency).astype(float)


def _respond(rng: Generator, eta: np.ndarray, family: str) -> np.ndarray:
    if family == "binomial":
        return (rng.logistic(size=len(eta)) < eta).astype(int)
    if family == "poisson":
        return rng.poisson(np.exp(eta.clip(max=8)))
    return rng.normal(eta)


def _sparse(
    seed: int,
    *,
    n: int,
    count: int,
    size: float,
    p: int = 1000,
    family: str = "gaussian",
    columns: Columns = _normal,
    spacing: int = 1,
    intercept: float = 0.0,
    signs: tuple[int, ...] = (1, -1),
    test_rows: int = 0,
    **options: Any,
) -> Data:
    """`count` effects of one `size`, `spacing` columns apart, whose `signs` repeat."""
    rng, true = np.random.default_rng(seed), spacing * np.arange(count)
    x = columns(rng, n + test_rows, p)
    y = _respond(rng, intercept + x[:, true] @ (size * np.resize(signs, count)), family)
    return Data(y[:n], x[:n], family, _names(true), (y[n:], x[n:]), options)


def _paper(name: str, family: str, n: int, seed: int) -> Data:
    frame = simulate(name, n=n, rng=seed)
    x = frame.drop(columns="y").to_numpy()
    return Data(frame["y"].to_numpy(), x, family, frozenset(frame.attrs["support"]))


def _flawed(name: str, seed: int) -> Data:
    data = FLAWED[name](np.random.default_rng(seed))
    return Data(data.y, data.x, data.family, frozenset(TRUE), weights=data.weights)


def _screened_in_full(draw: Callable[[int], Data], seed: int) -> Data:
    data = draw(seed)
    return Data(data.y, data.x, data.family, frozenset(_ranked(data, None)[:_SCREENED]))


def _mixture(rng: Generator, n: int, p: int) -> np.ndarray:
    """A tenth of the rows vary 15 times as much as the rest."""
    return _normal(rng, n, p) * np.where(np.arange(n) % 10, 1, 15)[:, None]


def _grouped(seed: int, *, width: int, count: int, size: float, rho: float, family: str) -> Data:
    """Forty groups on 100 rows. The sum of each of the first `count` has an effect of `size` a deviation."""
    rng = np.random.default_rng(seed)
    shared = np.repeat(_normal(rng, 100, 40), width, axis=1)
    x = np.sqrt(rho) * shared + np.sqrt(1 - rho) * _normal(rng, 100, 40 * width)
    eta = size * x[:, : count * width].sum(axis=1) / np.sqrt(width * (1 + rho * (width - 1)))
    groups = {f"set{at}": sorted(_names(range(at * width, (at + 1) * width))) for at in range(40)}
    true = frozenset(list(groups)[:count])
    return Data(_respond(rng, eta, family), x, family, true, options={"term_groups": groups})


def _modules(seed: int) -> Data:
    """Two hidden factors decide the class. Each is measured by 20 of 500 columns, with as much noise."""
    rng = np.random.default_rng(seed)
    factors, x = _normal(rng, 60 + _TEST_ROWS, 2), _normal(rng, 60 + _TEST_ROWS, 500)
    x[:, :40] += np.repeat(factors, 20, axis=1)
    y = _respond(rng, factors @ [3.0, -3.0], "binomial")
    return Data(y[:60], x[:60], "binomial", test=(y[60:], x[60:]))


@cache
def _real(name: str) -> sets.Data:
    return sets.Data.of(sets.DEVELOPMENT[name]())


def _expression(seed: int) -> Data:
    """The two-class sets take turns. Two fifths of the rows are held out."""
    data = _real(_EXPRESSION[seed % len(_EXPRESSION)])
    is_test = folds(data, seed) < 2
    return Data(data.y[~is_test], data.x[~is_test], "binomial", test=(data.y[is_test], data.x[is_test]))


def _planted_on_srbct(seed: int) -> Data:
    draw = PLANTED["expression, 83 rows"].draw(np.random.default_rng(seed))
    return Data(draw.y, draw.x, draw.family, _names(draw.true))


_classes = partial(_sparse, family="binomial")
_held_out = partial(_classes, test_rows=_TEST_ROWS)
_skewed_classes = partial(_classes, n=150, p=2000, count=4, size=1.0, columns=_log_normal)
_skewed_counts = partial(_sparse, n=150, p=2000, count=4, size=0.2, columns=_log_normal, family="poisson")
_rare_variants = partial(
    _classes, n=400, p=2000, count=4, size=2.5, columns=_rare, intercept=-2.5, signs=(1,)
)
_weak = partial(
    _sparse, n=400, p=2000, count=10, size=0.25, spacing=200, columns=partial(_autoregressive, 0.5)
)
_correlated = partial(_sparse, n=200, count=6, size=0.6, spacing=3, columns=partial(_autoregressive, 0.8))
_linked = partial(
    _sparse, n=200, p=500, count=4, size=0.35, spacing=120, columns=partial(_autoregressive, 0.95)
)
_predict, _signature = partial(prediction, tune="predict"), partial(prediction, tune="cv")


def _weighted(weighted: range) -> Callable[[int], Data]:
    return partial(_sparse, n=200, count=5, size=0.284, penalty_factor=dict.fromkeys(_names(weighted), 0.5))


DESIGNS = {
    "screen of skewed classes": Design(partial(_screened_in_full, _skewed_classes), screening, 100),
    "screen of rare variants": Design(partial(_screened_in_full, _rare_variants), screening, 100),
    "skewed classes": Design(_skewed_classes, selection, 100),
    "skewed counts": Design(_skewed_counts, selection, 100),
    "rare variants": Design(_rare_variants, selection, 100),
    "12 rare variants": Design(partial(_rare_variants, n=1000, count=12, intercept=-3.5), selection, 40),
    "rare variants, paper": Design(partial(_rare_variants, preset="paper"), selection, 30),
    "linear 3, n = 70": Design(partial(_paper, "linear3", "gaussian", 70), selection, 300),
    "linear 3, n = 50": Design(partial(_paper, "linear3", "gaussian", 50), selection, 300),
    "logistic 3": Design(partial(_paper, "logistic3", "binomial", 400), selection, 100),
    "linear, n = 40": Design(partial(_sparse, n=40, p=5000, count=4, size=2.0), selection, 300),
    "linear, n = 30": Design(partial(_sparse, n=30, p=20_000, count=2, size=2.0), selection, 100),
    "linear, n = 25": Design(partial(_sparse, n=25, p=200, count=2, size=1.5), selection, 300),
    "correlated": Design(_correlated, selection, 200),
    "weak": Design(_weak, selection, 300),
    "20 effects": Design(partial(_sparse, n=120, count=20, size=1.0), selection, 60),
    "50 effects": Design(partial(_sparse, n=600, p=2000, count=50, size=0.5), selection, 20),
    "30 effects, wide": Design(partial(_sparse, n=600, p=50_000, count=30, size=0.5), selection, 6),
    "220 effects": Design(partial(_sparse, n=2000, p=600, count=220, size=0.5), selection, 2),
    "right penalty factors": Design(_weighted(range(20)), selection, 100),
    "wrong penalty factors": Design(_weighted(range(980, 1000)), selection, 100),
    "groups of 60": Design(
        partial(_grouped, width=60, count=2, size=0.8, rho=0.3, family="gaussian"), selection, 60
    ),
    "groups of 20": Design(
        partial(_grouped, width=20, count=2, size=2.0, rho=0.0, family="gaussian"), selection, 60
    ),
    "groups of 8, classes": Design(
        partial(_grouped, width=8, count=2, size=3.0, rho=0.3, family="binomial"), selection, 60
    ),
    "noisy samples": Design(partial(_flawed, "noisy samples"), selection, 40),
    "one typo": Design(partial(_flawed, "one typo in the response"), selection, 40),
    "long tails": Design(partial(_flawed, "log-normal columns and errors"), selection, 60),
    "a subpopulation": Design(partial(_sparse, n=300, count=4, size=0.15, columns=_mixture), selection, 60),
    "skewed, weighted classes": Design(
        partial(_flawed, "log-normal columns, weighted classes"), selection, 40
    ),
    "nearly separated": Design(partial(_held_out, n=80, count=3, size=5.0), prediction, 100),
    "logistic, n = 50": Design(partial(_held_out, n=50, count=2, size=2.0), prediction, 200),
    "expression": Design(_expression, prediction, 200),
    "posterior, SRBCT": Design(_planted_on_srbct, posterior, 60),
    "posterior, AR(0.95)": Design(_linked, posterior, 60),
    "posterior, noise": Design(partial(_linked, count=0), posterior, 30),
    "expression, predict": Design(_expression, _predict, 60),
    "sparse, predict": Design(partial(_held_out, n=200, count=3, size=2.0), _predict, 20),
    "skewed, predict": Design(partial(_held_out, n=60, count=3, size=1.0, columns=_log_normal), _predict, 40),
    "modules, cv": Design(_modules, _signature, 40),
    "expression, cv": Design(_expression, _signature, 60),
}
