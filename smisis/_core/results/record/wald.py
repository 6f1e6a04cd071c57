"""Wald's statistics of a record's coefficients, output by output."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from smisis._core.results.record.record import Record, spread_of, tested_coefficients
from smisis._support.arrays import Floats
from smisis._support.checks import number_between


@dataclass(frozen=True)
class Wald:
    record: Record
    use_t: bool = False

    @property
    def coefficients(self) -> Floats:
        return tested_coefficients(self.record).ravel(order="F")

    @property
    def shrunken(self) -> Floats | None:
        """The fit's own estimates, where the statistics are not theirs but their refit's."""
        if spread_of(self.record).refit is None:
            return None
        return self.record.estimates.coefficients.ravel(order="F")

    @property
    def label(self) -> str | None:
        return None if self.shrunken is None else "refit"

    @cached_property
    def covariance(self) -> Floats:
        spread = spread_of(self.record)
        shift = np.eye(len(spread.centre))
        shift[: int(self.record.recipe.intercept)] -= spread.centre
        by_output = np.kron(np.eye(self.record.estimates.coefficients.shape[1]), shift)
        return np.asarray(by_output @ spread.covariance @ by_output.T)

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.maximum(np.diagonal(self.covariance), 0))

    @property
    def ratios(self) -> Floats:
        with np.errstate(all="ignore"):
            return self.coefficients / self.errors

    @property
    def _reference(self) -> Any:
        return stats.t(self.record.statistics.df_resid) if self.use_t else stats.norm

    @property
    def pvalues(self) -> Floats:
        return 2 * self._reference.sf(np.abs(self.ratios))

    def intervals(self, alpha: float = 0.05) -> Floats:
        reach = self._reference.isf(number_between("alpha", alpha, 0, 1) / 2) * self.errors
        return np.column_stack([self.coefficients - reach, self.coefficients + reach])
