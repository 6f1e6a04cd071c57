"""Read the options that have a value for each row: offset, exposure, weights, strata and groups.

Each is given as a column's name or as an array.
"""

import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design.formula.factors import refuse_infinite
from smisis._core.design.frames import cells
from smisis._core.design.frames.table import DataTable
from smisis._core.design.rows.parts import Origin, RowOptions
from smisis._support import plain
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.ids import as_text
from smisis._support.notes import listed

WEIGHTS = ("freq_weights", "var_weights")
OPTIONS = ("offset", "exposure", *WEIGHTS, "strata")  # those that new rows may have
ROW_OPTIONS = (*OPTIONS, "groups")
LABELS = ("strata", "groups")

Columns = str | list[str] | None  # the columns that an option names; None if it was an array


def listed_names(columns: Columns) -> list[str]:
    return [columns] if isinstance(columns, str) else columns or []


def _several_columns(value: Any, table: DataTable, option: str) -> tuple[Columns, pd.Series] | None:
    """Read strata or groups that are given as several columns, or return None if `value` is not.

    The result is the columns' names, and a label for each row that joins their values.
    """
    names = None
    if isinstance(value, str) and not table.has(value):
        parts = [part.strip() for part in re.split("[+,]", value)]
        value = parts if all(map(table.has, parts)) else value
    if isinstance(value, pd.DataFrame) and value.shape[1] > 1:
        columns = [table.per_row(column, option) for _, column in value.items()]
    elif isinstance(value, list | tuple) and are_column_names(value, table):
        names = [str(name) for name in value]
        columns = [table.column(name) for name in names]
    else:
        return None
    if names and len(names) == 1:
        return names[0], columns[0]
    texts = zip(*(as_text(column) for column in columns), strict=True)
    return names, pd.Series([None if None in row else str(row) for row in texts], table.index, dtype=object)


def are_column_names(values: Sequence[Any], table: DataTable) -> bool:
    """Return whether a list names columns, rather than giving a label for each row.

    Labels may also happen to be the names of columns, but then they repeat.
    """
    if not values or not all(isinstance(value, str) for value in values):
        return False
    if len(values) < table.n_rows:
        return any(map(table.has, values))
    return len(set(values)) == len(values) and all(map(table.has, values))


class RawOptions:
    """The options on all rows of the data, before it is known which rows the fit uses."""

    def __init__(
        self, given: Mapping[str, Any], table: DataTable, labels: Mapping[str, pd.Series] | None = None
    ) -> None:
        """`labels` are those of any random intercepts, by name. A row needs them as it needs an option."""
        self._table, self._labels = table, labels or {}
        given = {option: value for option, value in given.items() if value is not None}
        self.names: dict[str, Columns] = {}
        self._values: dict[str, Any] = {}
        for option, value in given.items():
            if isinstance(value, numbers.Integral):  # a column's label
                value = str(value)
            if option in LABELS and (several := _several_columns(value, table, option)):
                self.names[option], self._values[option] = several
                continue
            self.names[option] = value if isinstance(value, str) else None
            column = table.column(value) if isinstance(value, str) else table.per_row(value, option)
            self._values[option] = column if option in LABELS else cells.as_numbers(column, option)

    @property
    def columns(self) -> list[str]:
        """The columns of the data that the options name."""
        return [name for names in self.names.values() for name in listed_names(names)]

    def missing_by_name(self) -> dict[str, Array]:
        """Mark the rows that each option lacks, under the name of its column if it has one."""
        return {
            " or ".join(listed_names(self.names[option])) or option: np.asarray(pd.isna(values))
            for option, values in self._values.items()
        } | {name: labels.isna().to_numpy() for name, labels in self._labels.items()}

    def has_zero_weight(self) -> Array:
        found = np.zeros(self._table.n_rows, dtype=bool)
        for option in WEIGHTS:
            if option in self._values:
                found |= self._values[option] == 0
        return found

    def frequency(self) -> Floats | None:
        """Return the freq_weights of all rows, with 0 for any that will be dropped or refused."""
        if (weights := self._values.get("freq_weights")) is None:
            return None
        return np.where(np.isfinite(weights) & (weights > 0), weights, 0.0)

    def on_rows(self, rows: Indices, strata_levels: tuple[Any, ...] | None = None) -> RowOptions:
        """Check the options on `rows`, and return them. New rows are coded by the fit's `strata_levels`."""
        n_given = self._table.n_rows
        fields: dict[str, Any] = {"origin": Origin(rows, n_given) if len(rows) < n_given else None}
        for option, values in self._values.items():
            if option == "groups":
                fields[option] = _group_codes(values.iloc[rows])
                continue
            if option == "strata":
                column = values.iloc[rows]
                levels = strata_levels or cells.find_levels(column, option)
                fields.update(strata=cells.code_levels(column, levels, option), strata_levels=levels)
                self._refuse(fields["strata"] < 0, "strata cannot be missing", values.to_numpy(), rows)
                continue
            refuse_infinite(values[None], rows, self._table, option)
            fields[option] = values[rows]
            if option in WEIGHTS:
                self._refuse(fields[option] < 0, f"{option} cannot be negative", values, rows)
            elif option == "exposure":
                self._refuse(
                    fields[option] <= 0, "exposure must be positive, since its log is taken", values, rows
                )
        return RowOptions(**fields)

    def _refuse(self, wrong: Array, rule: str, values: Array, rows: Indices) -> None:
        if wrong.any():
            row = rows[wrong.argmax()]
            raise ValueError(
                f"{rule}, but {self._table.row_name(row)} has {values[row]}. Mend or drop such rows."
            )


