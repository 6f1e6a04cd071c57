"""Folds that keep each group of rows on one side."""

from typing import Any

import numpy as np
import pandas as pd

from smisis._design import Design
from smisis._sample.folds import Folds, make_folds
from smisis._sample.sample import Sample
from smisis._support.arrays import Indices
from smisis._support.checks import is_number, whole_number


def read_groups(design: Design, groups: Any) -> Indices:
    """A code for each row used, from a column's name or from a label for each row, given or used."""
    table = design._dataset.table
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
    if groups is not None and is_number(cv):
        cv = _deal(sample, whole_number("cv", cv, 2), groups, rng)
    folds = make_folds(sample, cv, rng, groups)
    if groups is not None and any(np.isin(groups[test], groups[train]).any() for train, test in folds):
        raise ValueError(
            "cv puts rows of one group in both the training and the testing rows. Pass a number of folds, "
            "or a splitter that reads groups, such as GroupKFold."
        )
    return folds


def _deal(sample: Sample, n_folds: int, groups: Indices, rng: np.random.Generator) -> Folds:
    """The largest groups first, each to the fold that has least of the group's classes."""
    groups = np.unique(groups, return_inverse=True)[1]
    n_groups = groups.max() + 1
    if n_groups < n_folds:
        raise ValueError(f"{n_groups} group(s) cannot fill {n_folds} folds. Ask for fewer folds.")
    classes = np.zeros_like(groups) if sample.classes is None else sample.classes
    counts = np.zeros((n_groups, classes.max() + 1))
    np.add.at(counts, (groups, classes), 1)
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    order = rng.permutation(n_groups)
    held, fold_of = np.zeros((n_folds, counts.shape[1])), np.empty(n_groups, np.intp)
    for group in order[np.argsort(-counts[order].sum(axis=1), kind="stable")]:
        fold_of[group] = np.lexsort((held.sum(axis=1), held @ shares[group]))[0]
        held[fold_of[group]] += shares[group]
    tested = fold_of[groups]
    return [(np.flatnonzero(tested != fold), np.flatnonzero(tested == fold)) for fold in range(n_folds)]
