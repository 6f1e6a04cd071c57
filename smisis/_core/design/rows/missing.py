"""Missing values in the wide columns: too many of them, and likely codes for them such as -9 or 999."""

from collections.abc import Sequence

import numpy as np

from smisis._core.matrix import Block, ColumnSource
from smisis._core.matrix.base import BLOCK_CELLS
from smisis._support.arrays import Floats, Indices
from smisis._support.notes import Notes
from smisis._support.phrases import listed

# -127 is bed-reader's; the last are the ends of the integer types, where R and Stata put theirs.
_LOW = (-9, -88, -99, -666, -888, -999, -9999, -99999, -999999, -99.9, -999.9, -127, -128, -(2**15), -(2**31))
_HIGH = (99, 999, 9999, 99999, 999999)
_FEWEST_ROWS = 8
_MOST_COLUMNS, _MOST_CELLS = 96, 2**19  # of each kind of suspect; a code is seldom in one wide column alone


def note_missing_codes(names: Sequence[str], columns: Floats, notes: Notes) -> None:
    """A code is its column's most extreme value, and stands well apart. `columns` has a line a name."""
    if not len(names) or columns.shape[1] < _FEWEST_ROWS:
        return
    lowest, highest = np.fmin.reduce(columns, axis=1), np.fmax.reduce(columns, axis=1)
    found: dict[float, list[str]] = {}
    for ends, codes in ((lowest, _LOW), (highest, _HIGH)):
        for at in np.flatnonzero(np.isin(ends, codes)).tolist():
            if _stands_apart(columns[at], ends[at]):
                found.setdefault(float(ends[at]), []).append(names[at])
    for code, where in found.items():
        notes.add(
            f"{code:.10g} stands apart from the other values of {listed(where)}, and was taken as a number. "
            f"If it means missing, make it NaN, or read the file with na_values=[{code:.10g}].",
            alert=True,
        )


def _stands_apart(values: Floats, code: float) -> bool:
    rest = values[np.isfinite(values) & (values != code)]
    if not len(rest):
        return False
    gap, spread = np.abs(rest - code).min(), np.ptp(rest)
    if code > 0:  # a long tail of counts can end on 99 by chance, but not twice
        return bool(gap > spread and (code > 99 and gap > 4 * spread or (values == code).sum() > 1))
    return bool(rest.min() >= 0 or gap > spread / 2)


def suspects(source: ColumnSource) -> Indices:
    """Some of the columns whose spread a code would explain: most from both ends, where covariates lie."""
    audit, most = source.audit(), min(_MOST_COLUMNS, max(3, _MOST_CELLS // max(source.n_rows, 1))) // 3
    picks = [
        part
        for found in (audit.dominated, audit.spread_out)
        for part in (found[:most], found[-most:], found[:: 1 + len(found) // most])
    ]
    return np.unique(np.concatenate(picks)).astype(np.intp)


class _MissingCounts:
    def __init__(self, frequency: Floats, incomplete: Indices) -> None:
        self._frequency, self._incomplete = frequency, incomplete
        self._step = max(1, BLOCK_CELLS // 8 // len(frequency))

    def __call__(self, block: Block) -> Floats:
        first, last = self._incomplete.searchsorted([block.start, block.stop])
        own = self._incomplete[first:last] - block.start
        if (matrix := block.as_sparse()) is not None:
            entries = matrix[own].tocoo()
            missing = np.isnan(entries.data)
            counts = np.bincount(entries.row[missing], self._frequency[entries.col[missing]], len(own))
            return counts.astype(float)
        pieces = np.split(own, range(self._step, len(own), self._step))
        return np.concatenate([np.isnan(block.take_raw(piece)) @ self._frequency for piece in pieces])


def too_incomplete(source: ColumnSource, max_missing: float, frequency: Floats) -> Indices:
    incomplete = source.audit().incomplete
    if not len(incomplete):
        return incomplete
    counts = np.concatenate(list(source.map_blocks(_MissingCounts(frequency, incomplete))))
    return incomplete[counts / frequency.sum() > max_missing]
