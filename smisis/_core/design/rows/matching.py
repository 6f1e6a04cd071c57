"""Match the rows of a frame with those of `columns=`: by sample id if both have ids, or else by position."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smisis._core.design.frames import cells
from smisis._core.design.frames.table import Subset
from smisis._core.matrix import ColumnSource, as_source
from smisis._support.arrays import Array
from smisis._support.ids import (
    Pairing,
    as_text,
    is_counted_from_one,
    is_id_name,
    is_row_numbers,
    near_miss,
    pair,
    patients_of,
)
from smisis._support.notes import Notes, counted, listed

_N_INSPECTED = 20  # rows of a column of text that show whether it holds ids


@dataclass(frozen=True)
class Join:
    """The column source with its rows in the frame's order, and the rows of the frame that it lacks."""

    source: ColumnSource  # with the frame's rows; an unmatched one holds some other row
    unmatched: Array  # for each row of the frame
    id_column: str | None = None


class _Priority(IntEnum):
    """How plainly a part of the frame is meant as its sample ids."""

    POSSIBLE = 0  # it may well be something else
    LABELLED_INDEX = 1
    NAMED = 2  # a column, or a level of the index, with a name such as "id"
    NAMED_INDEX = 3
    FAMILY_AND_PERSON = 4


class _IdCandidate(NamedTuple):
    """A column or index of the frame that may hold its sample ids."""

    ids: pd.Index
    where: str  # in words, for messages
    priority: _Priority
    column: str | None = None
    is_whole_index: bool = False


class _IdMatch(NamedTuple):
    """A candidate for the frame's ids, paired with the source's `ids`."""

    candidate: _IdCandidate
    ids: pd.Index  # the source's
    pairing: Pairing


def join(
    frame: pd.DataFrame,
    columns: Any,
    notes: Notes,
    *,
    expects_repeats: bool = False,
    subset: Subset | None = None,
) -> Join:
    """Match each row of `frame` with a row of `columns`, and note how that was done.

    With `expects_repeats`, rows may share an id without a warning. Rows outside the `subset` are matched too,
    but nothing is said of them.
    """
    source = as_source(columns)
    source.note_reading(notes)
    by_position = Join(source, np.zeros(len(frame), dtype=bool))
    if isinstance(columns, pd.DataFrame) and _share_an_index(frame, columns, source):
        return by_position
    if source.sample_ids is None and not (source.is_numbered and _could_be_row_numbers(frame, source)):
        _check_position(frame, source, notes)
        return by_position
    ids = as_text(range(source.n_rows) if source.sample_ids is None else source.sample_ids)
    candidates = _id_candidates(
        frame, ids, trusts_index=source.is_numbered or isinstance(columns, pd.DataFrame)
    )
    candidates = _counted_alike(candidates, frame, columns, ids)
    match = _best_match(
        candidates[-1:] if source.is_numbered else candidates, ids, source, patients_of(frame)
    )
    if match is None:
        _refuse_disjoint_ids(frame, candidates, ids, source)
        _check_position(frame, source, notes)
        return by_position
    if match.candidate.ids.equals(match.ids) and not match.ids.is_unique:
        return Join(
            source, by_position.unmatched, match.candidate.column
        )  # the same repeats, in the same order
    if repeats := list(match.ids[match.ids.duplicated()].dropna().unique()):
        remedy = "Give each row its own id." if source.family_ids is None else "Give the data FID and IID."
        raise ValueError(f"The sample ids of columns= repeat: {listed(repeats)}. {remedy}")
    if match.candidate.is_whole_index and (doubt := _doubt_about_numbers(match, frame, columns, source)):
        notes.add(doubt, alert=True)
    return _by_id(source, match, notes, expects_repeats, subset)


def _share_an_index(frame: pd.DataFrame, columns: pd.DataFrame, source: ColumnSource) -> bool:
    return source.n_columns == columns.shape[1] and columns.index.equals(frame.index)


def _as_row_numbers(labels: pd.Index) -> Array:
    """Return the labels as integers, with -1 for one that is not a row number."""
    return np.array(
        [int(text) if text and text.isdecimal() and len(text) < 19 else -1 for text in as_text(labels)]
    )


def _first_number(table: Any) -> int | None:
    """Return the number from which a frame counts its rows, if its index is bare numbers that show it."""
    if not isinstance(table, pd.DataFrame) or table.index.name or not len(table):
        return None
    lowest = _as_row_numbers(table.index).min()
    # R's mark outlasts a change of the index, so the numbers have the last word.
    return 0 if lowest == 0 else 1 if lowest > 0 and is_counted_from_one(table) else None


