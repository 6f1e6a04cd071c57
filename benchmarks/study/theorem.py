"""Theorem 1's bound on Var1's false recruits, against their simulated frequency."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

import smisis
from benchmarks.study.methods import Fit, Method, Task
from benchmarks.study.runner import Runner
from benchmarks.study.simulation import Simulation, named
from benchmarks.study.tables import table
from smisis.datasets import simulate

_COUNTS = (1, 2, 3)
_SHARE = 4  # the bound is nearly attained on noise, so it takes more draws to check
_DESIGNS = (
    Simulation("noise", partial(simulate, "independent", n=100), "gaussian"),
    named("linear1", measures_fit=False),
)


def _fit(d: int, task: Task) -> Fit:
    res = smisis.sis("y ~ .", task.train, task.family, variant="var1", d=d, rng=task.rng, n_jobs=1)
    assert res.splits is not None
    true = task.train.attrs["support"]
    extras = {f"bound {r}": res.splits.bound(r, len(true)) for r in _COUNTS}
    extras["false recruits"] = len(set(res.splits.intersection.iloc[0]) - set(true))
    return Fit(pd.DataFrame(res.params), extras=extras)


def _against_bound(draws: pd.DataFrame, r: int) -> str:
    share, bound = (draws["false recruits"] >= r).mean(), draws[f"bound {r}"].iloc[0]
    error = (share * (1 - share) / len(draws)) ** 0.5
    return f"{share:.3f} ± {error:.3f} ({f'{bound:.2g}' if bound < 1 else 'vacuous'})"


def theorem_tables(run: Runner) -> Iterator[str]:
    rows = []
    for design in _DESIGNS:
        for d in (15, 30):
            draws = run(design, Method(f"var1 bound d={d}", partial(_fit, d)), _SHARE)
            rows.append([design.name, d, len(draws), *(_against_bound(draws, r) for r in _COUNTS)])
    yield table("Theorem 1", ["design", "d", "draws", *(f"r = {r}" for r in _COUNTS)], rows)
