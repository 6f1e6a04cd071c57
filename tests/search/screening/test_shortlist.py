"""The best d from the scores and a few exact fits are the best d of fitting every column."""

import numpy as np
import pytest

import smisis

N, P = 150, 1200


def columns(kind, rng):
    shape = N, P
    match kind:
        case "normal":
            return rng.normal(size=shape)
        case "cauchy":
            return rng.standard_cauchy(shape)
        case "lognormal":
            return np.exp(2 * rng.normal(size=shape))
        case "rare":
            return (rng.random(shape) < rng.uniform(0.005, 0.1, P)).astype(float)
        case "correlated":
            return rng.normal(size=(N, 1)) + 10 ** rng.uniform(-4, -1, P) * rng.normal(size=shape)
    X = rng.normal(size=shape)
    X[rng.integers(0, N, P), np.arange(P)] *= 10 ** rng.uniform(0, 5, P)
    return X


def response(family, X, rng):
    standardized = (X[:, :6] - np.median(X[:, :6], axis=0)) / (np.abs(X[:, :6]).mean(axis=0) + 1e-9)
    eta = np.clip(standardized, -3, 3) @ [1, -0.8, 0.6, 0.5, -0.4, 0.3]
    match family:
        case "binomial" | "hinge":
            return (eta - 1 + rng.logistic(size=N) > 0).astype(int)
        case "poisson":
            return rng.poisson(np.exp(eta / 2))
        case "gamma":
            return rng.gamma(3, np.exp(eta / 4))
        case "cox":
            return np.c_[rng.exponential(np.exp(-eta)), rng.random(N) < 0.7]
        case "multinomial":
            return np.digitize(eta + rng.logistic(size=N), [-1, 1])
    return eta + rng.standard_t(3, N)


def assert_same_best(family, kind, seed):
    rng = np.random.default_rng(seed)
    X = columns(kind, rng)
    loss = smisis.Gamma(smisis.links.Log()) if family == "gamma" else family
    model = smisis.ISIS(response(family, X, rng), X, loss)
    for keep in (None, ["x1", "x2"]):
        full = model.screen(keep=keep).ranking
        for d in (3, 25):
            best = model.screen(keep=keep, d=d).ranking
            np.testing.assert_allclose(best.gain, full.gain[:d], rtol=1e-6, atol=1e-6)
            assert list(best.index) == list(full.index[:d])


@pytest.mark.parametrize("kind", ["normal", "cauchy", "lognormal", "rare", "correlated", "outliers"])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "gamma"])
def test_glms(family, kind):
    assert_same_best(family, kind, 0)


@pytest.mark.parametrize("kind", ["normal", "cauchy"])
@pytest.mark.parametrize("family", ["cox", "multinomial", "huber", "lad", "hinge"])
def test_other_losses(family, kind):
    assert_same_best(family, kind, 1)


def test_sis_screens_the_best_d():
    data = smisis.datasets.simulate("logistic1", p=500, rng=2)
    best = smisis.screen("y ~ .", data, "binomial").ranking.index[:16]
    assert set(smisis.sis("y ~ .", data, "binomial").screened) == set(best)
