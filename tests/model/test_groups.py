"""How the labels of dependent rows reach a fit."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from results.fits import data

import smisis
from smisis._core.search import Candidates

CODES = np.arange(90) // 3


@pytest.fixture(params=["text", "numbers"])
def frame(request):
    labels = 100 - CODES
    return data("normal", n=90).assign(
        person=[f"p{k}" for k in labels] if request.param == "text" else labels
    )


def design_of(results):
    return results._selection.data.design


@pytest.mark.parametrize(
    "fit",
    [
        lambda frame: smisis.isis("y ~ .", frame, groups="person"),
        lambda frame: smisis.sis("y ~ .", frame, cov_kwds={"groups": "person"}),
        lambda frame: smisis.isis("y ~ . - person", frame, groups=frame["person"][::-1]),
        lambda frame: smisis.ISIS.from_formula("y ~ .", frame).fit(groups="person"),
        lambda frame: smisis.ISIS(frame["y"], frame.drop(columns="y"), groups="person").fit(),
        lambda frame: smisis.ISIS(frame["y"], frame.drop(columns="y")).fit(cov_kwds={"groups": "person"}),
    ],
)
def test_groups_leave_the_dot_and_new_rows_need_none(frame, fit, tmp_path):
    results = fit(frame)
    assert_array_equal(design_of(results).rows.groups, CODES)
    assert sorted(results._selection.candidates.term_names()) == sorted(frame.columns.drop(["y", "person"]))
    results.to_json(tmp_path / "fit.json")
    predicted = smisis.read_json(tmp_path / "fit.json").predict(frame.drop(columns="person"))
    pd.testing.assert_series_equal(predicted, results.predict())


def test_groups_of_one_fit_do_not_stay_with_the_model(frame):
    model = smisis.ISIS.from_formula("y ~ .", frame)
    model.fit(groups="person")
    design = design_of(model.fit())
    assert design.rows.groups is None
    assert "person" in Candidates(design).term_names()


def test_a_row_without_a_label_is_dropped_or_refused(frame):
    frame["person"] = frame["person"].where(frame.index != "r4")
    assert smisis.isis("y ~ .", frame, groups="person").nobs == 89
    with pytest.raises(ValueError, match="'person' is missing in row 'r4'"):
        smisis.isis("y ~ .", frame, groups="person", missing="raise")
    with pytest.raises(ValueError, match="when the model is made"):
        smisis.ISIS.from_formula("y ~ . - person", frame).fit(groups="person")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": np.ones(90)}, "one group"),
        ({"groups": CODES[1:]}, "one value for each"),
        ({"groups": CODES, "cov_kwds": {"groups": CODES}}, "Give one of them"),
        ({"cov_kwds": 4}, "must be a dict"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        smisis.isis("y ~ .", data("normal", n=90), **options)
