"""Decide which rows the fit uses, and say why the others went."""

from collections.abc import Sequence

import numpy as np

from smisis._core.design.frames.table import Table
from smisis._core.matrix import ColumnSource
from smisis._support.arrays import Array, Indices
from smisis._support.notes import Notes
from smisis._support.phrases import SHOWN, counted, listed

_FEWEST_ROWS = 3
_LARGE_SHARE = 0.1
_IMPUTE = (
    'missing="mean" keeps them, and fills each hole in a predictor with its mean. max_missing= sets aside '
    "the columns with many."
)


class RowFilter:
    def __init__(self, table: Table, missing: str, notes: Notes) -> None:
        if missing not in ("drop", "raise", "mean"):
            raise ValueError(f'missing must be "drop", "raise" or "mean", not {missing!r}.')
        self._table = table
        self._missing = missing
        self._notes = notes
        self.rows: Indices = np.arange(table.n_rows)
        self._culprits: list[str] = []
        self._imputed: list[str] = []
        self._imputed_unlisted = 0
        self._lost = 0  # to missing values
        self._lost_to_predictors = 0

    def exclude(self, unwanted: Array, why: str | None = None) -> None:
        gone = unwanted[self.rows]
        if gone.any():
            self.rows = self.rows[~gone]
            if why:
                self._notes.add(f"Dropped {counted(int(gone.sum()), 'row')} {why}.")

    def require(self, name: str, holes: Array) -> None:
        """Of the response and the options, which are never imputed."""
        self._drop([name], holes[self.rows], is_predictor=False)

    def predictors(
        self, holes: dict[str, Array], sources: Sequence[ColumnSource], imputed: Sequence[str]
    ) -> None:
        """`holes` are over all rows. Empty columns cost no rows, as they will be set aside."""
        if len(self.rows) < _FEWEST_ROWS:
            return
        incomplete = {
            name: own
            for name, all_rows in holes.items()
            if (own := all_rows[self.rows]).any() and not own.all()
        }
        self._imputed = [name for name in incomplete if self._missing == "mean" or name in imputed]
        names = [name for name in incomplete if self._missing != "mean" and name not in imputed]
        gone = np.zeros(len(self.rows), dtype=bool)
        for name in names:
            gone |= incomplete[name]
            self._refuse_if_asked([name], gone, is_predictor=True)
        for source in sources:
            positions = source.audit().incomplete
            if self._missing == "mean" or source.imputes_by_default:
                self._imputed += map(source.name, positions[:SHOWN].tolist())  # there may be millions
                self._imputed_unlisted += len(positions[SHOWN:])
            elif len(positions):
                own_names = [source.name(position) for position in positions.tolist()]
                self._refuse_if_asked(own_names, source.incomplete_rows(positions[:1]), is_predictor=True)
                gone |= source.incomplete_rows(positions)
                names += own_names
        self._drop(list(dict.fromkeys(names)), gone, is_predictor=True)

    def _refuse_if_asked(self, names: list[str], gone: Array, *, is_predictor: bool) -> None:
        if self._missing == "raise":
            others = f" (and values are missing in {listed(names[1:])})" if len(names) > 1 else ""
            impute = ', or missing="mean" to fill the holes' if is_predictor else ""
            raise ValueError(
                f"{names[0]!r} is missing in {self._table.row_name(self.rows[gone.argmax()])}{others}. "
                f'Use missing="drop" to leave out such rows{impute}.'
            )

    def _drop(self, names: list[str], gone: Array, *, is_predictor: bool) -> None:
        if gone.any():
            self._refuse_if_asked(names, gone, is_predictor=is_predictor)
            self.rows = self.rows[~gone]
            self._culprits += names
            self._lost += int(gone.sum())
            self._lost_to_predictors += int(gone.sum()) * is_predictor

    def finish(self) -> Indices:
        total = self._table.n_rows
        loss = f"{self._lost:,} of {total:,} rows have missing values, in {listed(self._culprits)}"
        if len(self.rows) < _FEWEST_ROWS:
            cause = (
                f"{loss}."
                if self._lost
                else " ".join([f"The data has {counted(total, 'row')}.", *self._notes.texts])
            )
            remedy = f" {_IMPUTE}" if self._lost_to_predictors else ""
            raise ValueError(
                f"A fit needs at least {_FEWEST_ROWS} rows, and {len(self.rows)} can be used. {cause}{remedy}"
            )
        if self._lost:
            is_large = self._lost > _LARGE_SHARE * total
            remedy = f" {_IMPUTE}" if is_large and self._lost_to_predictors else ""
            self._notes.add(f"{loss}, and were dropped.{remedy}", alert=is_large)
        if self._imputed:
            names = list(dict.fromkeys(self._imputed))
            count = len(names) + self._imputed_unlisted
            self._notes.add(
                f"Missing values were replaced by the mean in {counted(count, 'column')}: "
                f"{listed(names, count)}.",
                kind="imputation",
            )
        return self.rows
