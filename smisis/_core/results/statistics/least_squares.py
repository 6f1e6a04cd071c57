"""What statsmodels' results of OLS and WLS have. With an offset, the response is taken less it."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from statsmodels.regression.linear_model import WLS, RegressionResults

from smisis._core.results.record.record import covariance_of
from smisis._core.results.statistics.base import LEAST_SQUARES, Delegating


def _statistic(name: str, meaning: str) -> Any:
    def read(self: "LeastSquaresAttributes") -> float:
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(getattr(self._least_squares, name))

    read.__doc__ = meaning
    return LEAST_SQUARES.attribute(read)


class LeastSquaresAttributes(Delegating):
    @cached_property
    def _least_squares(self) -> RegressionResults:
        rows, params = self._rows, self._record.estimates.coefficients[:, 0]
        sample, exog = rows.sample, rows.exog
        if not len(params):  # statsmodels has no model without columns
            exog, params = np.zeros((len(exog), 1)), np.zeros(1)
        model = WLS(sample.y - sample.offset, exog, sample.weights)
        # The columns of a factor may add up to an intercept, which statsmodels then counts as one.
        model.df_model, model.df_resid = self.df_model + self.k_constant - model.k_constant, self.df_resid
        results = RegressionResults(model, params)
        results._cache = {"nobs": sample.count}  # WLS knows no freq_weights
        return results

    rsquared = _statistic("rsquared", "1 - `ssr` / `centered_tss`, which the selection makes too hopeful.")
    rsquared_adj = _statistic("rsquared_adj", "`rsquared`, adjusted for the model's own coefficients only.")
    ssr = _statistic("ssr", "The weighted sum of squared residuals.")
    ess = _statistic("ess", "The total sum of squares less `ssr`.")
    centered_tss = _statistic("centered_tss", "The response's weighted sum of squares about its mean.")
    uncentered_tss = _statistic("uncentered_tss", "The response's weighted sum of squares about zero.")
    mse_model = _statistic("mse_model", "`ess` over the model's degrees of freedom.")
    mse_resid = _statistic("mse_resid", "`ssr` over `df_resid`.")
    mse_total = _statistic("mse_total", "The total sum of squares over its degrees of freedom.")
    condition_number = _statistic("condition_number", "Of the model's weighted columns, on the data's scale.")

    @LEAST_SQUARES.attribute
    def wresid(self) -> pd.Series:
        """The residuals times the roots of their `var_weights`."""
        return self.resid_pearson

    def _overall_test(self) -> tuple[float, float]:
        covariance_of(self._record)
        slopes = np.eye(len(self.params))[self.k_constant :]
        if not len(slopes):
            return np.nan, np.nan
        if not self.k_constant and self._least_squares.k_constant:
            # The columns add up to an intercept, and only what departs from that is tested.
            level = np.linalg.lstsq(self._rows.exog, np.ones(self.nobs), rcond=None)[0]
            slopes = null_space(level[None]).T
        test = self.f_test(slopes)
        return float(test.fvalue), float(test.pvalue)

    @LEAST_SQUARES.attribute
    def fvalue(self) -> float:
        """The statistic of `f_test` that every coefficient but the intercept is zero."""
        return self._overall_test()[0]

    @LEAST_SQUARES.attribute
    def f_pvalue(self) -> float:
        """The p-value of `fvalue`, which does not allow for the selection."""
        return self._overall_test()[1]
