import warnings

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import smisis
from smisis._core.search import Problem
from smisis._core.search.diagnostics.relatedness import ScoreTest, _WorkingMixedModel

TRUE = ["x1", "x2", "x3"]


def relatives(seed, family="gaussian", shared=2.0, n_true=3, p=600):
    """Sixty families of five share half of each column's variance, and a level."""
    rng, label = np.random.default_rng(seed), np.repeat(np.arange(60), 5)
    x = (rng.normal(size=(60, p))[label] + rng.normal(size=(300, p))) / np.sqrt(2)
    eta = x[:, :n_true] @ np.resize([1, -1], n_true) + shared * rng.normal(size=60)[label]
    y = rng.normal(eta) if family == "gaussian" else np.c_[rng.exponential(np.exp(-eta)), np.ones(300)]
    return smisis.ISIS(y, x, family), label


def fit_and_warnings(model, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(**options)
    return fit, [str(each.message) for each in caught]


def test_one_warning_names_the_false_terms_and_its_advice_works():
    model, label = relatives(0)
    fit, said = fit_and_warnings(model)
    checks, false = fit.diagnostics(), set(fit.selected) - set(TRUE)
    assert len(said) == 1 and "kinship=True" in said[0] and "random=" in said[0]
    assert checks.index[checks.verdict == "warning"].tolist() == ["dependence"]
    assert checks.verdict["repeated rows"] == checks.verdict["autocorrelation"] == "noted"
    named = set(checks.concerns["dependence"])
    assert named <= false and len(named) > len(false) / 2 > 2
    for advice in ({"kinship": True}, {"random": label}):
        followed, said = fit_and_warnings(model, **advice)
        assert followed.selected == TRUE and not said and followed.inflation == pytest.approx(1, abs=0.2)


def test_a_family_without_a_mixed_model_is_not_sent_to_one():
    (text,) = fit_and_warnings(relatives(0, "cox")[0])[1]
    assert "Pass groups=" in text and "kinship" not in text and "random=" not in text


def test_intercepts_for_the_wrong_labels_do_not_silence_it():
    (text,) = fit_and_warnings(relatives(0)[0], random=np.arange(300) % 7)[1]
    assert "Add kinship=True" in text


def test_related_columns_alone_are_no_alarm():
    for seed in range(5):
        fit, said = fit_and_warnings(relatives(seed, shared=0.0)[0])
        assert not said and fit.diagnostics().verdict["dependence"] == "passed"


def test_structure_that_displaces_few_terms_is_only_noted():
    fit, said = fit_and_warnings(relatives(0, shared=0.7, n_true=15, p=300)[0])
    assert len(fit.selected) >= 15 and not said and fit.diagnostics().verdict["dependence"] == "noted"
    assert "kinship=True" in fit.notes[-1]


def test_repeated_classes_warn_though_the_working_model_sees_little():
    for seed in range(3):
        rng, person = np.random.default_rng(seed), np.repeat(np.arange(150), 3)
        x = rng.normal(size=(150, 600))[person] + 0.4 * rng.normal(size=(450, 600))
        y = (2 * x[:, :3] + 2 * rng.normal(size=(150, 3))[person] + rng.gumbel(size=(450, 3))).argmax(axis=1)
        (text,) = fit_and_warnings(smisis.ISIS(y, x, "multinomial"))[1]
        assert "Pass groups=" in text


def test_a_time_series_of_few_columns_still_warns():
    x = lfilter([0.6], [1, -0.8], np.random.default_rng(0).normal(size=(300, 9)), axis=0)
    (text,) = fit_and_warnings(smisis.ISIS(x[:, 0] + x[:, -1], x[:, :-1]))[1]
    assert 'cov_type="HAC"' in text


def test_the_score_test_keeps_its_level_with_correlated_columns_and_unequal_variances():
    rng, p_values = np.random.default_rng(0), []
    scale = np.exp(0.5 * rng.normal(size=150))
    x = (rng.normal(size=(150, 60)) + rng.normal(size=(150, 5)) @ rng.normal(size=(5, 60)) / 2) * scale[
        :, None
    ]
    for _ in range(300):
        problem = Problem(smisis.ISIS(scale * rng.normal(size=150), x[:, :2])._data())
        p_values.append(ScoreTest(problem, problem.null, x.T).p_value)
    assert 0.02 < np.mean(np.array(p_values) < 0.05) < 0.09


def test_the_working_model_of_least_squares_is_the_linear_mixed_model():
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(40, 12)), rng.normal(size=40)
    problem = Problem(smisis.ISIS(y, x)._data())
    model, columns = problem.terms.matrix((0, 1)), x[:, 2:].T.copy()
    working = _WorkingMixedModel(problem, (0, 1), problem.fit((0,)), columns, 1.3)
    found, expected = [], []
    for tau in (0.01, 0.5):
        marginal = working._integrated(tau)[0]
        coef = np.linalg.solve(marginal.precision, marginal.linear)
        found.append(marginal.constant + coef @ marginal.linear)
        covariance = 1.3 * np.eye(40) + tau * columns.T @ columns
        solved = np.linalg.solve(covariance, model.T).T
        np.testing.assert_allclose(coef, np.linalg.solve(solved @ model.T, solved @ y), atol=1e-6)
        expected.append(2 * stats.multivariate_normal(coef @ model, covariance).logpdf(y))
    assert np.diff(found) == pytest.approx(np.diff(expected), rel=1e-5)
