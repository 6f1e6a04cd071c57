import pickle
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.special import expit

import smisis
from smisis._core.matrix.splines import bases_of
from smisis.sklearn import ISISRegressor

NAMES = ["it's bent", "cr", "line", *(f"g{j}" for j in range(97))]
TRUE = set(NAMES[:3])


def curved(n=300, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 100))
    x[:, 50:] = rng.binomial(2, rng.uniform(0.01, 0.5, 50), (n, 50))
    signal = 1.2 * (x[:, 0] ** 2 - 1) + 3 * (np.abs(x[:, 1] - 0.3) - 0.8) + 1.5 * x[:, 2]
    return pd.DataFrame(x, columns=NAMES), signal, rng


def spline(x, new=None):
    """patsy's, with knots at the same order statistics."""
    low, *inner, high = np.unique(np.sort(x)[(len(x) * np.array([5, 27.5, 50, 72.5, 95]) / 100).astype(int)])
    return patsy.cr(x if new is None else new, knots=inner, lower_bound=low, upper_bound=high)


@pytest.fixture(scope="module")
def frame():
    x, signal, rng = curved()
    return x.assign(y=signal + 0.3 * rng.normal(size=len(x)))


@pytest.fixture(scope="module")
def fit(frame):
    return smisis.isis("y ~ .", frame, smooth=True, penalty=None)


@pytest.mark.parametrize("draw", [lambda rng: rng.lognormal(size=200), lambda rng: rng.binomial(2, 0.4, 200)])
def test_the_bases_span_patsys_natural_spline(draw):
    x = draw(np.random.default_rng(0)).astype(float)
    basis, reference = bases_of(x[None].copy(), None)[0], spline(x)
    basis = basis[basis.any(axis=1)]
    assert_allclose(basis @ basis.T / 200, np.eye(reference.shape[1] - 1), atol=1e-9)
    assert_allclose(reference @ np.linalg.lstsq(reference, basis.T, rcond=None)[0], basis.T, atol=1e-8)
    assert_allclose(basis[0], (x - x.mean()) / x.std())


def test_frequency_weights_place_the_knots_as_repeated_rows_do():
    x, times = np.random.default_rng(0).normal(size=(3, 61)), np.arange(61) % 4 + 1
    weighted = bases_of(x.copy(), times.astype(float)).repeat(times, axis=2)
    assert_allclose(weighted, bases_of(x.repeat(times, axis=1), None), atol=1e-9)


def test_only_the_curved_columns_are_splines(frame, fit):
    assert sorted(fit.selected) == sorted(TRUE)
    assert len(set(fit.screened)) == len(fit.screened)
    assert "Curved terms: it's bent, cr." in " ".join(str(fit.summary()).split())

    def exog(rows):
        return np.column_stack(
            [rows["line"], *(spline(frame[name].values, rows[name].values) for name in NAMES[:2])]
        )

    new = 1.5 * curved(20, seed=1)[0]
    assert_allclose(fit.predict(new), sm.OLS(frame["y"], exog(frame)).fit().predict(exog(new)), rtol=1e-6)
    ends = frame[:1].loc[[0, 0]].assign(cr=np.sort(frame["cr"])[[15, 150]])
    assert_allclose(np.diff(fit.predict(ends)), fit.params["cr[p50]"])


def test_it_is_stored(fit, tmp_path):
    new = curved(20, seed=1)[0]
    fit.to_json(tmp_path / "fit.json")
    for stored in (smisis.read_json(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_series_equal(stored.predict(new), fit.predict(new))


@pytest.mark.parametrize("d", [None, 5])
def test_the_screen_ranks_each_column_once_by_its_best_form(frame, d):
    ranking = smisis.screen("y ~ .", frame, smooth=True, d=d).ranking
    assert set(ranking.index[:3]) == TRUE and ranking.index.is_unique and len(ranking) == (d or 100)
    reference = sm.OLS(frame["y"], spline(frame["cr"].values)).fit()
    assert_allclose(ranking.loc["cr", ["gain", "df"]], [(reference.centered_tss - reference.ssr) / 2, 4])
    assert ranking.loc["line", "df"] == 1


@pytest.mark.parametrize("family", ["binomial", "cox", "multinomial", "lad"])
def test_other_families(family):
    x, signal, rng = curved(400)
    y = {
        "binomial": rng.binomial(1, expit(signal)),
        "cox": np.column_stack([rng.exponential(np.exp(-signal / 2)), rng.random(400) < 0.8]),
        "multinomial": np.digitize(signal + rng.logistic(size=400), [-1, 1]),
        "lad": signal + rng.standard_t(2, 400),
    }[family]
    assert set(smisis.ISIS(y, x, family, smooth=True).fit().selected) == TRUE


def in_chunks(values):
    return pytest.importorskip("dask.array").from_array(values, (-1, 30))


@pytest.mark.parametrize("holder", [sparse.csr_array, in_chunks])
def test_other_sources(holder, frame, fit):
    columns = holder(frame[NAMES].to_numpy())
    found = smisis.ISIS(frame["y"], columns).fit(smooth=True, penalty=None, n_jobs=2)
    assert_allclose(found.predict(columns), fit.fittedvalues, rtol=1e-6)


def test_splits_and_subsamples_name_the_columns(frame, fit):
    assert set(smisis.isis("y ~ .", frame, smooth=True, variant="var2", rng=0).selected) == TRUE
    assert set(fit.stability(n_pairs=2, rng=0).selected) == TRUE


def test_a_column_is_tested_whether_a_split_takes_it_as_a_line_or_a_curve():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 30))
    res = smisis.ISIS(
        x[:, 0] + 0.25 * x[:, 0] ** 2 + x[:, 1] ** 2 + rng.normal(size=300), x, smooth=True
    ).fit()
    tests = res.split_inference(n_repeats=8, rng=0)
    assert sorted(tests.pvalues.index[tests.pvalues < 1e-4]) == ["x1", "x2"]
    assert tests.frequencies["x1"] == 1 and 0 < len(tests._coefficients["x1[p50]"].profiles) < 8


def test_the_bases_are_not_held_for_all_columns():
    x = np.random.default_rng(0).normal(size=(200, 15_000))
    model = smisis.ISIS(x[:, 7] ** 2, x, smooth=True)
    tracemalloc.start()
    best = model.screen(d=1, n_jobs=1).ranking.index[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert best == "x8" and peak < x.nbytes


def test_a_curved_column_has_no_slope_in_an_estimator(frame, fit):
    fitted = ISISRegressor(smooth=True, penalty=None).fit(frame[NAMES], frame["y"])
    assert_allclose(fitted.coef_[:4], [np.nan, np.nan, fit.params["line"], 0])
    assert_allclose(fitted.predict(frame[NAMES]), fit.fittedvalues)


def test_without_a_numeric_column_it_warns(frame):
    with pytest.warns(UserWarning, match="smooth=True has no effect"):
        smisis.isis("y ~ C(g60) + np.abs(cr)", frame, smooth=True)
