"""Read a kinship matrix that the user gives, check it, and find each row's place in it."""

import os
from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import aslinearoperator, eigsh, splu

from smisis._core.design.frames.frames import as_frame
from smisis._core.design.frames.table import DataTable
from smisis._core.design.random.placement import Samples, ids_of_source, is_bare
from smisis._core.io.kinship import read_kinship
from smisis._support import limits
from smisis._support.arrays import Indices
from smisis._support.ids import as_text, is_row_numbers, pair
from smisis._support.notes import Notes, shown

# As shares of the mean diagonal. Rounding explains the first. Estimates that leave out each pair's missing
# calls need more, the more calls are missing and the fewer variants there are for each sample.
_SHIFTS = (1e-6, 1e-4, 1e-2, 0.025, 0.05, 0.1, 0.2)
_HARMLESS_SHIFT = 0.05
_ASYMMETRY = 1e-5
_FORMS = "kinship= takes True, a square array, a frame labelled by id, a sparse matrix, or the path of a file"


class Matched(NamedTuple):
    """This is a matrix with ids, and the place in it of each row that the fit uses."""

    kinship: "GivenKinship"
    places: Indices
    column: str | None = None  # of the data, that holds the ids
    name: str | None = None  # of those ids: "" if they have none, and None for a bare index of numbers
    is_by_row_number: bool = False  # the ids mean nothing outside this table


