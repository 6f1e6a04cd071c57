"""The `model` of a result."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import pandas as pd
from statsmodels.base.model import Model

from smisis._core.results.record.record import Record, family_of, rows_of
from smisis._support.arrays import Floats


class SelectedModel(Model):
    """The model of the kept and selected terms. statsmodels' tools expect its columns to match `params`."""

    def __init__(self, record: Record, results_of: Callable[[Record], Any]) -> None:
        self._record, self._results_of = record, results_of
        facts, names, outputs = record.facts, list(record.recipe.column_names), record.estimates.outputs
        self.formula = facts.formula
        self.k_constant = int(record.recipe.intercept)
        cov_names = (
            pd.MultiIndex.from_product([outputs, names], names=[facts.response, None]) if outputs else names
        )
        self.data = SimpleNamespace(
            xnames=names, ynames=facts.response, param_names=names, cov_names=cov_names
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """By way of the results, whose stored form is versioned and leaves out the wide matrix."""
        return getattr, (self._results_of(self._record), "model")

    @property
    def family(self) -> Any:
        return family_of(self._record)._as_given

    @property
    def endog(self) -> Floats:
        return rows_of(self._record, "model.endog").sample.y.copy()

    @property
    def exog(self) -> Floats:
        return rows_of(self._record, "model.exog").exog.copy()

    def fit(self) -> None:
        raise NotImplementedError(
            "This model only describes the selected terms. Use results.refit for their unpenalized fit, or "
            "smisis.ISIS(...).fit() to select again."
        )
