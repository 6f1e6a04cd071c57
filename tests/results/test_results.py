import copy
import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from results.fits import EVERY_FAMILY, data, formula
from statsmodels.base.model import LikelihoodModelResults

import smisis
from smisis._core import inference


@pytest.mark.parametrize(("kind", "family"), EVERY_FAMILY)
def test_every_family_has_the_whole_interface(kind, family):
    frame = data(kind)
    res = smisis.isis(formula(kind), frame, family)
    assert isinstance(res, LikelihoodModelResults)
    assert {"g0", "g1"} <= set(res.selected) <= set(res.screened)
    assert (np.asarray(res.bse) > 0).all()
    assert res.conf_int().shape == (res.params.size, 2)
    assert np.isfinite([res.llf, res.aic, res.bic, res.scale, res.lambda_]).all()
    assert res.resid.index.equals(frame.index)
    assert_allclose(res.predict(frame[res.selected[::-1]]), res.fittedvalues, atol=1e-9)
    assert_allclose(res.predict(frame, "linear"), res.predict(which="linear"), atol=1e-9)
    bands = res.get_prediction(frame[:3]).summary_frame()
    assert ((bands["mean_ci_lower"] < bands["mean"]) & (bands["mean"] < bands["mean_ci_upper"])).all()
    assert len(res.predict(frame[:0])) == 0

    path = res.path
    assert path.lambdas[path.chosen] == res.lambda_
    assert (np.diff(path.lambdas) < 0).all()
    chosen = path.coefficients.iloc[path.chosen]
    chosen = chosen.unstack(0) if res.params.ndim == 2 else chosen
    assert_allclose(chosen.loc[res.params.index], res.penalized_params, atol=1e-9)
    assert (chosen.drop(res.params.index) == 0).all(axis=None)
    if kind in ("binary", "classes"):
        linear = res.predict(frame, "linear")
        scores = linear if family == "hinge" else res.predict(frame)
        expected = scores.idxmax(axis=1) if kind == "classes" else np.where(linear > 0, "ill", "fit")
        assert list(res.predict(frame, "class")) == list(expected)
        assert (expected == frame["y"]).mean() > frame["y"].value_counts(normalize=True).max()


@pytest.mark.parametrize(
    ("text", "kind", "family"),
    [
        ("y ~ . - g0 - g1", "normal", "gaussian"),
        ("y ~ . - g0 - g1 - 1", "normal", "gaussian"),
        ("y ~ . - g0 - g1", "classes", "multinomial"),
        ("y ~ . - g0 - g1", "binary", "hinge"),
        ("y ~ 1", "counts", "poisson"),
        ("Surv(time, event) ~ . - g0 - g1", "survival", "cox"),
    ],
)
def test_an_empty_model_works(text, kind, family, tmp_path):
    frame = data(kind)
    res = smisis.isis(text, frame, family, tune="ebic", ebic_gamma=3)
    res.to_json(tmp_path / "fit.json")
    for fit in (res, smisis.read_json(tmp_path / "fit.json")):
        assert fit.selected == []
        assert "No term was selected" in str(fit.summary())
        predicted = fit.predict(frame[:5])
        assert len(predicted) == 5
        assert np.ptp(np.asarray(predicted), axis=0).max() == 0
        assert np.isfinite(fit.get_prediction(frame[:5]).se_mean).all()
        assert len(fit.conf_int()) == fit.params.size == fit.bse.size
    if family == "cox":
        assert (np.diff(res.predict(frame[:1], "survival")) < 0).all()


def test_a_row_with_a_hole_is_predicted_as_missing():
    frame = data("classes")
    res = smisis.isis("y ~ .", frame, "multinomial")
    new = frame[:3].assign(g0=[0.0, np.nan, 1.0], g7=np.nan)
    for which in ("mean", "linear", "class"):
        assert pd.DataFrame(res.predict(new, which)).isna().all(axis=1).tolist() == [False, True, False]


