"""The best k columns of a source, from exact fits of as few as will do."""

import numpy as np

from smisis import _constants as constants
from smisis._core.matrix import ColumnSource, DenseColumns
from smisis._core.matrix.base import BLOCK_CELLS
from smisis._core.matrix.sharing import scan
from smisis._core.search.screening.favouring import Merit, MeritTask
from smisis._core.search.screening.opposites import PairSearch
from smisis._core.search.screening.scores import Scores, ScoreTask
from smisis._core.search.screening.utilities import Baseline, Gains
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.threads import thread_map


def fit_columns(source: ColumnSource, baseline: Baseline, terms: Indices) -> Gains:
    terms, step = np.sort(terms), baseline.columns_per_fetch
    chunks = [terms[first : first + step] for first in range(0, len(terms), step)]
    return Gains.joined(
        list(thread_map(lambda chunk: baseline.of_columns(chunk, source.take(chunk)), chunks))
    )


def best_scores(
    source: ColumnSource,
    baseline: Baseline,
    depth: int,
    among: Indices | None,
    pairs: PairSearch | None = None,
    merit: Merit | None = None,
) -> Scores:
    """From a pass over the source, or only over the columns `among`, if those are few enough to pay."""
    task = ScoreTask.of(baseline, source.n_rows, depth)
    if merit is not None:
        task, among = MeritTask(**vars(task), merit=merit), None  # it knows columns by their positions
    is_few = among is not None and 0 < len(among) < min(source.n_columns / 40, BLOCK_CELLS / source.n_rows)
    if among is None or not is_few:
        return Scores.merged(
            scan(source, task, task) if pairs is None else pairs.scoring(source, task), depth
        )
    scores = Scores.merged(DenseColumns(source.take(among).T).map_blocks(task), depth)
    return scores._replace(terms=among[scores.terms])


def fit_shortlist(
    source: ColumnSource,
    baseline: Baseline,
    scores: Scores,
    k: int,
    excluded: Indices,
    near_misses: int,
    most: int,
    merit: Merit | None = None,
) -> tuple[Gains, bool]:
    """Exact gains that include the best `k`, and whether the search was cut short at `most` fits.

    Up to `near_misses` columns are fitted merely for scoring within a fixed factor of the k-th gain.
    If `scores` were turned into merits, so are the gains that they are compared with.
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
    is_quadratic = baseline.setting.objective.is_quadratic
    first = k + max(k // 2, 6)
    if not is_quadratic and len(terms) > k:  # those that will surely count as near misses save a stage
        first = max(first, min(int((score[:near_misses] * constants.NEAR_MISS > score[k - 1]).sum()), 8 * k))
    wanted = np.arange(min(len(terms), first))
    while len(wanted):
        wanted = wanted[np.argsort(terms[wanted])]
        parts.append(fit_columns(source, baseline, terms[wanted]))
        fitted = parts[-1].gain if merit is None else merit.of_columns(parts[-1].terms, parts[-1].gain)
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
        # Widen by stages, since each may raise the cut; the doubtful columns come last.
        wanted = np.flatnonzero(in_reach)[: max(3 * front, 32)]
        if not len(wanted):
            doubtful = np.flatnonzero(waiting & (ceiling * ratio > cut))
            wanted = doubtful[np.argsort(-ceiling[doubtful], kind="stable")]
        room = most - int((~waiting).sum())
        if len(wanted) and room <= 0:
            return Gains.joined(parts), True
        wanted = wanted[:room]
    return Gains.joined(parts), False


def _gain_per_score(gain: Floats, score: Array) -> float:
    """The most to expect of the columns left out, judging by the lower half of those fitted."""
    usable = (gain >= 0) & (score > 0)
    if not usable.any():
        return 1.0
    ratios = gain[usable] / score[usable]
    return float(1.02 * (2 * ratios.max() - ratios.min()))