def _counted_alike(
    candidates: list[_IdCandidate], frame: pd.DataFrame, columns: Any, ids: pd.Index
) -> list[_IdCandidate]:
    """Keep row numbers from 0 from being compared with R's from 1, which would pair the rows one off."""
    first = _first_number(frame)
    if first == 1 and "0" in ids:
        return [candidate for candidate in candidates if not candidate.is_whole_index]
    if first == 0 and _first_number(columns) == 1:
        shifted = as_text(_as_row_numbers(frame.index) + 1)
        where = "its index plus 1, since R numbered the rows of columns= from 1"
        return [one._replace(ids=shifted, where=where) if one.is_whole_index else one for one in candidates]
    return candidates


def _possible_starts(frame: pd.DataFrame, columns: Any, source: ColumnSource) -> list[int]:
    """List the numbers from which a renumbering may have counted. Ids too may run from 1, but not from 0."""
    has_true_ids = source.variants is not None or (
        isinstance(columns, pd.DataFrame) and (columns.index.name or source.n_columns < columns.shape[1])
    )
    starts = [0] if frame.index.dtype.kind in "iu" else []  # AnnData's are text, and survive a sort
    if not frame.index.name and (_first_number(frame) == 1 or not has_true_ids):
        starts.append(1)
    return starts


def _doubt_about_numbers(
    match: _IdMatch, frame: pd.DataFrame, columns: Any, source: ColumnSource
) -> str | None:
    """Say why the numbers in the frame's index may not tell which row of the source is which, if so."""
    own, others = _as_row_numbers(match.candidate.ids), _as_row_numbers(match.ids)
    if min(own.min(), others.min()) < 0 or np.array_equal(own, others):
        return None
    # A table that was sorted or filtered and then renumbered is in order, and as long as its partner.
    if len(own) == len(others) and len(set(own)) == len(own):
        for start in _possible_starts(frame, columns, source):
            if any(np.array_equal(one, np.arange(len(own)) + start) for one in (own, others)):
                how = "by row" if start and _first_number(frame) == 0 else f"from {start}"
                return (
                    f"The data and columns= are both numbered {how}, in different orders, and were matched "
                    "by those numbers. If their rows already go together, reset both indexes."
                    + (" If the numbers are sample ids, call the data's index id." if start else "")
                )
    for marked, other, name in ((frame, columns, "columns="), (columns, frame, "the data")):
        if _first_number(marked) == 1 and _may_count_from_zero(other, marked):
            return (
                f"R's row numbers, which start from 1, were matched with the index of {name} as it stands. "
                "If that counts from 0, add 1 to it. If it is right, call both indexes id."
            )
    # Without quotes, a file does not show whether R or pandas numbered its rows.
    is_from_text = frame.index.dtype.kind == "O" and not frame.index.name and own.min() > 0
    is_from_pandas = _first_number(columns) == 0 and columns.index.dtype.kind in "iu"
    if is_from_text and is_from_pandas:
        return (
            "The data's row names were matched with the row numbers of columns=, which count from 0. If they "
            "count from 1, as R's do, add 1 to the index of columns=. If not, make them integers."
        )
    return None


def _may_count_from_zero(table: Any, partner: pd.DataFrame) -> bool:
    """Return whether a frame's index may be what a filter left of pandas' row numbers, without the 0."""
    if not isinstance(table, pd.DataFrame) or table.index.name or _first_number(table) is not None:
        return False
    numbers = _as_row_numbers(table.index)
    covers_partner = numbers.max() == len(table) >= _as_row_numbers(partner.index).max()
    return bool(0 < numbers.min() <= max(len(table), len(partner)) and not covers_partner)


def _could_be_row_numbers(frame: pd.DataFrame, source: ColumnSource) -> bool:
    """Return whether the frame's index may number the source's rows, in another order or selection.

    Ids such as 1 to n do not qualify, since they would match one row off.
    """
    index = frame.index
    if _first_number(frame) == 1 or (is_row_numbers(index) and len(index) == source.n_rows):
        return False
    numbers = _as_row_numbers(index)
    return len(index) > 0 and bool(((numbers >= 0) & (numbers < source.n_rows)).all())


