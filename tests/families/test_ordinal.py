"""Ordered classes, against statsmodels' OrderedModel."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis._cli import main
from smisis._core.design.rows.parts import RowOptions
from smisis._core.families import Sample
from smisis.sklearn import ISISClassifier, ISISRegressor, ISISSelector

TRUE, GRADES = ["x1", "x2", "x3", "x4"], ["none", "mild", "moderate", "severe"]
DISTRIBUTIONS = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}
DATA = smisis.datasets.simulate("ordinal2", n=240, p=40, rng=0)
NEW = smisis.datasets.simulate("ordinal2", n=100, p=40, rng=1)


@pytest.fixture(scope="module")
def res():
    return smisis.isis("y ~ .", DATA, "ordinal")


def ordered_model(data, terms=TRUE, link="logit", offset=None, **options):
    model = OrderedModel(data["y"], data[terms], offset, DISTRIBUTIONS[link])
    start = model.fit(method="bfgs", maxiter=200, disp=False).params
    return model.fit(start, method="newton", disp=False, **options)


def cuts_of(theirs):
    """statsmodels has the first cut point and the logs of the gaps."""

    def cuts(params):
        return theirs.model.transform_threshold_params(params)[1:-1]

    params = np.asarray(theirs.params)
    slopes = approx_fprime(params, cuts, centered=True)
    return cuts(params), np.sqrt(np.diag(slopes @ np.asarray(theirs.cov_params()) @ slopes.T))


def assert_agree(res, theirs, terms=TRUE):
    assert_allclose(res.params[terms], theirs.params[terms], rtol=1e-5)
    assert_allclose(res.bse[terms], theirs.bse[terms], rtol=1e-4)
    assert_allclose(res.cut_points[["estimate", "std_err"]].T, cuts_of(theirs), rtol=1e-4)


@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.filterwarnings("ignore:The data contradict parallel slopes")
def test_estimates_errors_and_cut_points_are_those_of_statsmodels(link):
    res, theirs = smisis.isis("y ~ .", DATA, smisis.Ordinal(link)), ordered_model(DATA, link=link)
    assert res.selected == TRUE
    assert_agree(res, theirs)
    for name in ("llf", "llnull", "aic", "bic", "df_resid", "llr_pvalue"):
        assert_allclose(getattr(res, name), getattr(theirs, name), rtol=1e-6)
    assert_allclose(res.predict(NEW)[GRADES], theirs.predict(NEW[TRUE]), atol=1e-6)
    assert_allclose(res.refit.predict(NEW), res.predict(NEW), atol=1e-5)


def test_weights_and_an_offset_are_as_repeated_rows_in_statsmodels():
    data = DATA.assign(count=np.arange(len(DATA)) % 3, known=DATA["x1"] + 2)
    res = smisis.isis("y ~ 1", data, "ordinal", keep=TRUE, offset="known", freq_weights="count")
    repeated = data.loc[data.index.repeat(data["count"])]
    assert_agree(res, ordered_model(repeated, offset=repeated["known"]))
    assert_allclose(res.refit.predict(data), res.predict(data), atol=1e-5)


def test_a_sandwich_allows_for_the_cut_points():
    groups = np.arange(len(DATA)) // 3
    assert_agree(smisis.isis("y ~ .", DATA, "ordinal", cov_type="HC0"), ordered_model(DATA, cov_type="HC0"))
    theirs = ordered_model(DATA, cov_type="cluster", cov_kwds={"groups": groups})
    assert_agree(smisis.isis("y ~ .", DATA, "ordinal", groups=groups), theirs)


@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize("size", [1, 12])
def test_the_profile_has_the_derivatives_of_its_value(link, size):
    rng = np.random.default_rng(0)
    design, coef = rng.normal(size=(2, 60)), np.array([0.5, -1.0]) * size
    y = np.searchsorted([-1, 0, 0.2, 1], coef @ design / size + rng.normal(size=60) / 2)
    sample = Sample.of(y, RowOptions(freq_weights=rng.integers(0, 3, 60) * 1.0), levels=tuple(range(5)))
    objective = smisis.Ordinal(link)._objective(sample)

    def part(at):
        return lambda coef: objective.expand_one((coef @ design)[None], design)[at]

    for at in (0, 1):
        assert_allclose(part(at + 1)(coef), approx_fprime(coef, part(at), 1e-4, centered=True), rtol=1e-4)
    assert_allclose(
        objective.row_scores((coef @ design)[None], design).sum(axis=2)[:, 0], part(1)(coef), 1e-6
    )


def test_a_probability_has_the_error_of_the_delta_method(res):
    theirs, row = ordered_model(DATA), NEW[TRUE].to_numpy()[:1]
    slopes = approx_fprime(theirs.params.to_numpy(), lambda b: theirs.model.predict(b, row)[0], centered=True)
    found = res.get_prediction(NEW.head(1))
    assert_allclose(found.se_mean[0] ** 2, np.diag(slopes @ theirs.cov_params().to_numpy() @ slopes.T), 1e-3)
    lower, upper = found.conf_int()[0].T
    assert (lower < found.predicted_mean).all() and (found.predicted_mean < upper).all()


def test_shrunken_coefficients_have_cut_points_of_their_own():
    res = smisis.isis("y ~ .", DATA, "ordinal", penalty="lasso", tune=0.01)
    assert_allclose(res.cut_points[["refit", "std_err"]].T, cuts_of(ordered_model(DATA, res.selected)), 1e-4)
    linear = res.predict(which="linear").to_numpy()
    model, params = OrderedModel(DATA["y"], DATA[["x1"]], linear, "logit"), res.cut_points["estimate"]
    assert_allclose(model.score(np.r_[0, params.iloc[0], np.log(np.diff(params))])[1:], 0, atol=1e-4)


def test_the_order_comes_from_a_categorical_or_from_numbers(res):
    codes = DATA["y"].cat.codes
    for y in (codes / 2, pd.Categorical(codes, [2, 0, 3, 1])):
        assert_allclose(smisis.isis("y ~ .", DATA.assign(y=y), "ordinal").params, res.params)
    backwards = DATA.assign(y=DATA["y"].cat.reorder_categories(GRADES[::-1]))
    assert_allclose(smisis.isis("y ~ .", backwards, "ordinal").params, -res.params, rtol=1e-6)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (DATA["y"].astype(str), {}, "needs the order.*ordered=True"),
        (DATA["y"].astype(str).astype("category"), {}, "needs the order"),
        (DATA["x40"], {}, "240 different values"),
        (DATA["y"], {"kinship": True}, "cannot be used with this Ordinal"),
    ],
)
def test_what_it_cannot_fit_is_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        smisis.isis("y ~ . - x40", DATA.assign(y=y), "ordinal", **options)


@pytest.mark.parametrize("link", DISTRIBUTIONS)
def test_separated_classes_get_a_ridge_and_a_note(link):
    res = smisis.isis("y ~ .", DATA.assign(y=np.digitize(DATA["x7"], [-1, 0, 1])), smisis.Ordinal(link))
    assert res.selected == ["x7"] and res.converged and res.notes[0].startswith("Separation")
    assert_allclose(res.cut_points["estimate"] / res.params["x7"], [-1, 0, 1], atol=0.1)


def test_a_fold_is_scored_by_its_own_cut_points():
    folds = [(np.arange(120), np.arange(120, 240)), (np.arange(120, 240), np.arange(120))]
    checked = smisis.isis("y ~ x5 + x6", DATA, "ordinal", keep=TRUE).cross_validate(folds)
    for (train, test), (_, fold) in zip(folds, checked.folds.iterrows(), strict=True):
        theirs = ordered_model(DATA.iloc[train], TRUE + fold["selected"])
        probabilities = theirs.predict(DATA.iloc[test][TRUE + fold["selected"]]).to_numpy()
        codes = DATA["y"].cat.codes[test].to_numpy()
        assert_allclose(checked.predictions.filter(like="mean").iloc[test], probabilities, atol=1e-5)
        assert_allclose(fold["deviance"], -2 * np.log(probabilities[np.arange(120), codes]).mean(), 1e-5)
        somers = stats.somersd(codes, checked.predictions["linear"].iloc[test]).statistic
        assert_allclose(fold["c_index"], (1 + somers) / 2)


def test_validation_rows_have_no_say_in_the_cut_points():
    shift = dict.fromkeys(TRUE, 5.0)
    data, new = (each.assign(**(each[TRUE] + shift)) for each in (DATA, NEW))
    res = smisis.isis("y ~ .", data, "ordinal", tune=new)
    probabilities = res.predict(new).to_numpy()[np.arange(len(new)), new["y"].cat.codes]
    assert_allclose(res.path.criterion[res.path.chosen], -np.log(probabilities).mean(), rtol=1e-6)


def test_proportional_odds_are_checked(res):
    assert res.diagnostics().loc["proportional odds", "verdict"] == "passed"
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"a": rng.normal(size=600), "b": rng.uniform(-1, 1, 600)})
    below = special.expit([-1.5, 1.5] - x[["a"]].to_numpy() - np.outer(x["b"], [2, 0]))
    data = x.assign(y=(rng.random((600, 1)) > below).sum(axis=1))
    with pytest.warns(ValueWarning, match="contradict proportional odds: the effect of 'b'"):
        check = smisis.isis("y ~ .", data, "ordinal").diagnostics().loc["proportional odds"]
    assert check["concerns"] == ["b"]

    def loglike(p):
        cumulative = special.expit(p[:2] - p[2] * x[["a"]].to_numpy() - np.outer(x["b"], p[3:]))
        return np.log(np.diff(cumulative, prepend=0, append=1))

    fit = ordered_model(data, ["a", "b"])
    params = np.r_[cuts_of(fit)[0], fit.params[["a", "b", "b"]]]
    scores = approx_fprime(params, lambda p: loglike(p).ravel(), centered=True)
    information = scores.T * np.exp(loglike(params)).ravel() @ scores
    total = scores.reshape(600, 3, 5)[np.arange(600), data["y"]].sum(axis=0)
    assert 0.8 < check["figure"] / (total @ np.linalg.solve(information, total)) < 1.001


def test_it_is_stored_and_reported(res, tmp_path):
    res.to_json(tmp_path / "fit.json")
    for stored in (smisis.read_json(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        pd.testing.assert_frame_equal(stored.cut_points, res.cut_points)
        assert_allclose(stored.get_prediction(NEW).se_mean, res.get_prediction(NEW).se_mean)
    assert "moderate/severe" in str(res.summary()) and "moderate/severe" in str(res.summary2())
    res.report(tmp_path / "fit.html", include=[res.cross_validate(2, rng=0)])
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    wanted = ["Odds ratio", "is above any given class", "C index", "Cut points", "Proportional odds"]
    assert [words for words in wanted if words not in page] == []


def test_the_command_takes_the_order(tmp_path, capsys):
    DATA.to_csv(tmp_path / "data.csv", index=False)
    command = ["y ~ .", str(tmp_path / "data.csv"), "--family", "ordinal", "--link", "probit"]
    for order, message in (([], "needs the order"), (["--order", "none,mild"], "--order lacks")):
        assert main([*command, *order]) and message in capsys.readouterr().err
    assert not main([*command, "--order", ",".join(GRADES), "--save", str(tmp_path / "fit.json")])
    expected = smisis.isis("y ~ .", DATA, smisis.Ordinal("probit")).cut_points
    pd.testing.assert_frame_equal(smisis.read_json(tmp_path / "fit.json").cut_points, expected)


def test_scikit_learn_gets_sorted_classes_of_the_same_model(res):
    x, new = DATA.drop(columns="y"), NEW.drop(columns="y")
    fitted = ISISClassifier(family="ordinal").fit(x, DATA["y"])
    assert list(fitted.classes_) == sorted(GRADES)
    assert_allclose(fitted.predict_proba(new), res.predict(NEW)[sorted(GRADES)], atol=1e-8)
    assert (fitted.classes_[fitted.decision_function(new).argmax(axis=1)] == fitted.predict(new)).all()
    above = special.expit(new.to_numpy() @ fitted.coef_.T + fitted.intercept_)
    assert_allclose(above[:, -1], res.predict(NEW)["severe"], atol=1e-8)
    assert list(ISISSelector(family="ordinal").fit(x, DATA["y"]).get_feature_names_out()) == TRUE
    with pytest.raises(ValueError, match="Use ISISClassifier"):
        ISISRegressor(family="ordinal").fit(x, DATA["y"].cat.codes)


def test_the_advice_for_a_text_response_leads_to_its_order():
    order = ["none", "mild", "moderate", "severe"]
    data = smisis.datasets.simulate("ordinal1", n=100, p=8, rng=0).astype({"y": str})
    with pytest.raises(ValueError, match=r"or Ordinal\(\) if the classes have an order"):
        smisis.isis("y ~ .", data, "gaussian")
    for left in ("y", f"C(y, levels={order})"):
        with pytest.raises(ValueError, match=r"pandas.Categorical\(.*categories=\[...\], ordered=True\)"):
            smisis.isis(f"{left} ~ .", data, "ordinal")
    data["y"] = pd.Categorical(data["y"], categories=order, ordered=True)
    assert list(smisis.isis("y ~ .", data, "ordinal").predict(data).columns) == order
