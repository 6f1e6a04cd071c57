"""Read a kinship matrix that the user gives, check it, and find each row's place in it."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import aslinearoperator, eigsh, splu

from smisis._core.design.frames.frames import as_frame
from smisis._core.design.frames.table import DataTable
from smisis._core.io.kinship import read_kinship
from smisis._support import limits
from smisis._support.arrays import Indices
from smisis._support.ids import as_text, is_id_name, is_row_numbers, near_miss, pair
from smisis._support.notes import Notes, counted, listed, shown

# As shares of the mean diagonal. Rounding explains the first; estimates from incomplete genotypes reach the
# last.
_SHIFTS = (1e-6, 1e-4, 1e-2)
_ASYMMETRY = 1e-5
_FORMS = "kinship= takes True, a square array, a frame labelled by id, a sparse matrix, or the path of a file"


class RowIds(NamedTuple):
    """These are ids that a table's rows may have."""

    ids: pd.Index
    column: str | None = None  # that holds them, if any
    families: pd.Index | None = None


@dataclass(frozen=True, eq=False)
class GivenKinship:
    """This is the whole matrix, dense or sparse, which may have samples that the data lack."""

    matrix: Any
    ids: pd.Index | None  # as text
    families: pd.Index | None = None

    @classmethod
    def of(cls, kinship: Any) -> "GivenKinship":
        if isinstance(kinship, cls):
            return kinship
        if isinstance(kinship, str | os.PathLike):
            matrix, samples = read_kinship(kinship)
            if samples is None:
                return cls(_square(matrix), None)
            families = as_text(samples["FID"]) if "FID" in samples else None
            return cls(_square(matrix), as_text(samples["IID"]), families)
        frame = None if sparse.issparse(kinship) or isinstance(kinship, np.ndarray) else as_frame(kinship)
        return cls(_square(kinship), None) if frame is None else cls._of_frame(frame)

    @classmethod
    def _of_frame(cls, frame: pd.DataFrame) -> "GivenKinship":
        matrix, ids, columns = _square(frame), as_text(frame.index), as_text(frame.columns)
        if is_row_numbers(frame.index) and not is_row_numbers(frame.columns):
            return cls(matrix, columns)
        if ids.equals(columns) or is_row_numbers(frame.columns):
            return cls(matrix, ids)
        if (order := pair(ids, columns).rows).min() < 0:
            raise ValueError(
                f"The kinship frame has the row {shown(ids[int(order.argmin())])} but no such column. Label "
                "its rows and its columns by the same sample ids."
            )
        return cls(matrix[:, order], ids)

    def matched(
        self, table: DataTable, rows: Indices, notes: Notes
    ) -> tuple["GivenKinship", Indices, str | None]:
        """Find the place in the matrix of each of the table's `rows`, and the column whose ids gave it.

        A matrix without ids goes by position, and is returned with the labels of the data's rows as its ids.
        """
        size = self.matrix.shape[0]
        if self.ids is None:
            if table.subset is not None and size == table.n_given:
                return replace(self, ids=as_text(table.subset.whole)), table.subset.rows[rows], None
            if size not in (table.n_rows, len(rows)):
                raise ValueError(
                    f"The kinship matrix has {size:,} rows and no ids, but the data have {table.n_given:,} "
                    "rows. Give one row and column for each, in the data's order, or a frame labelled by "
                    "sample id."
                )
            places = rows if size == table.n_rows else np.arange(size)
            return (
                replace(self, ids=as_text(table.index if size == table.n_rows else table.index[rows])),
                places,
                None,
            )
        places, column, remark = self.places(table, trusts_row_numbers=True)
        if (lacking := rows[places[rows] < 0]).size:
            names = (table.index if column is None else pd.Index(table.column(column)))[lacking]
            advice = "Add them to it, or leave those rows out with subset=."
            if len(lacking) == len(rows):
                advice = (
                    f"Its own ids are {listed(list(self.ids))}. {near_miss(as_text(names), self.ids)} Put "
                    "the same ids in the data's index or in a column, or pass a plain array to match the "
                    "rows by position."
                )
            raise ValueError(
                f"The kinship matrix lacks {counted(len(lacking), 'sample')} of the data: "
                f"{listed(list(names))}. " + " ".join(advice.split())
            )
        if remark or column is not None:
            by = "their ids" if column is None else f"the ids in {column!r}"
            notes.add(f"The rows were matched to the kinship matrix by {by}. {remark}".strip())
        return self, places[rows], column

    def places(self, table: DataTable, *, trusts_row_numbers: bool) -> tuple[Indices, str | None, str]:
        """Match by whichever ids of the table pair the most rows. A row without a partner has -1."""
        assert self.ids is not None
        best, column, remark = np.full(table.n_rows, -1), None, ""
        for own in _ids_of(table, trusts_row_numbers and is_row_numbers(self.ids)):
            left, right = own.ids, self.ids
            if not right.is_unique:
                if own.families is None or self.families is None:
                    continue
                left, right = own.families.astype(str) + " " + left.astype(str), self.families + " " + right
            if (found := pair(left, right)).size > (best >= 0).sum():
                best, column, remark = found.rows, own.column, found.remark
            if best.min() >= 0:
                break
        if best.max() < 0 and not self.ids.is_unique:
            raise ValueError(
                "The kinship matrix repeats the ids "
                f"{listed(list(self.ids[self.ids.duplicated()].unique()))}. Give each sample one row and "
                "one column."
            )
        return best, column, remark

    def among(self, places: Indices, notes: Notes) -> Any:
        """Take the matrix of these samples, having checked that it is a covariance."""
        is_sparse = sparse.issparse(self.matrix)
        if is_sparse:
            own = self.matrix[places][:, places]
        else:
            limits.refuse_past(
                limits.KINSHIP_ROWS_GIVEN,
                len(places),
                "Rows of a dense kinship matrix",
                "Give a sparse matrix, or use kinship=True, which needs none.",
            )
            own = self.matrix[np.ix_(places, places)].astype(float, copy=False)
        if not np.isfinite(own.data if is_sparse else own).all():
            raise ValueError(
                "The kinship matrix has missing or infinite values. Use 0 for unrelated samples."
            )
        self._require_symmetry(own, places)
        scale = float(own.diagonal().mean())
        shift = next((each for each in _SHIFTS if scale > 0 and _is_definite(own, each * scale)), None)
        if shift is None:
            raise ValueError(
                "The kinship matrix is not positive semidefinite, so it is no covariance. Matrices of "
                "distances, of KING's coefficients, or with small entries set to zero often are not. Set "
                "its negative eigenvalues to zero, or use kinship=True."
            )
        if shift == _SHIFTS[0]:
            return own
        notes.add(
            f"The kinship matrix has eigenvalues slightly below zero, so {shift * scale:.2g} was added to "
            "its diagonal."
        )
        return _shifted(own, shift * scale)

    def _require_symmetry(self, own: Any, places: Indices) -> None:
        """Compare K v with K'v, which needs no copy of K."""
        probe = np.cos(np.arange(len(places)))
        gaps = np.abs(own @ probe - own.T @ probe)
        if gaps.max() <= _ASYMMETRY * abs(own.diagonal()).max() * np.sqrt(len(places)):
            return
        row = int(gaps.argmax())
        column = int(abs(own[[row]] - own[:, [row]].T).argmax())
        assert self.ids is not None
        one, other = shown(self.ids[places[row]]), shown(self.ids[places[column]])
        raise ValueError(
            f"The kinship matrix is not symmetric: it has {own[row, column]:g} for {one} and {other}, but "
            f"{own[column, row]:g} the other way round. If only a triangle is filled, mirror it."
        )


