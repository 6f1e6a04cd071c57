"""The files of R, Stata, SPSS and MATLAB."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

from smisis import read_table

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

R = Path(__file__).with_name("saved_by_r")
CODED = pd.DataFrame({"arm": [2, 1, 2], "age": [50.0, np.nan, 99.0], "site": ["a", "", "b"]})
LABELS = {"arm": {1: "treated", 2: "control"}, "age": {99: "refused"}}


def test_an_r_data_frame_keeps_its_types_and_holes():
    pytest.importorskip("rdata")
    frame = read_table(R / "people.rds")
    assert list(frame.index) == ["s1", "s2", "s3"]
    assert list(frame.group.cat.categories) == ["tumour", "normal"]
    assert frame.iloc[0].tolist() == ["tumour", 1, 0.5, True, "Zürich", pd.Timedelta(days=7)]
    assert [int(holes.argmax()) for holes in frame.isna().to_numpy().T] == [2, 1, 1, 1, 1, 2]
    assert frame.isna().sum().eq(1).all()


def test_an_r_workspace_gives_its_largest_table_with_the_vectors_that_fit():
    pytest.importorskip("rdata")
    with pytest.warns(UserWarning) as caught:
        frame = read_table(R / "study.RData")
    assert frame[["y", "g2"]].to_dict("index")["s2"] == {"y": 20, "g2": 9.5}
    said = " ".join(str(one.message) for one in caught)
    assert "was transposed" in said and "'y' (by name)" in said and "not 'people'" in said
    with pytest.warns(UserWarning, match="Vectors"):
        assert read_table(R / "study.RData", sheet="people").dose["s3"] == 2
    with pytest.raises(ValueError, match="choose from 'genes', 'people'"):
        read_table(R / "study.RData", sheet="other")


@pytest.mark.parametrize("version", [114, 118])
def test_stata(tmp_path, version):
    path = tmp_path / "a.dta"
    CODED.to_stata(path, write_index=False, version=version, value_labels=LABELS)
    with pytest.warns(UserWarning, match="'age' \\(99.* is 'refused'\\)"):
        frame = read_table(path, na_values=[99])
    assert frame.arm.tolist() == ["control", "treated", "control"]
    assert list(frame.arm.cat.categories) == ["treated", "control"]
    assert frame[["age", "site"]].isna().to_numpy().T.tolist() == [[False, True, True], [False, True, False]]
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(ValueError, match="damaged or cut short"):
        read_table(path)


def test_spss_declares_its_missing_values(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(CODED, str(path), variable_value_labels=LABELS, missing_ranges={"age": [99]})
    frame = read_table(path)
    assert frame.arm.tolist() == ["control", "treated", "control"]
    assert_array_equal(frame.age, [50, np.nan, np.nan])
    with pytest.warns(UserWarning, match="No effect on this format: sep="):
        read_table(path, sep=";")


def test_matlab(tmp_path):
    X = np.arange(12.0).reshape(4, 3)
    savemat(tmp_path / "a.mat", {"X": X, "Y": np.array([[1], [2], [2], [1]])})
    with pytest.warns(UserWarning, match="'Y' \\(by position\\)"):
        frame = read_table(tmp_path / "a.mat")
    assert list(frame.columns) == ["Y", "X1", "X2", "X3"]
    assert_array_equal(frame, np.column_stack([[1, 2, 2, 1], X]))
    savemat(tmp_path / "b.mat", {"data": {"X": X, "genes": np.array(["a", "b", "c"], dtype=object)}})
    assert read_table(tmp_path / "b.mat").c.tolist() == [2, 5, 8, 11]
    (tmp_path / "c.mat").write_bytes(b"MATLAB 7.3 MAT-file, Platform")
    with pytest.raises(ValueError, match="-v7"):
        read_table(tmp_path / "c.mat")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ImportError, match=r"pip install '\.\[r\]'"):
        read_table(R / "people.rds")


def test_matrices_within_an_r_data_frame_give_a_column_for_each_of_theirs():
    pytest.importorskip("rdata")
    with pytest.warns(UserWarning, match="in 'end', 1 is 'relapse', 2 is 'death'"):
        frame = read_table(R / "matrix_columns.rds")
    assert list(frame) == ["x", "y.0", "end.time", "end.status"]
    assert frame["y.0"].tolist() == [-1, 0, 1] and frame["end.status"].tolist() == [2, 0, 1]
