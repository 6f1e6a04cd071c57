"""tune="predict", as users meet it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.special import expit
from search.tuning.samples import dense
from sklearn.linear_model import LassoCV

import smisis
from smisis import _constants as constants
from smisis.datasets import simulate


def fit(formula, data, **options):
    return smisis.isis(formula, data, **{"tune": "predict", "rng": 0, "cv": 3, **options})


@pytest.fixture(scope="module")
def classes():
    data, signal, rng = dense()
    data["y"] = np.where(signal + rng.normal(size=60) > 0, "b", "a")
    return data, fit("y ~ .", data, family="binomial", keep="g5")


def test_it_beats_the_lasso_where_many_terms_matter():
    data, signal, rng = dense(1060, 150, effects=0.1)
    y = signal + rng.normal(size=1060)
    res = fit("y ~ .", data[:60].assign(y=y[:60]))
    lasso = LassoCV(cv=3, tol=0.01).fit(data[:60], y[:60])
    assert np.mean((res.predict(data[60:]) - y[60:]) ** 2) < 0.9 * np.mean(
        (lasso.predict(data[60:]) - y[60:]) ** 2
    )
    assert len(res.selected) > 60 > res.df_model > 1


def test_it_keeps_the_hidden_variable_and_a_sparse_truth_stays_sparse():
    data = simulate("linear2", n=120, p=200, rng=1)
    res, default = fit("y ~ .", data), smisis.isis("y ~ .", data)
    assert res.selected == data.attrs["support"]
    np.testing.assert_allclose(res.params[1:], default.params[1:], rtol=0.01)


def test_the_cross_validated_error_does_not_flatter_noise():
    """Had the screen seen the testing rows, the best of 3,000 columns would predict them well."""
    rng = np.random.default_rng(0)
    averaging = (
        smisis.ISIS(rng.normal(size=40), rng.normal(size=(40, 3000)))
        .fit(tune="predict", rng=0)
        ._record.averaging
    )
    assert averaging.error > 0.9 * averaging.null_error


def test_the_null_error_is_that_of_the_folds_means():
    data, signal, _ = dense(30, 20)
    halves = np.arange(10), np.arange(10, 30)
    res = fit("y ~ .", data.assign(y=signal), cv=[halves, halves[::-1]])
    squares = [(signal[test] - signal[train].mean()) ** 2 for train, test in (halves, halves[::-1])]
    assert res._record.averaging.null_error == pytest.approx(np.concatenate(squares).mean())


class LogCosh(smisis.Loss):
    def value(self, y, eta):
        return np.logaddexp(eta - y, y - eta) - np.log(2)

    def gradient(self, y, eta):
        return np.tanh(eta - y)


@pytest.mark.parametrize(
    "family", ["poisson", "multinomial", "cox", "huber", smisis.Quantile(0.8), "hinge", LogCosh()], ids=str
)
def test_every_family_predicts_new_rows(family):
    data, signal, rng = dense(460, 40, effects=0.25)
    noisy = signal + rng.normal(size=460) / 2
    by_family = {"poisson": rng.poisson(np.exp(signal / 3)), "multinomial": np.digitize(noisy, [-1, 1])}
    data["y"] = (by_family | {"hinge": noisy > 0, "cox": np.exp(-noisy)}).get(family, noisy)
    formula = "Surv(y, y > 0) ~ ." if family == "cox" else "y ~ ."
    res = fit(formula, data[:60], family=family)
    linear = np.asarray(res.predict(data[60:], which="linear")).reshape(400, -1)[:, -1]
    assert res.converged
    assert np.corrcoef(linear, signal[60:])[0, 1] > 0.9
    assert "Models averaged" in res.summary().as_text()
    if isinstance(family, smisis.Quantile):
        assert 0.65 < np.mean(noisy[60:] < linear) < 0.9


def test_it_is_one_linear_model_with_factors_and_products():
    data, signal, rng = dense(p=30)
    data["f"] = rng.choice(list("abc"), 60)
    data["y"] = signal + 3 * (data["f"] == "b") + rng.normal(size=60)
    res = fit("y ~ . + g0:g1", data)
    columns = data.assign(
        Intercept=1, **{f"f[T.{k}]": data["f"] == k for k in "bc"}, **{"g0:g1": data.g0 * data.g1}
    )
    by_hand = columns[res.params.index].astype(float) @ res.params
    assert res.params["f[T.b]"] > 1
    for found in (res.predict(data), res.fittedvalues, data["y"] - res.resid):
        np.testing.assert_allclose(found, by_hand)


def test_kept_terms_are_not_shrunk_and_offsets_and_weights_count():
    data, signal, rng = dense()
    data["y"], weights, offset = signal + rng.normal(size=60), rng.uniform(0.5, 1.5, 60), rng.normal(size=60)
    options = {"keep": "g3", "var_weights": weights}
    res = fit("y ~ .", data, offset=offset, **options)
    assert abs((weights * res.resid) @ data["g3"]) < 1e-8
    pd.testing.assert_series_equal(res.params, fit("y ~ .", data.assign(y=data.y - offset), **options).params)


def test_frequency_weights_are_repeated_rows():
    data, signal, rng = dense(40, 30)
    data["y"], counts = signal + rng.normal(size=40), rng.integers(1, 3, 40)
    fold = np.arange(40) % 3

    def folds(of_row):
        return [(np.flatnonzero(of_row != k), np.flatnonzero(of_row == k)) for k in range(3)]

    repeated = fit("y ~ .", data.loc[data.index.repeat(counts)], cv=folds(fold.repeat(counts)))
    weighted = fit("y ~ .", data, freq_weights=counts, cv=folds(fold))
    pd.testing.assert_series_equal(weighted.params, repeated.params, atol=1e-6)


def test_groups_keep_copies_out_of_the_testing_rows():
    data, _, rng = dense(30, 100, effects=0)
    data = data.assign(y=rng.normal(size=30)).loc[np.repeat(np.arange(30), 3)]
    leaky, grouped = (
        fit("y ~ .", data, groups=groups)._record.averaging for groups in (None, data.index.to_numpy())
    )
    assert leaky.error < 0.5 * leaky.null_error
    assert grouped.error > 0.9 * grouped.null_error


def test_the_source_and_the_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(constants, "PANEL_SIZE", 40)
    data, signal, _ = dense(p=300)
    x = data.round().to_numpy()
    first, *others = (
        smisis.ISIS(signal, source).fit(tune="predict", cv=3, rng=3, n_jobs=n_jobs).params
        for source, n_jobs in ((x, 1), (scipy.sparse.csc_matrix(x), 2), (x.astype(np.int8), 1))
    )
    for other in others:
        pd.testing.assert_series_equal(other, first)


@pytest.mark.parametrize("tune", ["predict", "cv"])
def test_a_fold_with_a_constant_response_is_left_out(tune):
    data = dense(30, 20)[0].assign(y=np.arange(30) == 4)
    for family in ("gaussian", "binomial"):
        assert any(
            "left out 1 of 3 folds" in note for note in fit("y ~ .", data, family=family, tune=tune).notes
        )
    with pytest.raises(ValueError, match="Nothing can be cross-validated"):
        fit("y ~ .", data, tune=tune, cv=[(np.arange(5, 30), np.arange(5))])


def test_one_wild_value_cannot_make_a_probability_certain(classes):
    data, res = classes
    term = res.params.drop(["Intercept", "g5"]).abs().idxmax()
    new = dense(seed=1)[0]
    np.testing.assert_allclose(
        res.predict(new), expit(new.assign(Intercept=1)[res.params.index] @ res.params)
    )
    far, wild = (res.predict(new.assign(**{term: value}), which="linear") for value in (20, 1e6))
    np.testing.assert_allclose(wild, far)
    assert np.abs(wild - res.predict(new, which="linear")).max() < 12 * abs(res.params[term])
    assert res.predict(new.assign(**{term: np.nan})).isna().all()
    np.testing.assert_allclose(res.predict(data), res.fittedvalues)


def test_cross_validate_scores_what_a_fit_to_the_fold_would_predict(classes):
    data = classes[0].copy()
    data.iloc[50:, :20] *= 100
    split, inner = (np.arange(50), np.arange(50, 60)), [(np.arange(30), np.arange(30, 50))]
    found = fit("y ~ .", data, family="binomial", cv=inner).cross_validate([split]).predictions["mean"]
    np.testing.assert_allclose(
        found[50:], fit("y ~ .", data[:50], family="binomial", cv=inner).predict(data[50:])
    )


def test_it_summarizes_briefly_and_stores_small(classes, tmp_path):
    data, res = classes
    text = res.summary().as_text()
    importance = (
        (res.params * data.std(ddof=0, numeric_only=True)).drop(["Intercept", "g5"]).abs().nlargest(15)
    )
    assert [row[0] for row in res.summary().tables[1].data[1:]] == ["Intercept", "g5", *importance.index]
    assert "CV Error Rate" in text and "P>|z|" not in text
    res.to_json(tmp_path / "fit.json")
    assert (tmp_path / "fit.json").stat().st_size < 500 * len(res.params)
    new = data.drop(columns="y") ** 3
    for stored in (smisis.read_json(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert stored.summary().as_text() == text
        pd.testing.assert_series_equal(stored.predict(new), res.predict(new))


def test_the_report_says_what_was_done(classes, tmp_path):
    classes[1].report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "own cross-validation" in page and "There are no p-values" in page
    assert "the average of those fits" in page and "3-fold" in page and "lambda =" not in page


@pytest.mark.parametrize(
    "name",
    ["bse", "pvalues", "conf_int", "get_prediction", "refit", "substitutes", "stability", "split_inference"],
)
def test_what_cannot_apply_refuses(classes, name):
    with pytest.raises(ValueError, match='not available with tune="predict"'):
        getattr(classes[1], name)()


def test_hierarchy_is_refused(classes):
    with pytest.raises(ValueError, match="keeps no hierarchy"):
        fit("y ~ .", classes[0], family="binomial", hierarchy=True)
