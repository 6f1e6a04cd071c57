"""Several responses, against statsmodels' least squares and MANOVA."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.multivariate.manova import MANOVA
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis._cli import main
from smisis._core.inference.likelihood_ratio import HeldOutModel
from smisis._core.search import Problem
from smisis._core.search.screening.deviance import ScaledDeviance
from smisis.sklearn import ISISRegressor, ISISSelector

TRUE, NAMES, FORMULA = ["x1", "x2", "x3", "x4"], ["y1", "y2", "y3"], "y1 + y2 + y3 ~ ."
DATA = smisis.datasets.simulate("multivariate2", n=120, p=40, rng=0)
NEW = smisis.datasets.simulate("multivariate2", n=60, p=40, rng=1)
Y, X = DATA[NAMES], DATA.drop(columns=NAMES)


@pytest.fixture(scope="module")
def res():
    return smisis.isis(FORMULA, DATA)


def manova(terms):
    hypotheses = [(name, np.eye(len(terms) + 1)[[at]]) for at, name in enumerate(terms, 1)]
    tests = MANOVA(Y, sm.add_constant(X[terms])).mv_test(hypotheses)
    return pd.DataFrame({name: tests[name]["stat"]["Value"] for name in terms}, dtype=float)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"var_weights": np.linspace(1, 3, 120), "cov_type": "nonrobust"}, {}),
        ({"cov_type": "HC1"}, {"cov_type": "HC1"}),
        ({"cov_type": "HC3"}, {"cov_type": "HC3"}),
        (
            {"groups": np.arange(120) // 2},
            {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(120) // 2}},
        ),
    ],
)
def test_each_response_has_its_own_least_squares_fit(ours, theirs):
    res = smisis.isis(FORMULA, DATA, **ours)
    assert res.selected == TRUE
    for name in NAMES:
        alone = sm.WLS(Y[name], sm.add_constant(X[TRUE]), ours.get("var_weights", 1.0)).fit(**theirs)
        assert_allclose([res.params[name], res.bse[name]], [alone.params, alone.bse], rtol=1e-7)
        assert_allclose([res.cov_resid.loc[name, name], res.df_resid], [alone.scale, alone.df_resid])
        found, expected = res.get_prediction(NEW), alone.get_prediction(sm.add_constant(NEW[TRUE]))
        assert_allclose(found.se_mean[:, NAMES.index(name)], expected.se_mean, rtol=1e-6)


def test_the_joint_tests_and_the_likelihood_are_the_textbook_ones(res):
    wald = res.wald_test_terms().table["statistic"][TRUE]
    assert_allclose(wald / res.df_resid, manova(TRUE).loc["Hotelling-Lawley trace"], rtol=1e-7)
    errors = stats.multivariate_normal(cov=np.cov(res.resid.T, ddof=0))
    assert_allclose(res.llf, errors.logpdf(res.resid).sum())
    if res.refit is not None:  # statsmodels has the model from its release 0.15
        assert_allclose(res.cov_params(), res.refit.cov_params(), rtol=1e-6)


def test_the_criterion_compares_models_by_wilks_lambda():
    likelihood = Problem(smisis.ISIS(Y, X)._data()).adapted((0,)).likelihood
    larger, smaller = (likelihood.deviance(likelihood.fit(terms).value) for terms in ((0, 1, 6), (0, 1)))
    assert_allclose(np.exp((larger - smaller) / 120), manova(["x1", "x2", "x7"]).loc["Wilks' lambda", "x7"])


def test_a_held_out_test_has_the_p_value_of_manova():
    tests = MANOVA(Y, sm.add_constant(X[["x1", "x9"]])).mv_test([("x9", np.eye(3)[2:])])
    model = HeldOutModel(Problem(smisis.ISIS(Y, X)._data()), [0, 8])
    assert_allclose(model.pvalue("x9"), tests["x9"]["stat"].loc["Wilks' lambda", "Pr > F"], rtol=1e-6)


@pytest.mark.parametrize(("df", "width"), [(1, 8), (4, 5)])
def test_a_useless_term_passes_the_critical_value_at_its_level(df, width):
    rng, spare = np.random.default_rng(0), 20
    shapes = (spare - np.arange(width)) / 2
    statistics = -30 * np.log(rng.beta(shapes, df / 2, (100_000, width))).sum(axis=1)
    critical = ScaledDeviance(1.0, 1.0, 30.0 * width, 30, width).critical_value(0.01, df, 30 - spare)
    assert np.mean(statistics > critical) == pytest.approx(0.01, rel=0.12)


@pytest.mark.parametrize(
    "options", [{}, {"tune": "cv", "cv": 3}, {"conditioning": "offset", "variant": "var2"}]
)
def test_units_and_the_order_of_the_responses_do_not_matter(options):
    units = pd.Series([1e-30, 1.0, 1e9], NAMES)
    one, other = (smisis.ISIS(y, X).fit(rng=0, **options) for y in (Y, ((Y + 1e4) * units)[NAMES[::-1]]))
    assert other.selected == one.selected
    assert_allclose((other.penalized_params / units)[NAMES][1:], one.penalized_params[1:], rtol=1e-4)


def test_correlated_errors_reveal_a_term_that_no_response_shows():
    rng = np.random.default_rng(7)
    y = 5 * rng.normal(size=(120, 1)) + rng.normal(size=(120, 2)) + np.outer(X["x9"], [0.6, -0.6])
    assert smisis.ISIS(y, X).fit().selected == ["x9"]
    assert [smisis.ISIS(alone, X).fit().selected for alone in y.T] == [[], []]


def test_many_responses_on_few_rows_do_not_hide_a_signal():
    found = 0
    for seed in range(5):
        data, rng = (
            smisis.datasets.simulate("linear2", n=70, p=500, rng=seed),
            np.random.default_rng([seed, 1]),
        )
        mean = data[TRUE].to_numpy() @ list(data.attrs["coef"].values())
        y = rng.normal(np.outer(mean, rng.uniform(0.5, 1, 10)))
        found += set(TRUE) <= set(smisis.ISIS(y, data.drop(columns="y")).fit().selected)
    assert found >= 4


def test_relaxing_leaves_the_path_as_it_is():
    shrunken, relaxed = (
        smisis.isis(FORMULA, DATA, penalty="lasso", tune=0.02, relax=r) for r in (False, True)
    )
    assert len(relaxed.selected) > len(TRUE)
    assert_allclose(relaxed.penalized_params, shrunken.params, rtol=1e-8)


def test_a_fold_is_scored_by_the_covariance_of_its_own_residuals(res):
    folds = [(np.arange(60), np.arange(60, 120)), (np.arange(60, 120), np.arange(60))]
    checked = res.cross_validate(folds)
    for (train, test), (_, fold) in zip(folds, checked.folds.iterrows(), strict=True):
        alone = smisis.isis(FORMULA, DATA.iloc[train])
        errors, covariance = Y.iloc[test] - alone.predict(DATA.iloc[test]), alone.cov_resid
        distances = (errors @ np.linalg.inv(covariance) * errors.to_numpy()).sum(axis=1)
        assert_allclose(fold["deviance"], distances.mean() * np.linalg.det(covariance) ** (1 / 3))
        assert_allclose(fold["mse[y2]"], (errors["y2"] ** 2).mean())
        assert_allclose(checked.predictions.filter(like="mean").iloc[test], Y.iloc[test] - errors)


def test_an_outlier_and_unequal_variance_in_one_response_are_found():
    with pytest.warns(ValueWarning, match="Row 5 lies so far out"):
        res = smisis.isis(FORMULA, DATA.assign(y3=Y["y3"].mask(Y.index == 5, 80.0)))
    assert res.selected == TRUE
    data = smisis.datasets.simulate("multivariate2", n=1500, p=10, rng=0)
    data["y3"] += 3 * np.tanh(data["x2"] - data["x4"] / 2**0.5) * np.random.default_rng(1).normal(size=1500)
    res = smisis.isis(FORMULA, data)
    assert res.cov_type == "HC3" and "x2" in res.diagnostics().loc["unequal spread", "concerns"]


def test_an_exact_fit_of_one_response_leaves_the_others_their_terms():
    res = smisis.isis(FORMULA, DATA.assign(y3=X["x7"] - X["x8"]))
    assert res.selected == [*TRUE, "x7", "x8"] and res.converged


def test_two_columns_under_binomial_are_still_successes_and_failures():
    counts = DATA.assign(y1=(Y["y1"] > 0) * 3, y2=1)
    assert smisis.isis("y1 + y2 ~ x1", counts, "binomial").params.ndim == 1
    several = smisis.isis("y1 + y3 ~ x1", counts.assign(y3=Y["y3"].abs().round()))
    assert list(several.params) == ["y1", "y3"] and "pass family=Binomial()" in several.notes[0]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y1 + y2 + I(y1 - y2) ~ .", {}, "linearly dependent"),
        ("y1 + I(0 * y2) ~ .", {}, "has the same 'I"),
        ("y1 + y1 ~ .", {}, "'y1' twice"),
        ("y1 + text ~ .", {}, "must all be measurements"),
        (FORMULA, {"offset": "x1"}, "One offset"),
        (FORMULA, {"family": "binomial"}, "has 3 columns"),
        ("y1 + y2 ~ .", {"family": "huber"}, "has 2 columns"),
        (FORMULA, {"kinship": True}, "needs one response"),
    ],
)
def test_what_it_cannot_fit_is_refused(formula, options, message):
    with pytest.raises(ValueError, match=message):
        smisis.isis(formula, DATA.assign(text=["a", "b"] * 60), **options)


def test_it_is_stored_and_reported(res, tmp_path):
    res.to_json(tmp_path / "fit.json")
    pickled = pickle.loads(pickle.dumps(res))
    for stored in (smisis.read_json(tmp_path / "fit.json", family="gaussian"), pickled):
        pd.testing.assert_frame_equal(stored.predict(NEW), res.predict(NEW))
        pd.testing.assert_frame_equal(stored.cov_resid, res.cov_resid)
    pd.testing.assert_frame_equal(pickled.resid, Y - res.fittedvalues)
    res.report(tmp_path / "fit.html", include=[res.cross_validate(2, rng=0)])
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    wanted = ["x4 [y3]", "The response is in brackets", "Observed against predicted y2", "and correlations"]
    wanted += ["mean squared error for y2", "The joint squared error adds"]
    assert [words for words in wanted if words not in page] == []


def test_the_command_and_scikit_learn_fit_the_same_model(res, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)
    assert not main([FORMULA, "data.csv", "--predict", "data.csv", "--predictions", "out.csv"])
    assert_allclose(pd.read_csv("out.csv")[[f"mean[{name}]" for name in NAMES]], res.fittedvalues)
    fitted = ISISRegressor().fit(X, Y)
    assert_allclose(fitted.predict(X), res.fittedvalues)
    assert_allclose(X @ fitted.coef_.T + fitted.intercept_, res.fittedvalues)
    assert list(ISISSelector().fit(X, Y).get_feature_names_out()) == TRUE
