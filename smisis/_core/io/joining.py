"""Two tables joined on their sample ids."""

import re
import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from smisis._core.io.messages import check_unique, first_few_quoted
from smisis._support.ids import (
    annotations_of,
    as_text,
    is_id_name,
    mark_annotations,
    mark_patients,
    near_miss,
    pair,
    patients_of,
)

_ID_COLUMNS_TRIED = 10
_ID_WORD = re.compile(r"id\b|sample|subject|patient", re.I)
_NAME_THEM = "Name the id column of each with index_col=."


def _patients(*tables: pd.DataFrame) -> Mapping[str, str]:
    return next(filter(None, map(patients_of, tables)), {})


def find_ids(table: pd.DataFrame, other: pd.DataFrame, names: tuple[str, str]) -> tuple[pd.DataFrame, ...]:
    """Index both tables by the ids that match best. Row names, unless mere numbers, are the ids."""
    table, other = (one.rename(columns={"#FID": "FID"}) if "#FID" in one else one for one in (table, other))
    if all(map(_has_families, (table, other))) and not (table.IID.is_unique and other.IID.is_unique):
        table, other = (one.set_index(as_text(one.FID) + "_" + as_text(one.IID)) for one in (table, other))
    patients, rights = _patients(table, other), _id_candidates(other, names[1])
    matches = [
        (pair(left, right, patients).rows, left, right)
        for left in _id_candidates(table, names[0])
        for right in rights
    ]
    counts = [len(set(rows.tolist()) - {-1}) for rows, *_ in matches]
    best = [match for match, count in zip(matches, counts, strict=True) if count == max(counts)]
    if max(counts) and not all(np.array_equal(match[0], best[0][0]) for match in best):
        raise ValueError(f"Several columns of {names[0]} and {names[1]} could be the sample id. {_NAME_THEM}")
    _, left, right = max(best, key=lambda match: is_id_name(match[1].name) + is_id_name(match[2].name))
    return _indexed(table, left, names[0]), _indexed(other, right, names[1])


def _has_families(table: pd.DataFrame) -> bool:
    return "FID" in table.columns and "IID" in table.columns


def _id_candidates(table: pd.DataFrame, name: str) -> list[pd.Index]:
    # Row numbers would always match, and so pair the wrong samples.
    candidates = []
    if not isinstance(table.index, pd.RangeIndex) or table.index.name is not None:
        candidates.append(as_text(table.index))
        # R and pandas write row numbers as row names, so unnamed numbers must compete with the columns.
        if table.index.name is not None or not all(str(label).isdecimal() for label in table.index):
            return candidates
    positions = [
        j
        for j, (label, dtype) in enumerate(zip(table.columns, table.dtypes, strict=True))
        if dtype.kind in "OU" or (dtype.kind in "iu" and (j == 0 or _ID_WORD.search(str(label))))
    ]
    columns = (table.iloc[:, j] for j in positions[:_ID_COLUMNS_TRIED])
    candidates += [as_text(column) for column in columns if column.nunique() > len(column) / 2]
    if len(candidates) > 1 and candidates[0].name is None and any(map(candidates[0].equals, candidates[1:])):
        del candidates[0]  # the row names only repeat a column
    if not candidates:
        raise ValueError(f"No column of {name} looks like a sample id. {_NAME_THEM}")
    return candidates


def _indexed(table: pd.DataFrame, ids: pd.Index, name: str) -> pd.DataFrame:
    if ids.hasnans:
        raise ValueError(f"In {name}, sample {ids.isna().argmax() + 1} has no id. Give it one, or remove it.")
    check_unique(ids, f"sample ids in {name}")
    is_column = ids.name is not None and ids.name != table.index.name
    return (table.drop(columns=ids.name) if is_column else table).set_axis(ids)


def join_samples(table: pd.DataFrame, other: pd.DataFrame, names: tuple[str, str]) -> pd.DataFrame:
    """Join the samples whose id is in both indexes, in the first table's order, and warn of the rest."""
    rows, remark = pair(table.index, other.index, _patients(table, other))
    is_shared = rows >= 0
    if not is_shared.any():
        if pair(as_text(table.columns), other.index).size:
            raise ValueError(
                f"The sample ids of {names[1]} head the columns of {names[0]}. Use transpose=True."
            )
        raise ValueError(
            f"No sample id is in both files: {names[0]} has {first_few_quoted(table.index)}; "
            f"{names[1]} has {first_few_quoted(other.index)}. "
            f"{near_miss(table.index, other.index) or _remedy(other)}"
        )
    alone = table.index[~is_shared], other.index.delete(rows[is_shared])
    left_out = "; ".join(
        f"{len(ids):,} only in {name} ({first_few_quoted(ids)})"
        for ids, name in zip(alone, names, strict=True)
        if len(ids)
    )
    if left_out or remark:
        parts = [f"{is_shared.sum():,} samples matched by id.", remark]
        if left_out:
            parts.append(f"Left out: {left_out}.")
        warnings.warn(" ".join(filter(None, [*parts, near_miss(*alone)])), stacklevel=2)
    index = table.index[is_shared].rename(table.index.name or other.index.name)
    return side_by_side(table[is_shared].set_axis(index), other.iloc[rows[is_shared]], names)


def side_by_side(table: pd.DataFrame, other: pd.DataFrame, names: tuple[str, str]) -> pd.DataFrame:
    """Join two tables whose rows are in the same order."""
    if len(table) != len(other):
        raise ValueError(
            f"{names[1]} has no ids, so it must list the {len(table):,} samples of {names[0]} in their "
            f"order, but it has {len(other):,}. Use the two files that were made together."
        )
    other = other.set_axis(table.index)
    common = other.columns.intersection(table.columns)
    if differing := [name for name in common if not table[name].equals(other[name])]:
        raise ValueError(
            f"{names[0]} and {names[1]} both have {first_few_quoted(differing)}, with different values. "
            "Rename one."
        )
    joined = pd.concat([other.drop(columns=common), table], axis=1)
    mark_annotations(joined, [*other.columns, *annotations_of(table)])
    mark_patients(joined, _patients(table, other))
    return joined


def _remedy(samples: pd.DataFrame) -> str:
    if samples.index.name == "PATIENT_ID":
        return "Put data_clinical_sample.txt, which says whose sample is whose, beside the file of patients."
    return _NAME_THEM
