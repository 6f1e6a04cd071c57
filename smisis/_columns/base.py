"""What every place that holds predictors must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from smisis._support.arrays import Array, Floats, Indices

T = TypeVar("T")


@dataclass(frozen=True)
class Audit:
    """Positions of the columns that need a word to the user."""

    constant: Indices  # one value on every row that has one
    empty: Indices  # missing on every row
    incomplete: Indices  # missing on some rows
    infinite: Indices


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

    @abstractmethod
    def name(self, position: int) -> str: ...

    @abstractmethod
    def position(self, name: str) -> int | None: ...

    @abstractmethod
    def take(self, positions: Indices) -> Floats:
        """The columns at `positions`, one a row, C-ordered, on their own scale, with means for holes."""

    @abstractmethod
    def audit(self) -> Audit:
        """Costs one pass, once."""

    @abstractmethod
    def map_blocks(self, task: Callable[[Block], T]) -> Iterator[T]:
        """`task` of every block, in column order, run where the block lives. `task` must pickle."""

    @abstractmethod
    def select_rows(self, rows: Indices) -> "ColumnSource":
        """These rows, in this order, sharing the storage."""

    def parents(self, position: int) -> tuple[str, ...]:
        """Names of the main effects of a column that is a product."""
        return ()
