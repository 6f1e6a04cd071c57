"""How precisely the folds measure a held-out score."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from smisis._core.families import MEASURES, Tally

_SOLVERS_ERROR = 1e-6  # by which two fits of one model may differ


def pooled(tallies: list[Tally], test_share: float) -> tuple[float, float]:
    """Give the weighted mean of the folds' values, and its standard error.

    With s^2 the variance of K folds' values, the error is s sqrt(max(1 / K, `test_share`)), where
    `test_share` is the share of the rows that a fold tests. So repeating the folds does not shrink it.
    """
    usable = [tally for tally in tallies if tally.weight > 0]
    if not usable:
        return np.nan, np.nan
    totals, weights = np.array(usable).T
    mean, count = totals.sum() / weights.sum(), len(usable)
    if count < 2 or not np.isfinite(mean):
        return mean, np.nan
    with np.errstate(over="ignore"):
        variance = np.average((totals / weights - mean) ** 2, weights=weights) * count / (count - 1)
    return mean, np.sqrt(variance * max(1 / count, test_share))


@dataclass(frozen=True)
class ScoreErrors:
    """The sampling error of cross-validated scores, from which `table` makes confidence intervals.

    The intervals are Student's t on the variation between folds. They are rough, since folds share training
    rows and no unbiased estimate of the variance exists (Bengio and Grandvalet 2004).
    """

    n_folds: dict[str, int]  # by measure, those in which it could be taken
    gain_errors: dict[str, float]  # by measure, the standard error of its difference from the null model's
    n_independent: float  # observations, or groups of them

    def table(self, scores: pd.DataFrame, alpha: float = 0.05) -> pd.DataFrame:
        """Add limits to the scores, and the ``gain`` over the null model, which is positive if better."""
        rows = {}
        for name, (estimate, error, null) in zip(scores.index, scores.to_numpy().tolist(), strict=True):
            t = float(stdtrit(self.n_folds[name] - 1, 1 - alpha / 2))
            ends = self._interval(name, estimate, t * error, alpha)
            rows[name] = [estimate, error, *ends, null, *self._gain(name, estimate, null, t, alpha)]
        columns = ["estimate", "std_err", "lower", "upper", "null", "gain", "gain_lower", "gain_upper"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("measure")

    def _interval(self, name: str, estimate: float, margin: float, alpha: float) -> tuple[float, float]:
        from statsmodels.stats.proportion import proportion_confint

        lower, upper = estimate - margin, estimate + margin
        if _is_share(name) and np.isfinite(margin):
            # Folds that happen to agree do not make a share certain, so cover Wilson's interval too.
            least = proportion_confint(
                min(estimate, 1) * self.n_independent, self.n_independent, alpha, "wilson"
            )
            return max(min(lower, least[0]), 0.0), min(max(upper, least[1]), 1.0)
        return (max(lower, 0.0) if name == "deviance" else lower), upper

    def _gain(self, name: str, estimate: float, null: float, t: float, alpha: float) -> list[float]:
        is_rising = name in MEASURES and MEASURES[name].higher_is_better
        gain, margin = estimate - null if is_rising else null - estimate, t * self.gain_errors[name]
        gain, margin = (0.0 if abs(each) < _SOLVERS_ERROR * abs(null) else each for each in (gain, margin))
        if not _is_share(name):
            return [gain, gain - margin, gain + margin]
        # The models disagree on at least that share of the rows, which bounds the variance from below.
        margin = np.maximum(
            margin, -ndtri(alpha / 2) * np.sqrt(abs(gain * (1 - abs(gain))) / self.n_independent)
        )
        best = 1 - null if is_rising else null
        return [gain, *np.clip([gain - margin, gain + margin], best - 1, best)]


def _is_share(name: str) -> bool:
    return name in MEASURES and MEASURES[name].is_share
