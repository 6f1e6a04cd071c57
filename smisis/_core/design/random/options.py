"""The options `kinship` and `random`, and the random effects that they make."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smisis._core.design.frames.table import DataTable
from smisis._core.design.random.effects import (
    KINSHIP,
    MatrixEffect,
    PolygenicEffect,
    RandomEffect,
    RandomIntercept,
)
from smisis._core.design.random.given import GivenKinship
from smisis._core.design.random.labels import Grouping, read_groupings
from smisis._core.design.rows.dataset import Dataset
from smisis._core.matrix import ColumnSource, without_names
from smisis._support.notes import Notes


@dataclass(frozen=True, eq=False)
class RandomOptions:
    """These are the options as read. `written` are the intercepts of the formula and of `keep`."""

    kinship: GivenKinship | bool = False
    given: tuple[Grouping, ...] = ()
    written: tuple[Grouping, ...] = ()

    def changed(self, table: DataTable, kinship: Any, random: Any, written: list[str]) -> "RandomOptions":
        """Replace `kinship` and `random` unless they are None, and add the intercepts `written`."""
        found = self
        if kinship is not None:
            is_flag = isinstance(kinship, bool | np.bool_)
            found = replace(found, kinship=bool(kinship) if is_flag else GivenKinship.of(kinship))
        if random is not None:
            found = replace(found, given=tuple(read_groupings(random, (), table)))
        if written:
            found = replace(found, written=(*self.written, *read_groupings(None, written, table)))
        return found

    def __bool__(self) -> bool:
        return bool(self.kinship or self.groupings)

    @property
    def groupings(self) -> list[Grouping]:
        return list({each.name: each for each in (*self.written, *self.given)}.values())

    @property
    def columns(self) -> list[str]:
        """The columns of the data that hold labels, and so leave the dot."""
        return list(dict.fromkeys(name for each in self.groupings for name in each.columns))

    def of_labels_and_matrix(self, dataset: Dataset) -> tuple[list[RandomEffect], Dataset]:
        """Make the effects that need no wide columns. The dataset comes back without their columns."""
        effects: list[RandomEffect] = [RandomIntercept(each, dataset) for each in self.groupings]
        columns = self.columns
        if self.kinship and any(each.name == KINSHIP for each in effects):
            raise ValueError('A random intercept is named "kinship", as the matrix is. Rename its column.')
        if isinstance(self.kinship, GivenKinship):
            notes = Notes()
            effects.insert(0, matrix := MatrixEffect(self.kinship, dataset, notes))
            columns += [] if matrix.id_column is None else [matrix.id_column]
            dataset = dataset.noting(notes)
        return effects, dataset.without_labels(columns, "random")

    def of_columns(self, dataset: Dataset, plain: ColumnSource) -> list[RandomEffect]:
        """Make the effect of `kinship=True`, from `columns=`, or its genotypes if it has any, or else
        `plain`."""
        if self.kinship is not True:
            return []
        source = dataset.table.source
        if source is not None:
            source = source.genotypes() or source
            own = [name for expression in dataset.response_plan.expressions for name in expression.columns]
            source = without_names(source, [name for name in own if source.position(name) is not None])
            plain = source if len(dataset.rows) == source.n_rows else source.select_rows(dataset.rows)
        if not plain.n_columns:
            raise ValueError(
                "kinship=True is computed from the wide columns, but there are none. Put a dot in the "
                "formula, pass columns=, or give the matrix itself."
            )
        return [PolygenicEffect.of(plain, dataset.counts)]
