import pickle

import numpy as np
import pandas as pd
import pytest
from results.stored_objects import private_names
from scipy import sparse
from scipy.special import softmax
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    check_transformer_get_feature_names_out_pandas,
    parametrize_with_checks,
)

import smisis
from smisis.sklearn import ISISClassifier, ISISRegressor, ISISSelector

ESTIMATORS = [ISISRegressor(), ISISClassifier(), ISISSelector()]
NAMES = ["Intercept", "<b>x</b> & 50%_a", "x1", "=1+1", "C", *(f"g {j}" for j in range(35))]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 40))
    return X, 2 * X[:, 1] - 2 * X[:, 3] + 2 * X[:, 12] + rng.normal(size=150)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
@parametrize_with_checks(ESTIMATORS)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_scikit_learn_checks_of_feature_names(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)
    if hasattr(estimator, "transform"):
        check_transformer_get_feature_names_out_pandas(type(estimator).__name__, estimator)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda X: pd.DataFrame(X, columns=NAMES)])
def test_regressor_is_least_squares_on_the_true_columns(data, form):
    X, y = data
    fitted = pickle.loads(pickle.dumps(ISISRegressor().fit(form(X), y)))
    reference = LinearRegression().fit(X[:, [1, 3, 12]], y)
    assert np.flatnonzero(fitted.coef_).tolist() == [1, 3, 12]
    np.testing.assert_allclose(fitted.coef_[[1, 3, 12]], reference.coef_, rtol=1e-6)
    np.testing.assert_allclose(fitted.predict(form(X)), reference.predict(X[:, [1, 3, 12]]), atol=1e-6)


def test_any_name_is_only_a_name(data):
    X, y = data
    frame = pd.DataFrame(X, columns=NAMES)
    y = y + 2 * X[:, 0] + 2 * X[:, 2]
    selector = ISISSelector().set_output(transform="pandas").fit(frame, y)
    pd.testing.assert_frame_equal(selector.transform(frame), frame.iloc[:, [0, 1, 2, 3, 12]])
    regressor = ISISRegressor().fit(frame, y)
    np.testing.assert_allclose(regressor.predict(frame), X @ regressor.coef_ + regressor.intercept_)


def test_pipeline_and_grid_search(data):
    X, y = data
    pipeline = make_pipeline(ISISSelector(), LogisticRegression())
    search = GridSearchCV(pipeline, {"isisselector__d": [1, 6]}, cv=3).fit(X, y > 0)
    assert search.best_params_ == {"isisselector__d": 6}
    assert cross_val_score(ISISClassifier(), X, np.where(y > 0, "ill", "well"), cv=3).mean() > 0.8


@pytest.mark.parametrize("family", [None, "hinge"])
def test_many_classes_keep_their_labels(data, family):
    X, y = data
    labels = np.array([30, 2, 11])[np.digitize(y, [-1.5, 1.5])]
    fitted = ISISClassifier(family).fit(X, labels)
    scores = fitted.decision_function(X)
    assert fitted.coef_.shape == (3, 40)
    np.testing.assert_array_equal(fitted.predict(X), np.array([2, 11, 30])[scores.argmax(axis=1)])
    assert fitted.score(X, labels) > 0.65
    if family is None:
        np.testing.assert_allclose(fitted.predict_proba(X), softmax(scores, axis=1))
    else:
        assert not hasattr(fitted, "predict_proba")


def test_fractional_weights_are_relative(data):
    X, y = data
    weights = np.random.default_rng(1).uniform(0.5, 1.5, len(y))
    fitted = ISISRegressor().fit(X, y, sample_weight=weights / weights.sum())
    reference = LinearRegression().fit(X[:, [1, 3, 12]], y, sample_weight=weights)
    np.testing.assert_allclose(fitted.coef_[fitted.support_], reference.coef_, rtol=1e-6)
    with pytest.raises(ValueError, match="none negative"):
        ISISRegressor().fit(X, y, sample_weight=-weights)