def _group_codes(labels: pd.Series) -> Indices:
    """Number the groups from 0, in the order in which their labels first appear."""
    codes, found = cells.factorize(labels, "groups")
    if len(found) < 2:
        raise ValueError(
            f"groups puts every row in the one group {found[0]!r}, so no two rows are independent. Give each "
            'subject, family or site its own label; for rows in time order, use cov_type="HAC".'
        )
    return codes.astype(np.intp)


@dataclass(frozen=True)
class OptionPlan:
    """The rule that reads the options of new rows, from the same columns as in the fit."""

    names: dict[str, Columns]  # for each option that the fit was given
    strata_levels: tuple[Any, ...] = ()

    def read(self, table: DataTable, overrides: Mapping[str, Any]) -> RowOptions:
        """Return the options of new rows. `overrides` take the place of the columns of `table`.

        An offset, exposure or stratum is required if the fit had one. Weights are optional.
        """
        unknown = sorted(set(overrides) - set(OPTIONS))
        if unknown:
            raise TypeError(
                f"Unexpected argument {unknown[0]!r}. The options for rows are {', '.join(OPTIONS)}."
            )
        given = {
            option: np.full(table.n_rows, value) if isinstance(value, numbers.Real) else value
            for option, value in overrides.items()
            if value is not None
        }
        if "strata" in given and "strata" not in self.names:
            raise ValueError("strata= was given, but the model was fitted without strata.")
        for option, name in self.names.items():
            if option == "groups":
                continue
            if option not in given and name is not None and all(map(table.has, listed_names(name))):
                given[option] = name
            elif option not in given and option not in WEIGHTS:
                remedy = f"Add the column {listed(listed_names(name))}, or pass" if name else "Pass"
                raise ValueError(
                    f"The model was fitted with {option}, so new rows need it too. {remedy} {option}= "
                    "for them."
                )
        return RawOptions(given, table).on_rows(np.arange(table.n_rows), self.strata_levels)

    def to_state(self) -> dict[str, Any]:
        return {"columns": dict(self.names), "strata_levels": plain.encode(list(self.strata_levels))}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "OptionPlan":
        if set(state["columns"]) - set(ROW_OPTIONS):
            raise ValueError("it has an unknown option for rows")
        names: dict[str, Columns] = {
            option: list(plain.texts(name)) if isinstance(name, list) else plain.checked(name, str | None)
            for option, name in state["columns"].items()
        }
        return cls(names, plain.labels(state["strata_levels"]))
