"""Reads the shells of families and of column sources."""

from math import isqrt
from typing import Any

import numpy as np

from smisis._support.arrays import Floats, Indices


def kind_of(shell: Any) -> str:
    """The name of the class that a shell stands for."""
    return type(shell).__name__


def given_family(family: Any) -> Any:
    """What to pass as `family=`."""
    if not type(family).__module__.startswith("smisis._losses."):
        return family
    return "negative_binomial" if kind_of(family) == "EstimatedNegativeBinomial" else family.glm


def columns_state(source: Any, rows: Indices | None = None) -> dict[str, Any]:
    """The state of a dense or sparse source, on its `rows`. No other kind could be pickled."""
    matrix = source._array if kind_of(source) == "DenseColumns" else source._matrix
    own = {name: getattr(source, name, None) for name in ("sample_ids", "family_ids")}
    if source._rows is not None:
        matrix = matrix[source._rows]
    if rows is not None:
        matrix, own = matrix[rows], {name: None if ids is None else ids[rows] for name, ids in own.items()}
    is_numbered = getattr(source, "is_numbered", False)
    return {
        "matrix": matrix,
        "names": source._names._labels,
        "is_numbered": is_numbered,
        "remarks": (),
        **own,
    }


def _locate(source: Any, at: int) -> tuple[Any, int]:
    """The source that stores or makes the column `at` of a view, and the column's position in it."""
    match kind_of(source):
        case "JoinedColumns":
            part = int(source._offsets.searchsorted(at, side="right")) - 1
            return _locate(source.sources[part], at - int(source._offsets[part]))
        case "RemainingColumns":
            return _locate(source._source, at + int(source._kept_before.searchsorted(at, side="right")))
        case "CountedRows":
            return _locate(source._source, at)
    return source, at


def column_name(source: Any, at: int) -> str:
    source, at = _locate(source, at)
    match kind_of(source):
        case "ProductColumns":
            return f"{source._multiplier_name}:{column_name(source._source, at)}"
        case "PairColumns":
            # Counted from the end, the pairs of each left column fill a row of a triangle.
            count, from_end = source._source.n_columns, source.n_columns - 1 - at
            row = (isqrt(8 * from_end + 1) - 1) // 2
            pair = count - 2 - row, count - 1 - (from_end - row * (row + 1) // 2)
            return ":".join(column_name(source._source, member) for member in pair)
    labels = source._names._labels
    return f"x{at + 1}" if labels is None else str(labels[at])


def column_values(source: Any, at: int) -> Floats:
    """A stored column, with its mean for missing values."""
    source, at = _locate(source, at)
    stored = source._array[:, at] if kind_of(source) == "DenseColumns" else source._matrix[:, [at]].toarray()
    values = np.asarray(stored, dtype=float).ravel()[slice(None) if source._rows is None else source._rows]
    return np.where(np.isnan(values), np.nanmean(values), values)
