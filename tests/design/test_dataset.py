"""The steps from raw data to the rows of a fit: forms of response, and work that is done ahead."""

import json
from dataclasses import dataclass

import numpy as np
import pytest
from design.samples import numeric_frame
from numpy.testing import assert_array_equal

import smisis
from smisis._core.design.formula.expressions import Expression
from smisis._core.design.frames.table import DataTable
from smisis._core.design.rows import dataset, responses
from smisis._core.design.rows.forms import ResponseForm
from smisis._core.design.rows.parts import Response
from smisis._core.design.rows.responses import RawResponse, ResponsePlan
from smisis._support.notes import Notes


@dataclass(frozen=True)
class SeveralForm(ResponseForm):
    kind = "several"

    def n_columns(self, n_expressions):
        return n_expressions

    def code(self, given, rows):
        return Response(given.name, self.kind, given.numbers(rows).T)


def test_a_new_form_of_response_is_one_class(monkeypatch):
    monkeypatch.setitem(responses.FORMS, "several", SeveralForm)
    frame, names = numeric_frame(), ["y", "x1", "x2"]
    frame.loc[5, "x1"] = np.nan
    table = DataTable(frame)
    plan = ResponsePlan("three", SeveralForm(), tuple(map(Expression.of_column, names)))
    raw = RawResponse(plan, [frame[name] for name in names], table, Notes())
    plan, response = raw.fit(np.flatnonzero(~raw.is_missing))
    assert response.kind == "several"
    assert_array_equal(response.values, frame[names].dropna())
    stored = ResponsePlan.from_state(json.loads(json.dumps(plan.to_state())), {})
    assert_array_equal(stored.read(table).values, frame[names])


@pytest.mark.parametrize(
    ("age", "options", "expected"),
    [
        (50.0, {}, [40]),
        (np.nan, {}, [39]),
        (np.nan, {"missing": "mean"}, [40]),
        (50.0, {"max_missing": 0.1}, []),
        (np.nan, {"max_missing": 0.1}, [39]),
    ],
)
def test_the_first_screen_is_prepared_only_for_rows_that_can_use_it(age, options, expected, monkeypatch):
    frame = numeric_frame()
    data = frame[["y"]].assign(age=[age, *range(39)])
    sizes, usual = [], dataset.Dataset._read_on_rows

    def read_on_rows(self, response, options, sources):
        if not sources:  # the first screen is prepared from the data without candidates
            sizes.append(len(self.rows))
        usual(self, response, options, sources)

    monkeypatch.setattr(dataset, "is_large", lambda source: True)
    monkeypatch.setattr(dataset.Dataset, "_read_on_rows", read_on_rows)
    smisis.ISIS.from_formula("y ~ . - age + np.sqrt(age)", data, columns=frame.drop(columns="y"), **options)
    assert sizes == expected
