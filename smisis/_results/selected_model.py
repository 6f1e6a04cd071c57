"""The `model` of a result."""

from types import SimpleNamespace
from typing import Any

import pandas as pd
from statsmodels.base.model import Model

from smisis._record.record import Record, family_of, rows_of
from smisis._support.arrays import Floats


class SelectedModel(Model):
    """The model of the kept and selected terms. statsmodels' tools expect its columns to match `params`."""

    def __init__(self, record: Record) -> None:
        self._record = record
        facts, names, outputs = record.facts, list(record.recipe.column_names), record.estimates.outputs
        self.formula = facts.formula
        self.k_constant = int(record.recipe.intercept)
        cov_names = (
            pd.MultiIndex.from_product([outputs, names], names=[facts.response, None]) if outputs else names
        )
        self.data = SimpleNamespace(
            xnames=names, ynames=facts.response, param_names=names, cov_names=cov_names
        )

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
