"""Match the rows of a frame with those of the column source beside it: by id if both have one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smisis._core.design.frames import cells
from smisis._core.design.frames.frames import is_renumbering
from smisis._core.design.frames.subset import Subset
from smisis._core.matrix import ColumnSource, as_source
from smisis._support.arrays import Array
from smisis._support.ids import Pairing, as_text, is_id_name, is_row_numbers, near_miss, pair
from smisis._support.marks import patients_of
from smisis._support.notes import Notes
from smisis._support.phrases import counted, listed

_GLANCE = 20  # rows of a column of text that show whether it holds ids


@dataclass(frozen=True)
class Join:
    source: ColumnSource  # with the frame's rows; an unmatched one holds some other row
    unmatched: Array  # for each row of the frame
    id_column: str | None = None


class _Offer(NamedTuple):
    """Something in the frame that may be its ids."""

    ids: pd.Index
    where: str
    claim: int  # 0 may well be something else; the higher, the more plainly it is meant as the id
    column: str | None = None


class _Match(NamedTuple):
    offer: _Offer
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
    """All the rows are matched, but those outside the `subset` get no remarks."""
    source = as_source(columns)
    for remark in source.remarks:
        notes.add(remark)
    in_step = Join(source, np.zeros(len(frame), dtype=bool))
    if isinstance(columns, pd.DataFrame) and _share_an_index(frame, columns, source):
        return in_step
    if source.sample_ids is None and not (source.is_numbered and _could_be_row_numbers(frame.index, source)):
        _check_position(frame, source, notes)
        return in_step
    ids = as_text(range(source.n_rows) if source.sample_ids is None else source.sample_ids)
    offers = _offers(frame, ids, trusts_index=source.is_numbered or isinstance(columns, pd.DataFrame))
    match = _best_match(offers[-1:] if source.is_numbered else offers, ids, source, patients_of(frame))
    if match is None:
        _refuse_strangers(frame, offers, ids, source)
        _check_position(frame, source, notes)
        return in_step
    if match.offer.ids.equals(match.ids) and not match.ids.is_unique:
        return Join(source, in_step.unmatched, match.offer.column)  # the same repeats, in the same order
    if repeats := list(match.ids[match.ids.duplicated()].dropna().unique()):
        remedy = "Give each row its own id." if source.family_ids is None else "Give the data FID and IID."
        raise ValueError(f"The sample ids of columns= repeat: {listed(repeats)}. {remedy}")
    if not match.offer.column and is_renumbering(pd.Index(_numbers(match.ids)), frame.index):
        notes.add(
            "The data and columns= are both numbered from 0, in different orders, and were matched by "
            "those numbers. If their rows already go together, reset both indexes.",
            alert=True,
        )
    return _by_id(source, match, notes, expects_repeats, subset)


def _share_an_index(frame: pd.DataFrame, columns: pd.DataFrame, source: ColumnSource) -> bool:
    return source.n_columns == columns.shape[1] and columns.index.equals(frame.index)


def _numbers(labels: pd.Index) -> Array:
    """-1 for a label that is not a row number."""
    return np.array(
        [int(text) if text and text.isdecimal() and len(text) < 19 else -1 for text in as_text(labels)]
    )


def _could_be_row_numbers(index: pd.Index, source: ColumnSource) -> bool:
    """Of the source's rows, in another order or selection. Ids such as 1 to n would match one row off."""
    if is_row_numbers(index) and len(index) == source.n_rows:
        return False
    numbers = _numbers(index)
    return len(index) > 0 and bool(((numbers >= 0) & (numbers < source.n_rows)).all())


def _offers(frame: pd.DataFrame, ids: pd.Index, *, trusts_index: bool) -> list[_Offer]:
    """The index comes last."""
    offers, known = [], set(ids)
    for at, (name, dtype) in enumerate(zip(map(str, frame.columns), frame.dtypes, strict=True)):
        if is_id_name(name) or (not cells.is_number_type(dtype) and _may_hold_ids(frame.iloc[:, at], known)):
            offers.append(
                _Offer(as_text(frame.iloc[:, at]), f"its column {name!r}", 2 * is_id_name(name), name)
            )
    index = frame.index
    for level in range(index.nlevels if index.nlevels > 1 else 0):
        claim = 2 * is_id_name(index.names[level])
        offers.append(_Offer(as_text(index.get_level_values(level)), "its index", claim))
    family, person = (_field(frame, name) for name in ("FID", "IID"))
    if family is not None and (person is not None or index.nlevels == 1):
        both = _with_family(family, as_text(index) if person is None else person)
        offers.append(_Offer(both, "FID and IID", 4))
    is_bare_numbers = index.name is None and index.dtype.kind in "iu" and len(index) > 0
    # Row numbers are not ids: 0, 1, 2 would match the ids 1, 2, 3 one row off.
    may_be_row_numbers = is_bare_numbers and (index.min() == 0 or index.max() < len(ids))
    if trusts_index or not may_be_row_numbers or set(_numbers(ids)) == set(range(len(ids))):
        claim = 3 if is_id_name(index.name) else int(not is_bare_numbers)
        offers.append(_Offer(as_text(index), "its index", claim))
    return offers


