"""Choose the ids of a table that place its rows in a kinship matrix."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from smisis._core.design.frames.table import DataTable
from smisis._support.arrays import Indices
from smisis._support.ids import as_text, is_id_name, is_row_numbers, near_miss, pair
from smisis._support.notes import Notes, counted, listed

_N_INSPECTED = 64  # rows of a column of numbers that show whether it holds ids
_FEWEST_IDS = 4  # among those rows; genotypes have three values
_CALL_IT_ID = 'name it "id", or give the index of the kinship frame its name'


class Rank(IntEnum):
    """This says how plainly a part of the table is meant as its ids."""

    POSSIBLE = 0
    LABELLED_INDEX = 1
    NAMED = 2  # by a name such as "sample_id"
    CALLED_ID = 3
    SOURCE = 4


class RowIds(NamedTuple):
    """These are ids that a table's rows may have."""

    ids: pd.Index
    where: str  # in words
    rank: Rank
    name: str = ""  # of the column or the level of the index
    column: str | None = None
    families: pd.Index | None = None
    is_bare: bool = False  # an index of integers without a name, which may be mere row numbers
    is_numbers: bool = False  # a column of them, which may be a measurement


class Placement(NamedTuple):
    """This is each row's place in the matrix, or -1, and the ids that gave it."""

    by: RowIds
    places: Indices
    remark: str = ""

    def n_samples(self, rows: Indices) -> int:
        return len(set(self.places[rows].tolist()) - {-1})

    def holds(self, rows: Indices) -> bool:
        return bool((self.places[rows] >= 0).all())


@dataclass(frozen=True, eq=False)
class Samples:
    """These are the samples of a matrix. The name of `ids`, if any, is that of the data's own ids."""

    ids: pd.Index  # as text
    families: pd.Index | None = None

    @property
    def is_numbered(self) -> bool:
        """Whether the ids are 0, 1, 2, ..., in any order."""
        return set(self.ids) == set(map(str, range(len(self.ids))))

    def of_training_rows(self, table: DataTable, rows: Indices, notes: Notes) -> Placement:
        """Place all of the table's `rows`, by the ids that are most plainly meant."""
        found = self._placements(list(_labels_of(table)))
        if not any(each.by.rank >= Rank.NAMED and each.holds(rows) for each in found) or self.ids.name:
            found += self._placements(list(_numbers_of(table, rows, self.ids)))
        is_numbered = self.is_numbered
        eligible = [each for each in found if self._is_eligible(each, rows, is_numbered)]
        best = max(eligible, key=lambda each: self._quality(each, rows), default=None)
        if best is None or not best.holds(rows):
            raise self._lacking(best, found, rows)
        rivals = [
            each
            for each in found
            if each.holds(rows) and not np.array_equal(each.places[rows], best.places[rows])
        ]
        for other in rivals:
            if self._quality(other, rows) == self._quality(best, rows):
                raise ValueError(
                    f"The rows could be matched to the kinship matrix by {best.by.where} or by "
                    f"{other.by.where}, which disagree. To say which holds the ids, {_CALL_IT_ID}."
                )
        text = f"The rows were matched to the kinship matrix by {best.by.where}. {best.remark}".strip()
        is_doubtful = (
            best.by.is_bare
            and best.n_samples(rows) < len(self.ids)
            and (bool(rivals) or (not is_numbered and max(map(int, best.by.ids)) < len(self.ids)))
        )
        if is_doubtful:
            text += (
                " Those numbers may be mere row numbers. To say that the index or "
                f"{rivals[0].by.where if rivals else 'a column'} holds the ids, {_CALL_IT_ID}."
            )
        notes.add(text, alert=is_doubtful)
        return best

    def of_new_rows(self, table: DataTable, name: str | None) -> Placement | None:
        """Place what rows can be, by ids like the fit's, which had this `name`. None is a bare index."""
        candidates = list(_labels_of(table))
        if name and table.frame_position(name) is not None:
            candidates.append(_of_column(table, name))
        candidates = [each for each in candidates if name and each.name == name] or [
            each for each in candidates if (name is None if each.is_bare else each.rank > Rank.POSSIBLE)
        ]
        rows = np.arange(table.n_rows)
        found = [each for each in self._placements(candidates) if each.n_samples(rows)]
        return max(found, key=lambda each: self._quality(each, rows), default=None)

    def _placements(self, candidates: list[RowIds]) -> list[Placement]:
        if self.ids.is_unique:
            return [Placement(each, *pair(each.ids, self.ids)) for each in candidates]
        found = [
            Placement(
                each, *pair(_with_family(each.families, each.ids), _with_family(self.families, self.ids))
            )
            for each in candidates
            if each.families is not None and self.families is not None
        ]
        if candidates and not candidates[0].is_numbers and not any(each.places.max() >= 0 for each in found):
            raise ValueError(
                "The kinship matrix repeats the ids "
                f"{listed(list(self.ids[self.ids.duplicated()].unique()))}. Give each sample one row and "
                "one column."
            )
        return found

    def _is_named(self, by: RowIds) -> bool:
        return self.ids.name is not None and by.name == str(self.ids.name)

    def _is_eligible(self, found: Placement, rows: Indices, is_numbered: bool) -> bool:
        """Numbers match by chance, so they must do so fully. Row 0 has no partner among the ids 1 to n."""
        by, n_samples = found.by, found.n_samples(rows)
        if self._is_named(by) or not (by.is_bare or by.is_numbers or is_numbered):
            return n_samples > 0
        if by.is_bare and "0" in by.ids and "0" not in self.ids:
            return False
        is_varied = not by.is_numbers or n_samples == len(rows) or 2 * n_samples > len(self.ids)
        return found.holds(rows) and is_varied

    def _quality(self, found: Placement, rows: Indices) -> tuple[bool, bool, int, int]:
        """A column of sires or of visits pairs every row too, but with fewer samples."""
        return self._is_named(found.by), found.by.rank >= Rank.NAMED, found.n_samples(rows), found.by.rank

    def _lacking(self, best: Placement | None, found: list[Placement], rows: Indices) -> ValueError:
        if best is None:
            meant = [each for each in found if not each.by.is_bare and each.n_samples(rows)]
            best = max(meant or found, key=lambda each: self._quality(each, rows))
        if best.holds(rows) and not best.by.is_bare:
            return ValueError(
                f"Only {best.by.where} has ids of the kinship matrix, and its numbers repeat, as those of a "
                f"measurement would. If it does hold the ids, {_CALL_IT_ID}."
            )
        is_lacking = best.places < 0
        lacking = best.by.ids[rows[is_lacking[rows]] if not best.holds(rows) else is_lacking]
        advice = (
            f"That is by {best.by.where}. Add them to the matrix, or leave those rows out with subset=. If "
            f"another column holds the ids, {_CALL_IT_ID}."
        )
        if not best.n_samples(rows) or (best.by.is_bare and "0" in lacking):
            advice = (
                f"Its own ids are {listed(list(self.ids))}. {near_miss(lacking, self.ids)} Put the same ids "
                "in the data's index or in a column, or pass a plain array to match the rows by position."
            )
        return ValueError(
            f"The kinship matrix lacks {counted(len(lacking), 'sample')} of the data: "
            f"{listed(list(lacking))}. " + " ".join(advice.split())
        )


