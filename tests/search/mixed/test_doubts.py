"""Mixed models whose components are at a bound, confounded or poorly determined."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning, ValueWarning

import smisis


def unrelated(n=100, p=300, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X[:, 0] - X[:, 1] + rng.normal(size=n), rng


@pytest.mark.parametrize("option", ["kinship", "random"])
def test_repeated_rows_are_refused_and_the_advice_works(option):
    X, y, rng = unrelated()
    rows = np.arange(200) // 2
    effect = {option: True if option == "kinship" else rows}
    with pytest.raises(ValueError, match="reproduce the response exactly.*groups="):
        smisis.ISIS(y[rows], X[rows], **effect).fit()
    assert {"x1", "x2"} <= set(smisis.ISIS(y[rows], X[rows], groups=rows).fit().selected)
    measured_again = y[rows] + 0.01 * rng.normal(size=200)
    assert smisis.ISIS(measured_again, X[rows], **effect).fit().selected == ["x1", "x2"]


def test_a_kinship_of_few_columns_warns_that_it_hides_them():
    X, y, _ = unrelated(200, 5)
    with pytest.warns(ValueWarning, match="only 5 columns"):
        smisis.ISIS(y, X, kinship=True).fit()


def test_components_that_cannot_be_told_apart_are_named():
    X, y, _ = unrelated(p=20)
    with pytest.warns(ValueWarning, match="'kinship', 'Residual' apart"):
        smisis.ISIS(y, X, kinship=np.eye(100)).fit()


def test_a_background_that_separates_the_classes_warns():
    X, _, _ = unrelated(60)
    y = np.arange(60) % 2
    with pytest.warns(ConvergenceWarning, match="alone separates the classes"):
        smisis.ISIS(y, X + 3 * y[:, None], "binomial", kinship=True).fit()
    notes = smisis.ISIS(y, X + y[:, None], "binomial", kinship=True).fit().notes
    assert any("fit without kinship=True" in note for note in notes)


def test_large_counts_give_a_matrix_the_component_of_the_same_labels():
    X, _, rng = unrelated(p=5)
    labels = np.arange(100) % 20
    y = rng.poisson(1e6 * np.exp(0.5 * X[:, 0] + 0.5 * rng.normal(size=20)[labels]))
    by_matrix = smisis.ISIS(y, X, "poisson", kinship=1.0 * (labels[:, None] == labels)).fit()
    assert_allclose(by_matrix.vcomp, smisis.ISIS(y, X, "poisson", random=labels).fit().vcomp, rtol=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_reml_converges_where_the_residual_variance_is_nearly_zero(seed):
    X, y, rng = unrelated(160, seed=seed)
    labels = np.arange(160) % 40
    y = y + X @ rng.normal(size=300) / 8 + rng.normal(size=40)[labels]
    notes = smisis.ISIS(y, X, kinship=True, random=labels).fit().notes
    assert not any("converge" in note for note in notes)


def test_standard_errors_of_rare_counts_allow_for_the_component():
    """glmer(y ~ a + b + (1 | pair), poisson, nAGQ = 25) of lme4 1.1-31 has these standard errors."""
    rng, pair = np.random.default_rng(0), np.arange(1000) // 2
    a, b, u = rng.normal(size=1000), rng.normal(size=500)[pair], rng.normal(size=500)[pair]
    data = pd.DataFrame(
        {"y": rng.poisson(np.exp(-3 + 0.7 * a + 0.5 * b + 1.5 * u)), "a": a, "b": b, "pair": pair}
    )
    res = smisis.isis("y ~ 1", data, "poisson", keep="a + b", random="pair")
    assert res.cov_type == "nonrobust"
    assert_allclose(res.bse, [0.1986, 0.0986, 0.1204], rtol=0.15)
