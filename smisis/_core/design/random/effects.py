"""A design's random effects: each one's covariance on its rows, and how it is predicted for new rows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse

from smisis._core.design.frames import cells
from smisis._core.design.random.covariances import (
    Covariance,
    DenseKinship,
    ImplicitKinship,
    Intercepts,
    SparseKinship,
)
from smisis._core.design.random.given import GivenKinship
from smisis._core.design.random.labels import Grouping
from smisis._core.design.random.marks import marks_by_number
from smisis._core.design.rows.dataset import Dataset
from smisis._core.matrix import ColumnSource
from smisis._core.matrix.components import Projection
from smisis._core.matrix.kinship import Relationships
from smisis._support import limits
from smisis._support.arrays import Floats
from smisis._support.notes import Notes, counted

KINSHIP = "kinship"

# The last matrix that was computed from columns, by their checksum. It holds its decomposition, so that
# several traits of the same samples share both.
_latest: dict[tuple[int, ...], DenseKinship] = {}


@dataclass(frozen=True)
class PredictedEffects:
    """These are one component's predicted effects, and what finds those of new rows."""

    kind: Literal["labels", "matrix", "columns"]
    labels: list[Any]  # the levels of an intercept, or the labels of the rows
    effects: Floats
    columns: list[str] = field(default_factory=list)  # of the data, that hold the labels or the ids
    ids: list[str | None] = field(default_factory=list)  # of all the samples in a given matrix
    families: list[str | None] = field(default_factory=list)
    by_id: Floats = field(default_factory=lambda: np.empty(0))
    # Where the ids are row numbers: some columns, and for each id a checksum of its row's values in them.
    marked: list[str] = field(default_factory=list)
    marks: list[int] = field(default_factory=list)


class RandomEffect(ABC):
    """This is one random effect, u = theta K a for some a, on the rows of a design."""

    name: str
    description: str  # for the summary

    @property
    @abstractmethod
    def covariance(self) -> Covariance: ...

    @abstractmethod
    def predicted(self, weights: Floats, index: pd.Index) -> tuple[PredictedEffects, Projection | None]:
        """Compute the effects K `weights`, and their coefficients if they are a sum over the wide columns."""

    def learnt_on(self, counts: Floats) -> "RandomEffect":
        """Return the effect for a fit to the rows that have a count, which is to predict the others."""
        return self


class RandomIntercept(RandomEffect):
    """Rows with one label share an intercept."""

    def __init__(self, grouping: Grouping, dataset: Dataset) -> None:
        labels = grouping.labels.iloc[dataset.rows]
        if labels.hasnans:
            raise ValueError(
                f"{grouping.name!r} is missing in "
                f"{dataset.table.row_name(dataset.rows[labels.isna().argmax()])}, which the model uses. "
                "Give random= when the model is made, to drop such rows."
            )
        self._levels = cells.find_levels(labels, grouping.name)
        if len(self._levels) < 2:
            raise ValueError(
                f"The random intercept {grouping.name!r} has the one label {self._levels[0]!r}, so its "
                "variance cannot be estimated. Leave it out."
            )
        self.name, self._columns = grouping.name, grouping.columns
        self.description = counted(len(self._levels), "label")
        self._codes = cells.code_levels(labels, self._levels, grouping.name)

    @cached_property
    def covariance(self) -> Covariance:
        return Intercepts(self.name, self._codes)

    def predicted(self, weights: Floats, index: pd.Index) -> tuple[PredictedEffects, None]:
        effects = np.bincount(self._codes, weights, len(self._levels)).astype(float)
        return PredictedEffects("labels", _plain(self._levels), effects, list(self._columns)), None


class MatrixEffect(RandomEffect):
    """The covariance is a matrix that the user gave."""

    name, description = KINSHIP, "the given matrix"

    def __init__(self, given: GivenKinship, dataset: Dataset, notes: Notes) -> None:
        self._matched, self._dataset = given.matched(dataset.table, dataset.rows, notes), dataset
        self._given, self._places, self.id_column = self._matched[:3]
        own = self._given.among(self._places, notes)
        self._covariance = (SparseKinship if sparse.issparse(own) else DenseKinship)(KINSHIP, own)

    @property
    def covariance(self) -> Covariance:
        return self._covariance

    def predicted(self, weights: Floats, index: pd.Index) -> tuple[PredictedEffects, None]:
        given, own = self._given, self._covariance.times(weights[None])[0]
        assert given.ids is not None
        spread = np.bincount(self._places, weights, len(given.ids)).astype(given.matrix.dtype)
        by_id = np.asarray(given.matrix @ spread, float)
        by_id[self._places] = own
        families = [] if given.families is None else given.families.tolist()
        name, ids = self._matched.name, given.ids.tolist()
        found = PredictedEffects(
            "matrix", _plain(index), own, [] if name is None else [name], ids, families, by_id
        )
        if self._matched.is_by_row_number:
            marked, marks = marks_by_number(self._dataset, given.ids)
            found = replace(found, marked=marked, marks=marks)
        return found, None


@dataclass(frozen=True, eq=False)
class PolygenicEffect(RandomEffect):
    """Every wide column has a small normal effect, so the covariance is their `Relationships`."""

    relationships: Relationships
    is_shared: bool = True  # with later fits to the same columns and rows
    name = KINSHIP

    @classmethod
    def of(cls, source: ColumnSource, counts: Floats) -> "PolygenicEffect":
        limits.refuse_past(
            limits.KINSHIP_ROWS,
            source.n_rows,
            "Rows under kinship=True",
            "Give a sparse kinship matrix of the close relatives, and latent= for ancestry.",
        )
        return cls(Relationships(source, counts / counts.sum()))

    @property
    def description(self) -> str:  # type: ignore[override]
        return counted(self.relationships.source.n_columns, "column")

    @cached_property
    def covariance(self) -> Covariance:
        relationships = self.relationships
        if (n := relationships.source.n_rows) > limits.KINSHIP_ROWS_HELD:
            return ImplicitKinship(KINSHIP, relationships, np.arange(n))
        if not self.is_shared:
            return DenseKinship(KINSHIP, relationships.matrix())
        if (found := _latest.get(checksum := relationships.checksum())) is None:
            _latest.clear()
            found = _latest[checksum] = DenseKinship(KINSHIP, relationships.matrix())
        return found

    def predicted(self, weights: Floats, index: pd.Index) -> tuple[PredictedEffects, Projection]:
        own = self.covariance.times(weights[None])[0]
        return PredictedEffects("columns", _plain(index), own), self.relationships.projection(weights[None])

    def learnt_on(self, counts: Floats) -> RandomEffect:
        return PolygenicEffect(replace(self.relationships, shares=counts / counts.sum()), is_shared=False)


def _plain(labels: Sequence[Any] | pd.Index) -> list[Any]:
    """Give the labels as numbers or text, which JSON can hold."""
    items = (each.item() if isinstance(each, np.generic) else each for each in labels)
    return [each if isinstance(each, int | float | str) else str(each) for each in items]
