"""Formulas and options that do something other than they seem to, or used to be only half honoured."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from patsy import Sum
from scipy import stats
from sklearn.model_selection import KFold
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis.sklearn import ISISClassifier

N = 90
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(N, 4)), columns=list("abcd"))
DATA = X.assign(y=2 * X.a + RNG.normal(size=N), k=np.arange(N) % 3)
YEARS = np.exp(RNG.uniform(0.5, 4, N))
COUNTS = X.assign(years=YEARS, y=RNG.poisson(0.3 * YEARS * np.exp(X.a / 2)))
CLASSES = X.assign(y=(DATA.y > 0) * 1)
TRUSTING = {"keep": "a + b", "cov_type": "nonrobust"}


@pytest.mark.parametrize(
    ("right", "keep", "message"),
    [
        ("a + b**2", None, r"write I\(b\*\*2\)"),
        (".", "b + b**3", r"write I\(b\*\*3\)"),
        ("a + b*b", None, r"write I\(b\*b\)"),
        ("a/b", None, r"write I\(a/b\)"),
        ("a - b", None, r"I\(a - b\)"),
        (".", "I(b / b.max())", "depends on the other rows"),
        (".", "I(b - b.shift().fillna(0))", "depends on the other rows"),
    ],
)
def test_arithmetic_that_is_none(right, keep, message):
    with pytest.warns(ValueWarning, match=message):
        smisis.ISIS.from_formula(f"y ~ {right}", DATA, keep=keep)


@pytest.mark.parametrize(
    ("term", "equivalent"),
    [("poly(a, 2)", r"I\(x\*\*2\)"), ("ns(a, df=3)", r"cr\(x"), ("strata(k)", "strata="), ("a^2", r"\*\*")],
)
def test_rs_terms_name_their_equivalents(term, equivalent):
    with pytest.raises(ValueError, match=equivalent):
        smisis.ISIS.from_formula(f"y ~ b + {term}", DATA)


def test_an_exposure_and_an_offset_mixed_up():
    with pytest.warns(ValueWarning, match="use exposure="):
        smisis.ISIS.from_formula("y ~ .", COUNTS, "poisson", offset="years")
    with pytest.warns(ValueWarning, match="use offset="):
        smisis.ISIS.from_formula("y ~ . - years", COUNTS, "poisson", exposure=np.log(YEARS))
    for options in ({"exposure": YEARS}, {"offset": np.log(YEARS)}):
        assert not smisis.ISIS.from_formula("y ~ .", COUNTS, "poisson", **options)._design.notes.alerts


@pytest.mark.parametrize(
    "option", [{"ebic_gamma": 0.2}, {"n_splits": 5}, {"hierarchy": True}, {"max_iter": 3, "iterate": False}]
)
def test_an_option_without_effect_warns(option):
    with pytest.warns(ValueWarning, match=f"{next(iter(option))}=.* no effect"):
        assert smisis.ISIS(DATA.y, X).fit(**option).selected == ["a"]


@pytest.mark.parametrize(
    "keep",
    [
        "bs(b, df=4, lower_bound=DATA.b.min() - 1)",
        "I(b - np.mean(DATA['b']) / DATA.std().b)",
        "cr(b, knots=DATA.b.quantile([0.3, 0.6]), constraints='center')",
    ],
)
def test_json_holds_no_training_column(keep, tmp_path):
    fit = smisis.isis("y ~ a", DATA, keep=keep)
    fit.to_json(tmp_path / "fit.json")
    text = (tmp_path / "fit.json").read_text()
    assert sum(repr(value)[:10] in text for value in DATA.b.tolist()) < 5
    assert_allclose(smisis.read_json(tmp_path / "fit.json").predict(DATA[:9]), fit.fittedvalues[:9])


def test_an_array_with_a_value_a_row_is_a_column_even_as_a_keyword(tmp_path):
    floor = DATA.c.to_numpy()
    smisis.isis("y ~ a", DATA, keep="np.clip(b, a_min=floor, a_max=9)").to_json(tmp_path / "fit.json")
    assert repr(float(floor[0]))[:10] not in (tmp_path / "fit.json").read_text()


def test_terms_and_classes_come_back_as_given():
    coding = Sum()  # noqa: F841
    for keep in ("C(k, coding)", "k.astype(str)"):
        fit = smisis.isis("y ~ . - k", DATA, keep=keep)
        assert_allclose(fit.predict(DATA), fit.fittedvalues)
    halves = X.assign(y=pd.cut(DATA.y, 2))
    predicted = smisis.isis("y ~ .", halves, "binomial").predict(X, which="class")
    assert (np.asarray(predicted) == np.asarray(halves.y)).mean() > 0.75


def test_use_t_is_stored():
    fit = smisis.isis("y ~ a", DATA)
    fit.use_t = True
    assert pickle.loads(pickle.dumps(fit)).use_t


@pytest.mark.filterwarnings("ignore:The response is underdispersed")
def test_a_family_with_parts_replaced_agrees_with_statsmodels():
    squared = sm.families.Poisson()
    squared.variance = sm.families.varfuncs.mu_squared
    robit = sm.families.Binomial(sm.families.links.Probit(dbn=stats.t(3)))
    for family, data in ((squared, COUNTS), (robit, CLASSES)):
        expected = sm.GLM(data.y, sm.add_constant(X[["a", "b"]]), family).fit(tol=1e-12)
        fit = smisis.isis("y ~ a + b", data, family, **TRUSTING)
        assert_allclose(fit.params, expected.params, atol=1e-5)
        assert_allclose(pickle.loads(pickle.dumps(fit)).predict(X), expected.fittedvalues, rtol=1e-4)


@pytest.mark.parametrize("family", ["huber", "lad"])
def test_a_refit_has_the_offset(family):
    fit = smisis.isis("y ~ a + b", DATA.assign(y=DATA.y + 9 * X.c), family, keep="a + b", offset=9 * X.c)
    assert_allclose(fit.refit.fittedvalues, fit.fittedvalues, atol=0.05)


def test_folds_count_the_rows_as_given():
    folds, options = list(KFold(3).split(DATA)), {"tune": "cv", "rng": 0}
    fit = smisis.sis("y ~ .", DATA.assign(y=DATA.y.mask(DATA.index < 5)), cv=folds, **options)
    shifted = [(train[train >= 5] - 5, test[test >= 5] - 5) for train, test in folds]
    assert_allclose(fit.path.criterion, smisis.sis("y ~ .", DATA[5:], cv=shifted, **options).path.criterion)


def test_decision_function_agrees_with_predict():
    model = ISISClassifier(family=sm.families.Binomial(sm.families.links.CLogLog())).fit(X, CLASSES.y)
    assert ((model.decision_function(X) > 0) == model.predict(X)).all()