def _may_hold_ids(column: pd.Series, known: set[str]) -> bool:
    if pd.api.types.infer_dtype(column.astype(object)) != "string":
        return False
    is_distinct = column.dropna().is_unique
    # Text such as "1" and "2" is more likely a label than the repeated id of a sample.
    return is_distinct or any(text in known and not text.isdecimal() for text in column[:_GLANCE].dropna())


def _field(frame: pd.DataFrame, name: str) -> pd.Index | None:
    for spelling in (name, f"#{name}"):
        if spelling in frame.columns and frame[spelling].ndim == 1:
            return as_text(frame[spelling])
        if spelling in frame.index.names:
            return as_text(frame.index.get_level_values(spelling))
    return None


def _with_family(families: pd.Index, people: pd.Index) -> pd.Index:
    """As PLINK writes them to a VCF."""
    return as_text([one and other and f"{one}_{other}" for one, other in zip(families, people, strict=True)])


def _best_match(
    offers: list[_Offer], ids: pd.Index, source: ColumnSource, patients: Mapping[str, str]
) -> _Match | None:
    if source.family_ids is not None:
        full = _with_family(as_text(source.family_ids), ids)
        # Where both sides name families, a person of another family is another person.
        if (match := _most_matched(offers, full, patients)) is not None:
            return match
    return _most_matched(offers, ids, patients)


def _most_matched(offers: list[_Offer], ids: pd.Index, patients: Mapping[str, str]) -> _Match | None:
    matches = [_Match(offer, ids, pair(offer.ids, ids, patients)) for offer in offers]

    def merit(match: _Match) -> tuple[bool, int, int]:
        # Bare numbers match by chance, so they never outvote something that is called an id.
        return (
            bool(match.offer.claim > 1 and match.pairing.size),
            len(set(match.pairing.rows) - {-1}),
            match.offer.claim,
        )

    best = max(matches, key=merit, default=None)
    if best is None or not best.pairing.size:
        return None
    for rival in matches:
        if merit(rival) == merit(best) and not np.array_equal(rival.pairing.rows, best.pairing.rows):
            raise ValueError(
                f"The data could be matched with columns= by {best.offer.where} or by {rival.offer.where}, "
                "which disagree. Make the right one the index, and call it id."
            )
    return best


def _refuse_strangers(frame: pd.DataFrame, offers: list[_Offer], ids: pd.Index, source: ColumnSource) -> None:
    """Both sides have ids, and none is on both."""
    meant = sorted((offer for offer in offers if offer.claim), key=lambda offer: -offer.claim)
    if meant and set(_numbers(ids)) != set(range(len(ids))):
        own = meant[0].ids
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
    if len(own) and all(name and source.position(name) is not None for name in own[:_GLANCE]):
        raise ValueError(
            "The sample ids of the data name the columns of columns=, which must have a row a sample. "
            "Transpose it."
        )


def is_telling(index: pd.Index) -> bool:
    """Whether it has labels, or row numbers out of order."""
    if index.dtype.kind in "iu" and index.name is None:
        return not index.is_monotonic_increasing and index.is_unique
    return not is_row_numbers(index)


def _check_position(frame: pd.DataFrame, source: ColumnSource, notes: Notes) -> None:
    if source.n_rows != len(frame):
        _refuse_transposed(as_text(frame.index), source)
        raise ValueError(
            f"The data has {len(frame):,} rows and columns= has {source.n_rows:,}. They must have the same "
            "rows, or both have sample ids (in the data, as its index or a column)."
        )
    if source.sample_ids is not None:
        cause, remedy = "The data has none of the sample ids of columns=", "give the data those ids"
    elif is_telling(frame.index) or any(map(is_id_name, frame.columns[:_GLANCE])):
        cause = "The data's rows are labelled or shuffled, but columns= has no sample ids"
        remedy = "give it ids, or drop the data's"
    else:
        return
    text = (
        f"{cause}, so their rows were matched by position. Check that their order is the same, or {remedy}."
    )
    notes.add(text, alert=len(frame) > 1)


def _by_id(
    source: ColumnSource, match: _Match, notes: Notes, expects_repeats: bool, subset: Subset | None
) -> Join:
    offer, ids, (rows, remark) = match
    unmatched = rows < 0
    notes.add(f"The data was matched with the sample ids of columns= by {offer.where}. {remark}".strip())
    unused = ids.delete(np.unique(rows[~unmatched]))
    wanted = slice(None) if subset is None else subset.rows
    lost, found = (offer.ids[wanted][side[wanted]] for side in (unmatched, ~unmatched))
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
    return Join(source.select_rows(np.where(unmatched, rows.max(), rows)), unmatched, offer.column)
