"""A mixed model's numbers, against lme4 1.1-31, GEMMA 0.98.5, statsmodels and the textbook's algebra."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats
from scipy.special import expit
from search.mixed.related import crossed, kinship_of, siblings

import smisis
from smisis._support import limits

DATA, RESPONSES = crossed()
BOTH = "y ~ . + (1 | family) + (1 | batch)"


def test_crossed_intercepts_match_lmer():
    """lmer(y ~ x1 + x2 + (1 | family) + (1 | batch)), and its logLik with REML = FALSE."""
    res = smisis.isis(BOTH, DATA.assign(y=RESPONSES["gaussian"]))
    assert res.selected == ["x1", "x2"]
    assert_allclose(res.params, [-0.20667504, 1.03519160, -1.13419378], atol=1e-6)
    assert_allclose(res.bse, [0.28649819, 0.06301321, 0.06445199], atol=1e-6)
    assert_allclose([*res.vcomp[["family", "batch"]], res.scale], [0.98107, 0.22829, 0.86823], atol=1e-5)
    assert -0.02 < res.llf + 355.7938 < 0  # it is taken at the REML estimates


def test_weights_match_lmer():
    """The same, with weights = 1, 2, 3, 1, 2, 3, ..."""
    data = DATA.assign(y=RESPONSES["gaussian"])
    res = smisis.isis(BOTH, data, var_weights=1 + np.arange(len(data)) % 3, cov_type="nonrobust")
    assert_allclose(res.params, [-0.19166517, 1.01657298, -1.13214726], atol=1e-6)
    assert_allclose(res.bse, [0.29787896, 0.06586843, 0.06325222], atol=1e-5)
    assert_allclose([*res.vcomp, res.scale], [1.07742, 0.24302, 1.71892], atol=1e-4)


def test_one_intercept_matches_mixedlm():
    data = DATA.assign(y=RESPONSES["gaussian"])
    res = smisis.isis("y ~ . - batch", data, random="family")
    expected = smf.mixedlm("y ~ x1 + x2", data, groups="family").fit()
    assert_allclose(res.params, expected.fe_params, atol=1e-4)
    assert_allclose([res.vcomp["family"], res.scale], [expected.cov_re.iloc[0, 0], expected.scale], rtol=1e-3)
    assert_allclose(
        res.random_effects, [each.iloc[0] for each in expected.random_effects.values()], atol=1e-4
    )
    assert_allclose(res.fittedvalues, expected.fittedvalues, atol=1e-4)
    assert_allclose(res.resid, expected.resid, atol=1e-4)
    assert_allclose(res.predict(random=False), expected.predict(data), atol=1e-4)


@pytest.mark.parametrize(
    ("family", "slopes", "components", "llf"),
    [
        ("poisson", [0.45863, -0.54206], [0.22321, 0.06371], -454.188),
        ("binomial", [1.11728, -0.92110], [0.75417, 0.49007], -124.599),
    ],
)
def test_a_generalized_model_is_near_glmer(family, slopes, components, llf):
    """glmer's components are by maximum likelihood, and so a little smaller than restricted ones."""
    res = smisis.isis(BOTH, DATA.assign(y=RESPONSES[family]), family)
    assert_allclose(res.params[["x1", "x2"]], slopes, rtol=0.03)
    assert_allclose(res.vcomp / components, 1.12, atol=0.13)
    assert res.llf == pytest.approx(llf, abs=0.2)


def test_pairs_of_binary_rows_are_not_attenuated():
    """Penalized quasi-likelihood gives about 0.7 for this slope of 1, and 1 for this variance of 4."""
    rng, pair = np.random.default_rng(0), np.arange(6000) // 2
    x = rng.normal(size=(6000, 3))
    y = rng.binomial(1, expit(x[:, 0] + 2 * rng.normal(size=3000)[pair]))
    res = smisis.ISIS(y, x, "binomial", random=pair).fit()
    assert 0.88 < res.params["x1"] < 1.12 and 3 < res.vcomp["random"] < 5


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_generalized_model_is_at_the_maximum_of_the_variational_bound(family):
    x, trait = siblings()
    rng, kinship = np.random.default_rng(1), kinship_of(x)
    y = rng.binomial(1, expit(trait)) if family == "binomial" else rng.poisson(np.exp(1 + trait / 3))
    res = smisis.ISIS(y, x, family, kinship=True, keep="x1 + x2").fit(tune=10.0, cov_type="nonrobust")
    linear, design, theta = np.asarray(res.predict(which="linear")), res.model.exog, res.vcomp["kinship"]
    assert theta > 0.05
    variances, quantiles = np.zeros(len(y)), stats.norm.ppf((np.arange(2000) + 0.5) / 2000)[:, None]
    for _ in range(20):
        means = (expit if family == "binomial" else np.exp)(linear + np.sqrt(variances) * quantiles)
        weights = (means * (1 - means) if family == "binomial" else means).mean(axis=0)
        precision = np.linalg.inv(np.diag(1 / weights) + theta * kinship)
        variances = np.diag(theta * kinship - theta**2 * kinship @ precision @ kinship)
    residuals, covariance = y - means.mean(axis=0), np.linalg.inv(design.T @ precision @ design)
    assert_allclose(design.T @ residuals, 0, atol=0.1)
    assert_allclose(res.random_effects, theta * kinship @ residuals, atol=0.01)
    projection = precision - precision @ design @ covariance @ design.T @ precision
    assert residuals @ kinship @ residuals == pytest.approx(np.trace(projection @ kinship), rel=0.01)
    # The one component's uncertainty adds a matrix of rank one.
    *others, added = np.linalg.eigvalsh(res.cov_params() - covariance)
    assert_allclose(others, 0, atol=2e-4)
    assert 0 < added < np.trace(covariance)