def _id_candidates(frame: pd.DataFrame, ids: pd.Index, *, trusts_index: bool) -> list[_IdCandidate]:
    """List the parts of the frame that may hold the source's `ids`. The index, if it may, comes last."""
    candidates, known = [], set(ids)
    for at, (name, dtype) in enumerate(zip(map(str, frame.columns), frame.dtypes, strict=True)):
        if is_id_name(name) or (not cells.is_number_type(dtype) and _may_hold_ids(frame.iloc[:, at], known)):
            priority = _Priority.NAMED if is_id_name(name) else _Priority.POSSIBLE
            candidates.append(
                _IdCandidate(as_text(frame.iloc[:, at]), f"its column {name!r}", priority, name)
            )
    index = frame.index
    for level in range(index.nlevels if index.nlevels > 1 else 0):
        priority = _Priority.NAMED if is_id_name(index.names[level]) else _Priority.POSSIBLE
        candidates.append(_IdCandidate(as_text(index.get_level_values(level)), "its index", priority))
    family, person = (_field(frame, name) for name in ("FID", "IID"))
    if family is not None and (person is not None or index.nlevels == 1):
        both = _with_family(family, as_text(index) if person is None else person)
        candidates.append(_IdCandidate(both, "FID and IID", _Priority.FAMILY_AND_PERSON))
    is_bare_numbers = index.name is None and index.dtype.kind in "iu" and len(index) > 0
    # Row numbers are not ids: 0, 1, 2 would match the ids 1, 2, 3 one row off.
    may_be_row_numbers = is_bare_numbers and (index.min() == 0 or index.max() < len(ids))
    if trusts_index or not may_be_row_numbers or set(_as_row_numbers(ids)) == set(range(len(ids))):
        if is_id_name(index.name):
            priority = _Priority.NAMED_INDEX
        else:
            priority = _Priority.POSSIBLE if is_bare_numbers else _Priority.LABELLED_INDEX
        candidates.append(_IdCandidate(as_text(index), "its index", priority, is_whole_index=True))
    return candidates


def _may_hold_ids(column: pd.Series, known: set[str]) -> bool:
    """Return whether a column is text that never repeats, or that starts with some of the `known` ids."""
    if pd.api.types.infer_dtype(column.astype(object)) != "string":
        return False
    is_distinct = column.dropna().is_unique
    # Text such as "1" and "2" is more likely a label than the repeated id of a sample.
    return is_distinct or any(
        text in known and not text.isdecimal() for text in column[:_N_INSPECTED].dropna()
    )


def _field(frame: pd.DataFrame, name: str) -> pd.Index | None:
    """Return PLINK's column `name`, from the frame's columns or its index, or None."""
    for spelling in (name, f"#{name}"):
        if spelling in frame.columns and frame[spelling].ndim == 1:
            return as_text(frame[spelling])
        if spelling in frame.index.names:
            return as_text(frame.index.get_level_values(spelling))
    return None


def _with_family(families: pd.Index, people: pd.Index) -> pd.Index:
    """Join family and person ids as FID_IID, as PLINK does when it writes a VCF."""
    return as_text([one and other and f"{one}_{other}" for one, other in zip(families, people, strict=True)])


def _best_match(
    candidates: list[_IdCandidate], ids: pd.Index, source: ColumnSource, patients: Mapping[str, str]
) -> _IdMatch | None:
    """Return the best match of a candidate with the source's ids, with their families if it has them."""
    if source.family_ids is not None:
        full = _with_family(as_text(source.family_ids), ids)
        # Where both sides name families, a person of another family is another person.
        if (match := _most_matched(candidates, full, patients)) is not None:
            return match
    return _most_matched(candidates, ids, patients)


def _most_matched(
    candidates: list[_IdCandidate], ids: pd.Index, patients: Mapping[str, str]
) -> _IdMatch | None:
    """Return the candidate that matches most ids, if any does. Tied candidates must agree."""
    matches = [_IdMatch(candidate, ids, pair(candidate.ids, ids, patients)) for candidate in candidates]

    def quality(match: _IdMatch) -> tuple[bool, int, int]:
        # Bare numbers match by chance, so they never outvote something that is called an id.
        return (
            bool(match.candidate.priority >= _Priority.NAMED and match.pairing.size),
            len(set(match.pairing.rows) - {-1}),
            match.candidate.priority,
        )

    best = max(matches, key=quality, default=None)
    if best is None or not best.pairing.size:
        return None
    for other in matches:
        if quality(other) == quality(best) and not np.array_equal(other.pairing.rows, best.pairing.rows):
            raise ValueError(
                f"The data could be matched with columns= by {best.candidate.where} or by "
                f"{other.candidate.where}, which disagree. Make the right one the index, and call it id."
            )
    return best


