"""Error rates of split_inference, stability and cross_validate, beside the naive answers.

python benchmarks/inference.py [splitting] [stability] [validation] [--scale 5]
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedKFold

import smisis
from smisis.datasets import load_leukemia, simulate

LEVEL = 0.05
FIRST_SEED = 600_000
# Fewer resamples than the defaults, to afford more draws. The guarantees hold for any number.
N_REPEATS, N_PAIRS = 20, 10


class Case(NamedTuple):
    name: str
    draw: Callable[..., pd.DataFrame]
    family: str
    draws: int
    options: dict[str, Any] = {}
    rivals: bool = True


def named(design: str, draws: int) -> Case:
    family = {"logistic": "binomial", "poisson": "poisson", "linear": "gaussian"}[design[:-1]]
    return Case(design, partial(simulate, design), family, draws)


def shuffled_leukemia(rng: int) -> pd.DataFrame:
    data = load_leukemia()
    labels = data.pop(data.columns[0])
    return data.assign(y=np.random.default_rng(rng).permutation(labels == labels.iloc[0]).astype(int))


NOISE = partial(simulate, "independent", n=100)
COIN_FLIPS = partial(NOISE, family="binomial")
BLOCKS = partial(simulate, "block", n=200, rho=0.8, coef={"x1": 0.7, "x11": 0.7, "x21": 0.7})
LIBERAL = {"iterate": False, "tune": "bic", "d": 10}

SPLITTING = [
    Case("noise, linear", NOISE, "gaussian", 40),
    Case("noise, logistic, liberal", COIN_FLIPS, "binomial", 40, LIBERAL),
    named("logistic1", 30),
    named("logistic2", 15),
    named("logistic3", 15),
    named("poisson1", 10),
    named("poisson2", 10),
    named("poisson3", 10),
    named("linear1", 20),
    named("linear2", 20),
    named("linear3", 100),
    Case("blocks", BLOCKS, "gaussian", 20),
    Case("blocks, rivals=False", BLOCKS, "gaussian", 20, rivals=False),
]
STABILITY = [
    Case("noise, linear, liberal", NOISE, "gaussian", 20, LIBERAL),
    named("logistic3", 10),
    named("linear3", 20),
    Case("blocks", BLOCKS, "gaussian", 10),
]
VALIDATION = [
    Case("noise, logistic", COIN_FLIPS, "binomial", 30),
    Case("noise, logistic, liberal", COIN_FLIPS, "binomial", 30, LIBERAL),
    Case("shuffled leukemia, liberal", shuffled_leukemia, "binomial", 30, LIBERAL),
]


def splitting(case: Case, data: pd.DataFrame, result: Any, seed: int) -> dict[str, float]:
    truth = pd.Series(data.attrs["coef"], dtype=float)
    found = result.split_inference(n_repeats=N_REPEATS, rivals=case.rivals, rng=seed, n_jobs=1)
    ours = set(found.pvalues.index[found.pvalues <= LEVEL])
    naive = {term for term in result.selected if result.pvalues[term] <= LEVEL}
    limits = found.conf_int(LEVEL)
    return {
        "error": bool(ours - set(truth.index)),
        "naive error": bool(naive - set(truth.index)),
        "power": truth.index.isin(ours).mean() if len(truth) else np.nan,
        "coverage": truth.reindex(limits.index, fill_value=0.0).between(limits[0], limits[1]).all(),
    }


def stability(_: Case, data: pd.DataFrame, result: Any, seed: int) -> dict[str, float]:
    truth = set(data.attrs["support"])
    found = result.stability(n_pairs=N_PAIRS, rng=seed, n_jobs=1)
    return {
        "false stable": len(set(found.selected) - truth),
        "bound": found.bound,
        "true stable": len(set(found.selected) & truth) / len(truth) if truth else np.nan,
        "false in the fit": len(set(result.selected) - truth),
    }


def validation(case: Case, data: pd.DataFrame, result: Any, seed: int) -> dict[str, float]:
    folds = StratifiedKFold(5, shuffle=True, random_state=seed)
    scores = result.cross_validate(folds, rng=seed, n_jobs=1).scores
    ours, leaky = scores["estimate"], scores["null"]
    # The leak: only the coefficients are refitted, for terms that were chosen on all rows.
    if result.selected:
        spare = data.columns.drop(["y", *result.selected])[0]
        model = smisis.ISIS(data["y"], data[[*result.selected, spare]], case.family, keep=result.selected)
        leaky = model.fit().cross_validate(folds, n_jobs=1).scores["null"]
    return {
        "error": ours["error_rate"],
        "leaky error": leaky["error_rate"],
        "AUC": ours["auc"],
        "leaky AUC": leaky["auc"],
    }


STUDIES = {
    "splitting": (splitting, SPLITTING),
    "stability": (stability, STABILITY),
    "validation": (validation, VALIDATION),
}


def rows_of(study: str, scale: float) -> Iterator[str]:
    """A Markdown table of means over the draws, a line at a time."""
    measure, cases = STUDIES[study]
    for case in cases:
        started, outcomes, warned = time.process_time(), [], 0
        for seed in range(FIRST_SEED, FIRST_SEED + max(round(scale * case.draws), 1)):
            data = case.draw(rng=seed)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                result = smisis.ISIS.from_formula("y ~ .", data, case.family).fit(n_jobs=1, **case.options)
                outcomes.append(measure(case, data, result, seed))
            warned += bool(caught)
        means = pd.DataFrame(outcomes, dtype=float).mean()
        if case is cases[0]:
            yield f"\n| {study} | draws | {' | '.join(means.index)} | warned | CPU s |"
            yield "|---" * (len(means) + 4) + "|"
        cells = " | ".join("" if np.isnan(mean) else f"{mean:.3g}" for mean in means)
        yield f"| {case.name} | {len(outcomes)} | {cells} | {warned} | {time.process_time() - started:.0f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--scale", type=float, default=1.0, help="a factor on the number of draws")
    arguments = parser.parse_args()
    for unknown in set(arguments.studies) - set(STUDIES):
        parser.error(f"there is no study {unknown!r}")
    for study in arguments.studies or STUDIES:
        for row in rows_of(study, arguments.scale):
            print(row, flush=True)


if __name__ == "__main__":
    main()
