"""The columns of a scipy.sparse matrix, at a cost proportional to the number of non-zeros."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np

from smisis._core.matrix.profile import (
    BULK_SHARE,
    CENTRE,
    CONSTANT,
    EMPTY,
    FLAGS,
    INCOMPLETE,
    INFINITE,
    MEAN,
    STD,
    ColumnProfile,
    profile_column,
    share_beside_mode,
)
from smisis._core.matrix.sketches import sketch_sparse
from smisis._core.matrix.stored import (
    WIDEST_BLOCK,
    ProfiledBlock,
    Span,
    StoredColumns,
    even_spans,
    require_matrix,
    transposed_rows,
)
from smisis._core.matrix.strata import StratumRows
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.compiled import kernel

# A column fuller than this is written out to be profiled, which then costs little more.
_RARE = 1 / 8


@kernel
def _profile(data: Array, rows: Array, bounds: Array, scratch: Floats, table: Floats) -> None:
    """Profile the columns of a CSC matrix. A rare column's statistics come from its stored values."""
    for j in range(table.shape[1]):
        first, stored = bounds[j], bounds[j + 1] - bounds[j]
        if stored > _RARE * len(scratch):
            for i in range(len(scratch)):
                scratch[i] = 0
            for at in range(first, first + stored):
                scratch[rows[at]] = data[at]
            profile_column(scratch, None, table, j)
            continue
        values, observed = scratch[:stored], 0
        for i in range(stored):
            values[i] = data[first + i]
            observed += values[i] == values[i]
        profile_column(values, None, table, j)
        # From the stored values alone to the whole column.
        filled = observed / (observed + len(scratch) - stored)
        std = np.sqrt(filled) * np.hypot(table[STD, j], np.sqrt(1 - filled) * table[MEAN, j])
        flags = int(table[FLAGS, j]) & ~(EMPTY | CONSTANT) | INCOMPLETE * (observed < stored)
        table[MEAN, j] *= filled
        table[CENTRE, j] = 0
        table[STD, j] = std
        table[BULK_SHARE, j] = 1.0 if flags & INFINITE else share_beside_mode(values, None, 0.0)
        table[FLAGS, j] = flags | CONSTANT * (std == 0 and not flags & INFINITE)


@kernel
def _add_sums(
    data: Array,
    rows: Array,
    bounds: Array,
    shift: Floats,
    factor: Floats,
    fill: Array,
    vectors: Floats,
    totals: Floats,
    n_plain: int,
    out: Array,
) -> None:
    """Compute the sums of `Block.products` from the stored values of a CSC matrix.

    With o_j the standardized value of a zero, sum_i v_i z_ij = o_j sum_i v_i + sum_i v_i (z_ij - o_j), whose
    last sum runs over the stored values only. `vectors` is (rows, vectors) and `totals` has their sums. Those
    from `n_plain` on multiply the squares.
    """
    count = len(totals)
    sums = np.empty(count)
    for j in range(out.shape[1]):
        # Begin as if the column were all zeros, and put that right where it is not.
        zero = -shift[j] * factor[j] if bounds[j + 1] - bounds[j] < len(vectors) else 0.0
        for k in range(count):
            sums[k] = totals[k] * (zero if k < n_plain else zero * zero)
        for at in range(bounds[j], bounds[j + 1]):
            row, value = rows[at], (data[at] - shift[j]) * factor[j]
            value = value if value == value else fill[j]
            for k in range(n_plain):
                sums[k] += vectors[row, k] * (value - zero)
            for k in range(n_plain, count):
                sums[k] += vectors[row, k] * (value * value - zero * zero)
        for k in range(count):
            out[k, j] = sums[k]


def by_column(matrix: Any) -> Any:
    """Convert to CSC form with no repeated entries. A matrix that has that form is not copied."""
    require_matrix(matrix.shape, matrix.dtype, "The sparse matrix of predictors")
    if matrix.format in ("csc", "csr"):
        try:
            type(matrix)(matrix).check_format(full_check=True)
        except ValueError as error:
            raise ValueError(
                f"The sparse matrix of predictors is damaged ({error}). Build it again."
            ) from error
    matrix = matrix.tocsc()
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix.astype(np.float64) if matrix.dtype.char == "g" else matrix


