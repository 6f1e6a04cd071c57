"""Intervals for cross-validated scores, and whether they beat those of the model without selected terms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

_SHARES = ("error_rate", "auc", "concordance")
_HIGHER_IS_BETTER = ("auc", "concordance")
_SOLVERS_ERROR = 1e-6  # by which two fits of one model may differ


@dataclass(frozen=True)
class Margins:
    """By measure, what an interval needs beside the scores."""

    n_folds: dict[str, int]  # in which it could be taken
    gain_errors: dict[str, float]  # of its difference from the null model's, fold by fold
    n_units: float  # independent observations

    def table(self, scores: pd.DataFrame, alpha: float = 0.05) -> pd.DataFrame:
        """`gain` is positive where the model does better than the null model."""
        rows = {}
        for name, (estimate, error, null) in zip(scores.index, scores.to_numpy().tolist(), strict=True):
            t = float(stdtrit(self.n_folds[name] - 1, 1 - alpha / 2))
            ends = self._interval(name, estimate, t * error, alpha)
            rows[name] = [estimate, error, *ends, null, *self._gain(name, estimate, null, t, alpha)]
        columns = ["estimate", "std_err", "lower", "upper", "null", "gain", "gain_lower", "gain_upper"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("measure")

    def _interval(self, name: str, estimate: float, reach: float, alpha: float) -> tuple[float, float]:
        from statsmodels.stats.proportion import proportion_confint

        lower, upper = estimate - reach, estimate + reach
        if name in _SHARES and np.isfinite(reach):
            # Folds that happen to agree do not make a share certain.
            least = proportion_confint(min(estimate, 1) * self.n_units, self.n_units, alpha, "wilson")
            return max(min(lower, least[0]), 0.0), min(max(upper, least[1]), 1.0)
        return (max(lower, 0.0) if name == "deviance" else lower), upper

    def _gain(self, name: str, estimate: float, null: float, t: float, alpha: float) -> list[float]:
        is_rising = name in _HIGHER_IS_BETTER
        gain, reach = estimate - null if is_rising else null - estimate, t * self.gain_errors[name]
        gain, reach = (0.0 if abs(each) < _SOLVERS_ERROR * abs(null) else each for each in (gain, reach))
        if name not in _SHARES:
            return [gain, gain - reach, gain + reach]
        # The models disagree on at least that share of the rows, which bounds the variance from below.
        reach = np.maximum(reach, -ndtri(alpha / 2) * np.sqrt(abs(gain * (1 - abs(gain))) / self.n_units))
        best = 1 - null if is_rising else null
        return [gain, *np.clip([gain - reach, gain + reach], best - 1, best)]
