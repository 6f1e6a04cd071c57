"""The folds' predictions for their own testing rows, gathered for the plots."""

from dataclasses import replace

import numpy as np

from smisis._core.families import Family
from smisis._core.inference.measures import falls, reported
from smisis._core.results.plots.held_out import HeldOut
from smisis._core.search.screening import Problem
from smisis._support.arrays import Floats, Indices


def standing(eta: Floats, train: Indices, test: Indices) -> Floats:
    """For each testing row, the share of training rows that score lower. Folds' own scales differ."""
    known = np.sort(eta[0, train])
    below, up_to = (np.searchsorted(known, eta[0, test], side) for side in ("left", "right"))
    return (below + up_to) / (2 * len(known))


def gather(
    problem: Problem, tests: list[Indices], etas: list[Floats], null_etas: list[Floats], risks: list[Floats]
) -> HeldOut:
    rows, family = np.concatenate(tests), problem.family
    sample = problem.sample.take(rows)
    linear, null = (reported(problem, np.concatenate(each, axis=1)) for each in (etas, null_etas))
    mean = family._mean(linear)
    if len(sample.levels) == 2:
        mean = mean if mean.ndim == 1 else mean[:, 1]
    gives_mean = not sample.levels or (
        type(family)._mean is not Family._mean and mean.ndim == 1 and ((mean >= 0) & (mean <= 1)).all()
    )
    sign, is_single = -1 if len(sample.levels) == 2 and falls(problem) else 1, linear.ndim == 1
    return HeldOut(
        response=problem.design.response.name,
        sample=replace(sample, frequency=sample.frequency / np.bincount(rows)[rows]),
        fold=np.repeat(np.arange(len(tests)), list(map(len, tests))),
        mean=mean if gives_mean else None,
        classes=family._classify(linear) if sample.levels else None,
        risk=np.concatenate(risks) if is_single else None,
        score=sign * linear if is_single else None,
        null_score=sign * null if is_single else None,
    )
