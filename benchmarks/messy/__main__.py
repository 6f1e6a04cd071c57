"""Print the tables of docs/messy-data.md."""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from benchmarks.messy.designs import DEVELOPMENT, OTHERS, TRUE, Flawed
from smisis._core.search.diagnostics.examination import Examination
from smisis.datasets import simulate

Measures = dict[str, float]
_DESIGNS = DEVELOPMENT | OTHERS
_PAPER = {"logistic": "binomial", "poisson": "poisson", "linear": "gaussian", "cox": "cox"}
# Fewer resamples than the defaults, to afford more draws. The guarantees hold for any number.
_SPLITS, _PAIRS = 4, 4
_RESAMPLED = (
    "overdispersed counts",
    "beta-binomial",
    "noisy samples",
    "log-normal columns and errors",
    "one bad sample",
    "class-balancing weights",
    "repeated measures",
    "time series",
    "batches",
    "curves",
)


def _watched(fit: Callable[[], smisis.ISISResults]) -> tuple[set[str], bool]:
    """The selection, and whether the fit warned about the data."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        selected = set(fit().selected)
    return selected, any(issubclass(each.category, ValueWarning) for each in caught)


def selection(name: str, seed: int) -> Measures:
    data = _DESIGNS[name](np.random.default_rng(seed))
    selected, warned = _watched(data.fit)
    measures = {"found": len(selected & TRUE) / len(TRUE), "false": len(selected - TRUE), "warned": warned}
    if data.remedy:
        selected, warned = _watched(partial(data.fit, remedied=False))
        measures |= {"false without the option": len(selected - TRUE), "warned without it": warned}
    return measures


def clean(name: str, seed: int) -> Measures:
    """False alarms, and the time of a fit over that of one with no check at all."""
    data, seconds = simulate(name, rng=seed), [np.inf, np.inf]
    fit = partial(smisis.isis, data.attrs["formula"], data, _PAPER[name[:-1]], n_jobs=1)
    warned = _watched(fit)[1]
    for checks in (0, 1, 0, 1):
        with nullcontext() if checks else mock.patch.object(Examination, "checks", []):
            start = time.process_time()
            fit(cov_type=None if checks else "nonrobust")
            seconds[checks] = min(seconds[checks], time.process_time() - start)
    return {"warned": warned, "time with checks over without": seconds[1] / seconds[0]}


def resampling(name: str, seed: int) -> Measures:
    data = _DESIGNS[name](np.random.default_rng(seed))
    res = data.fit()
    pvalues = res.split_inference(n_repeats=_SPLITS, rng=seed, n_jobs=1).pvalues
    significant = {term for term in pvalues.index[pvalues <= 0.05] if term.startswith("x")}
    stable = set(res.stability(n_pairs=_PAIRS, rng=seed, n_jobs=1).selected)
    return {
        "split error": bool(significant - TRUE),
        "split power": len(significant & TRUE) / len(TRUE),
        "false stable": len(stable - TRUE),
        "true stable": len(stable & TRUE) / len(TRUE),
    }


def leakage(name: str, seed: int) -> Measures:
    """The response comes from another draw, so no honest estimate beats the null model."""
    data, other = (_DESIGNS[name](rng) for rng in np.random.default_rng(seed).spawn(2))
    unrelated, ratios = Flawed(other.y, data.x, data.family, other.weights, data.remedy), {}
    for label, remedied in {"deviance over the null model's": True, "without the option": False}.items():
        if remedied or data.remedy:
            scores = unrelated.fit(remedied=remedied).cross_validate(rng=seed, n_jobs=1).scores
            ratios[label] = scores.loc["deviance", "estimate"] / scores.loc["deviance", "null"]
    return ratios


_PARTS = {
    "development": (selection, list(DEVELOPMENT), 1),
    "others": (selection, list(OTHERS), 1),
    "clean": (clean, [f"{model}{case}" for model in _PAPER for case in (1, 2, 3)], 1),
    "resampling": (resampling, _RESAMPLED, 0.5),
    "leakage": (
        leakage,
        ("overdispersed counts", "one bad sample", "repeated measures", "time series"),
        0.25,
    ),
}


def _table(part: str, names: list[str], seeds: range) -> Iterator[str]:
    measure = _PARTS[part][0]
    means = {
        name: pd.DataFrame([measure(name, seed) for seed in seeds], dtype=float).mean() for name in names
    }
    table = pd.DataFrame(means.values(), index=list(means))
    yield f"\n### {part}, {len(seeds)} draws\n"
    yield f"| design | {' | '.join(table)} |\n{'|---' * (table.shape[1] + 1)}|"
    for name, row in table.iterrows():
        yield f"| {name} | {' | '.join('' if np.isnan(value) else f'{value:.2f}' for value in row)} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.messy", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=list(_PARTS), help="the parts to run")
    parser.add_argument(
        "--designs", nargs="+", default=[""], metavar="TEXT", help="those with it in the name"
    )
    parser.add_argument("--draws", type=int, default=40, help="a design; slow parts take a share (40)")
    parser.add_argument("--seed", type=int, default=70_000, help="of the first draw (70000)")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for part in args.only:
        _, names, share = _PARTS[part]
        if names := [name for name in names if any(text in name for text in args.designs)]:
            seeds = range(args.seed, args.seed + max(round(share * args.draws), 1))
            print(*_table(part, names, seeds), sep="\n", flush=True)


if __name__ == "__main__":
    main()
