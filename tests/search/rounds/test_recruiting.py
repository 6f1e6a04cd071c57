"""Var1, Var2 and the permutation step."""

import numpy as np
import pytest

import smisis
from smisis.datasets import simulate


@pytest.mark.parametrize("n_splits", [2, 3])
def test_var1_intersects_the_screens_of_balanced_parts(n_splits):
    data = simulate("logistic1", p=200, rng=0)
    res = smisis.sis("y ~ .", data, "binomial", variant="var1", n_splits=n_splits, rng=0)
    parts = [data.loc[rows] for rows in res.splits.rows]
    assert sorted(np.concatenate(res.splits.rows)) == list(data.index)
    assert np.ptp([part.y.sum() for part in parts]) <= 1
    sets = [set(smisis.screen("y ~ .", part, "binomial").ranking.index[:66]) for part in parts]
    assert set(res.screened) == set.intersection(*sets)


def test_theorem_1_holds():
    n, p, d, draws = 60, 400, 10, 300
    false = []
    for seed in range(draws):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(n, p))
        res = smisis.ISIS(2 * X[:, 0] + rng.normal(size=n), X).fit(
            iterate=False, variant="var1", d=d, penalty=None, rng=seed
        )
        false.append(len(set(res.screened) - {"x1"}))
    assert res.splits.bound(1, 1) == pytest.approx(d**2 / (p - 1))
    assert 0 in false  # and so an intersection with no false term, or none at all, is a result
    for r in (1, 2):
        assert 0 < np.mean(np.array(false) >= r) <= res.splits.bound(r, 1)


def test_an_empty_intersection_is_a_result():
    rng = np.random.default_rng(1)
    res = smisis.ISIS(rng.normal(size=50), rng.normal(size=(50, 5000))).fit(variant="var1", d=2, rng=0)
    assert res.screened == res.selected == []
    assert res.stop_reason in str(res.summary())


@pytest.mark.parametrize("n_splits", [2, 3])
@pytest.mark.parametrize("tied", [False, True])
def test_var2_recruits_exactly_d(n_splits, tied):
    rng = np.random.default_rng(2)
    # Columns of one 1 each leave a part only a few different gains.
    X = np.eye(90)[:, :70] + np.roll(np.eye(90), 1, 0)[:, :70] if tied else rng.normal(size=(90, 300))
    X = X + rng.integers(0, 2, X.shape) if tied else X
    model = smisis.ISIS(rng.integers(0, 2, 90), X, "binomial")
    for d in range(1, 15):
        res = model.fit(iterate=False, variant="var2", n_splits=n_splits, d=d, rng=d)
        assert len(res.screened) == d


def test_var2_uses_the_smallest_sets_that_will_do():
    data = simulate("poisson1", p=300, rng=3)
    res = smisis.sis("y ~ .", data, "poisson", variant="var2", d=12, rng=3)
    orders = [
        list(smisis.screen("y ~ .", data.loc[rows], "poisson").ranking.index) for rows in res.splits.rows
    ]
    shared = [set(orders[0][:size]) & set(orders[1][:size]) for size in range(300)]
    size = next(size for size, terms in enumerate(shared) if len(terms) >= 12)
    assert shared[size - 1] <= set(res.screened) <= shared[size]


def test_permutation_recruits_signal_and_little_noise():
    extra = []
    for seed in range(20):
        data = simulate("linear1", p=300, rng=seed)
        screened = smisis.sis("y ~ .", data, step="permutation", rng=seed).screened
        assert set(data.attrs["support"]) <= set(screened)
        extra.append(len(screened) - 6)
    assert np.mean(extra) < 2.5  # the count of noise that beats the best of its like has mean 1


def test_permutation_quantile_and_cap():
    data = simulate("linear1", p=300, rng=0)
    noise = (simulate("independent", p=300, rng=seed) for seed in range(10))
    passed = [smisis.sis("y ~ .", each, step=smisis.Permutation(0.9), rng=0).screened for each in noise]
    assert np.mean(list(map(len, passed))) == pytest.approx(0.1 * 300, abs=6)
    capped = smisis.isis("y ~ .", data, step=smisis.Permutation(cap=1), rng=0)
    assert capped.history.recruited.map(len).max() == 1
    assert capped.selected == data.attrs["support"]


def test_the_seed_fixes_the_answer():
    data = simulate("logistic3", n=150, p=200, rng=4)
    fits = [smisis.isis("y ~ .", data, "binomial", variant="var2", rng=seed) for seed in (1, 1, 2)]
    assert fits[0].history.equals(fits[1].history)
    assert not fits[0].history.equals(fits[2].history)
