"""The default's probabilities, where the rows are few."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn.metrics import log_loss

import smisis
from smisis import _constants as constants
from smisis.datasets import simulate


def pack(seed, n=50):
    """Fifteen of 1,000 columns differ a little between the classes. The rows after `n` are for testing."""
    y = np.arange(n + 500) % 2
    x = np.random.default_rng(seed).normal(size=(len(y), 1000))
    x[:, :15] += y[:, None]
    return smisis.ISIS(y[:n], x[:n], "binomial"), x[n:], y[n:]


@pytest.fixture(scope="module")
def fits():
    return [(model, model.fit(), x, y) for model, x, y in map(pack, range(8))]


def test_probabilities_beat_the_base_rate_and_the_refits(fits):
    losses = []
    for model, res, x, y in fits:
        if res.selected:
            plain = model.fit(cov_type="nonrobust")
            losses.append([log_loss(y, each.predict(x)) for each in (res, plain)])
    shrunk, plain = np.array(losses).T
    assert len(shrunk) >= 4
    assert shrunk.mean() < min(np.log(2), 0.9 * plain.mean())


def test_the_fit_is_the_ridge_that_its_note_names_and_its_lambda_repeats_it(fits):
    model, res = next((model, res) for model, res, _, _ in fits if res.selected)
    (note,) = (note for note in res.notes if "base rate" in note)
    deviation = float(note.split("standard deviation ")[1].split()[0])
    x, slopes = res.refit.model.exog[:, 1:], res.params.to_numpy()[1:]
    score = (res.refit.model.endog - expit(res.params.iloc[0] + x @ slopes)) @ x / x.std(axis=0)
    np.testing.assert_allclose(score, slopes * x.std(axis=0) / deviation**2, rtol=0.02)
    np.testing.assert_allclose(model.fit(tune=res.lambda_).params, res.params, rtol=1e-6)


@pytest.mark.parametrize("design", ["logistic1", "logistic2"])
def test_with_enough_rows_the_coefficients_are_the_refits(design):
    res = smisis.isis("y ~ .", simulate(design, rng=0), "binomial")
    np.testing.assert_allclose(res.params, res.refit.params, rtol=1e-4)


def test_the_ridge_changes_no_selection(fits, monkeypatch):
    monkeypatch.setattr(constants, "SCARCE_DEVIANCE", 1e-9)
    for model, res, _, _ in fits[:4]:
        assert model.fit().selected == res.selected


def test_a_wild_row_does_not_widen_the_limits_on_new_rows():
    rng, y = np.random.default_rng(0), np.arange(50) % 2
    x = rng.normal(size=(50, 200))
    x[:, 0] += 3 * y
    x[7] *= 100
    with pytest.warns(UserWarning, match="no weight"):
        res = smisis.ISIS(y, x, "binomial").fit()
    far, wild = res.predict(np.repeat([[20.0], [1e6]], 200, axis=1), which="linear")
    assert res.selected == ["x1"] and far == wild
