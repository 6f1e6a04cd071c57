"""Labels by which the user divides the rows: their groups, or the number of each row's fold."""

from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design import Design
from smisis._core.search.data import Data
from smisis._support.arrays import Indices

_NEVER_TESTED = -1  # as in scikit-learn's PredefinedSplit


def read_labels(design: Design, labels: Any, option: str) -> pd.Series:
    """Give the label of each row used. `labels` names a column, or labels the rows given or those used."""
    dataset = design.dataset
    table = dataset.transformed.raw if dataset.transformed else dataset.table
    if isinstance(labels, str):
        found = table.column(labels).iloc[design.used_rows]
    elif design.n_dropped and np.ndim(labels) == 1 and len(labels) == len(design.used_rows):
        found = pd.Series(labels)
        if isinstance(labels, pd.Series) and found.index.is_unique and design.index.isin(found.index).all():
            found = found.loc[design.index]
    else:
        found = table.per_row(labels, option).iloc[design.used_rows]
    if found.hasnans:
        row = table.row_name(design.used_rows[found.isna().argmax()])
        raise ValueError(f"{option} is missing in {row}. Give every row a label, or drop such rows.")
    return found


def read_groups(design: Design, groups: Any) -> Indices:
    """Code the group of each row used."""
    return pd.factorize(read_labels(design, groups, "groups"))[0].astype(np.intp)


def read_folds(design: Design, cv: Any) -> Any:
    """Turn a fold number for each row into (train, test) pairs. Any other `cv` is returned as it is."""
    if not _labels_rows(design, cv):
        return cv
    labels = read_labels(design, cv, "cv")
    if labels.dtype.kind == "f" and (labels % 1 != 0).any():
        raise ValueError("cv has a value for each row, but not all are whole numbers. Give each row's fold.")
    codes, folds = pd.factorize(labels, sort=True)
    if len(folds) < 2:
        raise ValueError("cv puts all the rows used in one fold. Give at least two fold numbers.")
    tests = (codes == code for code, fold in enumerate(folds) if fold != _NEVER_TESTED)
    return [(np.flatnonzero(~test), np.flatnonzero(test)) for test in tests]


def _labels_rows(design: Design, cv: Any) -> bool:
    if isinstance(cv, str):
        return design.dataset.table.has(cv)
    if isinstance(cv, list | tuple | range):
        return len(cv) > 0 and pd.api.types.is_scalar(cv[0])
    shape = getattr(cv, "shape", ())
    return len(shape) > 0 and shape[1:] in ((), (1,))


def also_candidates(data: Data, *labels: Any) -> list[str]:
    """Point out each of the `labels` that names a column which could also be selected."""
    return [
        f"{name!r} is also a candidate term. Subtract it in the formula if it is only a label."
        for name in labels
        if isinstance(name, str) and data.candidates.find(name) is not None
    ]
