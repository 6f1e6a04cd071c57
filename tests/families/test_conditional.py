"""The conditional likelihood of matched sets, against a sum over every choice of cases."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax
from scipy.stats import nchypergeom_fisher

from smisis._core.families import Sample
from smisis._core.families.conditional import ConditionalLogit


def objective(y, strata, frequency=None, weights=None, trials=None):
    ones = np.ones(len(y))
    frequency, weights = (ones if each is None else each for each in (frequency, weights))
    return ConditionalLogit()._objective(
        Sample(y, frequency, weights, 0 * ones, trials=trials, strata=strata)
    )


def enumerated(eta, y, design):
    choices = np.array(
        [np.isin(range(len(y)), chosen) for chosen in combinations(range(len(y)), int(y.sum()))]
    )
    chances, totals = softmax(choices @ eta), choices @ design.T
    mean = chances @ totals
    return (
        logsumexp(choices @ eta) - y @ eta,
        mean - design @ y,
        (totals - mean).T * chances @ (totals - mean),
    )


@pytest.mark.parametrize("spread", [0.0, 1.0, 8.0, 300.0])
def test_loss_and_derivatives_for_any_numbers_of_cases(spread):
    rng = np.random.default_rng(0)
    shapes = [(size, cases) for size in range(1, 10) for cases in range(size + 1)]
    order = rng.permutation(sum(size for size, _ in shapes))
    y = np.concatenate([1.0 * (np.arange(size) < cases) for size, cases in shapes])[order]
    strata = np.repeat(np.arange(len(shapes)), [size for size, _ in shapes])[order]
    weights, shared, own = (
        rng.uniform(0.5, 2, len(shapes)),
        rng.normal(size=(2, len(y))),
        rng.normal(size=(2, 1, len(y))),
    )
    etas = spread * rng.normal(size=(2, 1, len(y))) + 50.0 * strata
    for points in (etas, etas[:1]):
        found = objective(y, strata, weights=weights[strata]).expand(points, shared, own, np.arange(2))
        for fit in range(2):
            eta, design = points[min(fit, len(points) - 1), 0], np.vstack([shared, own[fit]])
            by_set = [
                enumerated(eta[strata == at], y[strata == at], design[:, strata == at])
                for at in range(len(shapes))
            ]
            for part, values in zip(found, zip(*by_set, strict=True), strict=True):
                assert_allclose(
                    part[min(fit, len(part) - 1)], np.tensordot(weights, values, 1), rtol=1e-9, atol=1e-8
                )


@pytest.mark.parametrize("as_rows", [False, True])
@pytest.mark.parametrize(("sizes", "cases"), [((700, 1300), (400, 350)), ((40, 3000), (3, 9))])
def test_a_large_table_has_fishers_noncentral_distribution(sizes, cases, as_rows):
    sizes, cases, x = np.array(sizes, float), np.array(cases, float), np.array([1.0, 0.0])
    loss = objective(cases / sizes, np.zeros(2, int), trials=sizes)
    if as_rows:
        counts = np.r_[cases, sizes - cases].astype(int)
        loss, x = (
            objective(np.repeat([1.0, 1, 0, 0], counts), np.zeros(counts.sum(), int)),
            np.repeat([*x, *x], counts),
        )
    law, null = (
        nchypergeom_fisher(sizes.sum(), sizes[0], cases.sum(), odds) for odds in (np.exp(0.9), np.exp(0.8))
    )
    value, gradient, hessian = loss.expand_one(0.9 * x[None], x[None])
    expected = null.logpmf(cases[0]) - law.logpmf(cases[0]), law.mean() - cases[0], law.var()
    assert_allclose([value - loss.value(0.8 * x[None]), gradient[0], hessian[0, 0]], expected, rtol=1e-6)
