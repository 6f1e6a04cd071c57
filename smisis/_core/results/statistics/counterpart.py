"""statsmodels' own results, holding our estimates in place of those that it would fit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.results.hypotheses import HypothesisTests
from smisis._core.results.prediction import labelled
from smisis._core.results.record.record import Record, Rows, Unavailable, rows_of, tested_coefficients
from smisis._core.results.record.wald import Wald
from smisis._support.arrays import Floats


def counterpart(record: Record, purpose: str, *, with_offset: bool = True, for_tests: bool = False) -> Any:
    """On the rows that have weight, since statsmodels divides by the weights.

    `for_tests` takes the coefficients that the covariance belongs to.
    """
    rows, statistics = rows_of(record, purpose), record.statistics
    params = tested_coefficients(record) if for_tests else record.estimates.coefficients
    used = np.flatnonzero(rows.sample.frequency)
    sample = rows.sample.take(used)
    objective = rows.family._objective(sample if with_offset else replace(sample, offset=np.zeros(len(used))))
    exog = pd.DataFrame(rows.exog[used], rows.index[used], record.recipe.column_names)
    covariance = None if record.spread is None else Wald(record).covariance
    if not len(params):  # statsmodels has no model without columns
        exog, params, covariance = exog.assign(none=0.0), np.zeros((1, params.shape[1])), None
    results = objective.counterpart(exog, params, covariance, statistics.scale)
    if results is None:
        raise Unavailable(
            f"{purpose} comes from a model of statsmodels' that takes no weights, so rows must be repeated, "
            "and these weights are fractions or too large. predict() and resid allow for any weights."
        )
    results.model.data.ynames = record.facts.response
    # Its criteria count df_model + 1 coefficients. Under tune="predict" their number is an effective one.
    results.df_model, results.df_resid = sample.count - statistics.df_resid - 1, statistics.df_resid
    return results


class Delegating(HypothesisTests):
    _built_counterpart: Any = None

    def _counterpart(self, purpose: str) -> Any:
        if self._built_counterpart is None:
            self._built_counterpart = counterpart(self._record, purpose)
        return self._built_counterpart

    @property
    def _rows(self) -> Rows:
        return rows_of(self._record, "This figure")

    def _by_row(self, values: Floats, columns: Any = None) -> Any:
        return labelled(np.asarray(values), self._rows.index, columns)

    def _require_columns(self, purpose: str, least: int = 1) -> None:
        if len(self._record.recipe.column_names) < least:
            raise Unavailable(
                f"{purpose} needs a term in the model, and none was selected. Add one by keep=."
            )
