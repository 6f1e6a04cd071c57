"""What statsmodels' PHRegResults have."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.results.statistics.base import COX, Delegating
from smisis._support.arrays import Floats


class CoxAttributes(Delegating):
    @COX.attribute
    def schoenfeld_residuals(self) -> pd.DataFrame:
        """At each event, the row's columns less their means over those at risk; NaN for a censored row.

        As in PHReg, tied events share Breslow's means whatever the fit's `ties`.
        """
        rows, names = self._rows, self._record.recipe.column_names
        found = self._counterpart("schoenfeld_residuals").schoenfeld_residuals
        residuals = np.full(rows.exog.shape, np.nan)
        residuals[rows.objective.statsmodels.replicated(rows.exog)] = found[:, : len(names)]
        return self._by_row(residuals, names)

    @COX.attribute
    def score_residuals(self) -> pd.DataFrame:
        """What one observation on each row adds to the score, as behind the fit's sandwich errors.

        They follow the fit's `ties`, as in R. PHReg's are always Breslow's.
        """
        rows = self._rows
        scores = rows.objective.row_scores(rows.eta, rows.exog.T)[:, 0]
        with np.errstate(invalid="ignore"):  # a row without weight has none
            return self._by_row((-scores / rows.sample.weights).T, self._record.recipe.column_names)

    @COX.attribute
    def weighted_covariate_averages(self) -> list[Floats]:
        """For each stratum with an event: by event time, the columns' means over those at risk, by hazard."""
        averages = self._counterpart("weighted_covariate_averages").weighted_covariate_averages
        return [means[:, : self._rows.exog.shape[1]].copy() for means in averages]

    @COX.attribute
    def baseline_cumulative_hazard(self) -> list[list[Floats]]:
        """By stratum with an event: the event times, and a row of zeros' cumulative hazard and survival.

        As in PHReg, they are Breslow's, and are the values just *before* each time. `predict` with
        ``which="survival"`` counts the events at a time as well, and follows the fit's `ties`.

        Examples
        --------
        >>> import smisis
        >>> data = {"time": [1, 2, 3, 4], "event": [1, 1, 0, 1], "x": [0, 1, 1, 0]}
        >>> res = smisis.isis("Surv(time, event) ~ x", data, "cox")
        >>> times, hazard, survival = res.baseline_cumulative_hazard[0]
        >>> hazard.round(2).tolist()
        [0.0, 0.25, 0.58]
        """
        curves = self._counterpart("baseline_cumulative_hazard").baseline_cumulative_hazard
        first = self._rows.sample.first_time
        return [[times + first, hazard.copy(), survival.copy()] for times, hazard, survival in curves]

    @COX.attribute
    def baseline_cumulative_hazard_function(self) -> dict[Any, Callable[[Any], Floats]]:
        """`baseline_cumulative_hazard` as a function of time, by the stratum's label, or 0 without strata."""
        found = self._counterpart("baseline_cumulative_hazard_function").baseline_cumulative_hazard_function
        labels, first = self._record.recipe.option_plan.strata_levels or (0,), self._rows.sample.first_time

        def shifted(function: Callable[[Any], Floats]) -> Callable[[Any], Floats]:
            return (lambda times: function(np.subtract(times, first))) if first else function

        return {labels[stratum]: shifted(function) for stratum, function in found.items()}
