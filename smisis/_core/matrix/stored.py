"""What all sources that store their columns have in common: names, a choice of rows, and profiled blocks."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, Self

import numpy as np

from smisis._core.matrix.base import BLOCK_CELLS, Audit, Block, ColumnSource, Sums, T, fill_holes
from smisis._core.matrix.foresight import MOST_FORESEEN_SUMS, Expected, Foreseen, ForeseenBlock
from smisis._core.matrix.names import Names
from smisis._core.matrix.profile import Profile
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.progress import progress_bar
from smisis._support.threads import checkpoint, thread_map

Span = tuple[int, int]

# Wide enough that Python's cost for a block vanishes, narrow enough that its sums stay in cache.
WIDEST_BLOCK = 2**14


def even_spans(count: int, widest: int) -> list[Span]:
    """Equal ranges that cover `count` columns: one, or an even number so that threads finish together."""
    pieces = -(-count // max(1, widest))
    if 1 < pieces < count:
        pieces += pieces % 2
    return list(pairwise(count * piece // max(1, pieces) for piece in range(pieces + 1)))


def require_matrix(shape: tuple[int, ...], dtype: Any, what: str) -> None:
    if len(shape) != 2:
        raise ValueError(f"{what} must have two dimensions, rows by columns, but has shape {tuple(shape)}.")
    if np.dtype(dtype).kind not in "biuf":
        raise TypeError(f"{what} must hold real numbers, not {dtype}. Convert it with .astype(float).")


def as_lines(columns: Array, rows: Indices | None) -> Floats:
    """`rows` of a (rows, columns) array that may be written to, with one column a line."""
    return np.ascontiguousarray((columns if rows is None else columns[rows]).T, dtype=np.float64)


class ProfiledBlock(Block):
    """A block that rests on a profile of its columns, which outlives it."""

    profile: Profile

    @abstractmethod
    def take_raw(self, positions: Indices) -> Floats:
        """As `take`, with the holes left in."""

    def take(self, positions: Indices) -> Floats:
        checkpoint()  # exact fits of a whole block can take minutes, a few columns at a time
        return fill_holes(self.take_raw(positions))

    def bulk_share(self) -> Array:
        return self.profile.bulk_share()

    @staticmethod
    def _require_rows(n_rows: int, *matrices: Floats) -> None:
        """The kernels check no bounds."""
        if any(matrix.shape[1:] != (n_rows,) for matrix in matrices):
            raise ValueError(f"Expected lines of {n_rows} values, not {[m.shape for m in matrices]}.")


def _audit_block(block: Any) -> Audit:
    return block.profile.audit(block.start)


def merge_with_progress(audits: Iterator[Audit], count: int) -> Audit:
    parts = []
    with progress_bar("Reading columns", count) as bar:
        for part in audits:
            parts.append(part)
            bar.advance()
    return Audit.merged(parts)


class StoredColumns(ColumnSource):
    """A subclass says how to read one block, and how to read scattered columns."""

    _narrowest_block = 1  # more where a block is read in place, and so costs no memory
    _block_cells = BLOCK_CELLS
    _foreseen: dict[Span, Foreseen] | None = None

    def __init__(self, shape: tuple[int, ...], names: Any, sample_ids: Any = None) -> None:
        self.n_rows, self.n_columns = map(int, shape)
        if self.n_columns and not self.n_rows:
            raise ValueError("The predictors have no rows. Check how they were read or filtered.")
        self.sample_ids = None if sample_ids is None else np.asarray(sample_ids)
        self._names = Names(names, self.n_columns)
        self._rows: Indices | None = None  # of the storage; None is all of them
        self._stored_rows = self.n_rows
        self._forget()

    def _forget(self) -> None:
        self.profiles: dict[Span, Profile] = {}
        self._audit: Audit | None = None
        self._foreseen = None

    @abstractmethod
    def _block(self, start: int, stop: int, profile: Profile | None) -> ProfiledBlock:
        """The chosen rows of these columns, which works out its profile unless given it."""

    @abstractmethod
    def _gather(self, positions: Indices) -> Array:
        """A copy of every stored row of these sorted, distinct columns, as (rows, columns)."""

    def _spans(self) -> list[Span]:
        width = max(self._narrowest_block, self._block_cells // max(1, self._stored_rows))
        return even_spans(self.n_columns, min(WIDEST_BLOCK, width))

    def name(self, position: int) -> str:
        return self._names[position]

    def names(self) -> list[str]:
        return self._names.all()

    def position(self, name: str) -> int | None:
        return self._names.position(name)

    def take_raw(self, positions: Indices) -> Floats:
        positions = np.asarray(positions, dtype=np.intp)
        if not len(positions):
            return np.empty((0, self.n_rows))
        if (positions[1:] > positions[:-1]).all():
            return as_lines(self._gather(positions), self._rows)
        distinct, order = np.unique(positions, return_inverse=True)
        return as_lines(self._gather(distinct), self._rows)[order]

    def audit(self) -> Audit:
        if self._audit is None:
            self._audit = self._run_audit()
        return self._audit

    def _run_audit(self) -> Audit:
        return merge_with_progress(self.map_blocks(_audit_block), len(self._spans()))

    def audit_expecting(self, sums: Sums) -> None:
        if self._audit is not None or len(sums.vectors) * self.n_columns > MOST_FORESEEN_SUMS:
            return
        expected, foreseen = Expected(sums), {}

        def audit(block: Block) -> Audit:
            foreseen[block.start, block.stop] = Foreseen.of(block, expected)
            return _audit_block(block)

        self._audit = merge_with_progress(self.map_blocks(audit), len(self._spans()))
        self._foreseen = foreseen

    def map_blocks(self, task: Callable[[Block], T]) -> Iterator[T]:
        def run(span: Span) -> T:
            if self._foreseen and (foreseen := self._foreseen.pop(span, None)):
                profile = self.profiles[span]
                read = partial(self._block, *span, profile)
                return task(ForeseenBlock(span, foreseen, profile.bulk_share(), read))
            block = self._block(*span, self.profiles.get(span))
            self.profiles[span] = block.profile
            return task(block)

        return thread_map(run, self._spans())

    def select_rows(self, rows: Indices) -> Self:
        rows = np.arange(self.n_rows)[rows]
        if np.array_equal(rows, np.arange(self.n_rows)):
            return self
        chosen = copy.copy(self)
        chosen._rows = rows if self._rows is None else self._rows[rows]
        chosen.n_rows = len(rows)
        chosen.sample_ids = None if self.sample_ids is None else self.sample_ids[rows]
        chosen.family_ids = None if self.family_ids is None else self.family_ids[rows]
        chosen.is_numbered = False
        chosen._forget()
        return chosen
