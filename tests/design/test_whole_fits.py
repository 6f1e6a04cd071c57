"""Frames as people have them, through the public calls, against statsmodels' fit of the true terms."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from design.samples import numeric_frame
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis


def signal(n=120, p=30):
    data = numeric_frame(n, p)
    data["f"] = np.resize(["u", "v", "w"], n)
    return data.assign(y=0.3 * data.y + 2 * data.x1 - 2 * data.x2 + 3 * (data.f == "w"))


DATA = signal()
TRUE = smf.ols("y ~ x1 + x2 + f", DATA).fit()
BINARY = DATA.assign(y=np.random.default_rng(1).logistic(size=120) < 2 * DATA.x1 - 2 * DATA.x2).drop(
    columns="f"
)


def cube(x):
    return x**3


def summary(result):
    return " ".join(str(result.summary()).split())


def assert_is_true_fit(result, expected=TRUE):
    assert len(result.selected) == 3
    np.testing.assert_allclose(result.fittedvalues, expected.fittedvalues, atol=1e-5)


@pytest.fixture(scope="module")
def fit():
    return smisis.isis("y ~ .", DATA)


@pytest.mark.parametrize(
    "names",
    [("HLA-DRB1", "1007_s_at", "% white"), ("class", 7, "年齢"), ("C", "I", "Q"), ("Intercept", "np", "a:b")],
)
def test_any_column_names(names):
    data = DATA.rename(columns=dict(zip(["x1", "x2", "f"], names, strict=True)))
    result = smisis.isis("y ~ .", data)
    assert set(result.selected) == set(map(str, names))
    assert result.params.index.is_unique
    assert all(str(name) in summary(result) for name in names)
    np.testing.assert_allclose(result.predict(data), TRUE.fittedvalues, atol=1e-5)
    np.testing.assert_allclose(result.refit.fittedvalues, TRUE.fittedvalues, atol=1e-5)
    assert smisis.isis("y ~ .", data, keep=result.selected).selected == []


def test_duplicate_and_misspelt_names():
    with pytest.raises(ValueError, match="Duplicate.*'x1'"):
        smisis.isis("y ~ .", DATA.rename(columns={"x2": "x1"}))
    with pytest.raises(ValueError, match="Did you mean 'x12'"):
        smisis.isis("y ~ . - X12", DATA)


@pytest.mark.parametrize(
    "data",
    [
        DATA.convert_dtypes(),
        DATA.convert_dtypes(dtype_backend="pyarrow"),
        DATA.astype({"x1": "float32", "x3": "int8", "f": "category"}).assign(x4=DATA.x4 > 0),
        DATA.to_dict("list"),
        pl.DataFrame(DATA.to_dict("list")),
    ],
    ids=["nullable", "arrow", "narrow", "dict", "polars"],
)
def test_column_types_and_containers(data):
    assert_is_true_fit(smisis.isis("y ~ .", data))


@pytest.mark.parametrize(
    "index", [pd.Index(["a", "b"] * 60), pd.MultiIndex.from_product([["a", "b"], range(60)])]
)
def test_the_index_is_kept(index):
    data = DATA.set_axis(index)
    result = smisis.isis("y ~ .", data)
    assert all(
        output.index.equals(index)
        for output in (result.fittedvalues, result.resid_response, result.predict(data))
    )


def test_dropped_rows_are_counted_in_the_summary():
    data = DATA.assign(x9=DATA.x9.mask(DATA.index < 4))
    result = smisis.isis("y ~ .", data)
    assert_is_true_fit(result, smf.ols("y ~ x1 + x2 + f", data.dropna()).fit())
    assert "4 of 120 rows" in summary(result)


def test_many_missing_values_point_to_imputation():
    incomplete = DATA.mask(np.random.default_rng(0).random(DATA.shape) < 0.02).assign(y=DATA.y, f=DATA.f)
    with pytest.warns(ValueWarning, match='missing="mean"'):
        smisis.isis("y ~ .", incomplete)
    result = smisis.isis("y ~ .", incomplete, missing="mean")
    filled = smisis.isis("y ~ .", incomplete.fillna(incomplete.mean(numeric_only=True)))
    pd.testing.assert_series_equal(result.params, filled.params)
    np.testing.assert_allclose(result.predict(incomplete), filled.fittedvalues)


def test_infinities_are_named():
    with pytest.raises(ValueError, match="'x9' is infinite in row 3"):
        smisis.isis("y ~ .", DATA.assign(x9=DATA.x9.mask(DATA.index == 3, np.inf)))


def test_columns_that_are_set_aside_are_listed():
    extra = {
        "one": 1,
        "void": np.nan,
        "sample": [f"s{i}" for i in range(120)],
        "day": pd.date_range("2020", periods=120),
    }
    result = smisis.isis("y ~ .", DATA.assign(**extra))
    assert_is_true_fit(result)
    assert all(repr(name) in summary(result) for name in extra)
    assert not set(extra) & set(smisis.screen("y ~ .", DATA.assign(**extra)).ranking.index)


def test_numbers_as_text_and_a_copy_of_the_response_give_warnings():
    with pytest.warns(ValueWarning, match="text as numbers.*'x1'"):
        result = smisis.isis("y ~ .", DATA.assign(x1=["n/a", *map(repr, DATA.x1[1:])]))
    assert_is_true_fit(result, smf.ols("y ~ x1 + x2 + f", DATA[1:]).fit())
    for data, family in ((DATA, "gaussian"), (BINARY, "binomial")):
        with pytest.warns(ValueWarning, match="'leak' copies the response"):
            result = smisis.isis("y ~ .", data.assign(leak=2.0 * data.y), family)
        assert result.selected == ["leak"]
        assert "copies the response" in summary(result)


COLLINEAR = DATA.assign(again=DATA.x1, scaled=3 - 2 * DATA.x2, both=DATA.x3 + DATA.x4, g=DATA.f)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"preset": "paper"},
        {"penalty": "lasso"},
        {"penalty": None, "d": 8},
        {"variant": "var2"},
        {"tune": "cv"},
    ],
    ids=str,
)
def test_duplicate_and_collinear_candidates(options):
    result = smisis.isis("y ~ .", COLLINEAR, rng=0, **options)
    assert np.isfinite(result.bse).all()
    assert np.abs(result.params).max() < 10
    assert np.std(result.fittedvalues - TRUE.fittedvalues) < 0.2


def test_collinear_kept_terms_are_refused_by_name_or_fitted():
    try:
        result = smisis.isis("y ~ .", COLLINEAR, keep="x1 + again")
    except ValueError as error:
        assert "again" in str(error)
    else:
        np.testing.assert_allclose(result.fittedvalues, TRUE.fittedvalues, atol=1e-5)


def test_an_interaction_with_an_empty_cell():
    data = DATA.assign(g=np.where(DATA.f == "u", "no", np.resize(["no", "yes"], 120)))
    data["y"] += 4 * ((data.f == "v") & (data.g == "yes"))
    expected = smf.ols("y ~ x1 + x2 + C(f + g)", data).fit()
    for result in (smisis.isis("y ~ x1 + x2 + f:g", data), smisis.isis("y ~ x1 + x2", data, keep="f:g")):
        np.testing.assert_allclose(result.predict(data), expected.fittedvalues, atol=1e-5)


@pytest.mark.parametrize(
    ("data", "family"), [(DATA, "gaussian"), (BINARY, "binomial")], ids=["gaussian", "binomial"]
)
def test_large_offsets_and_tiny_scales_lose_no_accuracy(data, family):
    moved = data.assign(x1=data.x1 + 1e9, x2=data.x2 * 1e-12, x3=data.x3 + 1e9)
    result = smisis.isis("y ~ .", moved, family)
    clean = smisis.isis("y ~ .", data.assign(x1=moved.x1 - 1e9), family)
    assert set(result.selected) == set(clean.selected) >= {"x1", "x2"}
    for ours, theirs in ((result.params, clean.params), (result.bse, clean.bse)):
        np.testing.assert_allclose(ours[["x1", "x2"]] * [1, 1e-12], theirs[["x1", "x2"]], rtol=1e-6)
    np.testing.assert_allclose(result.predict(moved), clean.fittedvalues, atol=1e-5)
    errors = [one.get_prediction(new[:5]).se_mean for one, new in ((result, moved), (clean, data))]
    np.testing.assert_allclose(*errors, rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"d": 50}, {"variant": "var1"}, {"variant": "var2"}, {"preset": "paper"}, {"tune": "cv"}],
    ids=str,
)
@pytest.mark.parametrize("call", [smisis.isis, smisis.sis])
def test_one_predictor_and_d_beyond_p(call, options):
    data = DATA.assign(y=DATA.x1 + 0.1 * DATA.x5)
    result = call("y ~ x1", data, rng=0, **options)
    assert result.selected == ["x1"]
    np.testing.assert_allclose(result.params, smf.ols("y ~ x1", data).fit().params, atol=0.01)


def test_no_candidates_leave_the_kept_model():
    result = smisis.isis("y ~ .", DATA[["y", "x1"]], keep="x1")
    np.testing.assert_allclose(result.params, smf.ols("y ~ x1", DATA).fit().params)


@pytest.mark.parametrize("options", [{}, {"preset": "paper"}, {"tune": "cv"}, {"d": 50}], ids=str)
def test_ten_rows(options):
    data = numeric_frame(10, 100)
    data["y"] = 5 * data.x1 + 0.1 * data.y
    result = smisis.isis("y ~ .", data, rng=0, **options)
    assert result.params["x1"] == pytest.approx(5, abs=0.5)
    assert result.df_resid > 0
    assert "x1" in summary(result)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson", "huber", "hinge", "multinomial"])
def test_a_constant_response(family):
    with pytest.raises(ValueError, match="'y' is 1.* on every row"):
        smisis.isis("y ~ .", DATA.assign(y=1), family)


@pytest.mark.parametrize("members", [1, 2])
@pytest.mark.parametrize("options", [{"variant": "var1"}, {"variant": "var2"}, {"tune": "cv"}], ids=str)
@pytest.mark.parametrize("family", ["binomial", "multinomial"])
def test_a_tiny_class_is_fitted_or_refused_by_name(members, options, family):
    common = np.resize(["a", "b"] if family == "multinomial" else ["a"], 60 - members)
    data = numeric_frame(60, 10).assign(y=[*common, *["rare"] * members])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            result = smisis.isis("y ~ .", data, family, rng=0, **options)
        except ValueError as error:
            assert "rare" in str(error)
        else:
            assert np.isfinite(np.asarray(result.predict(data))).all()


@pytest.mark.parametrize(("family", "wrong"), [("poisson", -1), ("gamma", 0), ("binomial", 3)])
def test_a_response_outside_the_familys_range(family, wrong):
    y = np.resize([0.5, 1.0, 0.25], 120)
    y[7] = wrong
    with pytest.raises(ValueError, match="'y'"):
        smisis.isis("y ~ .", DATA.assign(y=y), family)


def test_all_cases_censored():
    with pytest.raises(ValueError, match="censored"):
        smisis.isis("Surv(np.exp(y), event) ~ .", DATA.assign(event=0), "cox")


def test_predict_needs_only_the_models_columns(fit):
    np.testing.assert_allclose(
        fit.predict(DATA[["f", "x2", "x1"]].assign(extra="x")), TRUE.fittedvalues, atol=1e-5
    )
    for row in (DATA.iloc[[5]], DATA.iloc[5], DATA.iloc[5].to_dict()):
        np.testing.assert_allclose(fit.predict(row), TRUE.fittedvalues[[5]], atol=1e-5)


def test_predict_with_missing_values_and_unseen_levels(fit):
    predicted = fit.predict(DATA[:3].assign(x1=[np.nan, 0, 0], f=["u", None, "u"], x9=np.nan))
    assert predicted.isna().tolist() == [True, True, False]
    with pytest.raises(ValueError, match="'f' has the level 'z'"):
        fit.predict(DATA.assign(f="z"))


def test_stateful_transforms_and_own_functions_predict_after_storing(tmp_path):
    knots = [0.0]  # noqa: F841  (the formula reads it)
    data = DATA.assign(y=DATA.y + DATA.x3**3)
    terms = "cr(x1, knots=knots, constraints='center') + standardize(x2) + cube(x3) + C(f, Sum)"
    result = smisis.isis(f"y ~ {terms} + x4", data, penalty=None)
    expected = smf.ols(f"y ~ {' + '.join(result.selected)}", data).fit().predict(data[:4])
    assert len(result.selected) >= 4
    path = tmp_path / "fit.json"
    result.to_json(path)
    for one in (result, smisis.read_json(path, functions={"cube": cube}), pickle.loads(pickle.dumps(result))):
        np.testing.assert_allclose(one.predict(data[:4]), expected, atol=1e-6)
    with pytest.raises(ValueError, match="your own cube"):
        smisis.read_json(path).predict(data)


@pytest.mark.parametrize("right", [".**2", ". + arm:."])
def test_interactions_under_the_dot_are_found_and_predict(right):
    data = numeric_frame(150, 40).assign(arm=np.resize(["a", "b"], 150))
    data["y"] = 0.2 * data.y + 3 * (data.arm == "b") * data.x7 + 2 * data.x3
    result = smisis.isis(f"y ~ {right}", data)
    assert set(result.selected) == {"x3", "arm:x7"}
    assert result.params["arm[T.b]:x7"] == pytest.approx(3, abs=0.1)
    np.testing.assert_allclose(result.predict(data[["arm", "x7", "x3"]]), result.fittedvalues)


def test_columns_beside_the_frame(fit):
    frame, genes = DATA[["y", "f"]], DATA.drop(columns=["y", "f"]).to_numpy()
    result = smisis.isis("y ~ .", frame, columns=genes)
    pd.testing.assert_series_equal(result.params, fit.params)
    np.testing.assert_allclose(result.predict(frame, columns=genes), fit.fittedvalues)


def test_a_model_made_from_a_formula_can_be_pickled_and_fitted():
    model = smisis.ISIS.from_formula("y ~ . - f + cube(x3) + center(x4) + C(f, Treatment('w'))", DATA)
    again = pickle.loads(pickle.dumps(model)).fit(keep="x5")
    pd.testing.assert_series_equal(again.params, model.fit(keep="x5").params)
