"""The interface of a wide matrix X of n rows and p columns, wherever it is stored.

A screen needs only two things of X: the products V X and W X^2 with a few vectors, for all columns, and the
values of a few columns. `ColumnSource.map_blocks` makes a pass for the first, and `take` gives the second.
Columns are always handed out transposed, as arrays of shape (columns, rows).
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from smisis._core.io.matrices.base import Variants
from smisis._core.matrix.simd import StridedView
from smisis._core.matrix.strata import StratumRows
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.notes import Notes

T = TypeVar("T")

# The most values that one block, or one temporary copy, should hold.
BLOCK_CELLS = 2**23
_COPIED_CELLS = 2**17  # few enough to stay in cache

_NUMBERED = re.compile(r"x([1-9][0-9]{0,17})")
# A fit asks for only a few names. An index of millions would cost far more than that many scans.
_MOST_SCANS = 16


def _no_positions() -> Indices:
    return np.empty(0, np.intp)


@dataclass(frozen=True)
class Audit:
    """The positions of the columns that are constant, have missing values, or may hold outliers."""

    constant: Indices  # one value on every row that has one
    empty: Indices  # missing on every row
    incomplete: Indices  # missing on some rows
    infinite: Indices
    dominated: Indices = field(default_factory=_no_positions)  # outliers make up most of the variance
    high_variance: Indices = field(default_factory=_no_positions)  # high enough to hide a code such as -9

    def renumbered(self, change: Callable[[Indices], Indices]) -> "Audit":
        """Apply `change` to each list of positions."""
        return Audit(*map(change, vars(self).values()))

    @staticmethod
    def merged(parts: Iterable["Audit"]) -> "Audit":
        lists = [list(vars(part).values()) for part in parts] or [[_no_positions()] * 4]
        return Audit(*map(np.concatenate, zip(*lists, strict=True)))


def observed_means(columns: Floats, frequency: Floats | None = None) -> Floats:
    """Compute sum_i f_i x_ij / sum_i f_i over the finite values of each column j, or 0 if it has none.

    `columns` is (columns, rows), and `frequency` gives the f_i, which are 1 by default.
    """
    finite = np.isfinite(columns)
    known = np.where(finite, columns, 0.0)
    if frequency is None:
        means = known.sum(axis=1) / np.maximum(finite.sum(axis=1), 1)
    else:
        means = known @ frequency / np.maximum(finite @ frequency, 1e-300)
    # Rounding must not carry a mean outside the values: a constant column stays constant when filled.
    lowest = columns.min(axis=1, where=finite, initial=np.inf)
    highest = columns.max(axis=1, where=finite, initial=-np.inf)
    return np.where(lowest == highest, lowest, means)


def impute_means(columns: Floats, frequency: Floats | None = None) -> Floats:
    """Replace each NaN in `columns`, (columns, rows), by its column's observed mean, in place."""
    missing = np.isnan(columns)
    if missing.any():
        np.copyto(columns, observed_means(columns, frequency)[:, None], where=missing)
    return columns


class Sums(Protocol):
    """The arguments with which a task will call `Block.products`, declared before the pass."""

    @property
    def vectors(self) -> Floats: ...
    @property
    def weights(self) -> Floats: ...
    @property
    def may_shift(self) -> bool: ...