def is_bare(index: pd.Index) -> bool:
    """Test whether an index may be what is left of row numbers."""
    return index.name is None and (index.dtype.kind in "iu" or is_row_numbers(index))


def ids_of_source(table: DataTable) -> RowIds | None:
    source = table.source
    if source is None or source.sample_ids is None or is_row_numbers(ids := as_text(source.sample_ids)):
        return None
    families = None if source.family_ids is None else as_text(source.family_ids)
    return RowIds(ids, "the sample ids of columns=", Rank.SOURCE, families=families)


def _with_family(families: pd.Index, ids: pd.Index) -> pd.Index:
    return as_text([f"{family} {own}" for family, own in zip(families, ids, strict=True)])


def _rank(name: object, otherwise: Rank) -> Rank:
    return Rank.CALLED_ID if name == "id" else Rank.NAMED if is_id_name(name) else otherwise


def _families(table: DataTable) -> pd.Index | None:
    return next((as_text(table.column(name)) for name in ("FID", "#FID") if name in table.names), None)


def _of_column(table: DataTable, name: str) -> RowIds:
    ids, rank = as_text(table.column(name)), _rank(name, Rank.POSSIBLE)
    return RowIds(ids, f"the column {name!r}", rank, name, name, _families(table))


def _labels_of(table: DataTable) -> Iterator[RowIds]:
    """List the source's ids, the index and its levels, and the columns of text or with the name of an id."""
    if (own := ids_of_source(table)) is not None:
        yield own
    index, families = table.index, _families(table)
    name, bare = "" if index.name is None else str(index.name), is_bare(index)
    rank = Rank.POSSIBLE if bare else _rank(name, Rank.LABELLED_INDEX)
    yield RowIds(as_text(index), "the data's index", rank, name, None, families, bare)
    for level in range(index.nlevels if index.nlevels > 1 else 0):
        name = f"level_{level}" if index.names[level] is None else str(index.names[level])
        ids, rank = as_text(index.get_level_values(level)), _rank(name, Rank.LABELLED_INDEX)
        outer = as_text(index.get_level_values(0)) if level == 1 else families
        yield RowIds(ids, f"the level {name!r} of the index", rank, name, None, outer)
    if table.frame is not None:
        for name, dtype in zip(table.names, table.frame.dtypes, strict=True):
            if dtype.kind in "OU" or is_id_name(name):
                yield _of_column(table, name)


def _numbers_of(table: DataTable, rows: Indices, ids: pd.Index) -> Iterator[RowIds]:
    """List the other columns of numbers that may be the `ids`, judging a wide frame by a few rows."""
    known = np.array([float(text) for text in ids if text and text.isdecimal()])
    if table.frame is None or not len(known):
        return
    at = np.flatnonzero([dtype.kind in "iuf" for dtype in table.frame.dtypes])
    some = np.random.default_rng(0).permutation(rows)[:_N_INSPECTED]
    values = np.sort(table.frame.iloc[some].iloc[:, at].to_numpy(float, na_value=np.nan), axis=0)
    is_varied = (np.diff(values, axis=0) > 0).sum(axis=0) + 1 >= _FEWEST_IDS
    is_likely = is_varied & (np.isin(values, known).mean(axis=0) > 0.5)
    for name in table.names[at[is_likely | (table.names[at] == str(ids.name))]]:
        if not is_id_name(name):
            yield _of_column(table, name)._replace(is_numbers=True)
