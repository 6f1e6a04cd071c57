"""Objects other than results, pickled by smisis 0.1. Never write these files again."""

import pickle
from pathlib import Path

import numpy as np
from sklearn.base import clone

import smisis

RNG = np.random.default_rng(0)
X = RNG.normal(size=(30, 8))
Y = 3 * X[:, 1] + RNG.normal(size=30)


def load(name):
    return pickle.loads((Path(__file__).with_name("former_pickles") / f"{name}.pickle").read_bytes())


def test_a_model_still_fits():
    model = load("model")
    for options in ({}, {"keep": "x5", "smooth": True}):
        np.testing.assert_allclose(
            model.fit(**options).params, smisis.ISIS(Y, X, "huber").fit(**options).params
        )
    assert pickle.loads(pickle.dumps(model)).fit().selected == ["x2"]


def test_an_estimator_still_predicts_and_clones():
    estimator = load("estimator")
    np.testing.assert_allclose(estimator.predict(X), clone(estimator).fit(X, Y).predict(X), atol=0.05)


def test_a_summary_still_prints():
    assert "x2" in load("summary").as_latex()
