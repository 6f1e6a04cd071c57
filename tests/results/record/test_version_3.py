"""Files of the third format. They must stay readable, so never write them again."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose

import smisis

FILES = Path(__file__).parents[1] / "version_3"
NEW = pd.DataFrame(
    {"g0": [3, 40], "g1": [0, 17], "g2": [9, 1], "g3": [5, 5], "site": ["a", "b"], "sex": ["m", "f"]},
    ["p", "q"],
)
# The numbers below are what the fits gave before they were stored.


def both(name):
    return smisis.read_json(FILES / f"{name}.json"), smisis.ISISResults.load(FILES / f"{name}.pickle")


def test_counts_per_million_and_classes_that_are_intervals():
    for fit in both("counts"):
        assert_allclose(fit.predict(NEW, which="linear"), [-25.6088014141, 0.9616268069])
        assert fit.predict(NEW, which="class").tolist() == [pd.Interval(-9, 0), pd.Interval(0, 9)]


def test_ranks_late_entry_and_two_strata():
    plain, pickled = both("late")
    for fit in (plain, pickled):
        assert_allclose(fit.predict(NEW, which="survival", times=[1]), [[0.8245846249], [0.1262165985]])
    assert pickled.martingale_residuals.iloc[0] == pytest.approx(0.9054849103)


def test_a_variant_is_found_by_its_place(tmp_path):
    variant = {"chromosome": ["chr7"], "bp_position": [20], "allele_1": ["G"], "allele_2": ["A"]}
    to_bed(tmp_path / "a.bed", np.array([[0], [2]], np.int8), {"iid": ["p", "q"], **variant})
    for fit in both("variants"):
        with pytest.warns(UserWarning, match="flipped"):
            assert_allclose(fit.predict(NEW, columns=tmp_path / "a.bed"), [1.8925553084, -0.0567119399])
        assert fit.use_t


def test_the_intervals_stay_centred_on_the_stored_coefficients():
    for fit in (*both("late"), *both("variants")):
        assert_allclose(fit.conf_int().mean(axis=1), fit.params)
        assert_allclose(fit.penalized_params, fit.params)
