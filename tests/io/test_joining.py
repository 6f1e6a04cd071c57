import csv
import io

import pandas as pd
import pytest

from smisis._core.io.joining import find_ids, join_samples
from smisis._support.writing import csv_bytes

NAMES = ("genes.csv", "classes.csv")
GENES = pd.DataFrame({"g": [1.0, 2.0, 3.0]}, index=["s-1", "s-2", "s-3"])


def join(table, other):
    return join_samples(*find_ids(table, other, NAMES), NAMES)


def test_rows_are_paired_by_id_and_the_rest_reported():
    classes = pd.DataFrame({"y": ["a", "b", "c"], "sample": ["s-3", "S.2", "s-1"]})
    message = (
        r"2 samples matched.*1 only in genes.csv \('s-2'\); 1 only in classes.csv \('S.2'\). If 's-2' is"
    )
    with pytest.warns(UserWarning, match=message):
        joined = join(GENES, classes)
    assert joined.to_dict("index") == {"s-1": {"y": "c", "g": 1.0}, "s-3": {"y": "a", "g": 3.0}}


def test_numeric_ids_match_a_header():
    joined = join(GENES.set_axis(["10", "11", "12"]), pd.DataFrame({"id": [12, 10, 11], "y": [0, 1, 2]}))
    assert joined["y"].tolist() == [1, 2, 0]


@pytest.mark.parametrize(
    ("classes", "message"),
    [
        ({"id": ["s.1", "s.2", "s.3"]}, "No sample id is in both files.*If 's-1' is 's.1'"),
        ({"id": ["s-1", "s-2", "s-2"]}, "Repeated sample ids in classes.csv: 's-2'"),
        ({"id": ["s-1", None, "s-2"]}, "sample 2 has no id"),
        ({"y": [0.5, 1.5, 2.5]}, "No column of classes.csv looks like a sample id"),
        ({"id": ["s-1", "s-2", "s-3"], "twin": ["s-2", "s-3", "s-1"]}, "Several columns"),
        ({"id": ["s-1", "s-2", "s-3"], "g": [1.0, 2.0, 4.0]}, "both have 'g', with different values"),
    ],
)
def test_doubtful_joins_are_refused(classes, message):
    with pytest.raises(ValueError, match=message):
        join(GENES, pd.DataFrame(classes))


def test_a_table_that_needs_transposing_is_recognized():
    with pytest.raises(ValueError, match="Use transpose=True"):
        join(GENES.T, pd.DataFrame({"id": ["s-1", "s-2", "s-3"]}))


def test_written_text_cannot_run_as_a_formula():
    names = ["=1+1", "+cmd", "-2+3", "@SUM(A1)", " =1", "-1", "größe", "a,\rb"]
    content = csv_bytes(
        pd.DataFrame({"=x": -1.5, "label": pd.Categorical(names)}, index=pd.Index(names, name="t"))
    )
    header, *rows = csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""))
    safe = [f"'{name}" for name in names[:5]] + names[5:]
    assert header == ["t", "'=x", "label"]
    assert rows == [[name, "-1.5", name] for name in safe]
