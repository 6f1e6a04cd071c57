"""Penalized fits against their optimality conditions, statsmodels and scikit-learn."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import ElasticNet

import smisis

N, P = 200, 12
NAMES = [f"x{j + 1}" for j in range(P)]
DERIVATIVES = {
    "scad": lambda t, lam: np.where(t <= lam, lam, np.maximum(3.7 * lam - t, 0) / 2.7),
    "mcp": lambda t, lam: np.maximum(lam - t / 3, 0),
    "lasso": lambda t, lam: lam + 0 * t,
}


def draw(name, rho=0.5):
    rng = np.random.default_rng(0)
    X = np.sqrt(rho) * rng.normal(size=(N, 1)) + np.sqrt(1 - rho) * rng.normal(size=(N, P))
    eta = X[:, :4] @ [1, -0.8, 0.5, 0.2]
    family, y = {
        "gaussian": (smisis.Gaussian(), eta + rng.normal(size=N)),
        "logit": (smisis.Binomial(), eta + rng.logistic(size=N) > 0),
        "probit": (smisis.Binomial(smisis.links.Probit()), eta + rng.normal(size=N) > 0),
        "poisson": (smisis.Poisson(), rng.poisson(np.exp(eta / 2 + 1))),
        "gamma": (smisis.Gamma(smisis.links.Log()), rng.gamma(4, np.exp(eta / 2))),
    }[name]
    return family, y.astype(float), X * rng.uniform(0.1, 10, P) + 3


def slopes(family, y, X, coef):
    """The gradient of the mean loss in the intercept and the standardized coefficients."""
    model = sm.GLM(y, np.c_[np.ones(N), X], family)
    by_row = -model.score_factor(coef, scale=1.0) / N
    return by_row.sum(), by_row @ ((X - X.mean(axis=0)) / X.std(axis=0))


def assert_stationary(family, y, X, coef, level):
    intercept, gradient = slopes(family, y, X, coef)
    inside = coef[1:] != 0
    assert abs(intercept) < 1e-6
    np.testing.assert_allclose(gradient[inside], -(level * np.sign(coef[1:]))[inside], atol=1e-6)
    assert (np.abs(gradient) <= level + 1e-6)[~inside].all()


@pytest.mark.parametrize("rho", [0.5, 0.999])
@pytest.mark.parametrize("penalty", DERIVATIVES)
@pytest.mark.parametrize("name", ["gaussian", "logit", "probit", "poisson", "gamma"])
def test_every_point_of_the_papers_path_is_stationary(name, penalty, rho):
    family, y, X = draw(name, rho)
    path = smisis.ISIS(y, X, family).fit(iterate=False, d=P, penalty=penalty, preset="paper").path
    coefficients = path.coefficients[["Intercept", *NAMES]].to_numpy()
    assert not coefficients[0, 1:].any() and coefficients[-1, 1:].any()
    for lam, coef in zip(path.lambdas, coefficients, strict=True):
        assert_stationary(family, y, X, coef, DERIVATIVES[penalty](np.abs(coef[1:]) * X.std(axis=0), lam))


@pytest.mark.parametrize("penalty", DERIVATIVES)
@pytest.mark.parametrize("name", ["gaussian", "logit", "poisson"])
def test_the_default_fit_is_its_penaltys_own(name, penalty):
    family, y, X = draw(name)
    res = smisis.ISIS(y, X, family).fit(penalty=penalty)
    X = X[:, [NAMES.index(term) for term in res.screened]]
    curvature = y.mean() if name == "poisson" else 1.0
    assert res.selected and res.lambda_ > 0
    fits = [(res.lambda_, res.penalized_params), *res.path.coefficients.set_axis(res.path.lambdas).iterrows()]
    for lam, params in fits:
        coef = params.reindex(["Intercept", *res.screened], fill_value=0).to_numpy()
        level = DERIVATIVES[penalty](curvature * np.abs(coef[1:]) * X.std(axis=0), lam)
        assert_stationary(family, y, X, coef, level)


def all_params(res):
    return res.params.reindex(["Intercept", *NAMES], fill_value=0).to_numpy()


@pytest.mark.parametrize("iterate", [True, False])
@pytest.mark.parametrize("name", ["gaussian", "logit", "probit", "poisson", "gamma"])
def test_lambda_zero_is_the_glm(name, iterate):
    family, y, X = draw(name)
    res = smisis.ISIS(y, X, family).fit(iterate=iterate, d=P, tune=0)
    expected = sm.GLM(y, sm.add_constant(X), family).fit(tol=1e-13).params
    np.testing.assert_allclose(all_params(res), expected, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize(("penalty", "l1_ratio"), [("lasso", 1.0), (smisis.ElasticNet(0.3), 0.3)])
def test_against_scikit_learn(penalty, l1_ratio):
    family, y, X = draw("gaussian")
    y = y / y.std()
    res = smisis.ISIS(y, X, family).fit(d=P, penalty=penalty, tune=0.05)
    expected = ElasticNet(0.05, l1_ratio=l1_ratio, tol=1e-13).fit(X / X.std(axis=0), y)
    np.testing.assert_allclose(all_params(res)[1:] * X.std(axis=0), expected.coef_, atol=1e-7)


def test_adaptive_lasso_weighs_by_the_unpenalized_fit():
    family, y, X = draw("logit")
    pilot = sm.GLM(y, sm.add_constant(X), family).fit(tol=1e-13).params[1:] * X.std(axis=0)
    coef = all_params(smisis.ISIS(y, X, family).fit(d=P, penalty="adaptive_lasso", tune=0.01))
    assert 0 < np.count_nonzero(coef[1:]) < P
    assert_stationary(family, y, X, coef, 0.01 / np.abs(pilot))


def test_a_lasso_needs_no_ridge_under_separation():
    family, _, X = draw("logit")
    y = (X[:, 0] > 3).astype(float)
    res = smisis.ISIS(y, X, family).fit(d=P, penalty="lasso", tune=0.02)
    assert_stationary(family, y, X, all_params(res), np.full(P, 0.02))
    assert any("Separation" in note for note in res.notes)


@pytest.mark.parametrize("penalty", DERIVATIVES)
def test_a_factor_is_penalized_as_one_group(penalty):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({name: rng.choice(list("abcd"), N) for name in "fgh"})
    data["y"] = (data.f == "b") - 0.4 * (data.g == "c") + rng.normal(size=N) / 2
    res = smisis.sis("y ~ .", data, d=3, penalty=penalty, tune=0.06, relax=False)
    assert res.selected == ["f", "g"]
    for name in "fgh":
        dummies = pd.get_dummies(data[name], drop_first=True).to_numpy(float)
        basis = np.linalg.qr(dummies - dummies.mean(axis=0))[0] * np.sqrt(N)
        pull = basis.T @ res.resid.to_numpy() / N
        if name in res.selected:
            coef = basis.T @ dummies @ res.params.filter(regex=f"^{name}").to_numpy() / N
            size = np.linalg.norm(coef)
            np.testing.assert_allclose(
                pull, DERIVATIVES[penalty](size, 0.06 * 3**0.5) * coef / size, atol=1e-6
            )
        else:
            assert np.linalg.norm(pull) <= 0.06 * 3**0.5


def test_kept_terms_are_not_penalized():
    family, y, X = draw("logit")
    coef = all_params(smisis.ISIS(y, X, family, keep=["x12"]).fit(d=P, penalty="lasso", tune=0.05))
    assert coef[-1] != 0
    assert_stationary(family, y, X, coef, np.r_[np.full(P - 1, 0.05), 0])
