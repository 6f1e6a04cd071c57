"""Inputs that look fine but would pair, count or read the rows wrongly."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from sklearn.model_selection import GroupKFold, KFold
from statsmodels.tools.sm_exceptions import ValueWarning

import smisis
from smisis._cli import main

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(120, 40)), columns=[f"x{j}" for j in range(1, 41)])
DATA = X.assign(y=2 * X.x1 - 2 * X.x2 + RNG.normal(size=120))


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(rng.integers(0, 2, (3000, 5)), columns=list("abcde"))
    rows["y"] = (rows.a - rows.b + rng.logistic(size=3000) > 0).astype(int)
    return rows, rows.value_counts().rename("w").reset_index()


def test_a_table_of_counts_is_resampled_by_observation(counts):
    rows, table = counts
    res = smisis.isis("y ~ .", table, "binomial", freq_weights="w")
    pvalues = res.split_inference(n_repeats=20, rng=0).pvalues
    assert set(pvalues.index[pvalues < 0.05]) == set(res.stability(n_pairs=10, rng=0).selected) == {"a", "b"}
    found, expected = res.cross_validate(rng=0), smisis.isis("y ~ .", rows, "binomial").cross_validate(rng=0)
    np.testing.assert_allclose(found.scores.estimate, expected.scores.estimate, atol=0.02)
    np.testing.assert_allclose(found.predictions["mean"], res.fittedvalues, atol=0.03)


@pytest.mark.parametrize("options", [{"variant": "var1"}, {"variant": "var2"}, {"tune": "cv"}])
def test_a_table_of_counts_is_split_by_observation_within_a_fit(counts, options):
    res = smisis.isis("y ~ .", counts[1], "binomial", freq_weights="w", rng=0, **options)
    np.testing.assert_allclose(res.params[["a", "b"]], [1, -1], atol=0.2)
    assert res.splits is None or [len(part) for part in res.splits.rows] == [1500, 1500]


def test_weights_that_sum_to_one_are_pointed_out():
    weights = np.full(120, 1 / 120)
    with pytest.raises(ValueError, match="var_weights with a mean of 1"):
        smisis.isis("y ~ .", DATA, freq_weights=weights)
    res = smisis.isis("y ~ .", DATA.assign(y=DATA.y > 0), "binomial", var_weights=weights)
    assert res.selected == smisis.isis("y ~ .", DATA.assign(y=DATA.y > 0), "binomial").selected != []


def test_row_numbers_in_two_orders_are_not_trusted():
    ordered = DATA.sort_values("y")
    rebuilt = ordered[X.columns].reset_index(drop=True)
    with pytest.raises(ValueError, match="to_numpy"):
        smisis.ISIS(ordered.y, rebuilt)
    with pytest.warns(ValueWarning, match="reset both"):
        smisis.isis("y ~ .", ordered[["y"]], columns=rebuilt)


def test_numeric_ids_under_another_name_are_not_ignored(tmp_path):
    genotypes = np.random.default_rng(2).integers(0, 3, (120, 6)).astype(np.int8)
    to_bed(same := tmp_path / "a.bed", genotypes, {"iid": [str(100 + row) for row in range(120)]})
    frame = pd.DataFrame({"y": 2.0 * genotypes[:, 0] + DATA.x3 / 5})
    shuffled = frame.assign(person=100 + frame.index).sample(frac=1, random_state=0).reset_index(drop=True)
    with pytest.raises(ValueError, match="set_index"):
        smisis.isis("y ~ .", shuffled, columns=same)
    assert smisis.isis("y ~ .", shuffled.set_index("person"), columns=same).selected == ["sid1"]


def test_the_command_joins_on_ids_rather_than_row_numbers(tmp_path, capsys):
    X.set_axis(range(1, 121)).T.to_csv(tmp_path / "genes.csv")
    clinic = DATA[["y"]].assign(id=range(1, 121)).sort_values("y")
    command = ["y ~ .", str(tmp_path / "genes.csv"), "--transpose", "--samples", str(tmp_path / "clinic.csv")]
    clinic.to_csv(tmp_path / "clinic.csv")
    assert main([*command, "--keep", "x3", "--keep", "x4", "--coefficients", str(tmp_path / "out.csv")]) == 0
    assert list(pd.read_csv(tmp_path / "out.csv").term) == ["Intercept", "x3", "x4", "x1", "x2"]
    clinic.set_axis(range(120, 0, -1)).to_csv(tmp_path / "clinic.csv")
    assert main(command) == 1
    assert "could be the sample id" in capsys.readouterr().err


@pytest.mark.parametrize("penalty", ["lasso", "scad"])
def test_a_fits_own_lambda_gives_it_back(penalty):
    res = smisis.isis("y ~ .", DATA, penalty=penalty)
    again = smisis.isis("y ~ .", DATA, penalty=penalty, tune=res.lambda_)
    pd.testing.assert_series_equal(res.params, again.params, atol=1e-6)


def test_folds_from_a_generator_last_and_a_splitters_need_of_groups_is_explained():
    res = smisis.isis("y ~ .", DATA, tune="cv", cv=KFold(3).split(DATA))
    assert len(res.cross_validate(3, rng=0).folds) == 3
    with pytest.raises(ValueError, match="pass groups="):
        smisis.isis("y ~ .", DATA, tune="cv", cv=GroupKFold(3))


def test_refit_starts_inside_the_range():
    data = X.assign(y=np.random.default_rng(1).gamma(3, np.exp(X.x1 / 2)))
    res = smisis.isis("y ~ .", data, smisis.InverseGaussian())
    np.testing.assert_allclose(res.refit.params, res.params, rtol=1e-4)


def test_labels_that_look_like_numbers():
    signs = smisis.isis("y ~ .", DATA.assign(y=np.where(DATA.y > 0, "+1", "-1")), "binomial")
    assert signs.params["x1"] > 0
    res = smisis.isis("y ~ x1", DATA.assign(g=["1", "2", "3a"] * 40), keep="C(g)")
    new = pd.DataFrame({"x1": [0.0, 0.0], "g": [1, 2]})
    np.testing.assert_array_equal(res.predict(new), res.predict(new.astype({"g": str})))


def test_transforms_that_hide_or_lose_values_are_pointed_out():
    assert any("another form" in note for note in smisis.isis("y ~ .", DATA, keep="I(x1**2)").notes)
    with pytest.warns(ValueWarning, match="log of a negative"):
        smisis.isis("y ~ . + np.log(x3)", DATA, missing="mean")
    assert list(smisis.isis("y ~ .", DATA, keep="x3, x4").params.index[1:3]) == ["x3", "x4"]
