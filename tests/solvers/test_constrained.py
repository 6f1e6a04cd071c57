"""Newton's method under linear constraints, against statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.linalg import null_space

from smisis._core.design.rows.parts import RowOptions
from smisis._core.families import Sample, as_family
from smisis._core.solvers.constrained import minimize_constrained
from smisis._core.solvers.newton import Setting


def counts(family):
    rng = np.random.default_rng(0)
    X = sm.add_constant(rng.normal(size=(100, 3)))
    y = rng.poisson(np.exp(X @ [1, 0.5, 0.3, 0]))
    objective = as_family(family)._objective(Sample.of(y, RowOptions()))
    return y, X, Setting(objective, np.zeros((1, 100)), np.ascontiguousarray(X.T), 1, 0.0, 1.0)


def test_it_matches_fit_constrained():
    y, X, setting = counts("poisson")
    contrast = np.array([[0, 1.0, -1, 0]])
    coef, value = minimize_constrained(setting, [np.array([0, 0.4, 0, 0])], null_space(contrast))
    expected = sm.GLM(y, X, sm.families.Poisson()).fit_constrained((contrast, [0.4]))
    np.testing.assert_allclose(coef, expected.params, atol=1e-6)
    assert 2 * value == pytest.approx(expected.deviance)


def test_it_needs_a_start_in_range():
    setting = counts(sm.families.Poisson(sm.families.links.Identity(), check_link=False))[2]
    negative, positive, intercept = -np.eye(4)[0], np.eye(4)[0], np.eye(4)[:, :1]
    assert minimize_constrained(setting, [negative], intercept) is None
    coef, _ = minimize_constrained(setting, [negative, positive], intercept)
    assert coef[0] == pytest.approx(setting.objective.sample.y.mean())
