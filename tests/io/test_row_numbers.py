"""R counts rows from 1 and pandas from 0, and neither may be taken for the other."""

import csv

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from smisis import read_table
from smisis._core.design.rows.matching import join
from smisis._support.notes import Notes

pytestmark = pytest.mark.filterwarnings("ignore")

FROM_ZERO = pd.DataFrame({"x": np.arange(1.5, 7)})  # the whole part of x is R's number of the row
FROM_ONE = FROM_ZERO.set_axis(range(1, 7))


@pytest.fixture
def from_r(tmp_path):
    def read(rows, header='"","x"', line='"{0}",{0}.5'):
        (path := tmp_path / "a.csv").write_text("\n".join([header, *map(line.format, rows)]))
        return read_table(path)

    return read


def matched(frame, columns):
    """Give the number of the row that each row of the frame gets, or 0, and the notes."""
    joined = join(frame, columns, notes := Notes())
    return np.where(joined.unmatched, 0, joined.source.take_raw(np.array([0]))[0] // 1), " ".join(notes.texts)


@pytest.mark.parametrize("columns", [FROM_ZERO, FROM_ZERO[::-1]])
@pytest.mark.parametrize("form", [(), ('"x"', '"{0}" {0}.5'), ("x", "{0}\t{0}.5")])
@pytest.mark.parametrize("rows", [[2, 3, 5], [1, 2, 3]])
def test_text_from_r_is_not_matched_with_numbers_from_zero(from_r, rows, form, columns):
    frame = from_r(rows, *form)
    with pytest.raises(ValueError, match="index counts from 1 too"):
        matched(frame, columns)
    values, said = matched(frame, columns.set_axis(columns.index + 1))
    assert_array_equal(values, rows)
    assert "If " not in said


@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
def test_text_from_pandas_still_is(tmp_path, quoting):
    FROM_ZERO.iloc[[1, 2, 4]].to_csv(tmp_path / "a.csv", quoting=quoting)
    assert_array_equal(matched(read_table(tmp_path / "a.csv"), FROM_ZERO)[0], [2, 3, 5])


@pytest.mark.parametrize("rows", [[3, 1, 2, 4], [2, 3, 5, 6]])
def test_a_table_that_may_have_been_renumbered_from_one_is_pointed_out(from_r, rows):
    one, other = from_r(rows), from_r([1, 2, 3, 4])
    for frame, columns in ((one, other), (other, one)):
        assert "both numbered from 1" in matched(frame, columns)[1]
        assert "numbered" not in matched(frame.rename_axis("id"), columns)[1]
        assert_array_equal(
            matched(*(own.reset_index(drop=True) for own in (frame, columns)))[0], columns.x // 1
        )


@pytest.mark.parametrize("rows", [[1, 2, 3, 4, 5, 6], [6, 5, 4, 3, 2, 1]])
def test_numbers_from_zero_meet_those_of_r(from_r, rows):
    for frame in (FROM_ZERO, FROM_ZERO.iloc[[4, 0, 2]]):
        assert_array_equal(matched(frame, from_r(rows))[0], frame.x // 1)
    assert ("reset both" in matched(FROM_ZERO, from_r(rows))[1]) == (rows[0] == 6)
    assert_array_equal(matched(FROM_ZERO.assign(id=[2, 1, 3, 4, 5, 6]), from_r(rows))[0], [2, 1, 3, 4, 5, 6])


def test_an_index_that_may_count_from_either_is_pointed_out(from_r):
    assert "index of the data as it stands" in matched(FROM_ZERO[1:], from_r(range(1, 7)))[1]
    assert "index of columns= as it stands" in matched(from_r([2, 3]), FROM_ZERO[2:])[1]
    assert "as it stands" not in matched(FROM_ONE[::-1], from_r(range(1, 7)))[1]


def test_row_names_without_quotes_may_be_those_of_r(from_r):
    frame = from_r([2, 3, 5], ",x", "{0},{0}.5")
    assert "add 1 to the index of columns=" in matched(frame, FROM_ZERO)[1]
    for pair, rows in (
        ((frame, FROM_ONE), [2, 3, 5]),
        ((frame.set_axis(frame.index.astype(int)), FROM_ZERO), [3, 4, 6]),
    ):
        values, said = matched(*pair)
        assert values.tolist() == rows and "If " not in said
