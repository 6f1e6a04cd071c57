"""What each constant of smisis/_constants.py earns: the defaults with that one taken out."""

from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.messy.designs import DEVELOPMENT, TRUE
from benchmarks.study.methods import DEFAULTS, Fit, Method, Task
from benchmarks.study.runner import Runner
from benchmarks.study.selection import FEW_ROWS, MANY, WEAK
from benchmarks.study.simulation import named
from benchmarks.study.tables import false_share, found_share, summary, table
from smisis import _constants

_LINEAR, _LOGISTIC = named("linear3"), named("logistic3")
# The change, and the designs on which it should show.
_OF_THE_SEARCH: list[tuple[dict[str, Any], list[Any]]] = [
    ({"NEAR_MISSES_PER_RECRUIT": 0}, [FEW_ROWS]),
    ({"STEP": 8}, [_LINEAR, _LOGISTIC]),
    ({"STEP_SHARE": 0}, [MANY]),
    ({"PATIENCE": 1}, [_LOGISTIC, WEAK]),
    ({"PATIENCE_PER_LUCK": 0}, [_LINEAR]),
    ({"RESTARTS": False}, [WEAK]),
    ({"LAMBDA_RATIO": 1.3}, [_LOGISTIC, WEAK]),
    ({"FIRST_LEVEL": 0.1}, [_LINEAR, _LOGISTIC]),
    ({"BORDERLINE_REACH": -99}, [WEAK]),
    ({"BORDERLINE_REACH": 99}, [_LINEAR, _LOGISTIC]),
    ({"LEVEL_POWER": 1}, [WEAK]),
    ({"LEVEL_HEAD_START": 999}, [WEAK]),
    ({"CONTRADICTION_LEVEL": 1.0}, [_LINEAR, WEAK]),
]
_OF_THE_CHECKS = [
    ({"CONTRADICTION_LEVEL": 0.0}, "noisy samples"),
    ({"CLIPPED_SHARE": 0.0}, "log-normal columns, weighted classes"),
    ({"WILD_SHARE": 1e9}, "one typo in the response"),
]
_SLOW_SHARE = 0.03


def _fit_with(change: dict[str, Any], task: Task) -> Fit:
    with mock.patch.multiple(_constants, **change):
        return DEFAULTS.fit(task)


def _label(change: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in change.items())


def _search_rows(run: Runner) -> Iterator[list[str]]:
    for change, designs in _OF_THE_SEARCH:
        for design in designs:
            methods = DEFAULTS, Method(_label(change), partial(_fit_with, change))
            cells = [
                f"{summary(draws, 'exact')}, {found_share(draws):.3f}, {false_share(draws):.3f}, "
                f"{draws['seconds'].median():.2f}"
                for draws in (run(design, method, _SLOW_SHARE if design is MANY else 1) for method in methods)
            ]
            yield [f"`{_label(change)}`", design.name, *cells]


def _on_messy_data(name: str, seeds: range) -> str:
    found = [set(DEVELOPMENT[name](np.random.default_rng(seed)).fit().selected) for seed in seeds]
    true, false = np.mean([(len(each & TRUE) / len(TRUE), len(each - TRUE)) for each in found], axis=0)
    return f"{true:.2f}, {false:.2f}"


def _check_rows(seeds: range) -> Iterator[list[str]]:
    for change, name in _OF_THE_CHECKS:
        with mock.patch.multiple(_constants, **change):
            changed = _on_messy_data(name, seeds)
        yield [f"`{_label(change)}`", name, _on_messy_data(name, seeds), changed]


def constant_tables(run: Runner) -> Iterator[str]:
    header = ["change", "design", "defaults", "changed"]
    yield table("Constants: exact, found, false, seconds", header, _search_rows(run))
    seeds = range(run.seed, run.seed + max(run.draws // 2, 1))
    yield table("Constants: found, false terms a fit", header, _check_rows(seeds))
