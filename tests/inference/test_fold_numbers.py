"""Folds that the user numbers, and the null model's error rate when folds tip the balance of the classes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import PredefinedSplit

import smisis
from smisis._cli import main
from smisis.datasets import simulate

N = 60
NUMBERS = np.random.default_rng(0).permutation(N) % 3 + 1
DATA = simulate("independent", n=N, p=20, coef=[2, -1], rng=0).set_axis([f"s{at}" for at in range(N)])
FORMS = {
    "array": NUMBERS,
    "list": NUMBERS.tolist(),
    "floats": NUMBERS.astype(float),
    "text": [f"site {number}" for number in NUMBERS],
    "shuffled series": pd.Series(NUMBERS, DATA.index).sample(frac=1, random_state=0),
}


def tuned(cv, data=DATA, formula="y ~ .", **options):
    return smisis.isis(formula, data, tune="predict", cv=cv, rng=0, **options)


@pytest.mark.parametrize("form", FORMS)
def test_fold_numbers_are_scikit_learns_predefined_split(form):
    pd.testing.assert_series_equal(tuned(FORMS[form]).params, tuned(PredefinedSplit(NUMBERS)).params)
    res = smisis.isis("y ~ .", DATA)
    expected = res.cross_validate(PredefinedSplit(NUMBERS)).predictions
    pd.testing.assert_frame_equal(res.cross_validate(FORMS[form]).predictions, expected)


def test_fold_numbers_follow_their_rows_past_a_subset_and_missing_values():
    data, is_picked = DATA.assign(y=DATA.y.mask(np.arange(N) % 7 == 0)), np.arange(N) >= 5
    is_used = is_picked & data.y.notna().to_numpy()
    expected = tuned(PredefinedSplit(NUMBERS[is_used]), data[is_used])
    with pytest.warns(Warning, match="dropped"):
        found = tuned(NUMBERS, data, subset=is_picked)
    pd.testing.assert_series_equal(found.params, expected.params)
    # The folds that tune are cut down to each outer fold's training rows.
    scores = [one.cross_validate(2, rng=0).scores for one in (found, expected)]
    pd.testing.assert_frame_equal(*scores)


def test_rows_of_fold_minus_one_are_never_tested():
    found = smisis.isis("y ~ .", DATA).cross_validate(np.where(NUMBERS == 1, -1, NUMBERS))
    assert found.predictions["mean"].isna().tolist() == (NUMBERS == 1).tolist()


def test_a_column_may_hold_the_folds(tmp_path):
    data, expected = DATA.assign(Fold=NUMBERS), tuned(NUMBERS).params
    res = pickle.loads(pickle.dumps(tuned("Fold", data, "y ~ . - Fold")))
    pd.testing.assert_series_equal(res.params, expected)
    assert "'Fold' is also a candidate" in " ".join(tuned("Fold", data).notes)
    data.to_csv(table := tmp_path / "data.csv")
    options = ["--tune", "predict", "--cv", "Fold", "--seed", "0", "--save", str(tmp_path / "fit.json")]
    assert not main(["y ~ . - Fold", str(table), *options])
    pd.testing.assert_series_equal(smisis.read_json(tmp_path / "fit.json").params, expected)


@pytest.mark.parametrize(
    ("cv", "cause"),
    [
        (NUMBERS[1:], "cv must have one value for each of the 60 rows"),
        (np.ones(N), "one fold"),
        (NUMBERS / 2, "whole numbers"),
        (np.r_[np.nan, NUMBERS[1:]], "cv is missing in row 's0'"),
    ],
)
def test_fold_numbers_that_make_no_folds_are_refused(cv, cause):
    with pytest.raises(ValueError, match=cause):
        tuned(cv)


def test_fold_numbers_may_not_split_a_group():
    with pytest.raises(ValueError, match="one group"):
        smisis.isis("y ~ .", DATA).cross_validate(NUMBERS, groups=np.arange(N) // 2)


@pytest.mark.parametrize(("n_classes", "cv"), [(2, 18), (3, 18), (2, 6)])
def test_the_null_error_rate_is_no_worse_than_a_guess(n_classes, cv):
    data = DATA[:18].assign(y=np.arange(18) % n_classes)
    res = smisis.isis("y ~ .", data, "binomial" if n_classes == 2 else "multinomial", tune=0.15)
    checked = res.cross_validate(cv, rng=0)
    assert checked.scores.loc["error_rate", "null"] == pytest.approx(1 - 1 / n_classes)
    assert "commonest class" in " ".join(checked.notes)


def test_leave_one_out_seldom_calls_noise_better_than_no_model():
    claims = 0
    for seed in range(4):
        data = DATA[:16].assign(y=np.random.default_rng(seed).permutation(16) % 2)
        checked = smisis.isis("y ~ .", data, "binomial", tune=0.15).cross_validate(16, rng=0)
        claims += "predicts better than" in " ".join(checked.summary().as_text().split())
    assert claims <= 1
