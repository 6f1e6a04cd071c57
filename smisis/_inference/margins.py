"""Intervals for cross-validated scores, and whether they beat those of the model without selected terms."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

_SHARES = ("error_rate", "auc", "concordance")
_HIGHER_IS_BETTER = ("auc", "concordance")


@dataclass(frozen=True)
class Margins:
    """By measure, what an interval needs beside the scores."""

    n_folds: dict[str, int]  # in which it could be taken
    gain_errors: dict[str, float]  # of its difference from the null model's, fold by fold
    n_units: float  # independent observations

    def table(self, scores: pd.DataFrame, alpha: float = 0.05) -> pd.DataFrame:
        """`gain` is positive where the model does better than the null model."""
        from statsmodels.stats.proportion import proportion_confint

        rows = {}
        for name, (estimate, error, null) in zip(scores.index, scores.to_numpy().tolist(), strict=True):
            t = float(stdtrit(self.n_folds[name] - 1, 1 - alpha / 2))
            lower, upper = estimate - t * error, estimate + t * error
            if name in _SHARES and np.isfinite(error):
                # Folds that happen to agree do not make a share certain.
                least = proportion_confint(estimate * self.n_units, self.n_units, alpha, "wilson")
                lower, upper = max(min(lower, least[0]), 0.0), min(max(upper, least[1]), 1.0)
            elif name == "deviance":
                lower = max(lower, 0.0)
            gain, reach = (
                (estimate - null) * (1 if name in _HIGHER_IS_BETTER else -1),
                t * self.gain_errors[name],
            )
            rows[name] = [estimate, error, lower, upper, null, gain + 0.0, gain - reach, gain + reach]
        columns = ["estimate", "std_err", "lower", "upper", "null", "gain", "gain_lower", "gain_upper"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("measure")
