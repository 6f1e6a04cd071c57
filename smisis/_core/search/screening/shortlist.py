"""Find the best k columns of a source from exact fits of a shortlist, which their scores draw up."""

import numpy as np

from smisis import _constants as constants
from smisis._core.matrix import ColumnSource, DenseColumns
from smisis._core.matrix.base import BLOCK_CELLS
from smisis._core.search.screening.prior_odds import WeightedPValues
from smisis._core.search.screening.scores import Scores
from smisis._core.search.screening.screen import Screen, Screened
from smisis._core.search.screening.utilities import Baseline, Gains
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.threads import thread_map

# The most values in the exact fits of a thorough screen.
_THOROUGH_CELLS = 5 * 10**7


def screen_columns(source: ColumnSource, screen: Screen, among: Indices | None) -> Screened:
    """Score every column in one pass, or only those `among` if they are few, and fit the best exactly."""
    baseline, k, excluded = screen.baseline, screen.k, np.array(screen.excluded, dtype=np.intp)
    if k is None or source.n_columns <= 2 * k:
        gains = Gains.joined(list(source.map_blocks(baseline.of_block)) if source.n_columns else [])
        return Screened(gains.take(~np.isin(gains.terms, excluded)))
    near_misses, most = constants.NEAR_MISSES_PER_RECRUIT * k, constants.FITS_PER_RECRUIT * k
    if screen.thorough:
        near_misses = most = max(most, _THOROUGH_CELLS // baseline.eta_size)
    scores = _best_scores(source, screen, most + len(excluded) + 1, among)
    weighted = screen.weighted if screen.prior else None
    gains, cut_short = _fit_shortlist(source, baseline, scores, k, excluded, near_misses, most, weighted)
    return Screened(gains, scores.terms, cut_short)


def fit_columns(source: ColumnSource, baseline: Baseline, terms: Indices) -> Gains:
    """Compute the exact gains of these columns of the source."""
    terms, step = np.sort(terms), baseline.columns_per_fetch
    chunks = [terms[first : first + step] for first in range(0, len(terms), step)]
    return Gains.joined(
        list(thread_map(lambda chunk: baseline.of_columns(chunk, source.take(chunk)), chunks))
    )


def _best_scores(source: ColumnSource, screen: Screen, depth: int, among: Indices | None) -> Scores:
    """Score all the columns, or only those `among` if that saves much, and return the best `depth`."""
    task = screen.score_task(source.n_rows, depth)
    is_few = among is not None and 0 < len(among) < min(source.n_columns / 40, BLOCK_CELLS / source.n_rows)
    # Prior odds go by a column's position in the whole source.
    if among is None or not is_few or screen.prior:
        return Scores.merged(screen.scoring(source, task), depth)
    scores = Scores.merged(DenseColumns(source.take(among).T).map_blocks(task), depth)
    return scores._replace(terms=among[scores.terms])


def _fit_shortlist(
    source: ColumnSource,
    baseline: Baseline,
    scores: Scores,
    k: int,
    excluded: Indices,
    near_misses: int,
    most: int,
    weighted: WeightedPValues | None,
) -> tuple[Gains, bool]:
    """Compute exact gains that include the best `k`, and say whether `most` fits were too few.

    Columns are fitted in the order of their scores, until no other could reach the k-th gain at the ratio of
    gain to score seen so far. Up to `near_misses` more are fitted for scoring within a fixed factor of it.
    Last come the *unreliable* columns, whose ceilings could reach it though their scores do not. If the
    `scores` are `weighted` p-values, the gains are compared with them in that form.
    """
    places = np.searchsorted(scores.terms, excluded).clip(max=len(scores.terms) - 1)
    eligible = np.ones(len(scores.terms), dtype=bool)
    if len(eligible):
        eligible[places[scores.terms[places] == excluded]] = False
    order = np.argsort(-scores.score)
    order = order[eligible[order]]
    terms, score, ceiling = scores.take(order)

    gain, parts = np.full(len(terms), -1.0), []
    waiting = np.ones(len(terms), dtype=bool)
    front = 0  # the columns before this place, in order of score, have all been fitted
    objective = baseline.objective
    is_quadratic = objective.geometry.is_quadratic
    first = k + max(k // 2, 6)
    if not is_quadratic and len(terms) > k:  # those that will surely count as near misses save a stage
        first = max(first, min(int((score[:near_misses] * constants.NEAR_MISS > score[k - 1]).sum()), 8 * k))
    wanted = np.arange(min(len(terms), first))
    while len(wanted):
        wanted = wanted[np.argsort(terms[wanted])]
        parts.append(fit_columns(source, baseline, terms[wanted]))
        fitted = parts[-1].gain if weighted is None else weighted.of_columns(parts[-1].terms, parts[-1].gain)
        gain[wanted[np.searchsorted(terms[wanted], parts[-1].terms)]] = fitted
        waiting[wanted] = False
        if not waiting.any():
            break
        front = int(waiting.argmax())
        cut = np.partition(gain, -k)[-k]
        ratio = _gain_per_score(gain[front // 2 : front], score[front // 2 : front])
        in_reach = score * ratio > cut
        if not is_quadratic:
            in_reach[:near_misses] |= score[:near_misses] * ratio * constants.NEAR_MISS > cut
        in_reach &= waiting
        # Widen by stages, since each may raise the cut; the unreliable columns come last.
        wanted = np.flatnonzero(in_reach)[: max(3 * front, 32)]
        if not len(wanted):
            unreliable = np.flatnonzero(waiting & (ceiling * ratio > cut))
            wanted = unreliable[np.argsort(-ceiling[unreliable], kind="stable")]
        room = most - int((~waiting).sum())
        if len(wanted) and room <= 0:
            return Gains.joined(parts), True
        wanted = wanted[:room]
    return Gains.joined(parts), False


def _gain_per_score(gain: Floats, score: Array) -> float:
    """Extrapolate the largest ratio of gain to score among the columns not yet fitted."""
    usable = (gain >= 0) & (score > 0)
    if not usable.any():
        return 1.0
    ratios = gain[usable] / score[usable]
    return float(1.02 * (2 * ratios.max() - ratios.min()))
