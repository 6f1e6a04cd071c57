"""The audit reads every block anyway, so it also works out what the first screen is expected to ask."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from smisis._core.matrix.base import Block, Sums
from smisis._core.matrix.sketches import sketched_rows
from smisis._support.arrays import Array, Floats, Indices

MOST_FORESEEN_SUMS = 2**25


class Expected:
    def __init__(self, sums: Sums) -> None:
        self.vectors, self.weights, self.may_shift = sums.vectors, sums.weights, sums.may_shift
        self.sketched = sketched_rows(np.arange(sums.vectors.shape[1]))

    def is_asked(self, vectors: Floats, weights: Floats, may_shift: bool) -> bool:
        """Once found equal, the arrays are known by identity, as every block gets the same."""
        if may_shift != self.may_shift:
            return False
        pairs = (vectors, self.vectors), (weights, self.weights)
        if is_same := all(own is other or np.array_equal(own, other) for own, other in pairs):
            self.vectors, self.weights = vectors, weights
        return is_same


class Foreseen(NamedTuple):
    asked: Expected
    products: tuple[Array, Array]
    sketch: Array

    @staticmethod
    def of(block: Block, asked: Expected) -> "Foreseen":
        products = block.products(asked.vectors, asked.weights, may_shift=asked.may_shift)
        return Foreseen(asked, products, block.sketch(asked.sketched))


class ForeseenBlock(Block):
    """It is read only if it is asked something else."""

    def __init__(
        self, span: tuple[int, int], foreseen: Foreseen, bulk_share: Array, read: Callable[[], Block]
    ) -> None:
        self.start, self.stop = span
        self._foreseen, self._bulk_share, self._read = foreseen, bulk_share, read

    @cached_property
    def _block(self) -> Block:
        return self._read()

    def products(self, vectors: Floats, weights: Floats, *, may_shift: bool) -> tuple[Array, Array]:
        if self._foreseen.asked.is_asked(vectors, weights, may_shift):
            return self._foreseen.products
        return self._block.products(vectors, weights, may_shift=may_shift)

    def sketch(self, rows: Indices) -> Array:
        foreseen = self._foreseen
        return foreseen.sketch if np.array_equal(rows, foreseen.asked.sketched) else self._block.sketch(rows)

    def bulk_share(self) -> Array:
        return self._bulk_share

    def take(self, positions: Indices) -> Floats:
        return self._block.take(positions)

    def take_raw(self, positions: Indices) -> Floats:
        return self._block.take_raw(positions)

    def as_sparse(self) -> Any:
        return self._block.as_sparse()
