"""On problems small enough to weigh every model, with the marginal likelihoods worked out independently."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import comb, expit, logsumexp, softmax
from statsmodels.duration.hazard_regression import PHReg

import smisis

LEVELS = range(5)


def columns(n, p, seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    x[:, 1], x[:, 3] = x[:, 0] + 0.3 * x[:, 1], x[:, 2] + 0.6 * x[:, 3]
    return pd.DataFrame(x).add_prefix("x"), rng


def standardized(block, weights):
    block = block - weights @ block / weights.sum()
    return block @ np.linalg.inv(np.linalg.cholesky(block.T * weights @ block / weights.sum())).T


def enumerated(terms, log_marginal, levels=LEVELS):
    """The probability of each model, under the documented prior."""
    models = [model for size in range(len(terms) + 1) for model in combinations(terms, size)]
    logs = [
        logsumexp([log_marginal(model, 3 * 2**level) - level * np.log(2) for level in levels])
        - len(model) * np.log(2)
        - np.log(comb(len(terms), len(model)))
        for model in models
    ]
    return dict(zip(models, softmax(logs), strict=True))


def assert_matches(posterior, exact, tolerance):
    names = max(exact, key=len)
    expected = [sum(chance for model, chance in exact.items() if name in model) for name in names]
    assert sum(0.15 < chance < 0.85 for chance in expected) >= 2, "the case must be a doubtful one"
    assert posterior.inclusion[list(names)].tolist() == pytest.approx(expected, abs=tolerance)
    table, sets = posterior.summary(0.8).table, posterior.credible_sets(0.8)
    held = [sum(chance for model, chance in exact.items() if {*model} & {*names}) for names in sets]
    assert sets and table["probability"].tolist() == pytest.approx(held, abs=tolerance)


@pytest.mark.parametrize("has_factor", [False, True])
def test_least_squares_with_kept_terms_and_frequencies(has_factor):
    x, rng = columns(40, 7, seed=3)
    weights, age, group = rng.integers(1, 3, 40), rng.normal(size=40), rng.integers(0, 3, 40)
    y = (0.6 * x.x0 + 0.3 * x.x2 + age + 0.5 * (group == 1) + rng.normal(size=40)).to_numpy()
    blocks = {name: standardized(x[[name]].to_numpy(), weights) for name in x}
    if has_factor:
        blocks["C(group)"] = standardized(np.eye(3)[group, 1:], weights)
    rows, n = np.repeat(np.arange(40), weights), weights.sum()
    free = np.linalg.svd(np.column_stack([np.ones(n), age[rows]]))[0][:, 2:]

    def log_marginal(model, width):
        design = free.T @ np.column_stack([np.zeros(40), *(blocks[name] for name in model)])[rows]
        spread, left = np.eye(n - 2) + width**2 / n * design @ design.T, free.T @ y[rows]
        return -(np.linalg.slogdet(spread)[1] + (n - 2) * np.log(left @ np.linalg.solve(spread, left))) / 2

    formula, data = f"y ~ {' + '.join(blocks)} + age", x.assign(y=y, age=age, group=group)
    res = smisis.isis(formula, data, keep="age", freq_weights=weights, cov_type="nonrobust")
    assert_matches(res.posterior(0, n_sweeps=250), enumerated(list(blocks), log_marginal), 0.035)


def laplace(expansion, n_flat, size, ridge):
    """`expansion` gives minus the log-likelihood, with its gradient and Hessian."""
    ridges = np.r_[np.zeros(n_flat), np.full(size - n_flat, ridge)]

    def cost(coef):
        value, gradient, _ = expansion(coef)
        return value + ridges @ coef**2 / 2, gradient + ridges * coef

    mode = minimize(cost, np.zeros(size), jac=True, method="L-BFGS-B")
    hessian = expansion(mode.x)[2] + np.diag(ridges)
    return -mode.fun - (np.linalg.slogdet(hessian)[1] - (size - n_flat) * np.log(ridge)) / 2


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_glm_with_an_offset(family, monkeypatch):
    monkeypatch.setattr("smisis._core.inference.sampler.gibbs._MOST_WEIGHED", 2)  # so that terms are left out
    x, rng = columns(120, 5, seed=1)
    offset, is_binary = rng.normal(size=120) / 3, family == "binomial"
    eta = (0.45 * x.x0 + 0.15 * x.x2) * (2 if is_binary else 1) + offset
    y = rng.binomial(1, expit(eta)) if is_binary else rng.poisson(np.exp(eta))
    z = (x - x.mean()) / x.std(ddof=0)

    def log_marginal(model, width):
        design = np.column_stack([np.ones(120), z[list(model)]])

        def expansion(coef):
            eta = design @ coef + offset
            mean, total = (expit(eta), np.logaddexp(0, eta)) if is_binary else (np.exp(eta), np.exp(eta))
            variance = mean * (1 - mean) if is_binary else mean
            return (total - y * eta).sum(), design.T @ (mean - y), design.T * variance @ design

        information = 120 * y.var() if is_binary else y.sum()
        return laplace(expansion, 1, 1 + len(model), max(information / width**2, 1 / 25))

    res = smisis.isis("y ~ .", x.assign(y=y), family, offset=offset, cov_type="nonrobust")
    assert_matches(res.posterior(0, n_sweeps=250), enumerated(list(x), log_marginal, range(3)), 0.05)


def test_cox():
    x, rng = columns(50, 4, seed=5)
    time, event = rng.exponential(np.exp(-0.6 * x.x0 - 0.3 * x.x2)), rng.random(50) < 0.8
    z = (x - x.mean()) / x.std(ddof=0)

    def log_marginal(model, width):
        cox = PHReg(time, z[list(model) or ["x0"]], status=event)
        if not model:
            return cox.loglike(np.zeros(1))
        ridge = max(event.sum() / width**2, 1 / 25)
        return laplace(lambda b: (-cox.loglike(b), -cox.score(b), -cox.hessian(b)), 0, len(model), ridge)

    res = smisis.isis("Surv(time, event) ~ .", x.assign(time=time, event=event), "cox", cov_type="nonrobust")
    assert_matches(res.posterior(0, n_sweeps=150), enumerated(list(x), log_marginal, range(3)), 0.05)


def test_a_working_set_gives_what_all_columns_give(monkeypatch):
    x, rng = columns(80, 600, seed=2)
    res = smisis.ISIS(0.6 * x.x0 + 0.45 * x.x2 + rng.normal(size=80), x).fit()
    whole = res.posterior(0, n_sweeps=400).inclusion.head(5)
    monkeypatch.setattr("smisis._core.inference.sampler.model_space._MOST_COLUMNS", 40)
    part = res.posterior(0, n_sweeps=400)
    assert len(part.inclusion) < 100 and whole.between(0.1, 0.9).any()
    assert part.inclusion[whole.index].tolist() == pytest.approx(whole.tolist(), abs=0.04)
