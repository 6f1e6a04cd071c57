"""Folds that keep each group of rows on one side."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design import Design
from smisis._core.families.sample import Sample
from smisis._core.search.folds import Folds, make_folds, require_class_sizes
from smisis._support.arrays import Indices


def read_groups(design: Design, groups: Any) -> Indices:
    """A code for each row used, from a column's name or from a label for each row, given or used."""
    dataset = design._dataset
    table = dataset.transformed.raw if dataset.transformed else dataset.table
    if isinstance(groups, str):
        labels = table.column(groups).iloc[design.used_rows]
    elif design.n_dropped and np.ndim(groups) == 1 and len(groups) == len(design.used_rows):
        labels = pd.Series(groups)
        if isinstance(groups, pd.Series) and labels.index.is_unique and design.index.isin(labels.index).all():
            labels = labels.loc[design.index]
    else:
        labels = table.per_row(groups, "groups").iloc[design.used_rows]
    codes = pd.factorize(labels)[0]
    if (codes < 0).any():
        row = table.row_name(design.used_rows[codes.argmin()])
        raise ValueError(f"groups is missing in {row}. Give every row a group, or drop such rows.")
    return codes.astype(np.intp)


def grouped_folds(sample: Sample, cv: Any, groups: Indices | None, rng: np.random.Generator) -> Folds:
    """`groups` take the place of the sample's own."""
    require_class_sizes(sample, 2, "cross-validation")
    return make_folds(sample if groups is None else replace(sample, groups=groups), cv, rng)
