"""The rules for prediction give one answer, by whichever door they are asked."""

import bed_reader
import dask.array
import numpy as np
import pandas as pd
import pytest
from search.tuning.samples import dense
from sklearn.base import clone

import smisis
from smisis import _constants as constants
from smisis._cli import main
from smisis.sklearn import ISISClassifier, ISISRegressor

COLUMNS, SIGNAL, _ = dense(40, 60)


@pytest.mark.parametrize("tune", ["cv", "predict"])
def test_columns_on_disk_or_in_chunks(tune, tmp_path, monkeypatch):
    monkeypatch.setattr(constants, "PANEL_SIZE", 30)
    x = np.digitize(COLUMNS, [-0.5, 0.5]).astype(float)
    frame = pd.DataFrame(x, [f"s{row}" for row in range(40)], [f"x{at + 1}" for at in range(60)])
    frame.to_parquet(tmp_path / "x.parquet")
    bed_reader.to_bed(tmp_path / "x.bed", x, properties={"iid": list(frame.index), "sid": list(frame)})
    data, options = pd.DataFrame({"y": SIGNAL}, frame.index), {"tune": tune, "cv": 2, "rng": 0}
    expected = smisis.isis("y ~ .", data.join(frame), **options)
    assert len(expected.selected) > 2
    for columns in (tmp_path / "x.parquet", tmp_path / "x.bed", dask.array.from_array(x, (40, 25))):
        found = smisis.isis("y ~ .", data, columns=columns, **options)
        pd.testing.assert_series_equal(found.params, expected.params)
        np.testing.assert_allclose(found.predict(data, columns=columns), expected.fittedvalues)


def test_the_estimators():
    regressor = ISISRegressor(tune="predict", cv=2, random_state=0).fit(COLUMNS, SIGNAL)
    assert regressor.support_.sum() > 40
    np.testing.assert_allclose(regressor.predict(COLUMNS), COLUMNS @ regressor.coef_ + regressor.intercept_)
    np.testing.assert_array_equal(clone(regressor).fit(COLUMNS, SIGNAL).coef_, regressor.coef_)
    classes = np.digitize(SIGNAL, [-1, 1])
    classifier = ISISClassifier(tune="predict", cv=2, random_state=0).fit(COLUMNS, classes)
    np.testing.assert_allclose(classifier.predict_proba(COLUMNS), classifier.results_.fittedvalues)
    assert classifier.score(COLUMNS, classes) > 0.7


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    data = COLUMNS.assign(y=SIGNAL)
    data.to_csv("data.csv", index=False)
    options = (
        "--tune predict --cv 2 --seed 0 --coefficients coef.csv --predict data.csv --predictions new.csv"
    )
    assert not main(["y ~ .", "data.csv", *options.split()])
    expected = smisis.isis("y ~ .", data, tune="predict", cv=2, rng=0)
    assert "Models averaged" in capsys.readouterr().out
    np.testing.assert_allclose(pd.read_csv("coef.csv")["coef"], expected.params, atol=1e-8)
    np.testing.assert_allclose(pd.read_csv("new.csv")["mean"], expected.fittedvalues)
