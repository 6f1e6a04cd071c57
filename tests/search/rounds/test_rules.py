"""Each rule of the selection against a plain version for least squares, which shares no code with smisis."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import smisis
from smisis.datasets import simulate

N, P = 200, 300
WEAK = {f"x{1 + 30 * k}": 0.33 * (-1) ** k for k in range(8)}


def weak(seed):
    return simulate("autoregressive", n=N, p=P, coef=WEAK, rng=seed)


def ols(data, terms):
    return sm.OLS(data.y, data[sorted(terms)].assign(one=1.0)).fit()


def deviance(data, terms):
    return len(data) * np.log(1 - ols(data, terms).rsquared)


def bic(data, terms):
    return deviance(data, terms) + np.log(len(data)) * len(terms)


def adaptive(data, terms):
    """As docs/method.md states it."""
    n, p = data.shape[0], data.shape[1] - 1
    drops = [deviance(data, set(terms) - {term}) - deviance(data, terms) for term in terms]
    total, borderline = deviance(data, terms), 0.0
    for place, drop in enumerate(sorted(drops, reverse=True), 1):
        m, spare = round(borderline, 1), n - 1 - place
        own = np.clip(stats.norm.isf(0.01 / p) + 2.1 - np.sqrt(drop), 0, 1)
        level = 0.02 * (1 + max(min(m**3, 10 + m), round((1 - own) * (place - 1), 1)))
        total += n * np.log1p(stats.f.isf(level / (p - round(place - 1 - borderline)), 1, spare) / spare)
        borderline += own
    return total


def chance(data, terms):
    n, p = data.shape[0], data.shape[1] - 1
    spare = n - 1 - np.arange(1, len(terms) + 1)
    return deviance(data, terms) + n * np.log1p(stats.f.isf(1 / p, 1, spare) / spare).sum()


def scad_path(data, terms, lambdas):
    """By coordinate descent, up from least squares or down from zero: standardized, a row a lambda."""
    x = ((data[terms] - data[terms].mean()) / data[terms].std(ddof=0)).to_numpy()
    gram, pull = x.T @ x / len(x), x.T @ data.y.to_numpy() / len(x)
    coef, path = np.linalg.solve(gram, pull) * (lambdas[0] < lambdas[-1]), []
    for lam in lambdas:
        before = np.inf
        while np.abs(coef - before).max() > 1e-9:
            before = coef.copy()
            for j in range(len(coef)):
                z = pull[j] - gram[j] @ coef + coef[j]
                size = min(abs(z), max(abs(z) - lam, (2.7 * abs(z) - 3.7 * lam) / 1.7, 0))
                coef[j] = np.sign(z) * size
        path.append(coef.copy())
    return pd.DataFrame(path, columns=terms)


def supports(path):
    return [frozenset(path.columns[row != 0]) for row in path.to_numpy()]


def carried(history):
    """The model after each round, from the empty one."""
    models = [frozenset()]
    for recruited, deleted in zip(history.recruited, history.deleted, strict=True):
        models.append(models[-1].union(recruited).difference(deleted))
    return models


@pytest.mark.parametrize("seed", range(3))
def test_the_path_is_scads_and_the_criterion_chooses_on_it(seed):
    data = weak(seed)
    res = smisis.isis("y ~ .", data)
    ours = res.path.coefficients[res.screened] * data[res.screened].std(ddof=0)
    np.testing.assert_allclose(ours[::-1], scad_path(data, res.screened, res.path.lambdas[::-1]), atol=1e-5)
    np.testing.assert_allclose(res.path.lambdas[:-1] / res.path.lambdas[1:], 1.06)

    by_model = {model: adaptive(data, model) for model in set(supports(ours))}
    np.testing.assert_allclose(res.path.criterion, [by_model[model] for model in supports(ours)], atol=1e-6)
    best = min(by_model, key=by_model.get)
    assert set(res.selected) == best < set(res.screened)
    least_shrunk = max(at for at, model in enumerate(supports(ours)) if model == best)
    assert (res.path.chosen, res.lambda_) == (least_shrunk, res.path.lambdas[least_shrunk])
    pd.testing.assert_series_equal(smisis.isis("y ~ .", data, tune=res.lambda_).params, res.params)


def test_the_last_path_is_no_worse_than_the_best_round():
    for seed in range(12):
        coef = {"x1": 2, "x2": -2, "x3": 2}
        data = simulate("independent", family="binomial", n=100, coef=coef, rng=seed)
        res = smisis.isis("y ~ .", data, "binomial")
        assert res.path.criterion[res.path.chosen] <= res.history.criterion.min() + 1e-6


def test_the_bar_falls_no_faster_than_a_false_discovery_rate_allows():
    coef = {f"x{j}": 0.3 * (-1) ** j for j in range(1, 13)}
    data = simulate("independent", n=300, p=100, coef=coef, rng=0)
    res = smisis.isis("y ~ .", data)
    assert len(res.selected) >= 7
    assert res.path.criterion[res.path.chosen] == pytest.approx(adaptive(data, res.selected))


@pytest.mark.parametrize("seed", range(2))
def test_a_round_recruits_the_best_and_carries_on_bics_choice_from_the_path(seed):
    data = simulate("linear3", n=100, p=60, rng=seed)
    res = smisis.isis("y ~ .", data, cov_type="nonrobust")
    models, best = carried(res.history), frozenset()
    for at, (held, row) in enumerate(zip(models, res.history[:-1].itertuples(), strict=False)):
        left = {term: ols(data, held | {term}).ssr for term in data.columns[1:] if term not in held}
        assert row.recruited == sorted(left, key=left.get)[: max(2, len(best) // 2)]
        on_path = set(
            supports(scad_path(data, sorted(held.union(row.recruited)), np.geomspace(0.01, 10, 120)))
        )
        assert models[at + 1] == min(on_path, key=lambda model: bic(data, model))
        assert row.criterion == pytest.approx(min(adaptive(data, model) for model in on_path))
        best = min([best, *on_path], key=lambda model: adaptive(data, model))
    assert set(res.selected) == best


@pytest.mark.parametrize(("n", "patience"), [(400, 3), (100, 5), (40, 7)])
def test_patience_grows_with_the_share_that_luck_explains(n, patience):
    res = smisis.isis("y ~ .", data := simulate("independent", n=n, p=2000, coef={"x1": 3}, rng=0), d=35)
    idle = res.history.recruited[1:].map(len).tolist()  # a restart recruits one
    assert res.selected == ["x1"] and idle[:patience] == [2] * patience
    # It goes on, in larger steps, only if the terms in hand have gained more than chance.
    in_hand = carried(res.history)[1 + patience]
    assert (max(idle) > 2) == (chance(data, in_hand) < chance(data, res.selected))


def test_restarts_leave_no_term_that_does_not_earn_its_price():
    # Among neighbours of opposite effect, SCAD's path often gives up true terms before a lucky one.
    coef = {f"x{1 + 3 * k}": 0.6 * (-1) ** k for k in range(6)}
    for seed in range(1024, 1032):
        data = simulate("autoregressive", n=200, rho=0.8, coef=coef, rng=seed)
        selected = set(smisis.isis("y ~ .", data).selected)
        assert all(adaptive(data, selected - {term}) > adaptive(data, selected) for term in selected)


@pytest.mark.parametrize("seed", range(2))
def test_no_penalty_is_backward_elimination(seed):
    data = weak(seed)
    res = smisis.sis("y ~ .", data, penalty=None, prune=True, d=15, tune="bic")
    models = [set(res.screened)]
    while models[-1]:
        models.append(models[-1] - {ols(data, models[-1]).tvalues.drop("one").abs().idxmin()})
    assert set(res.selected) == min(models, key=lambda model: bic(data, model))
    assert all(model in models for model in supports(res.path.coefficients[res.screened]))
    np.testing.assert_allclose(res.params[res.selected], ols(data, res.selected).params[res.selected])


def test_prune_is_the_end_that_the_path_starts_from():
    data = simulate("linear2", n=40, p=7, rng=0)
    for prune, order in ((True, -1), (False, 1)):
        res = smisis.sis("y ~ .", data, d=7, prune=prune, cov_type="nonrobust")
        ours, lambdas = res.path.coefficients[res.screened][::order], res.path.lambdas[::order]
        expected = supports(scad_path(data, res.screened, lambdas))
        assert supports(ours) == expected != supports(scad_path(data, res.screened, lambdas[::-1]))[::-1]


def test_a_binary_response_gives_one_fit_however_it_is_coded():
    data = simulate("logistic3", n=120, p=200, rng=0)
    expected = smisis.isis("y ~ .", data, "binomial")
    assert expected.selected
    for formula, coded in [
        ("y ~ .", data.assign(y=data.y.map({0: "no", 1: "yes"}))),
        ("y ~ .", data.assign(y=data.y > 0)),
        ("y + misses ~ .", data.assign(misses=1 - data.y)),
    ]:
        res = smisis.isis(formula, coded, "binomial")
        assert res.history.equals(expected.history)
        np.testing.assert_allclose([res.params, res.bse], [expected.params, expected.bse], rtol=1e-9)


def test_the_same_fit_gives_the_same_bits_wherever_its_arrays_lie():
    data, rng, found = simulate("logistic3", n=120, p=200, rng=0), np.random.default_rng(0), set()
    model = smisis.ISIS.from_formula("y ~ .", data, "binomial")
    for _ in range(120):
        clutter = [np.empty(size) for size in rng.integers(1, 300, rng.integers(30))]
        res = model.fit()
        found.add(np.r_[res.history.criterion, res.params, res.path.criterion].tobytes())
        del clutter
    assert len(found) == 1


def test_the_paper_preset_scores_penalized_fits_and_keeps_the_last_round():
    data = simulate("linear3", n=100, p=60, rng=0)
    res = smisis.isis("y ~ .", data, preset="paper", d=9)
    assert set(res.screened) == carried(res.history)[-2].union(res.history.recruited.iloc[-1])
    path = res.path.coefficients
    squares = (
        (data.assign(Intercept=1.0)[path.columns].to_numpy() @ path.T.to_numpy()).T - data.y.to_numpy()
    ) ** 2
    sizes = np.count_nonzero(path[res.screened], axis=1)
    expected = 100 * np.log(squares.mean(axis=1) / data.y.var(ddof=0)) + np.log(100) * sizes
    np.testing.assert_allclose(res.path.criterion, expected, atol=1e-5)


def test_the_paper_preset_has_the_papers_logistic_models():
    for seed in range(4):
        data, validation = (simulate("logistic3", rng=each) for each in (seed, seed + 999))
        res = smisis.isis("y ~ .", data, "binomial", preset="paper", d=16, tune=validation)
        assert set(data.attrs["support"]) <= set(res.selected) and len(res.selected) <= 8
