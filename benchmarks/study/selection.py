"""What the defaults select: on the paper's designs, on noise, and on designs they were not developed on."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import smisis
from benchmarks.study.methods import DEFAULTS
from benchmarks.study.peers import ABESS
from benchmarks.study.runner import Runner
from benchmarks.study.simulation import Simulation, named
from benchmarks.study.tables import recovery, summary, table, verdict
from smisis.datasets import simulate

_RECOVERY_TARGETS = [
    *((named(f"{model}{case}"), 0.98, 0.93) for model in ("logistic", "poisson") for case in (1, 2, 3)),
    (named("linear3"), 0.97, 0.80),
    (named("logistic2", p=100_000, measures_fit=False), 0.95, 0.90),
]
_EMPTY_TARGET = 0.9
_NOISE_ROWS = 200
_PEER_SHARE = 0.3

Response = Callable[[np.random.Generator, int], np.ndarray]


def _alternating(count: int, size: float, spacing: int) -> dict[str, float]:
    return {f"x{1 + k * spacing}": size * (-1) ** k for k in range(count)}


def _own(name: str, design: str, family: str = "gaussian", **options: Any) -> Simulation:
    return Simulation(name, partial(simulate, design, family=family, **options), family)


def _noise_with(response: Response, rng: int) -> pd.DataFrame:
    generator = np.random.default_rng(rng)
    frame = simulate("independent", n=_NOISE_ROWS, rng=generator)
    frame["y"] = response(generator, _NOISE_ROWS)
    return frame


def _noise(name: str, family: Any, response: Response) -> Simulation:
    return Simulation(f"noise: {name}", partial(_noise_with, response), family)


def _equicorrelated(rng: int) -> pd.DataFrame:
    """Correlation 0.5 between all columns: Case 2 without its factor, and a response of its own."""
    generator = np.random.default_rng(rng)
    frame = simulate("linear2", n=200, p=1001, rng=generator).drop(columns="x4")
    true = [f"x{j}" for j in range(11, 16)]
    frame["y"] = frame[true].sum(axis=1) + generator.standard_normal(len(frame))
    frame.attrs = {"support": true}
    return frame


_RESPONSES: dict[str, Response] = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t(2)": lambda rng, n: rng.standard_t(2, n),
    "two classes": lambda rng, n: rng.integers(2, size=n),
    "four classes": lambda rng, n: rng.integers(4, size=n),
    "Poisson(3)": lambda rng, n: rng.poisson(3, n),
    "geometric": lambda rng, n: rng.negative_binomial(1, 0.25, n),
    "gamma(2)": lambda rng, n: rng.gamma(2, size=n),
    "Wald(1, 2)": lambda rng, n: rng.wald(1, 2, n),
    "Poisson-gamma": lambda rng, n: rng.gamma(2 * rng.poisson(2, n)),
}
_NOISE = [
    *(
        _noise(f"{label}, {response}", family, _RESPONSES[response])
        for label, family, response in (
            ("Gaussian", smisis.Gaussian(), "normal"),
            ("Binomial", smisis.Binomial(), "two classes"),
            ("Poisson", smisis.Poisson(), "Poisson(3)"),
            ("NegativeBinomial", smisis.NegativeBinomial(alpha=1), "geometric"),
            ("Gamma", "gamma", "gamma(2)"),
            ("Gamma with log link", smisis.Gamma(smisis.links.Log()), "gamma(2)"),
            ("InverseGaussian", smisis.InverseGaussian, "Wald(1, 2)"),
            ("Tweedie(1.5)", smisis.Tweedie(var_power=1.5), "Poisson-gamma"),
            ("Huber", smisis.Huber(), "normal"),
            ("Huber", smisis.Huber(), "t(2)"),
            ("LAD", smisis.LAD(), "normal"),
            ("LAD", smisis.LAD(), "t(2)"),
            ("Quantile(0.25)", smisis.Quantile(0.25), "normal"),
            ("Hinge", smisis.Hinge(), "two classes"),
            ("Hinge", smisis.Hinge(), "four classes"),
            ("ExponentialLoss", smisis.ExponentialLoss(), "two classes"),
            ("Multinomial", smisis.Multinomial(), "four classes"),
        )
    ),
    _own("noise: Cox, 30% censored", "independent", "cox", n=_NOISE_ROWS),
]
_OVERDISPERSED = _noise("Poisson, geometric", smisis.Poisson(), _RESPONSES["geometric"])
_WEAK = _own("weak signals", "autoregressive", n=400, p=2000, coef=_alternating(10, 0.25, 200))
_MANY = _own("many signals", "independent", n=1000, p=10_000, coef=_alternating(50, 0.5, 200))
_UNSEEN = [
    _own(
        "linear, AR(0.8), 6 of ±0.6, n = 200", "autoregressive", n=200, rho=0.8, coef=_alternating(6, 0.6, 3)
    ),
    _own(
        "logistic, AR(0.7), 5 of ±1.2, n = 400",
        "autoregressive",
        "binomial",
        rho=0.7,
        coef=_alternating(5, 1.2, 7),
    ),
    _own(
        "Poisson, blocks of 0.7, 6 of ±0.35, n = 200",
        "block",
        "poisson",
        n=200,
        rho=0.7,
        coef=_alternating(6, 0.35, 5),
    ),
    Simulation("linear, all correlations 0.5, 5 of 1, n = 200", _equicorrelated, "gaussian"),
    _own(
        "logistic, 10% events, 4 of ±1.2, n = 400",
        "independent",
        "binomial",
        coef={"Intercept": -3.8, **_alternating(4, 1.2, 1)},
    ),
    _own("logistic, 3 of ±2, n = 100", "independent", "binomial", n=100, coef=_alternating(3, 2, 1)),
]


def _found(draws: pd.DataFrame) -> float:
    return draws["found"].sum() / draws["true"].sum()


def _false(draws: pd.DataFrame) -> float:
    return 1 - draws["found"].sum() / draws["size"].sum()


def _target_rows(run: Runner) -> Iterator[list[str]]:
    for design, least_all, least_exact in _RECOVERY_TARGETS:
        draws = run(design, DEFAULTS)
        met = draws["all"].mean() >= least_all and draws["exact"].mean() >= least_exact
        yield [
            design.name,
            "all / exact",
            f"{least_all:.2f} / {least_exact:.2f}",
            recovery(draws),
            verdict(met),
        ]
    draws = run(_WEAK, DEFAULTS)
    found, false = _found(draws), _false(draws)
    met = found >= 0.75 and false <= 0.06
    yield [_WEAK.name, "found / false", "0.75 / 0.06", f"{found:.3f} / {false:.3f}", verdict(met)]
    draws = run(_MANY, DEFAULTS)
    found, false = _found(draws), _false(draws)
    met = found >= 0.95 and not draws["unconverged"].any()  # reaching the cap on rounds counts as unconverged
    yield [_MANY.name, "found / false", "0.95 / none set", f"{found:.3f} / {false:.3f}", verdict(met)]
    for design in _NOISE:
        empty = run(design, DEFAULTS)["exact"].mean()
        yield [design.name, "empty", f"{_EMPTY_TARGET:.2f}", f"{empty:.2f}", verdict(empty >= _EMPTY_TARGET)]
    warned = run(_OVERDISPERSED, DEFAULTS)["points_to_negative_binomial"].mean()
    yield [
        _OVERDISPERSED.name,
        "note names `NegativeBinomial`",
        "1.00",
        f"{warned:.2f}",
        verdict(warned == 1),
    ]


def selection_tables(run: Runner) -> Iterator[str]:
    yield table("Selection", ["design", "measure", "target", "defaults", ""], _target_rows(run))
    rows = [
        [
            design.name,
            label,
            len(draws),
            recovery(draws),
            f"{_found(draws):.2f}",
            f"{_false(draws):.2f}",
            summary(draws, "size"),
        ]
        for design in _UNSEEN
        for label, draws in (("defaults", run(design, DEFAULTS)), ("abess", run(design, ABESS, _PEER_SHARE)))
    ]
    yield table("Other designs", ["design", "method", "draws", "all / exact", "found", "false", "size"], rows)
