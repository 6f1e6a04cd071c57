"""Standard errors, tests and intervals from a record's covariance."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from smisis._core.results.record.record import Record, covariance_of, tested_coefficients
from smisis._support.arrays import Floats
from smisis._support.checks import number_between


@dataclass(frozen=True)
class Wald:
    """Wald tests and intervals, z = b / se(b) and b ± q se(b), for a record's coefficients.

    Each array is flat, output by output. The reference distribution is the normal, or with `use_t` Student's
    on the residual degrees of freedom.
    """

    record: Record
    use_t: bool = False

    @property
    def coefficients(self) -> Floats:
        return tested_coefficients(self.record).ravel(order="F")

    @property
    def shrunken(self) -> Floats | None:
        """The fit's own coefficients if they are shrunken, when the statistics belong to their refit."""
        if covariance_of(self.record).refit is None:
            return None
        return self.record.estimates.coefficients.ravel(order="F")

    @property
    def label(self) -> str | None:
        return None if self.shrunken is None else "refit"

    @cached_property
    def covariance(self) -> Floats:
        """The covariance for the raw columns, whose intercept is b0 - centre'b."""
        centred = covariance_of(self.record)
        shift = np.eye(len(centred.centre))
        shift[: int(self.record.recipe.intercept)] -= centred.centre
        by_output = np.kron(np.eye(self.record.estimates.coefficients.shape[1]), shift)
        return np.asarray(by_output @ centred.matrix @ by_output.T)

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

    def critical_value(self, alpha: float) -> float:
        return float(self._reference.isf(number_between("alpha", alpha, 0, 1) / 2))

    def intervals(self, alpha: float = 0.05) -> Floats:
        margin = self.critical_value(alpha) * self.errors
        return np.column_stack([self.coefficients - margin, self.coefficients + margin])
