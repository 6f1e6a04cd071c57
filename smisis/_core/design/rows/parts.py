"""The plain arrays that a formula and a frame come down to."""

from dataclasses import dataclass
from typing import Any, Literal

from smisis._support.arrays import Floats, Indices


@dataclass(frozen=True)
class Term:
    """A term that was built rather than read: a transform, a factor, a spline."""

    name: str
    column_names: tuple[str, ...]
    values: Floats  # (columns, rows)


@dataclass(frozen=True)
class Response:
    """The left side of a formula.

    `values` is (rows,) for "numeric" and for "labels" (text, bool or categorical), where it holds positions
    in `levels`. It is (rows, 2) for "trials" (successes, failures) and "survival" (time, event as 0 or 1),
    which with late entry has the start before those.
    """

    name: str
    kind: Literal["numeric", "labels", "trials", "survival"]
    values: Floats
    levels: tuple[Any, ...] = ()  # the user's own labels that occur: sorted, or in a categorical's order


@dataclass(frozen=True)
class Origin:
    """Where the rows used lie among those that were given."""

    positions: Indices
    n_given: int


@dataclass(frozen=True)
class RowOptions:
    """What the options say about each row."""

    offset: Floats | None = None
    exposure: Floats | None = None
    freq_weights: Floats | None = None
    var_weights: Floats | None = None
    strata: Indices | None = None  # positions in `strata_levels`
    strata_levels: tuple[Any, ...] = ()
    groups: Indices | None = None  # 0, 1, ... in the order in which the labels first appear
    origin: Origin | None = None  # None if no row was dropped
