"""Interactions, which are never stored: one variable times every column, and all pairs of columns.

For a multiplier m, sum_i v_i (m_i x_ij) = sum_i (v_i m_i) x_ij, so the multiplier moves onto the vectors. For
pairs, sum_i v_i x_ia x_ib is an entry of X' diag(v) X, which is a matrix product.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np

from smisis._core.matrix.base import BLOCK_CELLS, Audit, Block, ColumnSource, T, impute_means, observed_means
from smisis._core.matrix.dense import DenseBlock, explicit_products
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.threads import checkpoint, thread_map

# Below this ratio of variance to mean square, single precision needs the product centred.
_NEARLY_CONSTANT = 1e-3

_PAIRS_IN_BLOCK = 2**17
_VECTORS_AT_ONCE = 16
# A column whose mean is this many times its standard deviation would lose its variation in float32.
_FAR_FROM_ZERO = 10.0


def _times(columns: Floats, multiplier: Floats) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.multiply(columns, multiplier, out=columns)


class _ProductBlock(Block):
    def __init__(self, block: Block, multiplier: Floats, multiplier_share: float) -> None:
        self._block, self._multiplier, self._multiplier_share = block, multiplier, multiplier_share
        self.start, self.stop = block.start, block.stop

    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        scaled = self._multiplier / (np.abs(self._multiplier).max() or 1.0)
        if not may_shift:
            return self._block.products(vectors * scaled, weights * scaled**2, may_shift=False)
        # A last vector and a last weight give each product's mean and mean square.
        even = np.full(len(scaled), 1 / len(scaled))
        sums, squares = self._block.products(
            np.vstack([vectors, even]) * scaled, np.vstack([weights, even]) * scaled**2, may_shift=False
        )
        flat = np.flatnonzero(sums[-1] ** 2 > (1 - _NEARLY_CONSTANT) * squares[-1])
        sums[:-1, flat], squares[:-1, flat] = explicit_products(self, flat, vectors, weights, may_shift=True)
        return sums[:-1], squares[:-1]

    def take(self, positions: Indices) -> Floats:
        return _times(self._block.take(positions), self._multiplier)

    def bulk_share(self) -> Array:
        return self._block.bulk_share() * self._multiplier_share


@dataclass
class _OnProducts(Generic[T]):
    task: Callable[[Block], T]
    multiplier: Floats
    multiplier_share: float

    def __call__(self, block: Block) -> T:
        return self.task(_ProductBlock(block, self.multiplier, self.multiplier_share))


@dataclass
class _FindConstant:
    n_rows: int

    def __call__(self, block: Block) -> Indices:
        ones = np.ones((1, self.n_rows))
        return block.start + np.flatnonzero(block.products(ones, ones, may_shift=True)[1][0] == 0)


class ProductColumns(ColumnSource):
    """The interactions `multiplier:a` for every column a. Each factor is imputed by its own mean."""

    def __init__(self, source: ColumnSource, multiplier_values: Array, multiplier_name: str) -> None:
        self._source, self._multiplier_name = source, multiplier_name
        self._raw = np.array(multiplier_values, dtype=np.float64)
        if self._raw.shape != (source.n_rows,):
            raise ValueError(
                f"{multiplier_name!r} must have one value for each of the {source.n_rows} rows that it "
                f"multiplies, but has shape {self._raw.shape}."
            )
        if np.isinf(self._raw).any():
            raise ValueError(f"{multiplier_name!r} has infinite values. Replace them or drop their rows.")
        self._filled = impute_means(self._raw[None].copy())[0]
        self._audit: Audit | None = None
        self.n_rows, self.n_columns = source.n_rows, source.n_columns
        self.sample_ids = source.sample_ids
        self.imputes_by_default = source.imputes_by_default

    def parents(self, position: int) -> tuple[str, ...]:
        return self._multiplier_name, *(self._source.parents(position) or [self._source.name(position)])

    def name(self, position: int) -> str:
        return f"{self._multiplier_name}:{self._source.name(position)}"

    def names(self) -> list[str]:
        return [f"{self._multiplier_name}:{name}" for name in self._source.names()]

    def position(self, name: str) -> int | None:
        prefix = f"{self._multiplier_name}:"
        return self._source.position(name.removeprefix(prefix)) if name.startswith(prefix) else None

    def take_raw(self, positions: Indices) -> Floats:
        return _times(self._source.take_raw(positions), self._raw)

    def take(self, positions: Indices) -> Floats:
        return _times(self._source.take(positions), self._filled)

    def incomplete_rows(self, positions: Indices) -> Array:
        return self._source.incomplete_rows(positions) | (np.isnan(self._raw) & (len(positions) > 0))

    def audit(self) -> Audit:
        if self._audit is None:
            own = self._source.audit()
            flat = np.concatenate([np.empty(0, np.intp), *self.map_blocks(_FindConstant(self.n_rows))])
            incomplete = np.arange(self.n_columns) if np.isnan(self._raw).any() else own.incomplete
            constant = np.setdiff1d(flat, np.union1d(own.empty, own.infinite))
            self._audit = Audit(constant, own.empty, np.setdiff1d(incomplete, own.empty), own.infinite)
        return self._audit

    def map_blocks(self, task: Callable[[Block], T]) -> Iterator[T]:
        share = float(DenseBlock(self._filled[None].T, 0, None, None).bulk_share()[0])
        return self._source.map_blocks(_OnProducts(task, self._filled, share))

    def select_rows(self, rows: Indices) -> ColumnSource:
        return ProductColumns(self._source.select_rows(rows), self._raw[rows], self._multiplier_name)


class _Factors:
    """The columns in single precision, one a row, each of mean square 1 and split as level + rest.

    The level is 0 unless the column lies far from zero. A pair less its constant part is then
    `whole[a] * rest[b] + rest[a] * level[b]`, in which nothing cancels.
    """

    def __init__(self, source: ColumnSource) -> None:
        self.level = np.zeros(source.n_columns, np.float32)
        self.rest = np.empty((source.n_columns, source.n_rows), np.float32)
        step = max(1, BLOCK_CELLS // 8 // source.n_rows)
        for start in range(0, source.n_columns, step):
            part = np.arange(start, min(start + step, source.n_columns))
            self.level[part], self.rest[part] = self._split(source.take(part))
        self.rest_size = np.sqrt(np.einsum("ij,ij->i", self.rest, self.rest) / source.n_rows)
        self.any_level = bool(self.level.any())
        self.whole = self.rest + self.level[:, None] if self.any_level else self.rest
        self.bulk_share = np.concatenate(list(source.map_blocks(_bulk_share)))

    @staticmethod
    def _split(columns: Floats) -> tuple[Floats, Floats]:
        columns[~np.isfinite(columns).all(axis=1)] = 0
        columns = np.ldexp(columns, -np.frexp(np.abs(columns).max(axis=1))[1][:, None])
        means, stds = observed_means(columns), columns.std(axis=1)
        level = np.where(np.abs(means) > _FAR_FROM_ZERO * stds, means, 0.0)
        size = np.hypot(means, stds)
        size[size == 0] = 1
        return level / size, (columns - level[:, None]) / size[:, None]

    @cached_property
    def whole_squared(self) -> Array:
        return self.whole**2

    @cached_property
    def rest_squared(self) -> Array:
        return self.rest**2


def _bulk_share(block: Block) -> Array:
    return block.bulk_share()


class _PairBlock(Block):
    """Each of the columns `first` to `last` (not included), paired with every column after it."""

    def __init__(self, pairs: "PairColumns", factors: _Factors, first: int, last: int) -> None:
        self._pairs, self._factors = pairs, factors
        self._left, self._right = slice(first, last), slice(first + 1, None)
        self.start, self.stop = int(pairs.starts[first]), int(pairs.starts[last])

    @staticmethod
    def _unfold(rectangles: Array, out: Array | None = None) -> Array:
        """List the pairs in order, from rectangles of left by right columns, which hold some twice."""
        lines = [rectangles[..., left, left:] for left in range(rectangles.shape[-2])]
        return np.concatenate(lines, axis=-1, out=out)

    def _cross(self, vectors: Array, left: Array, right: Array) -> Array:
        """Compute sum_i v_i a_i b_i for each vector v, left column a and right column b."""
        scaled = (vectors[:, None, :] * left).reshape(-1, left.shape[1])
        return (scaled @ right[self._right].T).reshape(len(vectors), len(left), -1)

    def _sums(self, vectors: Array, shifted: bool) -> Array:
        factors = self._factors
        whole, rest = factors.whole[self._left], factors.rest[self._left]
        if not shifted:
            return self._cross(vectors, whole, factors.whole)
        sums = self._cross(vectors, whole, factors.rest)
        sums += (vectors @ rest.T)[..., None] * factors.level[self._right]
        return sums

    def _squares(self, weights: Array, shifted: bool) -> Array:
        factors = self._factors
        whole, rest = factors.whole[self._left], factors.rest[self._left]
        if not shifted:
            return self._cross(weights, whole**2, factors.whole_squared)
        level = factors.level[self._right]
        squares = self._cross(weights, whole**2, factors.rest_squared)
        squares += self._cross(weights, whole * rest, factors.rest) * (2 * level)
        squares += (weights @ (rest**2).T)[..., None] * level**2
        return np.maximum(squares, 0, out=squares)

    def _collect(self, vectors: Floats, rectangles: Callable[[Array, bool], Array], shifted: bool) -> Array:
        result = np.empty((len(vectors), self.stop - self.start), np.float32)
        for start in range(0, len(vectors), _VECTORS_AT_ONCE):
            part = slice(start, start + _VECTORS_AT_ONCE)
            self._unfold(rectangles(vectors[part].astype(np.float32), shifted), result[part])
        return result

    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        # A pair has a constant part only if both its columns have a level.
        shifted = may_shift and bool(self._factors.level[self._left].any())
        sums = self._collect(vectors, self._sums, shifted)
        squares = self._collect(weights, self._squares, shifted)
        if shifted:
            sizes = self._factors.rest_size
            size = self._unfold(np.maximum(sizes[self._left, None], sizes[self._right]))
            size[size == 0] = 1
            sums /= size
            squares /= size**2
        return sums, squares

    def take(self, positions: Indices) -> Floats:
        checkpoint()
        return self._pairs.take(self.start + np.asarray(positions, dtype=np.intp))

    def bulk_share(self) -> Array:
        shares = self._factors.bulk_share
        return self._unfold(shares[self._left, None] * shares[self._right])


class PairColumns(ColumnSource):
    """The interactions `a:b` for all a before b, in patsy's order. Each factor is imputed by its mean."""

    def __init__(self, source: ColumnSource) -> None:
        self._source = source
        # starts[a] is the position of the first pair whose left column is a.
        self.starts = np.cumsum([0, *range(source.n_columns - 1, 0, -1)], dtype=np.intp)
        self.n_rows, self.n_columns = source.n_rows, int(self.starts[-1])
        self.sample_ids = source.sample_ids
        self.imputes_by_default = source.imputes_by_default

    def _members(self, positions: Indices | int) -> Indices:
        """Return the left and the right columns of the pairs at `positions`, as (2, pairs)."""
        left = self.starts.searchsorted(positions, side="right") - 1
        return np.array([left, positions - self.starts[left] + left + 1], dtype=np.intp)

    def _number(self, one: Indices | int, other: Indices | int) -> Indices:
        left, right = np.minimum(one, other), np.maximum(one, other)
        return self.starts[left] + right - left - 1

    def parents(self, position: int) -> tuple[str, ...]:
        return tuple(map(self._source.name, self._members(position).tolist()))

    def name(self, position: int) -> str:
        return ":".join(self.parents(position))

    def names(self) -> list[str]:
        names = self._source.names()
        return [f"{left}:{right}" for at, left in enumerate(names) for right in names[at + 1 :]]

    def position(self, name: str) -> int | None:
        # The columns' own names may hold colons.
        for cut in (at for at, letter in enumerate(name) if letter == ":"):
            one, other = self._source.position(name[:cut]), self._source.position(name[cut + 1 :])
            if one is not None and other is not None and one != other:
                return int(self._number(one, other))
        return None

    def _multiply(self, positions: Indices, read: Callable[[Indices], Floats]) -> Floats:
        distinct, order = np.unique(self._members(positions).ravel(), return_inverse=True)
        left, right = order.reshape(2, -1)
        columns = read(distinct)
        with np.errstate(invalid="ignore", over="ignore"):
            return columns[left] * columns[right]

    def take_raw(self, positions: Indices) -> Floats:
        return self._multiply(positions, self._source.take_raw)

    def take(self, positions: Indices) -> Floats:
        return self._multiply(positions, self._source.take)

    def incomplete_rows(self, positions: Indices) -> Array:
        used = np.zeros(self._source.n_columns, dtype=bool)
        for start in range(0, len(positions), _PAIRS_IN_BLOCK):
            used[self._members(positions[start : start + _PAIRS_IN_BLOCK])] = True
        return self._source.incomplete_rows(np.flatnonzero(used))

    def _pairs_between(self, some: Indices, others: Indices) -> Indices:
        """List in order the pairs of one of `some` with one of `others`, which include them."""
        found = [np.empty(0, np.intp)]
        for left in others if len(some) else ():
            partners = others if left in some else some
            found.append(self._number(left, partners[partners > left]))
        return np.concatenate(found)

    def audit(self) -> Audit:
        """Derive the audit from that of the columns. A pair that is constant by chance is not listed."""
        own = self._source.audit()
        filled = np.setdiff1d(np.arange(self._source.n_columns), own.empty)
        finite = np.setdiff1d(filled, own.infinite)
        zero = own.constant[self._source.means(own.constant) == 0]
        return Audit(
            constant=np.union1d(
                self._pairs_between(own.constant, own.constant), self._pairs_between(zero, finite)
            ),
            empty=self._pairs_between(own.empty, np.arange(self._source.n_columns)),
            incomplete=self._pairs_between(own.incomplete, filled),
            infinite=self._pairs_between(own.infinite, filled),
        )

    @cached_property
    def _factors(self) -> _Factors:
        return _Factors(self._source)

    def _spans(self) -> Iterator[tuple[int, int]]:
        first, end = 0, self._source.n_columns - 1
        while first < end:
            lefts = min(_PAIRS_IN_BLOCK // (end - first), BLOCK_CELLS // _VECTORS_AT_ONCE // self.n_rows, 64)
            last = min(end, first + max(1, lefts))
            yield first, last
            first = last

    def map_blocks(self, task: Callable[[Block], T]) -> Iterator[T]:
        if not self.n_columns:
            return iter(())
        factors = self._factors
        return thread_map(lambda span: task(_PairBlock(self, factors, *span)), self._spans())

    def select_rows(self, rows: Indices) -> ColumnSource:
        return PairColumns(self._source.select_rows(rows))