class SparseBlock(ProfiledBlock):
    """The columns `span` of a matrix from `by_column`, the first of them number `start` of its source."""

    def __init__(self, matrix: Any, span: Span, start: int, profile: ColumnProfile | None) -> None:
        self.start, self.stop = start, start + span[1] - span[0]
        self._matrix, self._first = matrix, span[0]
        self._arrays = matrix.data, matrix.indices, matrix.indptr[span[0] : span[1] + 1]
        if profile is None:
            profile = ColumnProfile.blank(self.stop - start)
            _profile(*self._arrays, np.empty(matrix.shape[0]), profile.table)
        self.profile = profile

    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        self._require_rows(self._matrix.shape[0], vectors, weights)
        both = np.concatenate([vectors, weights], dtype=np.float64)
        out = np.empty((len(both), self.stop - self.start), np.float32)
        scaling = self.profile.scaling(may_shift)
        _add_sums(*self._arrays, *scaling, np.ascontiguousarray(both.T), both.sum(axis=1), len(vectors), out)
        return out[: len(vectors)], out[len(vectors) :]

    def sketch(self, rows: Indices) -> Array:
        return sketch_sparse(*self._arrays, self._matrix.shape[0], rows, self.profile.cuts())

    def within_shares(self, strata: StratumRows) -> Floats:
        return self._within_shares_by_copy(strata, strata.of_sparse(self.as_sparse()))

    def as_sparse(self) -> Any:
        return self._matrix[:, self._first : self._first + self.stop - self.start].T

    def take_raw(self, positions: Indices) -> Floats:
        return transposed_rows(self._matrix[:, self._first + positions].toarray(), None)


class SparseColumns(StoredColumns):
    """A sparse matrix. Any format but CSC costs one copy of the non-zeros, as does a choice of rows."""

    def __init__(self, matrix: Any, names: Any = None, sample_ids: Any = None) -> None:
        self._matrix = by_column(matrix)
        super().__init__(matrix.shape, names, sample_ids)

    def _spans(self) -> list[Span]:
        return even_spans(self.n_columns, WIDEST_BLOCK)

    def _block(self, start: int, stop: int, profile: ColumnProfile | None) -> ProfiledBlock:
        return SparseBlock(self._matrix, (start, stop), start, profile)

    def _gather(self, positions: Indices) -> Array:
        return self._matrix[:, positions].toarray()

    def incomplete_rows(self, positions: Indices) -> Array:
        chosen = self._matrix[:, positions]
        return np.bincount(chosen.indices[np.isnan(chosen.data)], minlength=self.n_rows) > 0

    def entries(self, positions: Indices) -> tuple[Array, Indices, Indices]:
        """Return the stored values of these sorted columns, with the row and the column of each."""
        chosen = self._matrix if len(positions) == self.n_columns else self._matrix[:, positions]
        return chosen.data, chosen.indices, np.repeat(positions, np.diff(chosen.indptr))

    def mapped(self, positions: Indices, change: Callable[[Floats, Indices], Floats]) -> "SparseColumns":
        """Apply `change(values, rows)` to these columns' stored values. It must map zero to zero."""
        matrix = self._matrix
        is_chosen = np.repeat(np.isin(np.arange(self.n_columns), positions), np.diff(matrix.indptr))
        data = matrix.data.astype(np.float64)
        data[is_chosen] = change(data[is_chosen], matrix.indices[is_chosen])
        matrix = type(matrix)((data, matrix.indices, matrix.indptr), matrix.shape)
        return SparseColumns(matrix, self.names(), self.sample_ids)

    def select_rows(self, rows: Indices) -> Self:
        chosen = super().select_rows(rows)
        if chosen._rows is not None:
            chosen._matrix, chosen._rows = by_column(self._matrix[chosen._rows]), None
        return chosen
