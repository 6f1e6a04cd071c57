"""Each estimate comes with its own standard errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from results.fits import data, formula
from scipy.special import expit
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis.sklearn import ISISRegressor

EFFECT = 0.4


def moderate(family, seed=0, n=300):
    """Three effects of about seven standard errors, which SCAD shrinks."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(n, 300))).add_prefix("g")
    eta = EFFECT * frame[["g0", "g1", "g2"]].sum(axis=1)
    if family == "cox":
        return "Surv(y, event) ~ .", frame.assign(y=rng.exponential(np.exp(-eta)), event=1)
    return "y ~ .", frame.assign(y=rng.poisson(np.exp(eta) / 2) if family == "poisson" else rng.normal(eta))


def by_statsmodels(family, frame, terms):
    if family == "cox":
        return sm.PHReg(frame.y, frame[terms], ties="efron").fit()
    glm = sm.families.Poisson() if family == "poisson" else sm.families.Gaussian()
    return sm.GLM(frame.y, sm.add_constant(frame[terms]), glm).fit()


@pytest.mark.parametrize("family", ["gaussian", "poisson", "cox"])
def test_the_default_is_the_unpenalized_fit_of_the_paths_terms(family):
    left, frame = moderate(family)
    res, shrunken = (smisis.isis(left, frame, family, relax=relax) for relax in (None, False))
    expected = by_statsmodels(family, frame, res.selected)
    assert res.selected == shrunken.selected == ["g0", "g1", "g2"]
    assert_allclose([res.params, res.bse], [expected.params, expected.bse], rtol=1e-5)
    assert_allclose(res.llf, expected.llf)
    assert (res.penalized_params[res.selected] < 0.9 * res.params[res.selected]).any()
    assert_allclose([shrunken.params, shrunken.penalized_params], [res.penalized_params] * 2)
    assert "unpenalized refit" in str(res.summary()) and not any("shrinks" in note for note in res.notes)


def test_intervals_cover_moderate_effects():
    ends = pd.concat([smisis.isis(*moderate("gaussian", seed)).conf_int()[1:] for seed in range(12)])
    ends = ends.loc[["g0", "g1", "g2"]]
    assert len(ends) >= 34 and ((ends[0] < EFFECT) & (ends[1] > EFFECT)).mean() > 0.85


SHRUNKEN = [{"penalty": "lasso"}, {"tune": "cv", "rng": 0}, {"preset": "paper", "d": 6}, {"relax": False}]


@pytest.mark.parametrize("options", SHRUNKEN, ids=str)
def test_shrunken_coefficients_have_their_refits_tests_and_say_so(options, tmp_path):
    left, frame = moderate("poisson")
    fresh = smisis.isis(left, frame, "poisson", cov_type="nonrobust", **options)
    expected = by_statsmodels("poisson", frame, fresh.selected)
    bands = expected.get_prediction(sm.add_constant(frame[fresh.selected])[:4]).summary_frame()
    fresh.to_json(tmp_path / "fit.json")
    for res in (fresh, smisis.read_json(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fresh))):
        assert_allclose(res.params, res.penalized_params)
        assert_allclose(
            res.predict(frame, "linear"), sm.add_constant(frame[res.selected]) @ res.params.to_numpy()
        )
        for name in ("bse", "tvalues", "pvalues"):
            assert_allclose(getattr(res, name), getattr(expected, name), rtol=1e-3)
            assert getattr(res, name).name == "refit"
        assert_allclose(res.conf_int(), expected.conf_int(), atol=1e-5)
        assert_allclose(res.t_test("g0 = 0").effect, expected.params["g0"], rtol=1e-5)
        ours = res.get_prediction(frame[:4]).summary_frame()
        assert_allclose(ours, bands, rtol=1e-4)
        assert ours.columns.name == res.conf_int().columns.name == "refit"
        assert_allclose(res.summary2().tables[1][["Coef.", "Refit"]].T, [res.params, expected.params], 1e-5)
        assert res.summary().tables[1].as_csv().split("\n")[0].replace(" ", "").startswith(",coef,refit,")


