import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from smisis.datasets import simulate

MANY = 200_000


def linear_predictor(data):
    truth = data.attrs
    return truth["intercept"] + data[truth["support"]].to_numpy() @ np.array(list(truth["coef"].values()))


def correlations(data):
    return np.corrcoef(data.filter(regex="^x").to_numpy().T)


@pytest.mark.parametrize("model", ["logistic", "poisson", "linear", "cox"])
@pytest.mark.parametrize("case", [1, 2, 3])
def test_columns_have_the_papers_covariance(model, case):
    expected = np.full((8, 8), 0.0 if case == 1 else 0.5)
    if case > 1:
        expected[3, :] = expected[:, 3] = 2**-0.5
    if case == 3:
        expected[4, :] = expected[:, 4] = 0
    np.fill_diagonal(expected, 1)
    data = simulate(f"{model}{case}", n=50_000, p=8, rng=case)
    np.testing.assert_allclose(data.filter(regex="^x").cov(), expected, atol=0.025)
    if case > 1:
        assert abs(np.corrcoef(data["x4"], linear_predictor(data))[0, 1]) < 0.02


@pytest.mark.parametrize(("case", "published"), [(1, 0.1368), (2, 0.1074), (3, 0.1040)])
def test_logistic_bayes_errors(case, published):
    data = simulate(f"logistic{case}", n=MANY, p=6, rng=1)
    assert np.mean((linear_predictor(data) > 0) != data["y"]) == pytest.approx(published, abs=0.003)


@pytest.mark.parametrize(("case", "variance", "size"), [(1, 1, 4), (2, 3, 5)])
def test_four_class_bayes_error_and_spread(case, variance, size):
    data = simulate(f"multiclass{case}", n=MANY, p=7, rng=2)
    best = 1 + linear_predictor(data).argmax(axis=1)
    assert np.mean(best != data["y"]) == pytest.approx(0.1373, abs=0.003)
    np.testing.assert_allclose(data.drop(columns="y").var(), variance, rtol=0.02)
    np.testing.assert_allclose(data.groupby("y")["x5"].mean(), 0, atol=0.03)
    assert len(data.attrs["support"]) == size


@pytest.mark.parametrize(
    ("design", "family", "expected"),
    [
        ("poisson1", sm.families.Poisson(), [5, -0.5423, 0.5314, -0.5012, -0.4850, -0.4133, 0.5234]),
        ("poisson3", sm.families.Poisson(), [5, 0.6, 0.6, 0.6, -1.2728, 0.15, 0]),
        ("linear2", sm.families.Gaussian(), [0, 5, 5, 5, -10.6066, 0, 0]),
        ("linear3", sm.families.Gaussian(), [0, 5, 5, 5, -10.6066, 1, 0]),
    ],
)
def test_a_glm_recovers_the_papers_coefficients(design, family, expected):
    data = simulate(design, n=5000, p=6, rng=3)
    fit = sm.GLM(data["y"], sm.add_constant(data.drop(columns="y")), family).fit()
    assert (np.abs(fit.params - expected) < 4 * fit.bse).all()


@pytest.mark.parametrize("design", ["cox1", "cox2", "cox3"])
def test_survival_designs_follow_proportional_hazards(design):
    data = simulate(design, n=2000, p=6, rng=4)
    assert data.attrs["formula"] == "Surv(time, event) ~ ."
    assert data["event"].mean() == pytest.approx(0.7, abs=0.03)
    fit = sm.PHReg(data["time"], data[data.attrs["support"]], status=data["event"]).fit()
    assert (np.abs(fit.params - list(data.attrs["coef"].values())) < 4 * fit.bse).all()


@pytest.mark.parametrize(
    ("errors", "cdf"),
    [
        ("normal", stats.norm.cdf),
        ("t2", stats.t(2).cdf),
        ("contaminated", lambda e: 0.9 * stats.norm.cdf(e) + 0.1 * stats.norm.cdf(e / 10)),
    ],
)
def test_error_distributions(errors, cdf):
    data = simulate("linear1", n=20_000, p=6, errors=errors, rng=5)
    assert stats.kstest(data["y"] - linear_predictor(data), cdf).pvalue > 0.001


def test_autoregressive_and_block_correlation():
    i, j = np.indices((23, 23))
    data = simulate("autoregressive", n=50_000, p=23, rho=-0.7, rng=6)
    np.testing.assert_allclose(correlations(data), (-0.7) ** abs(i - j), atol=0.02)
    data = simulate("block", n=50_000, p=23, rho=0.8, rng=6)
    np.testing.assert_allclose(correlations(data), np.where(i == j, 1, 0.8 * (i // 10 == j // 10)), atol=0.02)
    np.testing.assert_allclose(data.var(), 1, atol=0.03)


def test_own_coefficients_by_name_or_position():
    named = simulate("block", p=20, coef={"x3": 2, "x1": -1}, family=sm.families.Binomial(), rng=7)
    listed = simulate("block", p=20, coef=[-1, 0, 2], family="binomial", rng=7)
    pd.testing.assert_frame_equal(named, listed)
    assert json.loads(json.dumps(named.attrs)) == {
        "support": ["x1", "x3"],
        "coef": {"x1": -1, "x3": 2},
        "intercept": 0,
        "formula": "y ~ .",
    }
    noise = simulate("independent", n=5000, p=2, coef={"Intercept": 2}, family="poisson", rng=7)
    assert noise.attrs["support"] == []
    assert noise["y"].mean() == pytest.approx(np.exp(2), rel=0.03)


@pytest.mark.parametrize(("design", "n"), [("logistic1", 400), ("poisson2", 200), ("linear3", 70)])
def test_default_shapes_and_seeding(design, n):
    data = simulate(design, rng=8)
    assert data.shape == (n, 1001)
    assert list(data.columns[[0, 1, -1]]) == ["y", "x1", "x1000"]
    assert data.equals(simulate(design, rng=np.random.default_rng(8)))
    assert not data.equals(simulate(design, rng=9))


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ("logistic4", {}, "Unknown design 'logistic4'"),
        ("logistic1", {"p": 5}, "x6, but p is 5"),
        ("logistic1", {"rho": 0.3}, "fixes coef, family and rho"),
        ("logistic1", {"errors": "t2"}, "for linear models"),
        ("linear1", {"n": 0}, "n must be a positive integer"),
        ("block", {"rho": -0.1}, "between 0 and 1"),
        ("independent", {"rho": 0.1}, "take no rho"),
        ("block", {"coef": {"x0": 1}}, "coef names 'x0'"),
        ("block", {"coef": [np.nan]}, "finite numbers"),
        ("block", {"coef": [100], "family": "poisson"}, "too large"),
        ("block", {"family": sm.families.Binomial(sm.families.links.Probit())}, "canonical link"),
    ],
)
def test_bad_arguments(design, options, message):
    with pytest.raises(ValueError, match=message):
        simulate(design, **options)