class Block(ABC):
    """Consecutive columns of a source, few enough to work on at once.

    A missing value reads as its column's mean, and an empty column as zeros.
    """

    start: int
    stop: int

    @abstractmethod
    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        """Compute the linear and quadratic sums of every column in one reading of the block.

        With z_ij = (x_ij - a_j) / b_j, these are

            linear[k, j]    = sum_i vectors[k, i] * z_ij
            quadratic[k, j] = sum_i weights[k, i] * z_ij**2

        The sums feed score statistics, which do not depend on a column's units. So the block chooses the
        scale b_j and the shift a_j to suit its accuracy. They only draw up a shortlist, so single precision
        will do.

        Parameters
        ----------
        vectors : (m, rows) array
            Of order 1 in size, such as the gradient of the loss.
        weights : (k, rows) array
            Of order 1 in size, such as the curvature of the loss.
        may_shift : bool
            If false, a_j = 0. If true, a constant column gives exact zeros.

        Returns
        -------
        linear : (m, columns) array
        quadratic : (k, columns) array
        """

    @abstractmethod
    def take(self, positions: Indices) -> Floats:
        """Copy the columns at `positions` within the block, as (columns, rows), on their own scale."""

    def take_raw(self, positions: Indices) -> Floats:
        """Copy columns as `take` does, but with NaN for the missing values of a stored column."""
        return self.take(positions)

    def sketch(self, rows: Indices) -> Array:
        """Record which of `rows` lie above each column's mean, as (2, columns) words; see `sketches`.

        A column that is not stored gets zeros.
        """
        return np.zeros((2, self.stop - self.start), np.uint64)

    def as_sparse(self) -> Any:
        """Return a sparse block as a CSR matrix of (columns, rows) with its NaNs, and otherwise None."""
        return None

    def within_shares(self, strata: StratumRows) -> Floats:
        """Compute the share of each column's weighted variance that lies within the strata."""
        return self._within_shares_by_copy(strata, np.full(self.stop - self.start, np.nan))

    def _within_shares_by_copy(self, strata: StratumRows, shares: Floats) -> Floats:
        """Fill in the `shares` that are NaN, from copies of a few columns at a time."""
        positions, step = np.flatnonzero(np.isnan(shares)), max(1, _COPIED_CELLS // len(strata.rows))
        for first in range(0, len(positions), step):
            own = positions[first : first + step]
            shares[own] = strata.of_dense(StridedView.of(self.take(own).T, None))
        return shares

    def as_packed(self) -> Any:
        """Return a block of genotypes as `PackedLines`, and otherwise None."""
        return None

    @abstractmethod
    def bulk_share(self) -> Array:
        """Estimate the share of each column's variance that is left once its outliers are trimmed.

        It is near 1 for a normal column, and near 0 for one that a few rows dominate, whose score statistic
        can mislead.
        """


@dataclass
class Summand:
    """A task's result that is only to be added to those of the other blocks.

    A cluster adds them up on its workers, and hands back empty ones for the blocks that it has taken in.
    """

    parts: list[Any]

    def absorb(self, other: "Summand") -> None:
        """Add the other's parts to these, in place, and leave it empty."""
        if not self.parts:
            self.parts = other.parts
        else:
            for at, part in enumerate(other.parts):
                self.parts[at] += part
        other.parts = []


class Origin(NamedTuple):
    """These are the rows that a holder came with, and which of them a source has."""

    n_rows: int
    rows: Indices
    sample_ids: Array | None
    family_ids: Array | None


class ColumnSource(ABC):
    """A wide matrix of numeric predictors, which hands out blocks and is never copied whole."""

    n_rows: int
    n_columns: int
    sample_ids: Array | None = None
    family_ids: Array | None = None  # PLINK's; a sample id need only be distinct within its family
    origin: Origin | None = None  # if its rows were picked from a holder's
    is_numbered: bool = False  # it has no ids, but its library labels the rows 0, 1, 2, ...
    variants: Variants | None = None  # of genotypes
    remarks: tuple[str, ...] = ()  # what its reader assumed or skipped
    alerts: tuple[str, ...] = ()  # the signs that its reader found of wrong values
    imputes_by_default: bool = False  # missing values are ordinary here, and are imputed without being asked

    @abstractmethod
    def name(self, position: int) -> str:
        """Return the name of a column."""

    @abstractmethod
    def position(self, name: str) -> int | None:
        """Return the position of the column of this name, or None."""

    @abstractmethod
    def take_raw(self, positions: Indices) -> Floats:
        """Copy the columns at `positions` as C-ordered (columns, rows), with NaN where missing."""

    def take(self, positions: Indices) -> Floats:
        """Copy columns as `take_raw` does, with each column's mean for its missing values."""
        return impute_means(self.take_raw(positions))

    def means(self, positions: Indices, frequency: Floats | None = None) -> Floats:
        """Compute the observed means of the columns at `positions`, which stand in for missing values."""
        return observed_means(self.take_raw(positions), frequency)

    def names(self) -> list[str]:
        return [self.name(position) for position in range(self.n_columns)]

    def incomplete_rows(self, positions: Indices) -> Array:
        """Flag the rows with a missing value in any of the columns at `positions`, however many."""
        found = np.zeros(self.n_rows, dtype=bool)
        step = max(1, BLOCK_CELLS // max(1, self.n_rows))
        for start in range(0, len(positions), step):
            found |= np.isnan(self.take_raw(positions[start : start + step])).any(axis=0)
        return found

    @abstractmethod
    def audit(self) -> Audit:
        """Find the constant, incomplete and infinite columns. The first call costs one pass."""

    def audit_expecting(self, sums: Sums) -> None:  # noqa: B027
        """Audit now, and compute `sums` in the same pass, so that the next pass need read nothing.

        This is a hint, which a source may ignore.
        """

    @abstractmethod
    def map_blocks(self, task: Callable[[Block], T]) -> Iterator[T]:
        """Make one pass: yield `task(block)` for every block, in column order.

        The task runs where the block lives, which may be another thread or machine, so it must pickle.
        """

    @abstractmethod
    def select_rows(self, rows: Indices) -> "ColumnSource":
        """Return a source of these rows, in this order, that shares the storage."""

    def parts(self) -> list["ColumnSource"]:
        """Split the source into runs of columns that are each of one kind, such as genotypes.

        `variants` and `imputes_by_default` belong to those. Most sources are one such run.
        """
        return [self]

    @property
    def n_joined(self) -> int:
        """The number of files or tables that were put side by side in one of `parts`."""
        return 1

    def with_parts(self, parts: Sequence["ColumnSource"]) -> "ColumnSource":
        """Put the source together again from its `parts`, some of which were changed."""
        return parts[0]

    def part_with(self, name: str) -> "ColumnSource | None":
        """Return the one of `parts` that has the column of this name, or None."""
        return next((part for part in self.parts() if part.position(name) is not None), None)

    def genotypes(self) -> "ColumnSource | None":
        """Return the one of `parts` that has `variants`, or None."""
        return next((part for part in self.parts() if part.variants is not None), None)

    def note_reading(self, notes: Notes) -> None:
        """Add what the reader had to say to the notes of a fit."""
        for remark in self.remarks:
            notes.add(remark)
        for alert in self.alerts:
            notes.add(alert, alert=True)

    def parents(self, position: int) -> tuple[str, ...]:
        """Return the names of the main effects of a column that is an interaction."""
        return ()


def name_of(label: Any) -> str:
    """Return a column label as text. Among labels of two levels, pandas files a plain "y" as ("y", "")."""
    if isinstance(label, tuple) and len(filled := [part for part in label if part != ""]) == 1:
        return str(filled[0])
    return str(label)


class Names:
    """The names of the columns: the given labels as text, or x1, x2, ... where there are none.

    There may be millions, so they are made and indexed only when asked for.
    """

    def __init__(self, labels: Sequence[Any] | Any | None, count: int) -> None:
        if labels is not None and len(labels) != count:
            raise ValueError(f"There are {len(labels)} names for {count} columns. Give one name a column.")
        if labels is not None and getattr(labels, "nlevels", 1) > 1:
            labels = list(map(name_of, labels))
        self._labels = getattr(labels, "array", labels)  # a Series would be indexed by label
        self._count = count
        self._n_asked = 0

    def __getitem__(self, position: int) -> str:
        return f"x{position + 1}" if self._labels is None else str(self._labels[position])

    def all(self) -> list[str]:
        if self._labels is None:
            return [f"x{number}" for number in range(1, self._count + 1)]
        return list(map(str, self._labels.tolist() if hasattr(self._labels, "tolist") else self._labels))

    def position(self, name: str) -> int | None:
        if self._labels is not None:
            self._n_asked += 1
            if self._n_asked > _MOST_SCANS:
                return self._positions.get(name)
            try:
                # Of equal names the last counts, as in `_positions`.
                return self._count - 1 - self._backwards.index(name)
            except ValueError:
                return None
        match = _NUMBERED.fullmatch(name)
        return int(match[1]) - 1 if match and int(match[1]) <= self._count else None

    @cached_property
    def _backwards(self) -> list[str]:
        return self.all()[::-1]

    @cached_property
    def _positions(self) -> dict[str, int]:
        return dict(zip(reversed(self._backwards), range(self._count), strict=True))
