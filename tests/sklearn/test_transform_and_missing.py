"""The estimators' `transform` and `max_missing`, against the functions'."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import smisis
from smisis.sklearn import ISISClassifier, ISISRegressor, ISISSelector

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.lognormal(4, 1, (80, 20))).add_prefix("g")
Y = np.log(X.g2 / X.g5) + RNG.normal(size=80) / 3


@pytest.mark.parametrize("transform", ["log2", "logcpm", "clr", "rank"])
@pytest.mark.parametrize("columns", [X, X.to_numpy()], ids=["frame", "array"])
def test_a_transform_is_that_of_the_function(transform, columns):
    expected = smisis.isis("y ~ .", X.assign(y=Y), transform=transform)
    regressor = pickle.loads(pickle.dumps(clone(ISISRegressor(transform=transform)).fit(columns, Y)))
    assert_allclose(regressor.predict(columns), expected.fittedvalues)
    assert_allclose(regressor.coef_[[2, 5]], expected.params[["g2", "g5"]])
    selector = ISISSelector(transform=transform).fit(columns, Y)
    assert_array_equal(selector.transform(columns), X[X.columns.intersection(expected.selected)])


@pytest.mark.parametrize("kind", [ISISRegressor, ISISClassifier, ISISSelector])
def test_the_parameter_does_not_stand_in_the_methods_way(kind):
    estimator = kind().set_params(transform="clr")
    assert clone(estimator).get_params()["transform"] == "clr" and "transform='clr'" in repr(estimator)
    assert hasattr(make_pipeline(estimator), "transform") == (kind is ISISSelector)
    estimator.transform = "log2"
    assert estimator.get_params()["transform"] == "log2"


def test_a_search_finds_the_transform():
    search = GridSearchCV(ISISRegressor(), {"transform": [None, "log2"]}, cv=2).fit(X, Y)
    assert search.best_params_ == {"transform": "log2"}


def test_max_missing_sets_columns_aside_and_fills_the_others():
    holes = np.log(X).mask(RNG.random(X.shape) < np.where(X.columns == "g5", 0.6, 0.05))
    expected = smisis.isis("y ~ .", holes.assign(y=Y > 0), "binomial", missing="mean", max_missing=0.3)
    assert expected.selected == ["g2"]
    classifier = ISISClassifier(max_missing=0.3).fit(holes, Y > 0)
    assert_allclose(classifier.predict_proba(holes)[:, 1], expected.fittedvalues)
    assert_array_equal(ISISSelector(max_missing=0.3).fit_transform(holes, Y > 0), holes[["g2"]])
    with pytest.raises(ValueError, match="NaN"):
        ISISClassifier().fit(holes, Y > 0)
