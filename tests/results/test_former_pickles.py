"""Objects other than results, pickled by smisis 0.1. Never write these files again."""

import pickle
from pathlib import Path

import numpy as np
import pytest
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


def test_the_follow_ups_of_a_fit_still_report():
    found = load("follow_ups")
    assert found["screen"].ranking.index[0] == "x2"
    assert found["stability"].selected == ["x2"]
    assert found["split_inference"].pvalues["x2"] < 0.01
    for name in ("screen", "stability", "split_inference"):
        assert "x2" in found[name].summary().as_text()
    assert "3 folds" in found["cross_validation"].summary().as_text()
    fresh = smisis.ISIS(Y, X).fit().get_prediction(X[:3])
    np.testing.assert_allclose(found["prediction"].summary_frame(), fresh.summary_frame(), rtol=1e-5)


def test_a_results_model_says_what_to_load_instead():
    with pytest.raises(ImportError, match="The results themselves can"):
        load("selected_model")


def test_a_results_model_now_pickles_as_the_results_do():
    model = smisis.ISIS(Y, X).fit().model
    content = pickle.dumps(model)
    assert b"smisis._" not in content
    np.testing.assert_array_equal(pickle.loads(content).exog, np.column_stack([np.ones(30), X[:, 1]]))
