"""Nonparametric screening (Fan, Feng and Song 2011). Each pass makes a few columns' bases at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc

from smisis._core.design.favour import Favour
from smisis._core.matrix import Block, DenseColumns
from smisis._core.matrix.base import BLOCK_CELLS
from smisis._core.matrix.splines import KNOT_PERCENTILES, bases_of
from smisis._core.search.screening.scores import Scores, ScoreTask
from smisis._core.search.screening.terms import standardize_in_place
from smisis._core.search.screening.utilities import Baseline, Gains
from smisis._support.arrays import Floats, Indices
from smisis._support.threads import checkpoint

if TYPE_CHECKING:
    from smisis._core.design import Design

_BATCH_CELLS = 2**15  # so that a batch's bases stay in cache
_FITS_PER_TERM, _SPARE_FITS = 3, 10
_RESERVE = 256


@dataclass(frozen=True)
class _Bases:
    n_rows: int
    frequency: Floats | None
    with_line: bool

    def of_block(self, block: Block) -> Iterator[tuple[Indices, Floats]]:
        """Positions in the source, and their bases. Columns with too few values to bend are left out."""
        positions = np.arange(block.stop - block.start)
        if self.frequency is None and (matrix := block.as_sparse()) is not None:
            positions = positions[np.diff(matrix.indptr) >= self.n_rows * KNOT_PERCENTILES[0] // 100]
        step = max(1, _BATCH_CELLS // self.n_rows)
        for fetched in np.split(positions, np.arange(16 * step, len(positions), 16 * step)):
            checkpoint()
            raw = block.take_raw(fetched)
            for first in range(0, len(raw), step):
                bases = bases_of(raw[first : first + step], self.frequency)
                bends = np.flatnonzero(bases[:, 1:].any(axis=(1, 2)))
                if len(bends):
                    bases = bases if len(bends) == len(bases) else bases[bends]
                    yield block.start + fetched[first + bends], bases[:, int(not self.with_line) :]


@dataclass(frozen=True)
class _ScoreBases:
    bases: _Bases
    task: ScoreTask
    favour: Favour

    def __call__(self, block: Block) -> Scores:
        task, parts = self.task, [Scores(np.empty(0, np.intp), np.empty(0), np.empty(0))]
        for positions, bases in self.bases.of_block(block):
            statistic, df = task.of_terms(bases)
            tail = chdtrc(df, statistic)
            surprisal = np.where(tail > 1e-300, -np.log(np.maximum(tail, 1e-300)), statistic)
            surprisal += self.favour.log_odds(positions)
            parts.append(Scores(positions, surprisal, surprisal))
        return Scores.merged(parts, task.depth)


@dataclass(frozen=True)
class _FitBases:
    bases: _Bases
    baseline: Baseline

    def __call__(self, block: Block) -> Gains:
        return Gains.joined([fit_terms(self.baseline, *batch) for batch in self.bases.of_block(block)])


def fit_terms(baseline: Baseline, terms: Indices, columns: Floats) -> Gains:
    """For terms of equal width, as (terms, columns, the design's rows). Constant ones are left out."""
    own = np.ascontiguousarray(baseline.on_rows(columns))
    factors = standardize_in_place(own.reshape(-1, own.shape[2]), baseline.shares, baseline.centred)[1]
    df = np.count_nonzero(factors.reshape(len(own), -1), axis=1)
    return baseline.of_standardized(terms, own, df).take(df > 0)


def fit_curves(
    design: "Design",
    baseline: Baseline,
    held: tuple[int, ...],
    k: int | None,
    among: Indices | None,
    *,
    with_line: bool,
) -> tuple[Gains, Indices]:
    """Exact gains of the curves that may be among the best `k`, or of whole splines `with_line`; and the ids
    of those that scored best, which a later call may take as `among` in place of a pass."""
    assert design.smooths is not None
    wide = design.wide
    first_id = design.smooths.first_spline if with_line else design.smooths.first_curve
    bases = _Bases(wide.n_rows, design.rows.freq_weights, with_line)
    fit, reserve = _FitBases(bases, baseline), np.empty(0, np.intp)

    def few(positions: Indices) -> Iterator[tuple[Indices, DenseColumns]]:
        step = max(1, BLOCK_CELLS // wide.n_rows)
        for first in range(0, len(positions), step):
            yield (
                positions[first : first + step],
                DenseColumns(wide.take_raw(positions[first : first + step]).T),
            )

    if k is None:
        gains = Gains.joined(list(wide.map_blocks(fit)))
    else:
        n_fits = _FITS_PER_TERM * k + _SPARE_FITS + len(held)
        depth = max(n_fits, _RESERVE)
        score = _ScoreBases(bases, ScoreTask.of(baseline, wide.n_rows, depth), design.favour)
        if among is None or design.favour:  # which knows columns by their positions
            parts = list(wide.map_blocks(score))
        else:
            parts = [
                part._replace(terms=own[part.terms])
                for own, source in few(among[among >= first_id] - first_id)
                for part in source.map_blocks(score)
            ]
        if not parts:
            return Gains.joined([]), reserve
        scores = Scores.merged(parts, depth)
        best = scores.terms[np.argsort(-scores.score, kind="stable")]
        reserve = np.sort(best[:depth]) + first_id
        gains = Gains.joined(
            [
                part._replace(terms=own[part.terms])
                for own, source in few(np.sort(best[:n_fits]))
                for part in source.map_blocks(fit)
            ]
        )
    gains = gains._replace(terms=gains.terms + first_id)
    return gains.take(~np.isin(gains.terms, held)), reserve