@pytest.mark.parametrize("by_class", [(1, 9), (50, 50)])
def test_whole_weights_that_only_weigh_classes_add_no_observations(data, by_class):
    X, y = data
    labels = (y + 3 * np.random.default_rng(1).normal(size=len(y)) > 2).astype(int)
    weights = np.array(by_class)[labels]
    whole = ISISClassifier().fit(X, labels, sample_weight=weights)
    relative = ISISClassifier().fit(X, labels, sample_weight=weights / 7.3)
    assert whole.results_.df_resid < len(y)
    np.testing.assert_allclose(whole.coef_, relative.coef_, rtol=1e-6)


def test_other_whole_weights_count_repeats(data):
    X, y = data
    weights = np.arange(len(y)) % 3 + 1
    counted = ISISRegressor().fit(X, y, sample_weight=weights).results_
    assert counted.df_resid == weights.sum() - len(counted.params)
    assert ISISRegressor().fit(X, y, sample_weight=np.full(len(y), 50)).results_.df_resid == len(y) - 4


def test_groups_go_by_position(data):
    X, y = data
    groups = pd.Series(np.arange(len(y)) // 3, index=np.arange(len(y))[::-1])
    fitted = ISISRegressor().fit(pd.DataFrame(X, columns=NAMES), y, groups=groups)
    np.testing.assert_array_equal(fitted.results_._selection.data.design.rows.groups, groups)


def test_selector_reads_the_kind_of_response(data):
    X, y = data
    classes = np.digitize(y, [-1.5, 1.5])
    for response, family in [
        (y, smisis.Gaussian),
        (np.round(10 * y).astype(int), smisis.Gaussian),
        (np.where(y > 0, 2.0, 1.0), smisis.Binomial),
        (classes, smisis.Multinomial),
        (np.array(["a", "b", "c"])[classes], smisis.Multinomial),
    ]:
        selector = ISISSelector().fit(X, response)
        assert type(selector.results_.model.family) is family
        assert selector.get_support()[[1, 3, 12]].all()
    survival = np.column_stack([np.exp(-y), np.arange(len(y)) % 4 > 0])
    assert ISISSelector("cox").fit(X, survival).get_support(indices=True).tolist() == [1, 3, 12]


def test_selecting_nothing_still_predicts(data):
    X, y = data
    fitted = ISISRegressor().fit(pd.DataFrame(X[:, 20:], columns=NAMES[20:]), y)
    assert not fitted.support_.any()
    np.testing.assert_allclose(fitted.predict(pd.DataFrame(X[:3, 20:], columns=NAMES[20:])), [y.mean()] * 3)


def test_a_family_of_the_wrong_kind_is_refused(data):
    X, y = data
    with pytest.raises(ValueError, match="needs numbers"):
        ISISClassifier("gaussian").fit(X, (y > 0).astype(int))
    with pytest.raises(ValueError, match="ISISClassifier"):
        ISISRegressor("multinomial").fit(X, np.digitize(y, [-1.5, 1.5]))


@pytest.mark.parametrize("kind", [ISISRegressor, ISISClassifier, ISISSelector])
def test_a_pickle_names_no_private_module_and_keeps_the_parameters(kind):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 8)), columns=list("abcdefgh"))
    y = (X["b"] + rng.normal(size=60) / 3 > 0).astype(int)
    family = smisis.Hinge if kind is ISISClassifier else smisis.Huber
    for estimator in (kind(family, penalty=smisis.MCP(2.5)), kind(family, d=4).fit(X, y)):
        content = pickle.dumps(estimator)
        assert not private_names(content)
        again = pickle.loads(content)
        assert type(again) is kind and again.get_params() == estimator.get_params()
    np.testing.assert_array_equal(again.support_, estimator.support_)
    np.testing.assert_array_equal(again.feature_names_in_, X.columns)
