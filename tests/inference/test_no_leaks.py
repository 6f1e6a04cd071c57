"""Held-out rows are scored as new rows are."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smisis

N, P = 60, 1500
NAMES = [f"x{j + 1}" for j in range(P)]
BY_COMPONENTS = {
    "latent": {"latent": 1},
    "group": {"term_groups": {"all": NAMES[10:]}},
    "kept group": {"term_groups": {"all": NAMES[10:]}, "keep": ["all"]},
}


def weak_factor(seed, n=N + 400):
    """With so many more columns than rows, new rows' plain scores are about half the training rows'."""
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=n)
    x = rng.normal(size=(n, P)) + 0.16 * np.outer(factor, rng.normal(size=P))
    return 3 * factor + rng.normal(size=n) / 2, x


@pytest.mark.parametrize("options", BY_COMPONENTS.values(), ids=BY_COMPONENTS)
def test_a_fold_predicts_as_a_fit_to_its_rows_does(options):
    y, x = weak_factor(0, N + 4)
    train, test = np.arange(N), np.arange(N, N + 4)  # so few that a group has as many components in both
    held_out = smisis.ISIS(y, x, **options).fit().cross_validate([(train, test)]).predictions["mean"]
    alone = smisis.ISIS(y[train], x[train], **options).fit()
    assert len(alone.params) > 1
    assert_allclose(held_out[test], alone.predict(x[test]), rtol=1e-6)


@pytest.mark.parametrize("options", BY_COMPONENTS.values(), ids=BY_COMPONENTS)
def test_new_rows_predictions_are_calibrated_and_training_rows_keep_theirs(options):
    slopes = []
    for seed in range(3):
        y, x = weak_factor(seed)
        res = smisis.ISIS(y[:N], x[:N], **options).fit()
        assert_allclose(res.predict(x[:N]), res.fittedvalues, atol=1e-8)
        slopes.append(np.polyfit(res.predict(x[N:]), y[N:], 1)[0])
    assert 0.8 < np.mean(slopes) < 1.2


@pytest.mark.filterwarnings("ignore")
def test_a_rows_copies_stay_in_one_fold():
    rng = np.random.default_rng(0)
    y = rng.permutation(100) < 20
    res = smisis.ISIS(y, rng.normal(size=(100, 200)), "binomial", freq_weights=1 + 3 * y).fit()
    checked = res.cross_validate(rng=0)
    assert checked.folds["n_test"].sum() == 100 and checked.scores.loc["auc", "estimate"] < 0.68


def test_a_table_of_counts_is_split_by_observation():
    cells = pd.MultiIndex.from_product([(0, 1)] * 4, names=["y", "a", "b", "c"]).to_frame(index=False)
    counts = np.where(cells.y == cells.a, 30, 10)
    checked = smisis.isis("y ~ .", cells, "binomial", freq_weights=counts).cross_validate(rng=0)
    assert checked.folds["n_test"].sum() == counts.sum()
    assert checked.scores.loc["error_rate", "estimate"] == pytest.approx(0.25)
