"""Two tables joined on their sample ids."""

import re
import warnings

import pandas as pd

from smisis._files.assembly import check_unique
from smisis._files.findings import first_few, quote

_ID_COLUMNS_TRIED = 10
_ID_WORD = re.compile(r"id\b|sample|subject|patient", re.I)
_NAME_THEM = "Name the id column of each with index_col=."


def find_ids(table: pd.DataFrame, other: pd.DataFrame, names: tuple[str, str]) -> tuple[pd.DataFrame, ...]:
    """Both tables, indexed by the ids that match best. Row names, unless mere numbers, are the ids."""
    matches = sorted(
        (
            (len(set(left.dropna()) & set(right.dropna())), left, right)
            for left in _id_candidates(table, names[0])
            for right in _id_candidates(other, names[1])
        ),
        key=lambda match: -match[0],
    )
    best, left, right = matches[0]
    if best and len(matches) > 1 and matches[1][0] == best:
        raise ValueError(f"Several columns of {names[0]} and {names[1]} could be the sample id. {_NAME_THEM}")
    return _indexed(table, left, names[0]), _indexed(other, right, names[1])


def _id_candidates(table: pd.DataFrame, name: str) -> list[pd.Index]:
    # Row numbers would always match, and so pair the wrong samples.
    candidates = []
    if not isinstance(table.index, pd.RangeIndex) or table.index.name is not None:
        candidates.append(_as_text(table.index))
        # R and pandas write row numbers as row names, so unnamed numbers must compete with the columns.
        if table.index.name is not None or not all(str(label).isdecimal() for label in table.index):
            return candidates
    positions = [
        j
        for j, (label, dtype) in enumerate(zip(table.columns, table.dtypes, strict=True))
        if dtype.kind in "OU" or (dtype.kind in "iu" and (j == 0 or _ID_WORD.search(str(label))))
    ]
    columns = (table.iloc[:, j] for j in positions[:_ID_COLUMNS_TRIED])
    candidates += [_as_text(pd.Index(column)) for column in columns if column.nunique() > len(column) / 2]
    if len(candidates) > 1 and candidates[0].name is None and any(map(candidates[0].equals, candidates[1:])):
        del candidates[0]  # the row names only repeat a column
    if not candidates:
        raise ValueError(f"No column of {name} looks like a sample id. {_NAME_THEM}")
    return candidates


def _as_text(ids: pd.Index) -> pd.Index:
    return pd.Index([None if pd.isna(value) else str(value) for value in ids], name=ids.name, dtype=object)


def _indexed(table: pd.DataFrame, ids: pd.Index, name: str) -> pd.DataFrame:
    if ids.hasnans:
        raise ValueError(f"In {name}, sample {ids.isna().argmax() + 1} has no id. Give it one, or remove it.")
    check_unique(ids, f"sample ids in {name}")
    is_column = ids.name is not None and ids.name != table.index.name
    return (table.drop(columns=ids.name) if is_column else table).set_axis(ids)


def join_samples(table: pd.DataFrame, other: pd.DataFrame, names: tuple[str, str]) -> pd.DataFrame:
    """The samples whose id is in both indexes, in the first table's order. Warns of the rest."""
    shared = table.index[table.index.isin(other.index)]
    if shared.empty and table.columns.isin(other.index).any():
        raise ValueError(f"The sample ids of {names[1]} head the columns of {names[0]}. Use transpose=True.")
    if shared.empty:
        raise ValueError(
            f"No sample id is in both files: {names[0]} has {_listed(table.index)}; {names[1]} has "
            f"{_listed(other.index)}. {_near_miss(table.index, other.index) or _NAME_THEM}"
        )
    alone = [frame.index[~frame.index.isin(shared)] for frame in (table, other)]
    if left_out := [
        f"{len(ids):,} only in {name} ({_listed(ids)})"
        for ids, name in zip(alone, names, strict=True)
        if len(ids)
    ]:
        message = (
            f"{len(shared):,} samples matched by id. Left out: {'; '.join(left_out)}. {_near_miss(*alone)}"
        )
        warnings.warn(message.strip(), stacklevel=2)
    table, other = table.loc[shared], other.loc[shared]
    common = other.columns.intersection(table.columns)
    if differing := [quote(name) for name in common if not table[name].equals(other[name])]:
        raise ValueError(
            f"{names[0]} and {names[1]} both have {first_few(differing)}, with different values. Rename one."
        )
    joined = pd.concat([other.drop(columns=common), table], axis=1)
    joined.index = shared.rename(table.index.name or other.index.name)
    return joined


def _listed(ids: pd.Index) -> str:
    return first_few([quote(value) for value in ids])


def _near_miss(ids: pd.Index, others: pd.Index) -> str:
    spellings = {_loosely(value): value for value in others}
    for value in ids:
        if _loosely(value) in spellings:
            return f"If {quote(value)} is {quote(spellings[_loosely(value)])}, spell the ids alike."
    return ""


def _loosely(value: str) -> str:
    """Without what R and Excel change: punctuation, an X before a digit, leading zeros; and case."""
    return re.sub(r"^x(?=\d)|[\W_]", "", value.casefold()).lstrip("0")