@pytest.mark.parametrize("options", SHRUNKEN[:3], ids=str)
def test_any_fit_can_be_relaxed(options):
    left, frame = moderate("gaussian")
    res, shrunken = (smisis.isis(left, frame, relax=relax, **options) for relax in (True, None))
    assert res.selected == shrunken.selected and res.bse.name is None
    assert_allclose(res.params, by_statsmodels("gaussian", frame, res.selected).params)
    assert_allclose(res.penalized_params, shrunken.params)


def test_cross_validation_and_the_estimators_use_the_refit():
    left, frame = moderate("gaussian")
    train, test = np.arange(240), np.arange(240, 300)
    held_out = smisis.isis(left, frame).cross_validate([(train, test)]).predictions["mean"][test]
    part = smisis.isis(left, frame.iloc[train])
    assert_allclose(held_out, part.refit.predict(frame.iloc[test]))
    for relax, params in ((None, part.params), (False, part.penalized_params)):
        estimator = ISISRegressor(relax=relax).fit(frame.drop(columns="y").iloc[train], frame.y[train])
        assert_allclose(estimator.coef_[estimator.support_], params[1:])


def test_a_lasso_whose_terms_separate_has_a_finite_refit():
    frame = data("binary", n=60).assign(y=lambda frame: frame.g0 > 0)
    res = smisis.isis("y ~ .", frame, "binomial", penalty="lasso", tune=0.1)
    assert np.isfinite(res.conf_int()).all(axis=None) and res.pvalues["g0"] < 0.05
    assert any("the refit has a weak ridge" in note for note in res.notes)


@pytest.mark.parametrize("options", [{"penalty": None}, {"tune": "predict", "rng": 0}], ids=str)
def test_it_warns_where_it_has_no_effect(options):
    with pytest.warns(ValueWarning, match="relax= has no effect"):
        smisis.isis("y ~ .", data("normal", n=80), relax=True, **options)


def test_the_intervals_of_class_probabilities_are_walds_for_their_logits():
    frame = data("classes", n=90)
    res = smisis.isis(formula("classes"), frame, "multinomial")
    exog, b = sm.add_constant(frame[res.selected]).to_numpy(), res.params.to_numpy()

    def logits(flat):
        odds = np.exp(np.c_[np.zeros(len(exog)), exog @ flat.reshape(b.shape, order="F")])
        return np.log(odds / (odds.sum(axis=1, keepdims=True) - odds))

    flat = b.ravel(order="F")
    slopes = np.stack([(logits(flat + h) - logits(flat - h)) / 2e-6 for h in 1e-6 * np.eye(b.size)], -1)
    errors = np.sqrt(np.einsum("rca,ab,rcb->rc", slopes, res.cov_params().to_numpy(), slopes))
    expected = expit(logits(flat)[..., None] + 1.959964 * errors[..., None] * [-1, 1])
    assert_allclose(res.get_prediction().conf_int(), expected, atol=1e-4)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("kind", "family", "most"),
    [
        ("binary", lambda: smisis.Binomial(smisis.links.Log()), 1),
        ("counts", lambda: smisis.Poisson(smisis.links.Identity()), np.inf),
        ("positive", smisis.Gamma, np.inf),
    ],
)
def test_intervals_stay_in_the_range_of_the_mean(kind, family, most):
    frame = data(kind, n=80)
    res = smisis.isis("y ~ g2", frame, family(), keep="g0")
    found = res.get_prediction(pd.DataFrame({"g0": np.linspace(-6, 6, 200), "g2": 0.0})).summary_frame()
    found = found[found["mean"].between(0, most)]
    assert (found.mean_ci_lower >= 0).all() and (found.mean_ci_upper <= most).all()
    assert found["mean"].between(found.mean_ci_lower, found.mean_ci_upper).all()
    assert (found.mean_ci_lower == 0).any() or (found.mean_ci_upper == most).any()


def test_the_summary_says_when_the_refit_has_a_ridge():
    frame = data("binary", n=60).assign(y=lambda frame: frame.g0 > 0)
    text = str(smisis.isis("y ~ .", frame, "binomial").summary())
    assert "refit with a ridge" in text and "unpenalized refit" not in text
