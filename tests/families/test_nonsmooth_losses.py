"""Non-smooth losses against exact linear and quadratic programs."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import linprog, minimize

import smisis

N = 80


def least_piecewise(design, target, above, below, l1=0.0):
    """The least sum of above * (target - design b)+ + below * (design b - target)+ + l1 * |b|."""
    n, size = design.shape
    l1 = np.broadcast_to(l1, size)
    equations = sparse.hstack([design, -design, sparse.eye(n), -sparse.eye(n)])
    return linprog(np.concatenate([l1, l1, above, below]), A_eq=equations, b_eq=target, method="highs").fun


def problem(name, rng, p=8):
    X = rng.normal(size=(N, p)) * rng.uniform(0.1, 10, p)
    X[:, -1] = rng.integers(0, 3, N)
    signal = X[:, 0] / X[:, 0].std() - X[:, 1] / X[:, 1].std() / 2
    weights = rng.uniform(0.5, 2, N)
    if name == "hinge":
        y = (2 * signal + rng.logistic(size=N) > 0).astype(float)
        return smisis.Hinge(), y, X, weights, (2 * y - 1, weights * y, weights * (1 - y))
    y = signal + rng.standard_t(2, N)
    if name == "lad":
        return smisis.LAD(), y, X, weights, (y, weights, weights)
    return smisis.Quantile(name), y, X, weights, (y, name * weights, (1 - name) * weights)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("name", ["lad", 0.1, 0.5, 0.8, "hinge"])
def test_gains(name, seed):
    family, y, X, weights, pieces = problem(name, np.random.default_rng(seed))
    for kept in ([], [0]):
        model = smisis.ISIS(y, X, family, var_weights=weights)
        gains = model.screen(keep=["x1"] if kept else None).ranking.gain
        base = least_piecewise(np.c_[np.ones(N), X[:, kept]], *pieces)
        for j in range(len(kept), X.shape[1]):
            expected = base - least_piecewise(np.c_[np.ones(N), X[:, [*kept, j]]], *pieces)
            assert gains[f"x{j + 1}"] == pytest.approx(expected, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("lam", [0.0, 0.03, 0.1])
@pytest.mark.parametrize("name", ["lad", 0.2, "hinge"])
def test_the_lasso_reaches_the_true_minimum(name, lam):
    family, y, X, weights, (target, above, below) = problem(name, np.random.default_rng(2))
    res = smisis.ISIS(y, X, family, var_weights=weights).fit(iterate=False, d=8, penalty="lasso", tune=lam)
    coef = res.params.reindex(["Intercept", *(f"x{j + 1}" for j in range(8))], fill_value=0).to_numpy()
    design = np.c_[np.ones(N), X]
    l1 = lam * weights.sum() * np.r_[0, np.sqrt(np.diag(np.cov(X.T, aweights=weights, ddof=0)))]
    shortfall = target - design @ coef
    reached = above @ shortfall.clip(0) - below @ shortfall.clip(None, 0) + l1 @ np.abs(coef)
    assert reached == pytest.approx(least_piecewise(design, target, above, below, l1), rel=1e-5)


def least_multiclass_hinge(y, X):
    """Lee, Lin and Wahba's loss with the paper's ridge, as a quadratic program in slack variables."""
    basis = null_space(np.ones((1, 3)))
    design = np.c_[np.ones(len(y)), (X - X.mean(axis=0)) / X.std(axis=0)]
    rows = np.array([np.kron(design[i], basis[k]) for i in range(len(y)) for k in range(3) if k != y[i]])
    size, slacks = rows.shape[1], len(rows)
    ridge = np.r_[0, 0, np.ones(size - 2), np.zeros(slacks)]
    linear, margins = np.r_[np.zeros(size), np.ones(slacks)], np.c_[-rows, np.eye(slacks)]
    return minimize(
        lambda v: (linear @ v + ridge @ v**2 / 2, linear + ridge * v),
        linear,
        jac=True,
        bounds=[(None, None)] * size + [(0, None)] * slacks,
        constraints={"type": "ineq", "fun": lambda v: margins @ v - 1, "jac": lambda v: margins},
        method="SLSQP",
        options={"ftol": 1e-11, "maxiter": 500},
    ).fun


def test_multiclass_hinge_gains():
    rng = np.random.default_rng(3)
    y = np.repeat([0, 1, 2], 10)
    X = rng.normal(size=(30, 3)) + np.c_[2.0 * (y == 0), 1.5 * (y == 1), np.zeros(30)]
    model = smisis.ISIS(y, X, smisis.Hinge())
    for kept in ([], [0]):
        gains = model.screen(keep=["x1"] if kept else None).ranking.gain
        base = least_multiclass_hinge(y, X[:, kept])
        for j in range(len(kept), 3):
            expected = base - least_multiclass_hinge(y, X[:, [*kept, j]])
            assert gains[f"x{j + 1}"] == pytest.approx(expected, rel=1e-4, abs=1e-6)


def test_hinge_still_ranks_when_the_majority_class_beats_every_column():
    rng = np.random.default_rng(4)
    y = np.arange(300) < 30
    X = rng.normal(size=(300, 40))
    X[:, 17] += 0.8 * y
    ranking = smisis.ISIS(y, X, smisis.Hinge()).screen().ranking
    assert ranking.gain.max() == 0
    assert ranking.index[0] == "x18"
