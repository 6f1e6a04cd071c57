"""Apply `transform=` to the wide columns, in the fit and for new rows.

"rank" gives the rank of a value within its column in the training data, with midranks for ties. The other
transforms are in `logarithms`.
"""

import ast
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smisis._core.design.formula.dot import RightSide, numeric_sources
from smisis._core.design.formula.syntax import Variable, parse_expression, quoted_name
from smisis._core.design.frames import cells
from smisis._core.design.frames.table import DataTable
from smisis._core.design.rows.logarithms import LOGARITHMS, Logarithm, checked_totals
from smisis._core.design.rows.measurements import exceed_logs, note_zeros, sample_of
from smisis._core.design.rows.missing import columns_with_possible_codes, note_missing_codes
from smisis._core.matrix import ColumnSource
from smisis._core.matrix.sparse import SparseColumns
from smisis._core.matrix.transformed import changed, in_pieces, on_demand, positions_in
from smisis._support import plain
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.checks import one_of
from smisis._support.ids import annotations_of
from smisis._support.notes import Notes, counted, listed

_MOST_STEPS = 1000  # with more rows, neighbours share a rank, so that a stored fit stays small


def weighted_ranks(values: Floats, counts: Floats) -> Floats:
    """Return the midrank, from 1, that each value would have if it were repeated by its count."""
    places = np.unique(values, return_inverse=True)[1]
    totals = np.bincount(places, counts)
    return (np.cumsum(totals) - (totals - 1) / 2)[places]


