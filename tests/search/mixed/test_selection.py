"""What a mixed model selects, and the follow-ups under it."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from search.mixed.related import crossed, kinship_of, siblings, standardized
from sklearn.linear_model import Ridge

import smisis
from smisis._core.inference.conditional import given_other_rows
from smisis._core.inference.likelihood_ratio import HeldOutModel
from smisis._core.search.tuning.panel import Leaders, Panel, kinship_factor
from smisis._core.search.tuning.priors import ALL_COLUMNS, Priors

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ValueWarning")


def families(seed, size=20, n=300, p=500):
    rng = np.random.default_rng(seed)
    label = np.arange(n) // size
    x = (rng.normal(size=(n // size, p))[label] + rng.normal(size=(n, p))) / np.sqrt(2)
    return x, label, 2 * rng.normal(size=n // size)[label], rng


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_relatives_give_no_false_terms(family):
    false = {"plain": 0, "random": 0, "kinship": 0}
    for seed in range(2):
        x, label, effects, rng = families(seed)
        eta = 2 * (x[:, 0] - x[:, 1]) + effects
        y = {
            "gaussian": rng.normal(eta),
            "binomial": rng.binomial(1, expit(eta)),
            "poisson": rng.poisson(np.exp(eta / 3)),
        }
        model = smisis.ISIS(y[family], x, family)
        for name, options in {"plain": {}, "random": {"random": label}, "kinship": {"kinship": True}}.items():
            selected = set(model.fit(**options).selected)
            assert name == "plain" or selected >= {"x1", "x2"}
            false[name] += len(selected - {"x1", "x2"})
    assert false["plain"] >= 3 and false["random"] <= 1 and false["kinship"] <= 1


def test_a_column_that_is_constant_within_families_is_found():
    """It has a hundredth of the others' information, which the pass must not take as equal to theirs."""
    rng, label = np.random.default_rng(0), np.arange(1600) // 40
    x = rng.normal(size=(1600, 1000))
    x[:, 7] = rng.normal(size=40)[label]
    y = 2.5 * x[:, 7] + 2 * rng.normal(size=40)[label] + rng.normal(size=1600)
    assert smisis.ISIS(y, x, random=label).fit().selected == ["x8"]


def test_the_hidden_variable_is_found():
    data = smisis.datasets.simulate("linear2", n=200, p=300, rng=0)
    data["family"] = np.arange(200) // 4
    data["y"] += 2 * np.random.default_rng(0).normal(size=50)[data["family"]]
    assert smisis.isis("y ~ . + (1 | family)", data).selected == ["x1", "x2", "x3", "x4"]


def test_an_outlier_is_judged_beside_its_relatives():
    x, label, effects, rng = families(0)
    y = x[:, 0] + 30 * effects + rng.normal(size=len(x))
    assert not smisis.ISIS(y, x, random=label).fit().diagnostics().loc["wild rows", "concerns"]
    y[5] += 40  # which is ordinary among all the rows
    res = smisis.ISIS(y, x, random=label).fit()
    assert res.selected == ["x1"] and res.diagnostics().loc["wild rows", "concerns"] == ["5"]


def test_the_posterior_has_the_odds_of_generalized_least_squares():
    x, y = siblings(p=1500)
    x[:, 1400] = np.where(np.arange(len(x)) < 4, 1.0, x[:, 0])  # a near copy, which the pass must find
    res = smisis.ISIS(y, x, kinship=True).fit()
    inclusion = res.posterior(0, n_sweeps=100).inclusion
    precision = np.linalg.inv(np.eye(len(y)) + res.vcomp["kinship"] / res.scale * kinship_of(x))

    def squares(column):
        design = np.column_stack([np.ones(len(y)), x[:, [1, column]]])
        weighted = design.T @ precision
        return y @ precision @ (y - design @ np.linalg.solve(weighted @ design, weighted @ y))

    log_odds = len(y) / 2 * np.log(squares(1400) / squares(0))
    assert np.log(inclusion["x1"] / inclusion["x1401"]) == pytest.approx(log_odds, abs=0.3)
    assert inclusion.drop(["x1", "x1401", "x2"]).max() < 0.5


def test_held_out_rows_are_predicted_as_new_rows_are():
    x, y = siblings()
    folds, labels = np.arange(len(y)) % 3, np.arange(len(y)) // 20
    predicted = smisis.ISIS(y, x, kinship=True, random=labels).fit().cross_validate(folds).predictions["mean"]
    train = folds != 0
    apart = smisis.ISIS(y[train], x[train], kinship=True, random=labels[train]).fit()
    assert_allclose(predicted[~train], apart.predict(x[~train], random=labels[~train]), atol=1e-3)


def test_a_testing_half_is_independent_of_the_selecting_half():
    """Columns are chosen for fitting the shared effects, so tests blind to the other half would reject."""
    pvalues = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(200, 100))
        y = 3 * standardized(x) @ rng.normal(size=100) / 10 + rng.normal(size=200)
        whole = smisis.ISIS(y, x, kinship=True).fit(tune=100.0)._selection.search.problem.adapted(())
        best = int(np.abs(standardized(x[:100]).T @ y[:100]).argmax())
        half = given_other_rows(whole.adapted([best]), np.arange(100, 200))
        pvalues.append(HeldOutModel(half, [best]).pvalue(f"x{best + 1}"))
    assert 0.35 < np.mean(pvalues) < 0.65


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_split_inference_covers_the_true_effects(family):
    data, responses = crossed()
    res = smisis.isis("y ~ .", data.assign(y=responses[family]), family, random=["family", "batch"])
    found = res.split_inference(n_repeats=4, rng=0)
    assert set(found.pvalues[found.pvalues < 0.05].index) == {"x1", "x2"}
    lower, upper = found.conf_int().loc["x1"]
    assert lower < (1.0 if family == "gaussian" else 0.5) < upper < lower + 1


def test_predict_takes_the_ridge_on_all_columns_for_a_polygenic_trait():
    rng = np.random.default_rng(0)
    x = pd.DataFrame(np.repeat(rng.normal(size=(400, 130)), 20, axis=1) + rng.normal(size=(400, 2600)) / 2)
    y = x.to_numpy()[:, ::20] @ rng.normal(size=130) / 8 + rng.normal(size=400)
    res = smisis.ISIS(y[:300], x[:300]).fit(tune="predict", cv=3, rng=0)
    weights = {member.prior: member.weight for member in res._record.averaging.members}
    assert weights["all columns"] > 0.2 and len(res.selected) == 2600


def test_the_ridge_on_all_columns_is_the_same_from_the_kinship_as_from_the_columns():
    x, y = siblings(n=100, p=2500)
    problem, z = smisis.ISIS(y, x).fit()._selection.search.problem, standardized(x)
    panel, expected = Panel.of(Leaders.screened(problem), ()), Ridge(alpha=2500 * 0.5).fit(z, y).predict(z)
    for wider in (panel.with_all_columns(), panel.with_factor(kinship_factor(problem))):
        coef = Priors(wider, ()).fit([ALL_COLUMNS], np.array([0.5]))[ALL_COLUMNS].coef[0, 0]
        assert_allclose(coef @ wider.matrix_on(np.arange(100)), expected, atol=1e-3)
