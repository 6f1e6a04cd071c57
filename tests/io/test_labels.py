"""Ids, names and responses that must reach the table as they were saved."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import savemat

import smisis
from smisis import read_table
from smisis._core.design.rows.survival import in_days
from smisis._core.io import saved_objects
from smisis._core.matrix import as_source
from smisis._core.matrix.sparse import SparseColumns

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X = pd.DataFrame([[0, 3, 0], [1, 0, 0], [0, 0, 5], [2, 4, 0]], list("abcd"), ["g1", "g2", "g3"], dtype=float)


def from_r(sheet, **options):
    """`saved_by_r/write.R` shows what was saved."""
    pytest.importorskip("rdata")
    return read_table(Path(__file__).with_name("saved_by_r") / "labels.rds", sheet=sheet, **options)


def test_named_vectors_of_any_type_join_by_name():
    table = from_r("named$x")
    for name in ("factor", "text"):
        assert table[name].dropna().to_dict() == {"b": "u", "c": "v", "d": "v"}
    assert table.day.dt.day.tolist() == [4, 3, 2, 1]


@pytest.mark.parametrize(
    ("sheet", "responses"),
    [
        ("column$x", {"y": [3, 1, 5, 6]}),
        ("bound$x", {"ill": [1, 2, 3, 4], "y2": [8, 7, 6, 5]}),
        ("times$x", {"time": [5, 6, 7, 8], "status": [1, 0, 1, 1]}),
        ("left$x", {}),
    ],
)
def test_a_response_that_is_a_matrix_joins_its_own_table(sheet, responses):
    table = from_r(sheet)
    assert table.drop(columns=X.columns).to_dict("list") == responses
    assert_array_equal(table[X.columns], X)


def test_a_data_frame_keeps_what_r_stores_in_other_forms():
    table = from_r("frame")
    assert table.index.tolist() == [7003, 7001, 7002]
    assert table.reads.tolist() == [9007199254740993, pd.NA, -3]
    assert table.falling.tolist() == [3, 2, 1]
    assert table.id.dropna().to_dict() == {7003: "1.2", 7002: "1e+05"}
    assert [str(day)[:10] for day in table.until] == ["9999-12-31", "1500-03-01", "NaT"]
    assert in_days(table.until - table.since).iloc[0] == 2921939
    assert table.grade.cat.codes.tolist() == [0, -1, 1] and table.grade.cat.ordered


def test_rs_row_numbers_are_not_matched_with_those_of_pandas():
    columns = pd.DataFrame({"x": np.arange(8000.0)})
    with pytest.raises(ValueError, match="3 rows and columns= has 8,000"):
        smisis.isis("falling ~ x", from_r("frame"), columns=columns)


@pytest.mark.parametrize("form", ["by_column", "by_row", "triplets", "dense", "pattern", "symmetric"])
def test_the_matrices_of_the_package_matrix(form):
    expected = {"pattern": (X != 0).astype(float), "symmetric": X.T @ X}.get(form, X)
    pd.testing.assert_frame_equal(from_r(f"{form}$x"), expected)


def test_a_large_sparse_matrix_stays_sparse(monkeypatch, tmp_path):
    monkeypatch.setattr(saved_objects, "_MOST_CELLS_WRITTEN_OUT", 0)
    source = as_source(from_r("by_column$x", transpose=True))
    assert isinstance(source, SparseColumns) and source.names() == list(X.index)
    assert_array_equal(source.take_raw(np.arange(4)), X)
    savemat(tmp_path / "a.mat", {"X": sparse.csc_array(X.to_numpy())})
    assert isinstance(as_source(tmp_path / "a.mat"), SparseColumns)


@pytest.mark.parametrize(
    "names",
    [
        ("train$x", "train$y", "test$x", "test$y"),
        ("xtrain", "ytrain", "xtest", "ytest"),
        ("x", "y", "xt", "yt"),
        ("x", "y", "newx", "newy"),
        ("train", "labels_train", "test", "test_classes"),
    ],
)
def test_each_half_gets_its_own_response(names, tmp_path):
    objects = {}
    for name, values in zip(
        names, (X.to_numpy(), np.arange(4), X.to_numpy() + 9, 4 + np.arange(4)), strict=True
    ):
        holder, _, own = name.rpartition("$")
        (objects.setdefault(holder, {}) if holder else objects)[own] = values
    savemat(tmp_path / "a.mat", objects)
    for sheet, first in ((names[0], 0), (names[2], 4)):
        table = read_table(tmp_path / "a.mat", sheet=sheet)
        assert table.shape[1] == 4 and table.iloc[:, 0].tolist() == list(range(first, first + 4))


def written(path, *lines):
    path.write_text("\n".join(lines) + "\n")
    return path


def test_ids_that_look_like_decimals_stay_apart(tmp_path):
    ids = [f"1.{at}" for at in range(1, 20)] + ["2E5"]
    values = np.random.default_rng(0).normal(size=20)
    lines = [f"{name},{value:.3f}" for name, value in zip(ids, values, strict=True)]
    data = read_table(written(tmp_path / "a.csv", "sample_id,y", *lines))
    assert data.sample_id.tolist() == ids
    noisy = [
        f"{name},{value + at % 2 / 100:.3f}" for at, (name, value) in enumerate(zip(ids, values, strict=True))
    ]
    columns = written(tmp_path / "b.csv", "id,x", *noisy[::-1])
    assert smisis.isis("y ~ .", data, columns=columns).params["x"] == pytest.approx(1, abs=0.01)
    assert any(
        "(identifier): 'sample_id'" in note for note in smisis.isis("y ~ .", data.assign(x=range(20))).notes
    )


def test_variables_may_be_named_by_decimals(tmp_path):
    path = written(tmp_path / "a.csv", "id,adduct,s1,s2,s3", "101.10,H,1,2,3", "101.1,Na,4,5,6")
    assert read_table(path, transpose=True).to_dict("list") == {"101.10": [1, 2, 3], "101.1": [4, 5, 6]}


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ("relapse (0: no; 1: yes): 1", {"relapse (0: no; 1: yes)": 1}),
        ("cd4:cd8 ratio: 2", {"cd4:cd8 ratio": 2}),
        ("sex [1: m; 2: f]: 2; age: 50", {"sex [1: m; 2: f]": 2, "age": 50}),
        ("taken: 10:30; fasting", {"taken": "10:30; fasting"}),
        ("age:50", {"age": 50}),
    ],
)
def test_a_geo_tag_may_hold_colons(cell, expected, tmp_path):
    table = ["!series_matrix_table_begin", "ID_REF\tGSM1\tGSM2", "p\t1.5\t2.5", "!series_matrix_table_end"]
    path = written(tmp_path / "a.txt", f'!Sample_characteristics_ch1\t"{cell}"\t"{cell}"', *table)
    assert read_table(path).drop(columns="p").iloc[0].to_dict() == expected


@pytest.mark.parametrize(
    ("command", "attribute"), [('"--extraAttributes" "gene_name,entrez"', "ENTREZ"), ("", "gene_version")]
)
def test_a_numeric_attribute_of_featurecounts_is_no_sample(command, attribute, tmp_path):
    header = f"Geneid\tChr\tStart\tEnd\tStrand\tLength\tgene_name\t{attribute}\ta\tb\tremark"
    path = written(tmp_path / "a.txt", f"# Command:{command}", header, "G\t1\t1\t9\t+\t9\tAbc\t4\t50\t60\tok")
    assert read_table(path).G.to_dict() == {"a": 50, "b": 60}
    with pytest.raises(ValueError, match="Line 2 has no counts"):
        read_table(
            written(path, header, "\t\tbp\tbp\t\tbp\t\t\treads\treads\t", "G\t1\t1\t9\t+\t9\tA\t4\t5\t6\t")
        )


def test_cbioportals_long_copy_numbers_become_a_matrix(tmp_path):
    lines = ["Hugo_Symbol\tEntrez_Gene_Id\tSample_Id\tValue", "A\t1\tS1\t2", "B\t2\tS2\t-1", "A\t1\tS2\t0"]
    with pytest.warns(UserWarning, match="no line are missing: 1 of 4"):
        table = read_table(written(tmp_path / "a.txt", *lines))
    pd.testing.assert_frame_equal(table, pd.DataFrame({"A": [2.0, 0], "B": [np.nan, -1]}, ["S1", "S2"]))
    with pytest.raises(ValueError, match="Line 5 gives 'S1' a second value"):
        read_table(written(tmp_path / "a.txt", *lines, "A\t1\tS1\t1"))


@pytest.mark.parametrize("name", ["patient", "Sample_Name", "animal", "MouseNo", "tube id"])
@pytest.mark.parametrize("measure", ["patient_age", "dose_per_animal"])
def test_ids_that_numbers_would_merge_stay_text(tmp_path, name, measure):
    lines = [f"y,{name},{measure},cage", "1,1.1,50.5,01", "2,1.10,50.50,02", "3,1.2,7,03"]
    table = read_table(written(tmp_path / "a.csv", *lines))
    assert table[name].tolist() == ["1.1", "1.10", "1.2"]
    assert table[[measure, "cage"]].to_numpy().T.tolist() == [[50.5, 50.5, 7], [1, 2, 3]]
    assert read_table(written(tmp_path / "a.csv", *lines[:2], lines[3]))[name].tolist() == [1.1, 1.2]


def test_a_first_column_that_numbers_merge_is_pointed_out(tmp_path):
    path = written(tmp_path / "a.csv", "Tier,y", "1.1,1", "1.10,2", "1.2,3")
    with pytest.warns(UserWarning, match="'1.1' and '1.10'.*index_col="):
        assert read_table(path).Tier.tolist() == [1.1, 1.1, 1.2]
    assert read_table(path, index_col="Tier").index.tolist() == ["1.1", "1.10", "1.2"]


@pytest.mark.parametrize(
    ("names", "joined"),
    [
        ("x_tr x_te y_te", []),
        ("Xtr Xte yte ytr", ["ytr"]),
        ("xTrain xVal classVal classTr", ["classTr"]),
        ("x ytest y", ["y"]),
        ("xtrain ytest", []),
        ("x_te x_tr y y_te", ["y_te"]),
        ("x y test rate stress", ["y", "test", "rate", "stress"]),
        ("xtrain y p_val", ["y", "p_val"]),
    ],
)
def test_a_table_gets_no_vector_of_other_samples(tmp_path, names, joined):
    values = {name: X.to_numpy() if name[0] in "xX" else np.arange(4.0) for name in names.split()}
    savemat(tmp_path / "a.mat", values)
    assert list(read_table(tmp_path / "a.mat").columns[:-3]) == joined