def ranks_of(columns: Floats, frequency: Floats | None) -> Floats:
    """Return the midranks within each of the (columns, rows), as if each row were repeated by its
    `frequency`.

    Missing values stay missing. With more than `_MOST_STEPS` observations, the ranks are put into at most
    that many bins of equal width, and each gets its bin's midpoint.
    """
    if frequency is None:
        ranks, count = pd.DataFrame(columns.T).rank().to_numpy().T, columns.shape[1]
    else:
        weighted = np.reshape([weighted_ranks(column, frequency) for column in columns], columns.shape)
        ranks, count = np.where(np.isnan(columns), np.nan, weighted), frequency.sum()
    width = -(-count // _MOST_STEPS)
    return ranks if width <= 1 else (ranks - 1) // width * width + (width + 1) / 2


class RankSteps(NamedTuple):
    """The step function from a column's values to their ranks in the fit, by which new values are ranked."""

    cuts: Floats  # round numbers between the values, which are not themselves kept
    ranks: Floats  # below the first cut, between each two, and above the last

    @classmethod
    def of(cls, values: Floats, frequency: Floats | None) -> "RankSteps":
        order = np.argsort(values)
        ordered, ranks = values[order], ranks_of(values[None], frequency)[0, order]
        before = np.flatnonzero(ranks[1:] > ranks[:-1])
        low, high = ordered[before], ordered[before + 1]
        with np.errstate(all="ignore"):
            scale = 10.0 ** np.ceil(-np.log10((high - low) / 2))
            cuts = np.round((low + high) / 2 * scale) / scale
        return cls(np.where((low < cuts) & (cuts < high), cuts, high), ranks[np.append(0, before + 1)])

    def read(self, values: Floats) -> Floats:
        return np.where(np.isnan(values), np.nan, self.ranks[self.cuts.searchsorted(values, side="right")])


MEANINGS = {kind: one.meaning for kind, one in LOGARITHMS.items()} | {"rank": "their ranks"}


def _is_relative(kind: str) -> bool:
    return kind in LOGARITHMS and LOGARITHMS[kind].is_relative


@dataclass(frozen=True)
class TransformPlan:
    """The rule that transforms the wide columns of new rows as those of the fit were transformed."""

    kind: str
    inputs: tuple[str, ...]  # the wide columns that the model uses; for "logcpm" and "clr", all of them
    steps: dict[str, RankSteps]  # for "rank"
    exceeded_logs: bool = False  # the fit's values were too large to be logs

    @property
    def columns_for_totals(self) -> tuple[str, ...]:
        """The columns that new rows need for their totals or means, whether the model has them or not."""
        return self.inputs if _is_relative(self.kind) else ()

    @property
    def hides_scale(self) -> bool:
        """Whether values on any scale come out within the fit's range, so that raw ones must be judged."""
        return self.kind == "rank"

    def apply(self, table: DataTable, needed: Iterable[str], notes: Notes) -> DataTable:
        """Return the table with the `needed` columns transformed. It must have all of `inputs`."""
        inputs = set(self.inputs)
        names = [name for name in needed if name in inputs]
        if self.kind == "rank":
            _refuse_infinite(table, names)
            return _with_changed(table, names, self._ranked, on_demand)
        logarithm = LOGARITHMS[self.kind](table, self.inputs, notes)
        if self.columns_for_totals and self.exceeded_logs:
            logarithm.note_unsuited(sample_of(table, self.inputs)[1], notes)
        return _logged(table, names, logarithm, on_demand)

    def _ranked(self, columns: Floats, names: Sequence[str]) -> Floats:
        return np.array([self.steps[name].read(column) for name, column in zip(names, columns, strict=True)])

    def to_state(self) -> dict[str, Any]:
        steps = {name: [one.cuts.tolist(), one.ranks.tolist()] for name, one in self.steps.items()}
        return {
            "kind": self.kind,
            "inputs": list(self.inputs),
            "steps": steps,
            "exceeded_logs": self.exceeded_logs,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "TransformPlan":
        kind, inputs = state["kind"], plain.texts(state["inputs"])
        if kind not in MEANINGS:
            raise ValueError("its transform is unknown")
        steps = {
            name: RankSteps(*(np.array(part, dtype=float).ravel() for part in state["steps"][name]))
            for name in (inputs if kind == "rank" else ())
        }
        for cuts, ranks in steps.values():
            if len(ranks) != len(cuts) + 1 or not (np.diff(cuts) > 0).all() or not np.isfinite(ranks).all():
                raise ValueError("the steps of a column's ranks are out of order")
        return cls(kind, inputs, steps, plain.checked(state.get("exceeded_logs", False), bool))


class TransformedData:
    """The training data before (`raw`) and after (`table`) its `wide` columns were transformed.

    Rows that are `unmatched`, or have a `frequency` of 0, take no part in the ranks.
    """

    def __init__(
        self,
        kind: str,
        raw: DataTable,
        wide: Sequence[str],
        unmatched: Array | None,
        frequency: Floats | None,
        notes: Notes,
    ) -> None:
        self.kind, self.raw, self.wide = kind, raw, dict.fromkeys(wide)
        self._is_ignored = np.zeros(raw.n_rows, dtype=bool) if unmatched is None else unmatched
        self._frequency = frequency
        if frequency is not None:
            self._is_ignored = self._is_ignored | (frequency == 0)
        names, sample = sample_of(raw, wide)
        self._exceeded_logs = exceed_logs(sample)
        note_zeros(names, sample, notes, also_as_logs=True)
        if kind != "rank":
            logarithm = LOGARITHMS[kind](raw, wide, notes)
            logarithm.note_unsuited(sample, notes)
            self.table = _logged(raw, wide, logarithm, changed)
            return
        _refuse_infinite(raw, wide)
        for source in numeric_sources(raw, wide):  # among ranks, a code would no longer stand out
            positions = columns_with_possible_codes(source)
            note_missing_codes(list(map(source.name, positions.tolist())), source.take_raw(positions), notes)
        # Ranks are exact in single precision, but a column that is left as it is may not be.
        is_exact = raw.source and raw.source.n_columns == len(wide) and frequency is None
        dtype = np.float32 if is_exact else np.float64
        self.table = _with_changed(
            raw,
            wide,
            lambda columns, _: ranks_of(self._without_ignored(columns), frequency),
            lambda source, change: changed(source, change, scratch_dtype=dtype),
        )

    def _without_ignored(self, values: Floats) -> Floats:
        return np.where(self._is_ignored, np.nan, values)

    def plan(self, needed: Iterable[str]) -> TransformPlan:
        """Return the plan for new rows, for a model that uses the `needed` columns."""
        used = tuple(name for name in dict.fromkeys(needed) if name in self.wide)
        steps = {
            name: RankSteps.of(
                self._without_ignored(cells.as_numbers(self.raw.column(name), name)), self._frequency
            )
            for name in (used if self.kind == "rank" else ())
        }
        inputs = tuple(self.wide) if used and _is_relative(self.kind) else used
        return TransformPlan(self.kind, inputs, steps, self._exceeded_logs)


def _refuse_infinite(table: DataTable, names: Sequence[str]) -> None:
    checked_totals(table, names, "rank", lowest=-np.inf)


def _logged(
    table: DataTable, names: Sequence[str], logarithm: Logarithm, remake: Callable[..., ColumnSource]
) -> DataTable:
    """Return the table with the logs of the columns `names`."""

    def remade(source: ColumnSource, change: Any) -> ColumnSource:
        if isinstance(source, SparseColumns) and logarithm.keeps_zeros:
            return source.mapped(positions_in(source, names), logarithm.of)
        return remake(source, change)

    return _with_changed(table, names, lambda columns, _: logarithm.of(columns), remade)


def _with_changed(
    table: DataTable,
    names: Sequence[str],
    change: Callable[[Floats, Sequence[str]], Floats],
    remake: Callable[..., ColumnSource],
) -> DataTable:
    """Return the table with the columns `names` replaced by ``change(columns, their names)``.

    `change` works on (columns, rows). ``remake(source, change)`` applies it to a column source, either at
    once or whenever the columns are read.
    """
    frame, source = table.frame, table.source
    in_frame, in_source = table.positions(names)
    if frame is not None and len(in_frame):
        in_frame.sort()
        values, done = np.empty((len(in_frame), table.n_rows)), 0
        for part in numeric_sources(table, list(table.names[in_frame])):
            for columns, places in in_pieces(part, np.arange(part.n_columns)):
                values[done + places] = change(columns, list(map(part.name, places.tolist())))
            done += part.n_columns
        others = np.delete(np.arange(frame.shape[1]), in_frame)
        halves = [frame.iloc[:, others].reset_index(drop=True), pd.DataFrame(values.T, copy=False)]
        whole = pd.concat(halves, axis=1, ignore_index=True).iloc[:, np.argsort(np.append(others, in_frame))]
        whole.index, whole.columns, whole.attrs = frame.index, frame.columns, frame.attrs
        frame = whole
    if source is not None and len(in_source):
        parts = source.parts()
        ends = np.cumsum([part.n_columns for part in parts])
        marks = np.split(np.isin(np.arange(source.n_columns), in_source), ends[:-1])

        def remade(part: ColumnSource, is_wide: Array) -> ColumnSource:
            def change_wide(columns: Floats, places: Indices) -> Floats:
                if (own := is_wide[places]).any():
                    columns[own] = change(columns[own], list(map(part.name, places[own].tolist())))
                return columns

            return remake(part, change_wide) if is_wide.any() else part

        source = source.with_parts(list(map(remade, parts, marks)))
    return table.holding(frame, source)


def transform_wide(
    transform: Any,
    table: DataTable,
    side: RightSide,
    *,
    used: Collection[str],
    named: Iterable[Variable],
    unmatched: Array | None = None,
    frequency: Floats | None,
    notes: Notes,
) -> TransformedData | None:
    """Transform the wide columns, or return None if there is no `transform` or no such column.

    The wide columns are those of `columns=`, less any genotypes. Without it they are the numeric columns
    under the dot, except for the variables `named` by the formula or by `keep`. `used` are the columns of
    the response and of the options, which are never transformed.
    """
    if transform is None:
        return None
    kind = one_of("transform", transform, tuple(MEANINGS), "None")
    if table.source is not None and table.source.imputes_by_default:
        raise ValueError("transform= is for measurements, and these columns count alleles. Leave it out.")
    if table.frame is not None and table.source is not None:
        measured = [part for part in table.source.parts() if not part.imputes_by_default]
        wide, unchanged = [name for part in measured for name in part.names() if name not in used], []
    else:
        own = {name for variable in named for name in _columns_in(variable, table)}
        own.update(() if table.frame is None else annotations_of(table.frame))
        measured = [source for source in side.named + side.rest if not source.imputes_by_default]
        offered = [name for source in measured for name in source.names()]
        wide = [name for name in offered if name not in own and not table.is_boolean(name)]
        unchanged = [name for name in sorted(own) if table.has(name) and name not in used]
        unchanged = [name for name in unchanged if table.is_numeric(name) and not table.is_boolean(name)]
    if kind in LOGARITHMS:
        wide = LOGARITHMS[kind].inputs_among(table, wide)
    if not wide:
        notes.add(
            "transform= has no effect: it takes the columns of columns=, or else the numeric columns under "
            "the dot that the formula and keep= do not name, and there are none.",
            kind="option",
            alert=True,
        )
        return None
    text = f"{counted(len(wide), 'column')} became {MEANINGS[kind]}: {listed(wide)}."
    if unchanged:
        text += f" Left as they are: {listed(unchanged)}."
    if _is_relative(kind):
        text += " New rows need all of them, since each value is relative to the rest of its row."
        _note_pooled_parts(kind, table, notes)
    notes.add(text)
    return TransformedData(kind, table, wide, unmatched, frequency, notes)


def _note_pooled_parts(kind: str, table: DataTable, notes: Notes) -> None:
    """Warn if a relative transform spans several files, which may be assays with depths of their own."""
    parts = [] if table.source is None else table.source.parts()
    if (count := sum(part.n_joined for part in parts if not part.imputes_by_default)) > 1:
        notes.add(
            f'transform="{kind}" pooled {count} parts of columns=, so each value is relative to its row in '
            "all of them. That is right for pieces of one assay. If they are different assays, transform "
            "each beforehand and leave the option out.",
            kind="option",
            alert=True,
        )


def _columns_in(variable: Variable, table: DataTable) -> list[str]:
    """Return the columns of the data that a variable reads."""
    if variable.is_column:
        return [variable.name]
    names = []
    for node in ast.walk(parse_expression(variable.name)):
        if isinstance(node, ast.Name | ast.Attribute):
            names.append(ast.unparse(node))
        elif quoted := quoted_name(node):
            names.append(quoted)
    return [name for name in names if table.has(name)]
