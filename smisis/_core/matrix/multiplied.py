"""Every column of a source times one multiplier, never stored: the multiplier moves onto the vectors."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic

import numpy as np

from smisis._core.matrix.base import Audit, Block, ColumnSource, T, fill_holes
from smisis._core.matrix.dense import DenseBlock, written_out_products
from smisis._support.arrays import Array, Floats, Indices

# Below this ratio of variance to mean square, single precision needs the product centred.
_NEARLY_CONSTANT = 1e-3


def _times(columns: Floats, multiplier: Floats) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        return np.multiply(columns, multiplier, out=columns)


class _ProductBlock(Block):
    def __init__(self, block: Block, multiplier: Floats, multiplier_share: float) -> None:
        self._block, self._multiplier, self._multiplier_share = block, multiplier, multiplier_share
        self.start, self.stop = block.start, block.stop

    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        unit = self._multiplier / (np.abs(self._multiplier).max() or 1.0)
        if not may_shift:
            return self._block.products(vectors * unit, weights * unit**2, may_shift=False)
        # A last vector and a last weight give each product's mean and mean square.
        even = np.full(len(unit), 1 / len(unit))
        sums, squares = self._block.products(
            np.vstack([vectors, even]) * unit, np.vstack([weights, even]) * unit**2, may_shift=False
        )
        flat = np.flatnonzero(sums[-1] ** 2 > (1 - _NEARLY_CONSTANT) * squares[-1])
        sums[:-1, flat], squares[:-1, flat] = written_out_products(
            self, flat, vectors, weights, may_shift=True
        )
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
    """`multiplier:a` for every column a. A hole reads as the mean of the factor it is in."""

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
        self._filled = fill_holes(self._raw[None].copy())[0]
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
            holed = np.arange(self.n_columns) if np.isnan(self._raw).any() else own.incomplete
            constant = np.setdiff1d(flat, np.union1d(own.empty, own.infinite))
            self._audit = Audit(constant, own.empty, np.setdiff1d(holed, own.empty), own.infinite)
        return self._audit

    def map_blocks(self, task: Callable[[Block], T]) -> Iterator[T]:
        share = float(DenseBlock(self._filled[None].T, 0, None, None).bulk_share()[0])
        return self._source.map_blocks(_OnProducts(task, self._filled, share))

    def select_rows(self, rows: Indices) -> ColumnSource:
        return ProductColumns(self._source.select_rows(rows), self._raw[rows], self._multiplier_name)
