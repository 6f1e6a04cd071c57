"""penalty_factor in the screen, the penalty, the criteria and the posterior."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis._core.search.screening.prior_odds import PriorOdds

N, P = 150, 400
NAMES = [f"x{at + 1}" for at in range(P)]


@pytest.fixture(scope="module")
def data():
    """x1 and x2 are strong. x3 has a t of exactly 3.4 beside them, which is under the bar among 400."""
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(N, P)), rng.normal(size=N)
    basis = np.linalg.qr(np.column_stack([np.ones(N), x[:, :3], noise]))[0]
    y = x[:, 0] - x[:, 1] + basis[:, 4] * np.sqrt(N - 4) + 3.4 * basis[:, 3]
    return pd.DataFrame(x, columns=NAMES).assign(y=y)


def prior_odds(weights):
    """The rule of docs/method.md, written out for all the candidates."""
    relative, bar = weights / np.median(weights), stats.norm.isf(0.01 / len(weights))
    moved, level = stats.norm.sf(bar * relative), stats.norm.sf(bar * np.maximum(relative, 1))
    return len(weights) * (moved / moved.sum() / 3 + level / level.sum() * 2 / 3)


def test_the_prior_sums_to_one_and_leaves_the_others_two_thirds():
    odds = np.exp(PriorOdds.of({3: 0.01, 5: 0.5, 9: 2.0}, 101).log_odds(np.arange(101)))
    assert odds.mean() == pytest.approx(1)
    assert odds[3] > odds[5] > odds[0] >= 2 / 3 > odds[9]


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_screen_goes_by_weighted_p_values_and_a_shortlist_finds_the_same(data, family):
    data = data.assign(y=data["y"] > 0) if family == "binomial" else data
    weights = pd.Series(1.0, NAMES)
    weights.iloc[[0, 100, 200, 300]], weights.iloc[10:30] = [3.0, 0.1, 0.2, 0.7], 0.5
    plain = smisis.screen("y ~ .", data, family).ranking.loc[NAMES]
    ratio = 2 * plain["gain"] if family == "binomial" else N * np.log1p(plain["gain"] / N / plain["utility"])
    expected = (stats.chi2.sf(ratio, 1) / prior_odds(weights.to_numpy())).argsort()
    whole = smisis.screen("y ~ .", data, family, penalty_factor=weights).ranking
    assert whole.index.tolist() == plain.index[expected].tolist()
    assert_allclose(whole["gain"], plain["gain"][whole.index], atol=1e-8)
    best = smisis.screen("y ~ .", data, family, d=12, penalty_factor=weights).ranking
    assert best.index.tolist() == whole.index[:12].tolist()


@pytest.mark.parametrize(("penalty", "l1"), [("lasso", 1.0), ("elastic_net", 0.5)])
def test_a_weight_multiplies_lambda(data, penalty, l1):
    weights, lam = pd.Series([2.0, 0.0, 0.3, 1e-6, 1.0, 50.0, 0.1, 1.0], NAMES[:8]), 0.1
    fit = smisis.ISIS(data["y"], data[NAMES[:8]]).fit(penalty=penalty, tune=lam, penalty_factor=weights)
    scales = data[NAMES[:8]].std(ddof=0)
    coef = fit.params.reindex(NAMES[:8], fill_value=0) * scales
    pull = (data[NAMES[:8]] / scales).T @ (data["y"] - fit.fittedvalues) / N
    is_in = coef != 0
    assert is_in[["x1", "x2", "x3", "x4"]].all() and not is_in["x6"]
    assert (pull[~is_in].abs() <= lam * l1 * weights[~is_in]).all()
    ridge = (pull - lam * l1 * weights * np.sign(coef))[is_in]
    assert_allclose(ridge, (lam * (1 - l1) * weights * coef / data["y"].std(ddof=0))[is_in], atol=1e-7)


@pytest.mark.parametrize("options", [{}, {"tune": "ebic"}, {"penalty": None}, {"iterate": False}])
def test_a_favoured_term_passes_a_lower_bar_and_a_held_back_one_a_higher(data, options):
    model = smisis.ISIS.from_formula("y ~ .", data)
    assert model.fit(**options).selected == ["x1", "x2"]
    assert model.fit(penalty_factor={"x3": 0.5}, **options).selected == ["x1", "x2", "x3"]
    assert "x1" not in model.fit(penalty_factor={"x1": 1e6}, **options).selected


@pytest.mark.parametrize("iterate", [True, False])
def test_useless_terms_do_not_ride_in_on_tiny_weights(data, iterate):
    weights = dict.fromkeys(NAMES[100:140], 1e-3)
    assert smisis.ISIS.from_formula("y ~ .", data, penalty_factor=weights).fit(iterate=iterate).selected == [
        "x1",
        "x2",
    ]


def test_only_the_ratios_of_the_weights_matter(data):
    plain, doubled = (
        smisis.isis("y ~ .", data),
        smisis.isis("y ~ .", data, penalty_factor=dict.fromkeys(NAMES, 2)),
    )
    assert doubled.selected == plain.selected
    assert_allclose(doubled.params, plain.params, rtol=0.02)


def test_zero_keeps_and_infinity_leaves_out(data):
    data = data.assign(sex=np.resize(["f", "m"], N))
    fit = smisis.isis("y ~ .", data, penalty_factor={"sex": 0, "x9": 0, "x1": np.inf})
    same = smisis.isis("y ~ . - x1", data, keep=["x9", "sex"])
    assert_allclose(fit.params[same.params.index], same.params)
    assert "kept 2 terms and left out 1 term" in " ".join(str(fit.summary()).split())


def test_a_curve_has_its_columns_weight(data):
    data = data.assign(y=data["y"] + data["x5"] ** 2)
    assert "x5" in smisis.isis("y ~ .", data, smooth=True).selected
    assert "x5" not in smisis.isis("y ~ .", data, smooth=True, penalty_factor={"x5": 20}).selected


def test_the_posterior_takes_the_screens_prior_odds(data):
    weights = pd.Series(1.0, [*NAMES, "copy"])
    weights[["x3", "copy"]] = 0.6, 0.8
    odds = pd.Series(prior_odds(weights.to_numpy()), weights.index)
    model = smisis.ISIS.from_formula("y ~ .", data.assign(copy=data["x1"]))
    plain, favoured = (model.fit(penalty_factor=own).posterior(rng=0).inclusion for own in (None, weights))
    assert favoured["copy"] / favoured["x1"] == pytest.approx(odds["copy"] / odds["x1"])
    gained = favoured["x3"] / (1 - favoured["x3"]) / (plain["x3"] / (1 - plain["x3"]))
    assert gained == pytest.approx(odds["x3"], rel=0.3)


def test_prediction_leans_on_favoured_terms():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1080, 300))
    y = x[:, :30].sum(axis=1) / 3 + rng.normal(size=1080)
    fits = (
        smisis.ISIS(y[:80], x[:80]).fit(tune="predict", rng=0, penalty_factor=weights)
        for weights in (None, dict.fromkeys(NAMES[:30], 0.5))
    )
    plain, favoured = (np.mean((fit.predict(x[80:]) - y[80:]) ** 2) for fit in fits)
    assert favoured < 0.8 * plain


@pytest.mark.parametrize(
    ("weights", "error", "message"),
    [
        ({"x1": -1}, ValueError, "'x1' the weight -1"),
        ({"x1": np.nan}, ValueError, "weight nan"),
        ({"x1": "0.5"}, ValueError, "A weight is a number"),
        ({"X1": 0.5}, ValueError, "Did you mean 'x1'"),
        ({"nothing": 0}, ValueError, "unknown to these data"),
        ([1, 2], TypeError, "takes a mapping"),
        (pd.Series([1, 2], ["x1", "x1"]), ValueError, "twice"),
    ],
)
def test_bad_weights_are_refused(data, weights, error, message):
    with pytest.raises(error, match=message):
        smisis.isis("y ~ .", data, penalty_factor=weights)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty_factor": {"y": 0}}, "does not offer"),
        ({"penalty_factor": {"x1": 2}, "keep": "x1"}, "every model keeps"),
        ({"penalty_factor": {"x1": 2}, "term_groups": {"a": ["x1", "x2"]}}, "Weigh the group"),
    ],
)
def test_an_idle_weight_warns(data, options, message):
    with pytest.warns(ValueWarning, match=message):
        smisis.ISIS.from_formula("y ~ .", data, **options)