@dataclass(frozen=True, eq=False)
class GivenKinship:
    """This is the whole matrix, dense or sparse, which may have samples that the data lack."""

    matrix: Any
    ids: pd.Index | None  # as text
    families: pd.Index | None = None
    is_file: bool = False

    @classmethod
    def of(cls, kinship: Any) -> "GivenKinship":
        if isinstance(kinship, cls):
            return kinship
        if isinstance(kinship, str | os.PathLike):
            matrix, samples = read_kinship(kinship)
            if samples is None:
                return cls(_square(matrix), None, is_file=True)
            families = as_text(samples["FID"]) if "FID" in samples else None
            return cls(_square(matrix), as_text(samples["IID"]).rename(None), families)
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

    def matched(self, table: DataTable, rows: Indices, notes: Notes) -> Matched:
        """Find the place in the matrix of each of the table's `rows`."""
        if self.ids is None:
            return self._by_position(table, rows, notes)
        samples = Samples(self.ids, self.families)
        by, places, _ = samples.of_training_rows(table, rows, notes)
        if not by.is_bare:
            return Matched(self, places[rows], by.column, by.name)
        if is_row_numbers(self.ids):  # as in a frame that was given no labels
            in_order = self._in_order_of_data(table, rows)
            if in_order is not None and not np.array_equal(in_order.places, places[rows]):
                notes.add(
                    "The data and the kinship frame are both numbered from 0, in different orders, and were "
                    "matched by those numbers. If their rows already go together, pass a plain array. If "
                    'the numbers are ids, name the index of the data "id".',
                    alert=True,
                )
            else:
                _warn_of_two_orders(places[rows], self._in_order_of_source(table, rows), notes)
        return Matched(self, places[rows], is_by_row_number=samples.is_numbered)

    def _by_position(self, table: DataTable, rows: Indices, notes: Notes) -> Matched:
        """Give a matrix without ids those of the data or of columns=, in the order that it was given in."""
        of_data, of_source = self._in_order_of_data(table, rows), self._in_order_of_source(table, rows)
        # A program computes such a file from the genotypes, and knows nothing of the table.
        if of_source is not None and (self.is_file or of_data is None):
            notes.add("The kinship matrix has no ids, so it was taken in the order of the rows of columns=.")
            return of_source
        if of_data is None:
            origin = table.source_origin
            beside = "" if origin is None else f" and columns= has {origin.n_rows:,}"
            raise ValueError(
                f"The kinship matrix has {self.matrix.shape[0]:,} rows and no ids, but the data have "
                f"{table.n_given:,} rows{beside}. Give one row and column for each, in the same order, or a "
                "frame labelled by sample id."
            )
        _warn_of_two_orders(of_data.places, of_source, notes)
        return of_data

    def _in_order_of_data(self, table: DataTable, rows: Indices) -> Matched | None:
        size = self.matrix.shape[0]
        if table.subset is not None and table.unrestricted is not None and size == table.n_given:
            rows, table = table.subset.rows[rows], table.unrestricted
        if size not in (table.n_rows, len(rows)):
            return None
        held, places = (slice(None), rows) if size == table.n_rows else (rows, np.arange(size))
        if not is_bare(table.index):
            name = "" if table.index.name is None else str(table.index.name)
            return Matched(replace(self, ids=as_text(table.index[held])), places, name=name)
        if (own := ids_of_source(table)) is not None and own.ids[held].is_unique:
            return Matched(replace(self, ids=own.ids[held]), places, name="")
        return Matched(replace(self, ids=as_text(table.index[held])), places, is_by_row_number=True)

    def _in_order_of_source(self, table: DataTable, rows: Indices) -> Matched | None:
        origin = table.source_origin
        if origin is None or origin.n_rows != self.matrix.shape[0]:
            return None
        if origin.sample_ids is None:
            numbered = replace(self, ids=as_text(range(origin.n_rows)))
            return Matched(numbered, origin.rows[rows], is_by_row_number=True)
        families = None if origin.family_ids is None else as_text(origin.family_ids)
        labelled = replace(self, ids=as_text(origin.sample_ids), families=families)
        return Matched(labelled, origin.rows[rows], name="")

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
        shift = _least_shift(own, scale) if scale > 0 else None
        if shift is None:
            raise ValueError(
                "The kinship matrix is not positive semidefinite, so it is no covariance. Matrices of "
                "distances, of KING's coefficients, or with small entries set to zero often are not. Nor are "
                "those that leave out each pair's missing calls, which `plink2 --make-rel meanimpute` "
                "avoids. Set its negative eigenvalues to zero, or give no matrix: kinship=True on its own "
                "computes one from the columns."
            )
        if shift == _SHIFTS[0]:
            return own
        text = (
            f"The kinship matrix has eigenvalues slightly below zero, so {shift * scale:.2g} was added to "
            "its diagonal."
        )
        if shift > _HARMLESS_SHIFT:
            text += (
                f" That can overstate the heritability by a factor of {1 + shift:g}. If the cause is missing "
                "calls, `plink2 --make-rel meanimpute` avoids it."
            )
        notes.add(text, alert=shift > _HARMLESS_SHIFT)
        return _shifted(own, shift * scale)

    def _require_symmetry(self, own: Any, places: Indices) -> None:
        """Compare K v with K'v, which needs no copy of K."""
        probe = np.cos(np.arange(len(places)))
        gaps = np.abs(own @ probe - own.T @ probe)
        if gaps.max() <= _ASYMMETRY * max(own.max(), -own.min()) * np.sqrt(len(places)):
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


def _warn_of_two_orders(places: Indices, of_source: Matched | None, notes: Notes) -> None:
    if of_source is not None and not np.array_equal(places, of_source.places):
        notes.add(
            "The kinship matrix has no ids, and was taken in the order of the data's rows. The rows of "
            "columns= are in another order. To be sure, label the matrix, as in pd.DataFrame(K, ids, ids).",
            alert=True,
        )


def _least_shift(matrix: Any, scale: float) -> float | None:
    """Find the least of `_SHIFTS` that makes the matrix definite. Most need the first, so it goes first."""
    if _is_definite(matrix, _SHIFTS[0] * scale):
        return _SHIFTS[0]
    at = bisect_left(_SHIFTS, True, lo=1, key=lambda each: _is_definite(matrix, each * scale))
    return _SHIFTS[at] if at < len(_SHIFTS) else None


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
