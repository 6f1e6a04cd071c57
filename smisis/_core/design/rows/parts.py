"""The plain arrays that the families and the search get from the data: terms, response and row options."""

from dataclasses import dataclass
from typing import Any

from smisis._support.arrays import Floats, Indices


@dataclass(frozen=True)
class Term:
    """A term of the model with its columns, on the rows of the fit. A factor or a spline has several."""

    name: str
    column_names: tuple[str, ...]
    values: Floats  # (columns, rows)


@dataclass(frozen=True)
class Response:
    """The coded response, whose `values` depend on its `kind`.

    - "numeric": (rows,).
    - "labels": (rows,), each row's position in `levels`.
    - "several": (rows, responses), which have the `names`.
    - "trials": (rows, 2), successes and failures.
    - "survival": (rows, 2), time and event as 0 or 1; with late entry (rows, 3), start, stop and event.
    """

    name: str
    kind: str  # of its `ResponseForm`
    values: Floats
    levels: tuple[Any, ...] = ()  # the user's own labels that occur: sorted, or in a categorical's order
    is_ordered: bool = False  # the `levels` are those of an ordered categorical
    names: tuple[str, ...] = ()


@dataclass(frozen=True)
class Origin:
    """The positions of the rows of the fit among the `n_given` rows of the data."""

    positions: Indices
    n_given: int


@dataclass(frozen=True)
class RowOptions:
    """The offset, exposure, weights, stratum and group of each row. One that was not given is None."""

    offset: Floats | None = None
    exposure: Floats | None = None
    freq_weights: Floats | None = None
    var_weights: Floats | None = None
    strata: Indices | None = None  # positions in `strata_levels`
    strata_levels: tuple[Any, ...] = ()
    groups: Indices | None = None  # 0, 1, ... in the order in which the labels first appear
    origin: Origin | None = None  # None if no row was dropped
