"""Rows so far out that they decide a fit by themselves."""

import numpy as np
from scipy.special import stdtrit

from smisis import _constants as constants
from smisis._screening import Problem
from smisis._support.arrays import Floats, Indices

# The chance that clean data have a row that is called wild.
_LEVEL = 1e-4
_MOST_SHARE = 0.05  # more than this are a population of their own, for a robust loss to deal with
_FEWEST_COLUMNS = 5


def wild_rows(whole: Problem, fitted: Problem, terms: tuple[int, ...], seen: list[int]) -> Indices:
    """Positions in `whole` that are wild in the response, by the fit of `terms` to the rows of `fitted`, or
    in most of the terms `seen`, as a failed sample is."""
    sample, fit = whole.sample, fitted.smoothed.fit(terms)
    eta = whole.offset + fit.coef.T @ fitted.terms.matrix_on(terms, whole.terms.rows)
    deviances = fitted.objective_on(sample).row_deviances(eta)
    found = [np.empty(0, np.intp)]
    if deviances is not None and fit.value > 1e-12 * fitted.smoothed.null.value:
        least = (
            1.0 if fitted.objective.known_scale else 0.0
        )  # sparse counts have little deviance to compare with
        if len(fit.eta[0]) == len(deviances):  # a row that the fit has seen has pulled it its way
            deviances = deviances / (1 - fitted.smoothed.scrutiny(fit).leverages)
        found.append(_outweighing(deviances, sample.frequency, len(fit.matrix), least))
    whole.terms.load(seen)
    columns = np.concatenate([np.empty((0, len(sample.y))), *(whole.terms[term].values for term in seen)])
    if len(columns) >= _FEWEST_COLUMNS:
        # From the median, as a wild row drags the mean; and by the median column, which one cell cannot move.
        squares = (columns - np.median(columns, axis=1, keepdims=True)) ** 2
        shares = squares / np.maximum(squares @ sample.frequency, 1e-300)[:, None]
        is_continuous = np.median(squares, axis=1) > 0
        if is_continuous.sum() >= _FEWEST_COLUMNS:
            found.append(_outweighing(np.median(shares[is_continuous], axis=0), sample.frequency, 1, 0.0))
    return np.unique(np.concatenate(found))


def _outweighing(squares: Floats, frequency: Floats, df: int, least_mean: float) -> Indices:
    """The most rows that each outweigh a share of all smaller ones together, and by more than chance allows.
    Going by the smaller ones alone keeps one wild row from hiding another."""
    order = np.argsort(-squares, kind="stable")
    most = max(int(_MOST_SHARE * len(order)), 1)
    below = np.cumsum((squares * frequency)[order][::-1])[::-1][1 : most + 1]
    spare = frequency.sum() - np.cumsum(frequency[order[:most]]) - df
    bar = stdtrit(np.maximum(spare, 1), _LEVEL / 2 / frequency.sum()) ** 2 * np.maximum(
        below / np.maximum(spare, 1), least_mean
    )
    top = squares[order[:most]]
    passes = np.flatnonzero((top > constants.WILD_SHARE * below) & (top > bar) & (spare >= 1) & (below > 0))
    return order[: passes.max(initial=-1) + 1]
