"""What every place that holds predictors must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

import numpy as np

from smisis._support.arrays import Array, Floats, Indices

T = TypeVar("T")

# The most values that one block, or one temporary copy, should hold.
BLOCK_CELLS = 2**23


@dataclass(frozen=True)
class Audit:
    """Positions of the columns that need a word to the user."""

    constant: Indices  # one value on every row that has one
    empty: Indices  # missing on every row
    incomplete: Indices  # missing on some rows
    infinite: Indices
    dominated: Indices = field(default_factory=lambda: np.empty(0, np.intp))  # by far-out values
    spread_out: Indices = field(default_factory=lambda: np.empty(0, np.intp))  # enough to hide a -9

    def __setstate__(self, state: dict[str, Indices]) -> None:
        vars(self).update(vars(Audit(**state)))  # an earlier release's pickle lacks a field

    def renumbered(self, change: Callable[[Indices], Indices]) -> "Audit":
        return Audit(*map(change, vars(self).values()))

    @staticmethod
    def merged(parts: Iterable["Audit"]) -> "Audit":
        lists = [list(vars(part).values()) for part in parts] or [[np.empty(0, np.intp)] * 4]
        return Audit(*map(np.concatenate, zip(*lists, strict=True)))


def observed_means(columns: Floats, frequency: Floats | None = None) -> Floats:
    """The mean of each row's finite values, or 0 where it has none. `frequency` counts each place."""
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


def fill_holes(columns: Floats, frequency: Floats | None = None) -> Floats:
    """Put each row's mean in place of its NaNs, in place."""
    holes = np.isnan(columns)
    if holes.any():
        np.copyto(columns, observed_means(columns, frequency)[:, None], where=holes)
    return columns


class Sums(Protocol):
    """The arguments of a task's one call of `Block.products`."""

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
        """`vectors @ X` and `weights @ X**2`, of shapes (m, columns) and (k, columns).

        `vectors` is (m, rows) and `weights` (k, rows), both of order 1 in size. The sums feed scores that
        do not depend on a column's units, so a block may rescale each column, and with `may_shift` also
        shift it, as suits its accuracy. They only draw up a shortlist, so single precision will do. With
        `may_shift`, a constant column gives exact zeros.
        """

    @abstractmethod
    def take(self, positions: Indices) -> Floats:
        """The columns at `positions` within the block, one a row, on their own scale."""

    def take_raw(self, positions: Indices) -> Floats:
        """As `take`, with NaN for the holes of a stored column."""
        return self.take(positions)

    def sketch(self, rows: Indices) -> Array:
        """Which of `rows` lie above each stored column's mean; see `sketches`. Others get no bits."""
        return np.zeros((2, self.stop - self.start), np.uint64)

    def as_sparse(self) -> Any:
        """If the block is stored sparse, its columns as the rows of a CSR matrix, with NaN for holes."""
        return None

    @abstractmethod
    def bulk_share(self) -> Array:
        """For each column, roughly the share of its variance left once far-out values are set aside.

        Near 1 for a normal column, near 0 for one that a few rows dominate, where scores can mislead.
        """


class ColumnSource(ABC):
    """A wide matrix of numeric predictors, which hands out blocks and is never copied whole."""

    n_rows: int
    n_columns: int
    sample_ids: Array | None = None
    family_ids: Array | None = None  # PLINK's; a sample id need only be distinct within its family
    is_numbered: bool = False  # it has no ids, but its library labels the rows 0, 1, 2, ...
    variants: Any = None  # of genotypes, their `Variants`
    remarks: tuple[str, ...] = ()  # what its reader assumed or skipped
    imputes_by_default: bool = False  # holes are ordinary here, and are filled without being asked

    @abstractmethod
    def name(self, position: int) -> str: ...

    @abstractmethod
    def position(self, name: str) -> int | None: ...

    @abstractmethod
    def take_raw(self, positions: Indices) -> Floats:
        """A copy of the columns at `positions`, one a row, C-ordered, on their own scale, NaN for holes."""

    def take(self, positions: Indices) -> Floats:
        """As `take_raw`, with means for holes."""
        return fill_holes(self.take_raw(positions))

    def means(self, positions: Indices, frequency: Floats | None = None) -> Floats:
        """The values that stand in for the holes of the columns at `positions`."""
        return observed_means(self.take_raw(positions), frequency)

    def names(self) -> list[str]:
        return [self.name(position) for position in range(self.n_columns)]

    def incomplete_rows(self, positions: Indices) -> Array:
        """For each row, whether it has a hole in any of the columns at `positions`, however many they are."""
        found = np.zeros(self.n_rows, dtype=bool)
        step = max(1, BLOCK_CELLS // max(1, self.n_rows))
        for start in range(0, len(positions), step):
            found |= np.isnan(self.take_raw(positions[start : start + step])).any(axis=0)
        return found

    @abstractmethod
    def audit(self) -> Audit:
        """Costs one pass, once."""

    def audit_expecting(self, sums: Sums) -> None:  # noqa: B027
        """A hint: audit now, and keep these sums for the next pass, which may then read nothing."""

    @abstractmethod
    def map_blocks(self, task: Callable[[Block], T]) -> Iterator[T]:
        """`task` of every block, in column order, run where the block lives. `task` must pickle."""

    @abstractmethod
    def select_rows(self, rows: Indices) -> "ColumnSource":
        """These rows, in this order, sharing the storage."""

    def parents(self, position: int) -> tuple[str, ...]:
        """Names of the main effects of a column that is a product."""
        return ()