def _refuse_disjoint_ids(
    frame: pd.DataFrame, candidates: list[_IdCandidate], ids: pd.Index, source: ColumnSource
) -> None:
    """Raise an error if both sides appear to have ids, although no match was found."""
    meant = [candidate for candidate in candidates if candidate.priority > _Priority.POSSIBLE]
    if meant and set(_as_row_numbers(ids)) != set(range(len(ids))):
        own = max(meant, key=lambda candidate: candidate.priority).ids
        remedy = near_miss(own, ids) or "Make them agree, or drop the data's ids to match rows by position."
        _refuse_transposed(own, source)
        raise ValueError(
            f"No sample id of the data ({listed(list(own))}) is among those of columns= "
            f"({listed(list(ids))}). {remedy}"
        )
    # Numbers under another name than "id" may be the ids or a measurement, so the user has to say.
    for at in (at for at, dtype in enumerate(frame.dtypes) if dtype.kind in "iu"):
        column = frame.iloc[:, at]
        if not column.is_unique or (rows := pair(as_text(column), ids).rows).min(initial=0) < 0:
            continue
        if not np.array_equal(rows, np.arange(len(ids))):
            raise ValueError(
                f"The column {column.name!r} holds the sample ids of columns=, in another order. If it "
                f"is the id, use data.set_index({column.name!r}). If not, index the data by its ids."
            )


def _refuse_transposed(own: pd.Index, source: ColumnSource) -> None:
    if len(own) and all(name and source.position(name) is not None for name in own[:_N_INSPECTED]):
        raise ValueError(
            "The sample ids of the data name the columns of columns=, which must have a row a sample. "
            "Transpose it."
        )


def identifies_rows(index: pd.Index) -> bool:
    """Return whether an index says which row is which: it has labels, or row numbers out of order."""
    if index.dtype.kind in "iu" and index.name is None:
        return not index.is_monotonic_increasing and index.is_unique
    return not is_row_numbers(index)


def _check_position(frame: pd.DataFrame, source: ColumnSource, notes: Notes) -> None:
    """Check that the rows can be matched by position, and warn if either side has ids."""
    if source.n_rows != len(frame):
        _refuse_transposed(as_text(frame.index), source)
        for_r = (
            " R numbered the data's rows from 1. To match by those numbers, give columns= as a DataFrame "
            "whose index counts from 1 too."
        )
        raise ValueError(
            f"The data has {len(frame):,} rows and columns= has {source.n_rows:,}. They must have the same "
            "rows, or both have sample ids (in the data, as its index or a column)."
            + (for_r if _first_number(frame) == 1 else "")
        )
    if source.sample_ids is not None:
        cause, remedy = "The data has none of the sample ids of columns=", "give the data those ids"
    elif identifies_rows(frame.index) or any(map(is_id_name, frame.columns[:_N_INSPECTED])):
        cause = "The data's rows are labelled or shuffled, but columns= has no sample ids"
        remedy = "give it ids, or drop the data's"
    else:
        return
    text = (
        f"{cause}, so their rows were matched by position. Check that their order is the same, or {remedy}."
    )
    notes.add(text, alert=len(frame) > 1)


def _by_id(
    source: ColumnSource, match: _IdMatch, notes: Notes, expects_repeats: bool, subset: Subset | None
) -> Join:
    """Put the source's rows in the frame's order, and note the samples that only one side has."""
    candidate, ids, (rows, remark) = match
    unmatched = rows < 0
    notes.add(f"The data was matched with the sample ids of columns= by {candidate.where}. {remark}".strip())
    unused = ids.delete(np.unique(rows[~unmatched]))
    wanted = slice(None) if subset is None else subset.rows
    lost, found = (candidate.ids[wanted][side[wanted]] for side in (unmatched, ~unmatched))
    if len(lost):
        notes.add(
            f"Dropped {counted(len(lost), 'row')} whose sample id is not in columns=: "
            f"{listed(list(lost))}. {near_miss(lost, unused)}".strip(),
            alert=True,
        )
    if len(unused):
        notes.add(
            f"Left out {counted(len(unused), 'sample')} of columns= that the data lacks: "
            f"{listed(list(unused))}."
        )
    if not expects_repeats and (repeats := list(found[found.duplicated()].unique())):
        notes.add(
            f"Rows of the data share a sample id, and so a row of columns=: {listed(repeats)}. If they are "
            "repeated measures, pass groups=. If they are different samples, give each its own id.",
            alert=True,
        )
    return Join(source.select_rows(np.where(unmatched, rows.max(), rows)), unmatched, candidate.column)
