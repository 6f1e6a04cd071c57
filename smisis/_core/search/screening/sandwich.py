"""Variances that come from the rows' own scores, and so hold whatever the family says."""

import numpy as np
from scipy import sparse

from smisis._core.families import Objective
from smisis._core.families.sample import Sample
from smisis._core.search.covariance import Covariance
from smisis._support.arrays import Array, Floats

_LEVERAGE_POWERS = {"HC2": 0.5, "HC3": 1.0}
_MOST_LEVERAGE = 1 - 1e-6
_MOST_AUTOCORRELATION = 0.97  # as in Andrews and Monahan (1992)


def leverages(objective: Objective, eta: Floats, design: Floats, bread: Floats) -> Floats:
    """Of one observation on each row; with several outputs, their mean."""
    width, curvature = objective.width, objective.smoothed().by_row(eta[None])[2][0]
    blocks = bread.reshape(len(design), width, len(design), width)
    reach = sum(
        ((blocks[:, k, :, m] @ design) * design).sum(axis=0) * curvature[k, m]
        for k in range(width)
        for m in range(width)
    )
    return np.clip(reach / (width * objective.sample.frequency), 0.0, _MOST_LEVERAGE)


def sandwich(objective: Objective, eta: Floats, design: Floats, ridge: Floats, cov: Covariance) -> Floats:
    """The covariance of the coefficients, as statsmodels defines each kind for least squares."""
    sample = objective.sample
    bread: Array = np.linalg.pinv(objective.information(eta, design) + np.diag(ridge), hermitian=True)
    scores = objective.row_scores(eta, design).reshape(len(bread), -1)
    if power := _LEVERAGE_POWERS.get(str(cov.kind)):
        scores = scores / (1 - leverages(objective, eta, design, bread)) ** power
    n, spare = sample.count, max(sample.count - len(bread), 1.0)
    correction = n / spare if cov.kind == "HC1" or cov.use_correction else 1.0
    if cov.kind == "HAC":
        weights = _bartlett(cov.maxlags or 0, scores.shape[1])
        meat = scores @ scores.T
        for lag, weight in enumerate(weights.tolist(), 1):
            lagged = scores[:, lag:] @ scores[:, :-lag].T
            meat += weight * (lagged + lagged.T)
    else:
        units = _independent_sums(scores, sample)
        meat = units @ units.T
        # Neither statsmodels nor R corrects a Cox model's.
        if cov.kind == "cluster" and (
            sample.event is None if cov.use_correction is None else cov.use_correction
        ):
            correction = sample.n_groups / (sample.n_groups - 1) * (n - 1) / spare
    return np.asarray(correction * bread @ meat @ bread)


def variances_of_sums(scores: Floats, sample: Sample, cov: Covariance) -> Floats:
    """For each row of `scores`, the variance of its sum about zero.

    In time order the scores are prewhitened first (Andrews and Monahan 1992), since a kernel alone falls
    short by a share that the far tail of a test cannot bear.
    """
    if cov.kind != "HAC":
        return (_independent_sums(scores, sample) ** 2).sum(axis=1)
    rho = np.maximum(_autocorrelations(scores), 0.0)[:, None]
    white = (scores[:, 1:] - rho * scores[:, :-1]) / (1 - rho)
    total = (white**2).sum(axis=1)
    lags = chosen_lags(white) if cov.maxlags is None else cov.maxlags
    for lag, weight in enumerate(_bartlett(lags, white.shape[1]).tolist(), 1):
        total += 2 * weight * (white[:, lag:] * white[:, :-lag]).sum(axis=1)
    return total


def design_effect(columns: Floats, residuals: Floats, sample: Sample, cov: Covariance) -> float:
    """The factor by which dependent rows raise the variance of columns' products with unrelated residuals.

    The formulas are Bartlett's (1935) for time series and Moulton's (1986) for groups. They assume more than
    a sandwich does, and are far less noisy.
    """
    if cov.kind not in ("HAC", "cluster"):
        return 1.0

    def likeness(values: Floats) -> float:
        """The products of neighbouring rows, over the squares."""
        squares = max(float((values**2).sum()), 1e-300)
        if cov.kind == "HAC":
            return float((values[:, 1:] * values[:, :-1]).sum()) / squares
        return float((_independent_sums(values, sample) ** 2).sum()) / squares - 1

    both = max(likeness(columns) * likeness(residuals), 0.0)
    if cov.kind == "HAC":
        rho = min(both, _MOST_AUTOCORRELATION)
        return (1 + rho) / (1 - rho)
    others_in_group = likeness(np.ones((1, residuals.shape[1])))
    return 1 + both / others_in_group if others_in_group > 0 else 1.0


def chosen_lags(scores: Floats) -> int:
    """Andrews' (1991) bandwidth for Bartlett's kernel, for the most persistent of the series."""
    rho, n = np.abs(_autocorrelations(scores)).max(initial=0.0), scores.shape[1]
    return int(min(1.1447 * (4 * rho**2 / (1 - rho**2) ** 2 * n) ** (1 / 3), n / 4))


def _autocorrelations(scores: Floats) -> Floats:
    centred = scores - scores.mean(axis=1, keepdims=True)
    rho = (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / np.maximum((centred**2).sum(axis=1), 1e-300)
    return np.clip(rho, -_MOST_AUTOCORRELATION, _MOST_AUTOCORRELATION)


def _bartlett(lags: int, n: int) -> Floats:
    return 1 - np.arange(1.0, min(lags, n - 1) + 1) / (lags + 1)


def _independent_sums(scores: Floats, sample: Sample) -> Floats:
    """Columns whose outer products add up to the variance: a group's sum, or a row's observations."""
    if sample.groups is None:
        return scores / np.sqrt(sample.frequency)
    n = len(sample.groups)
    return np.asarray(scores @ sparse.csr_array((np.ones(n), sample.groups, np.arange(n + 1))))