def _square(values: Any) -> Any:
    try:
        matrix = sparse.csr_array(values, dtype=float) if sparse.issparse(values) else np.asarray(values)
        if matrix.dtype.kind != "f":
            matrix = matrix.astype(float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{_FORMS}. This one holds values that are not numbers; ids go in the index."
        ) from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        advice = " For labels of families, use random=." if matrix.ndim == 1 else ""
        raise ValueError(f"{_FORMS}, but this has the shape {matrix.shape}.{advice}")
    return matrix


def _ids_of(table: DataTable, trusts_row_numbers: bool) -> Iterator[RowIds]:
    """List the table's possible ids, the likeliest first."""
    source = table.source
    if source is not None and source.sample_ids is not None:
        families = None if source.family_ids is None else as_text(source.family_ids)
        if not is_row_numbers(ids := as_text(source.sample_ids)):
            yield RowIds(ids, None, families)
    families = next((as_text(table.column(name)) for name in ("FID", "#FID") if name in table.names), None)
    if table.index.nlevels == 2:
        yield RowIds(as_text(table.index.get_level_values(1)), None, as_text(table.index.get_level_values(0)))
    named = [name for name in table.names if is_id_name(name)]
    yield from (RowIds(as_text(table.column(name)), name, families) for name in named)
    if trusts_row_numbers or not is_row_numbers(table.index):
        yield RowIds(as_text(table.index), None, families)
    if table.frame is not None:
        texts = table.names[[dtype.kind in "OU" for dtype in table.frame.dtypes]]
        yield from (RowIds(as_text(table.column(name)), name) for name in texts if name not in named)


def _shifted(matrix: Any, shift: float) -> Any:
    if sparse.issparse(matrix):
        return sparse.csr_array(matrix + shift * sparse.identity(matrix.shape[0]))
    shifted = matrix.copy()
    shifted[np.diag_indices_from(shifted)] += shift
    return shifted


def _is_definite(matrix: Any, shift: float) -> bool:
    """Test whether K + shift I is positive definite: by its factor, or if it is large by Lanczos' method."""
    if sparse.issparse(matrix):
        try:
            factor = symmetric_factor(_shifted(matrix, shift))
        except RuntimeError:  # it is singular
            return False
        return bool((factor.U.diagonal() > 0).all() and (factor.perm_r == factor.perm_c).all())
    if len(matrix) <= limits.KINSHIP_ROWS_HELD:
        return not lapack.dpotrf(_shifted(matrix, shift).T, overwrite_a=True, clean=False)[1]
    scale, start = matrix.diagonal().mean(), np.cos(np.arange(len(matrix)))
    operator = aslinearoperator(matrix) + aslinearoperator(sparse.identity(len(matrix)) * scale)
    return bool(eigsh(operator, 1, which="SA", v0=start, tol=1e-2)[0][0] > scale - shift)


def symmetric_factor(matrix: Any, order: str = "MMD_AT_PLUS_A") -> Any:
    """Factor a sparse symmetric matrix without pivoting, so that U's diagonal is the D of L D L'."""
    return splu(sparse.csc_matrix(matrix), order, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
