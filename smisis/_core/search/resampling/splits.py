"""Random parts of the rows, balanced by class or event, that keep each group and small stratum whole."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from statsmodels.tools.sm_exceptions import ValueWarning

from smisis._core.families import Sample
from smisis._support.arrays import Indices
from smisis._support.checks import is_number, whole_number

# Rows in time order are dealt out in so many runs, which leaves few neighbours on opposite sides.
_BLOCKS = 10

Folds = list[tuple[Indices, Indices]]


def stratified_parts(sample: Sample, n_parts: int, rng: np.random.Generator) -> list[Indices]:
    """Split the rows at random into parts that are balanced by class.

    Their sizes, and their counts of each class, differ by at most one, or by little where groups or
    small strata must stay whole.
    """
    n = len(sample.y)
    groups = sample.groups
    if sample.in_time_order and n >= n_parts:
        groups = np.roll(np.arange(n) * min(max(2 * n_parts, _BLOCKS), n) // n, rng.integers(n))
    if (strata := _whole_strata(sample)) is not None:
        joined = strata if groups is None else _joined(groups, strata)
        if joined.max() + 1 >= n_parts:
            groups = joined
        elif sample.kind.is_matched:
            linked = "" if groups is None else ", with those that share a group taken as one,"
            raise ValueError(
                f"{joined.max() + 1} matched set(s){linked} cannot fill {n_parts} folds or parts, and no set "
                "can be split. Ask for fewer."
            )
    if groups is not None:
        part_of = _deal(sample, groups, n_parts, rng)
        return [np.flatnonzero(part_of == part) for part in range(n_parts)]
    if n_parts > n:
        raise ValueError(f"{n} rows cannot be split into {n_parts} parts or folds. Ask for fewer.")
    order = rng.permutation(n)
    if (classes := sample.kind.split_strata(sample)) is not None:
        order = order[np.argsort(classes[order], kind="stable")]
    return [np.sort(order[part::n_parts]) for part in range(n_parts)]


def _whole_strata(sample: Sample) -> Indices | None:
    """Number the strata that must stay whole, and each other row by itself. None if there are no such strata.

    Rows are compared only within their stratum, so a piece of a small one tells little or nothing.
    """
    if (codes := sample.stratum_codes) is None:
        return None
    sizes = np.bincount(codes)[codes]
    is_whole = (sizes > 1) & (sizes <= sample.kind.largest_whole_stratum(sample))
    return sample.whole_strata(is_whole) if is_whole.any() else None


def _joined(first: Indices, second: Indices) -> Indices:
    """Code the rows so that any two which share a code in `first` or in `second` share one."""
    from scipy.sparse.csgraph import connected_components

    shared = sparse.csr_array((np.ones(len(first)), (first, second)))
    links = sparse.bmat([[None, shared], [shared.T, None]], format="csr")
    return np.unique(connected_components(sparse.csr_matrix(links))[1][first], return_inverse=True)[1]


def _deal(sample: Sample, groups: Indices, n_parts: int, rng: np.random.Generator) -> Indices:
    """Assign each row a part. The largest groups go first, each to the part with least of its classes."""
    groups = np.unique(groups, return_inverse=True)[1]
    n_groups = groups.max() + 1
    if n_groups < n_parts:
        raise ValueError(f"{n_groups} group(s) cannot fill {n_parts} folds or parts. Ask for fewer.")
    classes = sample.kind.split_strata(sample)
    classes = np.zeros_like(groups) if classes is None else classes
    counts = np.zeros((n_groups, classes.max() + 1))
    np.add.at(counts, (groups, classes), 1)
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    order = rng.permutation(n_groups)
    held, part_of = np.zeros((n_parts, counts.shape[1])), np.empty(n_groups, np.intp)
    # Sizes are blurred, or groups of all different sizes would be dealt alike every time.
    sizes = counts[order].sum(axis=1) * rng.uniform(1, 2, n_groups)
    for group in order[np.argsort(-sizes, kind="stable")]:
        part_of[group] = np.lexsort((held.sum(axis=1), held @ shares[group]))[0]
        held[part_of[group]] += shares[group]
    return part_of[groups]


def make_folds(sample: Sample, cv: Any, rng: np.random.Generator) -> Folds:
    """Make training and testing rows from a number of folds, a scikit-learn splitter, or such pairs."""
    n, groups = len(sample.y), sample.groups
    if is_number(cv):
        tests = stratified_parts(sample, whole_number("cv", cv, 2), rng)
        return [(np.setdiff1d(np.arange(n), test), test) for test in tests]
    if hasattr(cv, "split") and not isinstance(cv, str):
        cv = _split_by(cv, sample, groups)
    elif isinstance(cv, str) or not np.iterable(cv):
        raise TypeError(
            "cv must be a number of folds, a fold number for each row or the name of such a column, a "
            f"scikit-learn splitter or (train, test) pairs, not {cv!r}."
        )
    folds = _among_rows_used([(np.asarray(train), np.asarray(test)) for train, test in cv], sample)
    if not folds or any(
        not len(train) or not len(test) or np.isin(test, train).any() for train, test in folds
    ):
        raise ValueError(
            "cv must give folds whose training and testing rows are not empty and do not overlap."
        )
    if groups is not None and any(np.isin(groups[test], groups[train]).any() for train, test in folds):
        raise ValueError(
            "cv puts rows of one group in both the training and the testing rows. Pass a number of folds, "
            "or a splitter that reads groups, such as GroupKFold."
        )
    _check_strata(folds, sample)
    return folds


def _split_by(splitter: Any, sample: Sample, groups: Indices | None) -> Folds:
    """Run a scikit-learn splitter. If it needs groups and there are none, any small strata serve."""
    classes = sample.kind.split_strata(sample)
    rows, target = np.empty((len(sample.y), 1)), sample.y if classes is None else classes
    try:
        return list(splitter.split(rows, target, *(() if groups is None else (groups,))))
    except ValueError as error:
        if groups is None and (strata := _whole_strata(sample)) is not None:
            return _split_by(splitter, sample, strata)
        raise ValueError(
            f"The splitter in cv failed: {str(error).rstrip('.')}. If it needs groups, pass groups=."
        ) from None


def _check_strata(folds: Folds, sample: Sample) -> None:
    """Refuse the user's folds if they split a small matched set, and warn if they split a small stratum."""
    if (strata := _whole_strata(sample)) is None:
        return
    if not any(np.isin(strata[test], strata[train]).any() for train, test in folds):
        return
    text = (
        "cv puts rows of one {} in both the training and the testing rows, though they tell something only "
        "together. Pass a number of folds, or a splitter that reads groups, such as GroupKFold."
    )
    if sample.kind.is_matched:
        raise ValueError(text.format("matched set"))
    warnings.warn(text.format("small stratum"), ValueWarning, stacklevel=2)


def _among_rows_used(folds: Folds, sample: Sample) -> Folds:
    """Turn the user's folds into positions among the rows used.

    Folds that reach past those rows are taken to count the rows as given, before any were dropped.
    """
    n, origin = len(sample.y), sample.origin
    sides = [rows for fold in folds for rows in fold if rows.dtype.kind in "biu"]
    if origin is None or all(len(rows) == n if rows.dtype == bool else (rows < n).all() for rows in sides):
        return [(_positions(train, n), _positions(test, n)) for train, test in folds]

    def used(rows: Indices) -> Indices:
        return np.flatnonzero(np.isin(origin.positions, _positions(rows, origin.n_given)))

    return [(used(train), used(test)) for train, test in folds if len(used(test))]


def _positions(rows: Any, n: int) -> Indices:
    rows = np.asarray(rows)
    if rows.dtype == bool and len(rows) == n:
        return np.flatnonzero(rows)
    if len(rows) and (rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= n):
        raise ValueError(f"cv must give positions among the {n} rows, counted from 0.")
    if len(np.unique(rows)) < len(rows):
        raise ValueError("cv must not repeat a row within a fold. Use freq_weights to repeat rows.")
    return np.sort(rows).astype(np.intp)