def test_arrays_give_arrays():
    frame = data("binary")
    exog = frame.drop(columns="y").to_numpy()
    res = smisis.ISIS(frame["y"].to_numpy(), exog, "binomial").fit()
    assert list(res.params.index) == ["Intercept", "x1", "x2"]
    assert type(res.predict(exog)) is np.ndarray
    assert_allclose(res.predict(exog[3]), res.fittedvalues[3])
    assert set(res.predict(exog, "class")) == {"fit", "ill"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"which": "class"}, "needs a response with classes"),
        ({"which": "survival"}, "is for Cox"),
        ({"which": "meen"}, "Did you mean 'mean'"),
        ({"times": 1}, "goes with"),
        ({"offset": 1.0}, "describes new rows"),
        ({"exog": {"g0": [1.0]}}, "needs 'g1'"),
        ({"exog": {"g0": [1.0], "g1": [1.0]}, "exposure": 2.0}, "log link"),
    ],
)
def test_predict_explains_what_it_cannot_do(arguments, message):
    with pytest.raises(ValueError, match=message):
        smisis.isis("y ~ .", data("normal")).predict(**arguments)


def test_history_replays_the_rounds():
    res = smisis.isis("y ~ .", data("normal"))
    held = set()
    for _, row in res.history.iterrows():
        held = (held | set(row["recruited"])) - set(row["deleted"])
        assert len(held) == row["size"]
    assert list(res.history.index) == list(range(1, len(res.history) + 1))
    assert res.stop_reason in " ".join(str(res.summary()).split())


def everything(res):
    return [
        res.summary().tables[1].as_csv(),
        res.resid,
        res.path.coefficients,
        res.refit.params,
        res.predict(),
    ]


@pytest.mark.parametrize("junk", [0.0, np.nan, np.inf])
@pytest.mark.parametrize("by_formula", [False, True])
def test_later_changes_to_the_data_change_nothing(junk, by_formula):
    options = {"penalty": "lasso", "tune": 0.2}

    def fit():
        table = np.asfortranarray(data("normal").assign(w=1.0 + np.arange(300) % 2))
        if by_formula:
            frame = pd.DataFrame(table, columns=[*data("normal"), "w"], copy=False)
            return table, smisis.sis("y ~ . + np.exp(g3)", frame, keep="g2", var_weights="w", **options)
        model = smisis.ISIS(table[:, -2], table[:, :-2], keep="x3", var_weights=table[:, -1])
        return table, model.fit(iterate=False, **options)

    table, res = fit()
    assert len(res.screened) > len(res.selected)
    table[:50] = junk
    for found, expected in zip(everything(res), everything(fit()[1]), strict=True):
        assert np.array_equal(found, expected)


def test_changing_an_output_changes_no_other():
    res = smisis.isis("y ~ .", data("normal"))
    before = everything(copy.deepcopy(res))
    for output in (res.params, res.predict(which="linear"), res.resid, res.model.exog, res.cov_params()):
        output[:] = 0
    res.selected.clear()
    res.history["recruited"].iloc[0].clear()
    assert res.selected == ["g0", "g1"]
    assert res.history["recruited"].iloc[0]
    assert all(map(np.array_equal, everything(res), before))


def test_a_family_lacks_the_statistics_of_others():
    res = smisis.isis("y ~ .", data("normal"), "huber")
    assert not hasattr(res, "deviance")
    with pytest.raises(AttributeError, match="This Huber fit has no resid_pearson"):
        _ = res.resid_pearson


@pytest.mark.parametrize("name", ["substitutes", "cross_validate", "stability", "split_inference"])
def test_follow_ups_show_the_arguments_that_they_pass_on(name):
    ours, theirs = (
        [(one.name, one.default, one.kind) for one in inspect.signature(function).parameters.values()][1:]
        for function in (getattr(smisis.ISISResults, name), getattr(inference, name))
    )
    assert ours == theirs


def test_follow_ups_run_on_a_fit_and_on_its_copy():
    frame = data("normal", n=100)
    res = copy.deepcopy(smisis.isis("y ~ .", frame.assign(twin=frame["g0"] + frame["g9"] / 50)))
    assert set(res.substitutes(limit=1).iloc[0, :2]) == {"g0", "twin"}
    assert len(res.cross_validate(3, rng=0).folds) == 3
    assert "g1" in res.stability(n_pairs=3, rng=0).selected
    assert res.split_inference(n_repeats=3, rng=0).pvalues["g1"] < 0.05


def test_the_path_names_its_columns_as_params_does():
    frame = data("normal").rename(columns={"g0": "Intercept"}).assign(arm=["t", "c"] * 150)
    frame["y"] += 3 * frame["g2"] * (frame["arm"] == "t")
    res = smisis.isis("y ~ . + arm:.", frame)
    assert 'Q("Intercept")' in res.params and any(":" in name for name in res.selected)
    assert_allclose(res.path.coefficients.iloc[res.path.chosen][res.params.index], res.params)
