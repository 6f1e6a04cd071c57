"""So many true terms that no few of them pass the criterion."""

import warnings

import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis


def many(n, p, k, z, family="gaussian", seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    eta = x[:, :k] @ rng.choice([-1, 1], k) * z / np.sqrt(n)
    draw = {
        "poisson": lambda: rng.poisson(16 * np.exp(eta / 4)),
        "cox": lambda: np.c_[rng.exponential(np.exp(-eta)), np.ones(n)],
    }
    return smisis.ISIS(draw.get(family, lambda: rng.normal(eta))(), x, family)


@pytest.mark.parametrize(
    "design",
    [
        (50, 20, 15, 9),
        (100, 40, 30, 20),
        (200, 1000, 20, 9),
        (70, 20, 15, 10, "poisson"),
        (80, 20, 15, 9, "cox"),
        (70, 20, 15, 10, "lad"),
    ],
    ids=str,
)
def test_they_are_found(design):
    true = {f"x{j + 1}" for j in range(design[2])}
    found = [set(many(*design, seed=seed).fit().selected) for seed in range(4)]
    assert np.mean([len(each & true) for each in found]) >= 0.95 * len(true)
    assert sum(len(each - true) for each in found) <= 2


@pytest.mark.parametrize("d", [5, 12, 20])
def test_a_d_that_stops_the_search_is_named_and_the_advice_works(d):
    model = many(100, 40, 30, 30)
    with pytest.warns(ValueWarning, match=f"held back by d = {d}.* Raise d"):
        assert len(model.fit(d=d).selected) <= d
    assert len(model.fit(d=40).selected) == 30


def test_a_d_that_fits_the_model_draws_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = many(200, 300, 4, 10).fit(d=4)
    assert len(res.selected) == 4 and "as large as d = 4 allows" in " ".join(res.notes)


@pytest.mark.parametrize("family", ["gaussian", "huber"])
def test_few_rows_are_not_fitted_to_saturation(family):
    for seed in range(8):
        res = many(50, 150, 0, 0, family, seed).fit()
        assert len(res.selected) <= 2 and res.history["size"].max() <= 50 / np.log(50)


def test_the_papers_hinge_is_the_fit_that_the_validation_rows_scored():
    """Removing the smoothing at the edge of SCAD's plateau would give a far worse minimum."""
    errors = []
    for seed in (1, 3, 5):
        train, validation, test = (
            smisis.datasets.simulate("multiclass1", p=30, rng=seed + shift) for shift in (0, 100, 200)
        )
        res = smisis.isis("y ~ .", train, "hinge", preset="paper", d=6, tune=validation)
        unpenalized = smisis.isis("y ~ .", train, "hinge", preset="paper", d=6, tune=validation, relax=True)
        errors.append([(fit.predict(test, "class") != test.y).mean() for fit in (res, unpenalized)])
    np.testing.assert_allclose(*np.transpose(errors), atol=0.02)
