"""Rows so far out that they decide a fit by themselves."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from smisis import _constants as constants
from smisis._core.search.screening import Baseline, Problem
from smisis._core.search.screening.curves import fit_terms
from smisis._support.arrays import Floats, Indices

_FEWEST_COLUMNS = 5  # of which "most" means something
_MOST_EXAMINED_VALUES = 2**23  # each column is written out, sorted and fitted, even from a sparse matrix


def wild_rows(whole: Problem, fitted: Problem, terms: tuple[int, ...], seen: list[int]) -> Indices:
    """Positions in `whole`, judged by the fit of `terms` to the rows of `fitted`, and by the terms `seen`."""
    found = [
        *wild_responses(whole, fitted, terms),
        *_in_most_columns(whole, seen),
        *_hiding_a_column(whole, fitted, terms),
    ]
    return np.unique(np.array(found, dtype=np.intp))


def wild_responses(whole: Problem, fitted: Problem, terms: tuple[int, ...]) -> list[int]:
    sample, fit = whole.sample, fitted.smoothed.fit(terms)
    eta = whole.offset + fit.coef.T @ fitted.terms.matrix_on(terms, whole.terms.rows)
    deviances = fitted.objective_on(sample).row_deviances(eta)
    if deviances is None or fit.value <= 1e-12 * fitted.smoothed.null.value:
        return []
    if len(fit.eta[0]) == len(deviances):  # a row that the fit has seen has pulled it its way
        deviances = deviances / (1 - fitted.smoothed.scrutiny(fit).leverages)
    # Sparse counts have little deviance to compare with.
    least_mean = 1.0 if fitted.objective.known_scale else 0.0
    return _outweighing(deviances, sample.frequency, len(fit.matrix), least_mean)


def _in_most_columns(whole: Problem, seen: list[int]) -> list[int]:
    """As a failed sample is. It goes by the median column, which one cell cannot move."""
    frequency = whole.sample.frequency
    if len(seen) < 2 * _FEWEST_COLUMNS:  # such a row can end a search at once
        n_plain = whole.design.wide.n_columns
        seen = sorted({*seen, *range(0, n_plain, max(n_plain // (2 * _FEWEST_COLUMNS), 1))})
    whole.terms.load(seen)
    columns = np.concatenate([np.empty((0, len(frequency))), *(whole.terms[term].values for term in seen)])
    squares = (columns - whole.sample.medians(columns)[:, None]) ** 2
    squares = squares[whole.sample.medians(squares) > 0]  # of the continuous columns
    if len(squares) < _FEWEST_COLUMNS:
        return []
    return _outweighing(np.median(squares / (squares @ frequency)[:, None], axis=0), frequency, 1, 0.0)


def _hiding_a_column(whole: Problem, fitted: Problem, terms: tuple[int, ...]) -> Iterator[int]:
    """The rows of a column's wild values, if it would earn a place with its median in their stead.

    Where many columns have far-out values, those are the data's nature, and no errors.
    """
    wide, problem = whole.design.wide, fitted.likelihood
    dominated = wide.audit().dominated
    most = min(constants.MOST_WILD * wide.n_columns, _MOST_EXAMINED_VALUES / wide.n_rows)
    if not 0 < len(dominated) <= max(most, _FEWEST_COLUMNS):
        return
    rows, baseline = whole.design_rows(np.arange(len(whole.sample.y))), Baseline.refitting(problem, terms)
    is_left_out = ~np.isin(rows, fitted.design_rows(np.arange(len(fitted.sample.y))))
    bar = np.log(max(whole.design.n_candidates, 1) / constants.FIRST_LEVEL)
    for chunk in np.array_split(dominated, 1 + len(dominated) // baseline.columns_per_fetch):
        columns, cells = wide.take(chunk), {}
        for term, column in zip(chunk.tolist(), columns, strict=True):
            (middle,) = whole.sample.medians(column[None, rows])
            cells[term] = _outweighing((column[rows] - middle) ** 2, whole.sample.frequency, 1, 0.0)
            column[rows[cells[term]]] = middle
            if term in terms:  # it has its place, perhaps because these rows were left out
                yield from (row for row in cells.pop(term) if is_left_out[row])
        gains = fit_terms(baseline, chunk, columns[:, None])
        for term in gains.terms[problem.evidence.surprisal(baseline.value, gains.gain, gains.df) > bar]:
            yield from cells.get(term, ())


def _outweighing(squares: Floats, frequency: Floats, df: int, least_mean: float) -> list[int]:
    """The most rows that each outweigh a share of all smaller ones together, and by more than chance allows.
    Going by the smaller ones alone keeps one wild row from hiding another."""
    order = np.argsort(-squares, kind="stable")
    allowed = max(constants.MOST_WILD * frequency.sum(), min(frequency.min(), 1.0))
    most = min(int(np.cumsum(frequency[order]).searchsorted(allowed, side="right")), len(order) - 1)
    below = np.cumsum((squares * frequency)[order][::-1])[::-1][1 : most + 1]
    spare = frequency.sum() - np.cumsum(frequency[order[:most]]) - df
    mean = np.maximum(below / np.maximum(spare, 1), least_mean)
    bar = mean * stdtrit(np.maximum(spare, 1), constants.WILD_LEVEL / 2 / frequency.sum()) ** 2
    top = squares[order[:most]]
    passes = np.flatnonzero((top > constants.WILD_SHARE * below) & (top > bar) & (spare >= 1) & (below > 0))
    return [int(row) for row in order[: passes.max(initial=-1) + 1]]
