"""The transforms that take logarithms. Each treats a row by itself, so a new row needs nothing of the fit."""

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from smisis._core.design.formula.dot import numeric_sources
from smisis._core.design.frames.table import DataTable
from smisis._core.design.rows import measurements
from smisis._core.matrix import ColumnSource
from smisis._core.matrix.sparse import SparseColumns
from smisis._core.matrix.transformed import in_pieces, positions_in
from smisis._support.arrays import Floats, Indices
from smisis._support.notes import Notes, counted, listed


def checked_totals(table: DataTable, names: Sequence[str], kind: str, lowest: float = 0) -> Floats:
    """Refuse infinities and values below `lowest` in these columns, and return each row's sum over them."""
    totals = np.zeros(table.n_rows)
    for source in numeric_sources(table, names):
        positions = positions_in(source, names)
        if isinstance(source, SparseColumns):
            values, rows, owners = source.entries(positions)
            totals += np.bincount(rows, np.nan_to_num(values, posinf=0, neginf=0), table.n_rows)
            positions = owners[(values < lowest) | np.isinf(values)][:1]  # only these need a closer look
        for columns, places in in_pieces(source, positions):
            if (wrong := (columns < lowest) | np.isinf(columns)).any():
                column, row = np.argwhere(wrong)[0]
                remedy = (
                    "Replace infinities with a number or with NaN."
                    if np.isinf(columns[column, row])
                    else "If the values are logs already, leave it out. If that one means missing, make it "
                    "NaN. If the column is a covariate, put it in keep=."
                )
                raise ValueError(
                    f'transform="{kind}" cannot take {columns[column, row]:g}, which '
                    f"{source.name(int(places[column]))!r} has in {table.row_name(row)}. {remedy}"
                )
            with np.errstate(over="ignore"):
                totals += columns.sum(axis=0, where=~np.isnan(columns))
    return totals


def _pieces(table: DataTable, names: Sequence[str]) -> Iterator[tuple[ColumnSource, Floats, Indices]]:
    for source in numeric_sources(table, names):
        for columns, places in in_pieces(source, positions_in(source, names)):
            yield source, columns, places


class Logarithm:
    """A logarithm of the columns `inputs` of one table. This one is log2(x + 1)."""

    kind: ClassVar[str] = "log2"
    meaning: ClassVar[str] = "log2(x + 1)"
    is_relative: ClassVar[bool] = False  # to the rest of the row, so that new rows need all the inputs
    keeps_zeros: ClassVar[bool] = True  # so that a sparse matrix stays sparse

    def __init__(self, table: DataTable, inputs: Sequence[str], notes: Notes) -> None:
        self._totals = checked_totals(table, inputs, self.kind)
        if self.is_relative and inputs and len(blank := table.index[self._totals == 0]):
            notes.add(
                f"{counted(len(blank), 'row')} with no counts at all got zeros from {self.kind}: "
                f"{listed(list(blank))}. If they are failed samples, drop them.",
                alert=True,
            )

    @classmethod
    def inputs_among(cls, table: DataTable, wide: list[str]) -> list[str]:
        """Choose those of the fit's wide columns that are to be transformed."""
        return wide

    def of(self, values: Floats, rows: Any = slice(None)) -> Floats:
        """Transform (columns, rows), or single values that lie in these `rows`."""
        return np.log2(values + 1)

    def note_unsuited(self, sample: Floats, notes: Notes) -> None:
        """Warn if a `sample` of the inputs, as (columns, rows), is not what this logarithm is meant for."""
        are_shares = measurements.are_shares(self._totals)
        if measurements.are_logs_of_counts(sample):
            self._note_logs("being log(1 + k) of whole numbers k", notes)
        elif not self.is_relative and (are_shares or measurements.are_fractions(sample)):
            notes.add(
                'The values are shares, or mostly below 1, so the 1 that transform="log2" adds swamps them, '
                'and the result is hardly a logarithm. For shares, use transform="clr". Put other values in '
                "a unit in which the smallest are about 1.",
                alert=True,
            )
        elif not are_shares and measurements.look_like_logs(sample):
            self._note_logs("being small, fractional and not skewed", notes)

    def _note_logs(self, sign: str, notes: Notes) -> None:
        notes.add(
            f'The values look like logs already, {sign}, and transform="{self.kind}" took their logs again. '
            "If they are logs, leave it out. New rows must be on the scale of those given to the fit.",
            alert=True,
        )


class LogCountsPerMillion(Logarithm):
    """log2(1e6 x / N + 1), where the library size N is the row's total."""

    kind, meaning, is_relative = "logcpm", "log2(counts per million + 1)", True

    def of(self, values: Floats, rows: Any = slice(None)) -> Floats:
        return np.log2(values * (1e6 / np.where(self._totals > 0, self._totals, 1))[rows] + 1)


class CentredLogRatio(Logarithm):
    """The centred log-ratio: log x less the mean of the row's logs (Aitchison 1982).

    A zero counts as half of the row's smallest positive value, which for counts is usually half a count. So
    multiplying a row by any number changes nothing, and counts and their shares give the same result. A
    missing value stays missing, and takes no part in the mean.
    """

    kind, meaning, is_relative, keeps_zeros = "clr", "centred log-ratios", True, False

    def __init__(self, table: DataTable, inputs: Sequence[str], notes: Notes) -> None:
        super().__init__(table, inputs, notes)
        smallest = np.full(table.n_rows, np.inf)
        logs, n_positive, n_zeros = np.zeros((3, table.n_rows))
        for _, columns, _ in _pieces(table, inputs):
            is_positive = columns > 0
            smallest = np.minimum(smallest, columns.min(axis=0, where=is_positive, initial=np.inf))
            logs += np.log(np.where(is_positive, columns, 1)).sum(axis=0)
            n_positive += is_positive.sum(axis=0)
            n_zeros += (columns == 0).sum(axis=0)
        self._log_of_zero = np.log(np.where(n_positive, smallest, 2)) - np.log(2)
        self._centre = (logs + n_zeros * self._log_of_zero) / np.maximum(n_positive + n_zeros, 1)

    @classmethod
    def inputs_among(cls, table: DataTable, wide: list[str]) -> list[str]:
        """Leave out the parts that no row has. Their log-ratios would only mirror the depth of sequencing."""
        absent = {
            source.name(at)
            for source, columns, places in _pieces(table, wide)
            for at in places[~(np.abs(columns) > 0).any(axis=1)].tolist()
        }
        return [name for name in wide if name not in absent]

    def of(self, values: Floats, rows: Any = slice(None)) -> Floats:
        with np.errstate(divide="ignore"):
            return np.maximum(np.log(values), self._log_of_zero[rows]) - self._centre[rows]


LOGARITHMS = {one.kind: one for one in (Logarithm, LogCountsPerMillion, CentredLogRatio)}
