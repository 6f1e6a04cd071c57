import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis._core.search.diagnostics.inflation import Inflation

N, P = 200, 80


def study(family="gaussian"):
    """x1 and x2 act. x3 is constant, and x4 is a copy of x1."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(N, P))
    x[:, 2], x[:, 3] = 1, x[:, 0]
    eta = 1.5 * (x[:, 0] - x[:, 1])
    return (rng.normal(eta) if family == "gaussian" else 1.0 * (rng.logistic(eta) > 0)), x


def score_statistics(y, model, columns, family):
    if family == "binomial":
        null = sm.GLM(y, model, sm.families.Binomial()).fit()
        return np.array([np.ravel(null.score_test(column[:, None])[0])[0] for column in columns.T])
    null = sm.OLS(y, model).fit()
    return np.array([(null.ssr - sm.OLS(y, np.c_[model, each]).fit().ssr) / null.scale for each in columns.T])


def drawn(plot):
    return plot(Figure().add_subplot()).axes[0].lines[-1].get_xydata().T


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_tests_are_statsmodels_beside_the_selected_terms(family, tmp_path):
    y, x = study(family)
    fit = smisis.ISIS(y, x, family).fit()
    assert fit.selected == ["x1", "x2"]
    expected = score_statistics(y, sm.add_constant(x[:, :2]), x[:, 4:], family)
    assert fit.inflation == pytest.approx(np.median(expected) / stats.chi2.median(1), rel=0.01)
    across, heights = drawn(fit.plot_qq)
    np.testing.assert_allclose(heights, np.sort(-np.log10(stats.chi2.sf(expected, 1)))[::-1], atol=0.02)
    np.testing.assert_allclose(10**-across, np.arange(1, P - 3) / (P - 3))
    fit.to_json(tmp_path / "fit.json")
    stored = smisis.read_json(tmp_path / "fit.json")
    assert stored.inflation == fit.inflation and (drawn(stored.plot_qq)[1] == heights).all()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
def test_a_screen_tests_every_column_whatever_d_is():
    y, x = study()
    x = np.delete(x, 2, axis=1)
    expected = np.median(score_statistics(y, np.ones((N, 1)), x, "gaussian")) / stats.chi2.median(1)
    for d in (3, None):
        ranked = smisis.ISIS(y, x).screen(d=d)
        assert ranked.inflation == pytest.approx(expected, rel=0.01)
        assert pickle.loads(pickle.dumps(ranked)).inflation == ranked.inflation
        assert len(drawn(ranked.plot_qq)[0]) == P - 1
    with pytest.raises(ValueError, match="known position"):
        ranked.plot_manhattan()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")
def test_groups_take_the_inflation_of_copied_rows_away():
    rng, person = np.random.default_rng(0), np.repeat(np.arange(100), 3)
    model = smisis.ISIS(rng.normal(size=100)[person], rng.normal(size=(100, 2000))[person])
    assert model.screen(d=1).inflation == pytest.approx(3, rel=0.15)
    assert model.fit(groups=person).inflation == pytest.approx(1, rel=0.15)


def test_columns_that_changed_after_the_fit_are_not_tested_and_the_fit_is_still_stored():
    y, x = study()
    x = np.delete(x, [2, 3], axis=1)
    fit = smisis.ISIS(y, x).fit()
    x[:] = x[::-1].copy()
    with pytest.warns(ValueWarning, match="columns have changed"):
        stored = pickle.loads(pickle.dumps(fit))
    assert stored.selected == fit.selected
    with pytest.raises(ValueError, match="no tests of the unselected"):
        stored.plot_qq()


def test_a_million_tests_keep_few_points_and_all_the_smallest():
    heights = np.random.default_rng(0).exponential(1 / np.log(10), 10**6)
    tests = Inflation.of(heights)
    assert tests.factor == pytest.approx(1, abs=0.01) and len(tests.ranks) <= 200
    np.testing.assert_allclose(tests.heights[:100], np.sort(heights)[::-1][:100], atol=1e-3)
