"""The screen of `term_groups`. Each pass reads a few groups at a time, and keeps none of them."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np

from smisis._core.design import Design
from smisis._core.search.screening.favouring import Merit
from smisis._core.search.screening.scores import ScoreTask
from smisis._core.search.screening.terms import orthonormalized, standardize_in_place
from smisis._core.search.screening.utilities import Baseline, Gains
from smisis._support.arrays import Floats, Indices
from smisis._support.threads import thread_map

_FITS_PER_TERM, _SPARE_FITS = 3, 10
_RESERVE = 128

_Batch = list[tuple[int, Floats]]


def screen_groups(
    design: Design,
    baseline: Baseline,
    merit: Merit,
    held: Sequence[int],
    k: int | None,
    among: Indices | None,
) -> tuple[Gains, Indices]:
    """Exact gains of the groups that may be among the best `k`; and the ids of those that scored best, which
    a later call may take as `among` in place of a pass."""
    ids = np.array(design.group_ids, dtype=np.intp)
    ids = ids if among is None else np.intersect1d(ids, among)
    n_fits = len(ids) if k is None else _FITS_PER_TERM * k + _SPARE_FITS + len(held)
    if len(ids) > n_fits:
        ids = groups_by_score(design, baseline, merit, ids)[0]
    return fit_groups(design, baseline, np.setdiff1d(ids[:n_fits], held)), ids[: max(n_fits, _RESERVE)]


def leading_groups(design: Design, baseline: Baseline, merit: Merit, n_columns: int) -> list[int]:
    """The best by score, until they have so many columns in all."""
    if not design.groups:
        return []
    ids, df = groups_by_score(design, baseline, merit, np.array(design.group_ids, dtype=np.intp))
    return list(ids[: np.searchsorted(df.cumsum(), n_columns) + 1].tolist())


def groups_by_score(
    design: Design, baseline: Baseline, merit: Merit, ids: Indices
) -> tuple[Indices, Indices]:
    """Best first by the gain that one Newton step predicts, with the df of each."""
    n_rows = design.source.n_rows
    task, shares = ScoreTask.of(baseline, n_rows, 0), np.full(n_rows, 1 / n_rows)

    def score(terms: Indices, columns: Floats) -> Gains:
        standardize_in_place(columns.reshape(-1, n_rows), shares, baseline.centred)
        statistic, df = task.of_terms(columns)
        return Gains(terms, statistic * task.unit / 2, df // task.width, np.ones(len(terms), bool))

    found = _over_groups(design, ids, score)
    best = found.take(np.argsort(-merit(found.terms, found.gain, found.df), kind="stable"))
    return best.terms, best.df


def fit_groups(design: Design, baseline: Baseline, ids: Indices) -> Gains:
    """Groups that are constant on the baseline's rows are left out."""

    def fit(terms: Indices, columns: Floats) -> Gains:
        blocks = [
            orthonormalized(raw, baseline.shares, baseline.centred) for raw in baseline.on_rows(columns)
        ]
        own, df = np.stack([block.values for block in blocks]), np.array([block.df for block in blocks])
        return baseline.of_standardized(terms, own, df).take(df > 0)

    return _over_groups(design, ids, fit)


def _over_groups(design: Design, ids: Indices, task: Callable[[Indices, Floats], Gains]) -> Gains:
    """`task` of groups of equal width, as (groups, columns, the design's rows), which it may overwrite."""
    if not len(ids):
        return Gains.joined([])
    assert design.groups is not None
    groups, first = design.groups, design.group_ids.start

    def by_width(batch: _Batch) -> Iterator[Gains]:
        for _, alike in groupby(sorted(batch, key=lambda one: len(one[1])), key=lambda one: len(one[1])):
            numbers, columns = zip(*alike, strict=True)
            yield task(first + np.array(numbers, dtype=np.intp), np.stack(columns))

    batches = groups.batches((ids - first).tolist())
    return Gains.joined(
        list(thread_map(lambda batch: Gains.joined(list(by_width(groups.read(batch)))), batches))
    )