def test_kinship_matches_gemma():
    """gemma -gk 2, and then -lmm 1."""
    x, y = siblings()
    model = smisis.ISIS(y, x, kinship=True)
    null = model.fit(tune=100.0)
    assert_allclose(
        [null.vcomp["kinship"], null.scale, null.heritability], [3.11158, 1.14093, 0.731704], 1e-5
    )
    pvalues = model.screen().ranking["pvalue"]
    expected = {"x2": 5.093474e-11, "x1": 5.443313e-07, "x213": 5.017760e-05, "x212": 1.212800e-02}
    assert_allclose(pvalues[list(expected)], list(expected.values()), rtol=1e-4)


def restricted_maximum(y, design, matrices):
    """The components and the residual variance, by maximizing the restricted likelihood directly."""

    def minus_twice(logs):
        covariance = np.exp(logs[-1]) * np.eye(len(y)) + np.tensordot(np.exp(logs[:-1]), matrices, 1)
        precision = np.linalg.inv(covariance)
        information = design.T @ precision @ design
        residuals = y - design @ np.linalg.solve(information, design.T @ precision @ y)
        determinants = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
        return determinants + residuals @ precision @ residuals

    return np.exp(optimize.minimize(minus_twice, np.zeros(len(matrices) + 1)).x)


@pytest.mark.parametrize("holder", [np.asarray, sparse.csr_array])
def test_a_matrix_beside_an_intercept_maximizes_the_restricted_likelihood(holder):
    x, y = siblings(n=120)
    pedigree = (np.kron(np.eye(24), np.ones((5, 5))) + np.eye(120)) / 2
    cage = np.arange(120) % 9
    y = y + np.random.default_rng(2).normal(size=9)[cage]
    res = smisis.ISIS(y, x, kinship=holder(pedigree), random=cage).fit()
    expected = restricted_maximum(y, res.model.exog, np.array([pedigree, cage[:, None] == cage]))
    assert_allclose([*res.vcomp, res.scale], expected, rtol=1e-2)


@pytest.mark.filterwarnings("ignore:The res")
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_a_component_of_zero_gives_the_ordinary_fit(family):
    data = DATA.drop(columns=["family", "batch"]).assign(y=RESPONSES[family])
    plain = smisis.isis("y ~ .", data, family, cov_type="nonrobust")
    # Each label has its share of every size of residual, so the labels' means vary less than by chance.
    labels = plain.resid.rank().astype(int) % 4
    mixed = smisis.isis("y ~ .", data, family, cov_type="nonrobust", random=labels.to_numpy())
    assert mixed.vcomp["random"] == 0
    assert_allclose(mixed.params, plain.params, atol=1e-6)
    assert_allclose(mixed.bse, plain.bse, rtol=1e-5)
    assert mixed.llf == pytest.approx(plain.llf)
    assert "is zero" in str(mixed.summary())


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize("is_given", [False, True])
def test_the_iterative_method_agrees_with_the_exact_one(family, is_given, monkeypatch):
    x, y = siblings(n=400)
    y = y if family == "gaussian" else y > 0
    options = {"kinship": kinship_of(x) if is_given else True, "random": np.arange(400) % 7}
    exact = smisis.ISIS(y, x, family, **options).fit()
    monkeypatch.setattr(limits, "KINSHIP_ROWS_HELD", 100)
    res = smisis.ISIS(y, x, family, **options).fit()
    assert res.selected == exact.selected == ["x1", "x2"]
    assert_allclose(res.params, exact.params, atol=0.3 * exact.bse.min())
    assert_allclose(res.bse, exact.bse, rtol=0.1)
    assert res.heritability == pytest.approx(exact.heritability, abs=0.05)
    assert "Monte Carlo" in str(res.summary()) and "Monte Carlo" not in str(exact.summary())
    assert set(res.posterior(0, n_sweeps=5).select(0.05)) >= {"x1", "x2"}


def test_a_sandwich_allows_for_unequal_variances_beside_the_effects():
    """Its errors are checked against the exact variance of the same generalized least squares estimate."""
    rng, n = np.random.default_rng(0), 4000
    x, family = rng.normal(size=(n, 3)), np.arange(n) // 5
    y = x[:, 0] + rng.normal(size=n // 5)[family] + rng.normal(size=n) * np.abs(x[:, 0])
    res = smisis.ISIS(y, x, random=family).fit()
    assert res.cov_type == "HC3"
    design = res.model.exog.reshape(-1, 5, 2)
    weighted = np.linalg.solve(res.scale * np.eye(5) + res.vcomp["random"], design)
    bread = np.linalg.inv(np.einsum("gia,gib->ab", design, weighted))
    meat = np.einsum("gia,gi,gib->ab", weighted, design[..., 1] ** 2, weighted)
    meat += weighted.sum(axis=1).T @ weighted.sum(axis=1)
    assert_allclose(res.bse, np.sqrt(np.diag(bread @ meat @ bread)), rtol=0.08)


def test_a_scan_holds_its_level_with_rare_cases_and_rare_columns():
    """A score test would reject far too often here: one case among a few carriers makes it extreme."""
    rng, n = np.random.default_rng(0), 1000
    family = np.arange(n) // 5
    x = pd.DataFrame(rng.random((n, 3000)) < 0.01).astype(float).add_prefix("x")
    y = rng.binomial(1, expit(-4.2 + rng.normal(size=n // 5)[family]))
    pvalues = smisis.ISIS(y, x, "binomial", random=family).screen().ranking["pvalue"]
    assert (pvalues < 1e-3).sum() <= stats.poisson(3).isf(0.01)
