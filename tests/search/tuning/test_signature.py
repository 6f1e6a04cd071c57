"""tune="cv": a short signature."""

import numpy as np
import pytest
import statsmodels.api as sm
from search.tuning.samples import dense
from sklearn.linear_model import Lasso, LassoCV

import smisis
from smisis.datasets import simulate


def fit(data, formula="y ~ .", **options):
    return smisis.isis(formula, data, **{"tune": "cv", "rng": 0, "cv": 3, **options})


@pytest.fixture(scope="module")
def data():
    frame, signal, rng = dense()
    return frame.assign(y=signal + rng.normal(size=60))


def test_it_nears_the_lasso_with_half_its_terms_and_beats_the_default():
    figures = []
    for seed in range(3):
        x, signal, rng = dense(1060, 150, seed)
        y = signal + rng.normal(size=1060)
        train, lasso = x[:60].assign(y=y[:60]), LassoCV(cv=3, tol=0.01).fit(x[:60], y[:60])
        models = res, _, _ = fit(train), lasso, smisis.isis("y ~ .", train)
        errors = [np.mean((model.predict(x[60:]) - y[60:]) ** 2) for model in models]
        figures.append([*errors, len(res.selected), np.count_nonzero(lasso.coef_)])
    error, lassos_error, defaults_error, size, lassos_size = np.mean(figures, axis=0)
    assert error < min(1.25 * lassos_error, 0.75 * defaults_error)
    assert size <= lassos_size / 2


def test_it_keeps_the_hidden_variable():
    hidden = simulate("linear2", n=120, p=200, rng=1)
    assert fit(hidden).selected == hidden.attrs["support"]


def test_it_keeps_little_of_pure_noise():
    sizes = []
    for seed in range(5):
        frame, _, rng = dense(p=300, seed=seed, effects=0)
        sizes.append(len(fit(frame.assign(y=rng.normal(size=60))).selected))
    assert np.median(sizes) <= 2  # of 14 screened


def test_a_lasso_is_the_lasso_of_the_screened_terms_within_d(data):
    res = fit(data, penalty="lasso", d=6)
    x = data[res.screened]
    expected = Lasso(res.lambda_, tol=1e-12).fit(x / x.std(ddof=0), data.y).coef_ / x.std(ddof=0)
    assert len(res.screened) == 6
    np.testing.assert_allclose(res.params.reindex(res.screened, fill_value=0), expected, atol=1e-6)
    assert res.path.chosen == res.path.criterion.argmin()


def test_no_penalty_means_no_ridge(data):
    res = fit(data, penalty=None)
    np.testing.assert_allclose(res.params, sm.OLS(data.y, sm.add_constant(data[res.selected])).fit().params)


def test_the_ridge_is_the_one_that_the_note_names(data):
    res = fit(data)
    (note,) = (note for note in res.notes if "chose a ridge" in note)
    ridge, x = float(note.split("as much as ")[1].split()[0]), data[res.screened]
    scaled = (x - x.mean()) / x.std(ddof=0)
    expected = np.linalg.solve(scaled.T @ scaled + ridge * np.eye(x.shape[1]), scaled.T @ data.y)
    # At the smallest lambda SCAD does next to nothing.
    found = res.path.coefficients.iloc[-1][res.screened] * x.std(ddof=0)
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_units_change_nothing(data):
    res, scaled = fit(data), fit(data.assign(y=1e4 * data.y, g0=data.g0 / 50))
    assert scaled.selected == res.selected
    np.testing.assert_allclose(scaled.fittedvalues, 1e4 * res.fittedvalues, rtol=1e-5)


def test_hierarchy_keeps_the_main_effects(data):
    res = fit(data.assign(y=data.y + 4 * data.g0 * data.g1), "y ~ . + g0:g1", hierarchy=True)
    assert {"g0", "g1", "g0:g1"} <= set(res.selected)


@pytest.mark.parametrize("options", [{"preset": "paper"}, {"variant": "var2"}], ids=str)
def test_the_papers_rule_takes_only_recruited_terms(data, options):
    res = fit(data, **options)
    assert set(res.screened) <= {term for terms in res.history["recruited"] for term in terms}
    assert not any("average" in note for note in res.notes)
