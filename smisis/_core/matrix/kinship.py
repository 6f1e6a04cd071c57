"""The genomic relationship matrix of a source's columns, or only its products, from passes over the blocks.

K = Z'Z / m, where Z holds the m columns that vary, one a row, each with mean 0 and variance 1 (VanRaden 2008;
Yang et al. 2010). A missing value counts as its column's mean.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from smisis._core.matrix.base import Block, ColumnSource, Summand
from smisis._core.matrix.centred import Centred, raw_pieces
from smisis._core.matrix.components import Projection
from smisis._core.matrix.packed import PackedLines, count_codes, packed_sums
from smisis._core.matrix.simd import LANES, add, add_product, load, look_up, repeat, store
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.compiled import kernel
from smisis._support.progress import progress_bar

# Columns in one update of K. With fewer, reading and writing K costs as much as the arithmetic.
_RANK_OF_UPDATE = 2048
# From so many multiplications on, K is summed in single precision, which takes half the time.
_SINGLE_PRECISION_FROM = 10**9
_COLUMNS_IN_CACHE = 64


class _CentredGenotypes:
    """This does what `Centred` does, for packed genotypes that are never written out."""

    def __init__(self, lines: PackedLines, shares: Floats) -> None:
        self._words, self._rows = lines.words, lines.rows
        is_known = ~np.isnan(lines.values)
        counts, values = self._shares_of_codes(shares) * is_known, np.nan_to_num(lines.values)
        self.centre = counts @ values / np.maximum(counts.sum(axis=1), 1e-300)
        self._tables = (values - self.centre[:, None]) * is_known
        self._variances = np.where(
            (counts > 0).sum(axis=1) > 1, (counts * self._tables**2).sum(axis=1), np.inf
        )

    def _shares_of_codes(self, shares: Floats) -> Floats:
        if not np.ptp(shares):
            return count_codes(self._words, self._rows.masks).T * shares[0]
        indicators = (np.tile(code, (len(self._words), 1)) for code in np.eye(4))
        return np.concatenate([self._sums(tables, shares[None]) for tables in indicators]).T.astype(float)

    def _sums(self, tables: Floats, vectors: Floats) -> Array:
        arranged, none_rare = self._rows.arranged(vectors, vectors[:0]), np.full(len(tables), -1)
        return packed_sums(self._words, self._rows.used, tables, none_rare, arranged)[0]

    def factors(self, shares: Floats) -> Floats:
        return 1 / np.sqrt(self._variances)

    def times(self, by_row: Floats) -> Floats:
        return self._sums(self._tables, by_row.T).T

    def transposed_times(self, by_column: Floats) -> Floats:
        tables = np.tile(self._tables.astype(np.float32), LANES // 4)
        out = np.zeros((by_column.shape[1], self._rows.padded), np.float32)
        _add_columns(self._words.view(np.uint32), tables, np.ascontiguousarray(by_column.T, np.float32), out)
        in_order = out.reshape(len(out), -1, 16, LANES).transpose(0, 1, 3, 2).reshape(len(out), -1)
        return in_order.take(self._rows.rows, axis=1).T.astype(float)


@kernel
def _add_columns(words: Array, tables: Array, factors: Array, out: Array) -> None:
    """Add sum_j factors[k, j] z_j to out[k], whose rows are laid out as (runs, steps of a word, lanes)."""
    count, stride = words.shape
    for first in range(0, count, _COLUMNS_IN_CACHE):
        last = min(first + _COLUMNS_IN_CACHE, count)
        for half in range(2 * stride // LANES):
            word, shift = half // 2 * LANES, half % 2 * 16
            for k in range(len(factors)):
                s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = repeat(np.float32(0))
                for j in range(first, last):
                    t, y, f = load(tables, j * LANES), load(words, j * stride + word), repeat(factors[k, j])
                    s0 = add_product(s0, look_up(t, y, shift), f)
                    s1 = add_product(s1, look_up(t, y, shift + 2), f)
                    s2 = add_product(s2, look_up(t, y, shift + 4), f)
                    s3 = add_product(s3, look_up(t, y, shift + 6), f)
                    s4 = add_product(s4, look_up(t, y, shift + 8), f)
                    s5 = add_product(s5, look_up(t, y, shift + 10), f)
                    s6 = add_product(s6, look_up(t, y, shift + 12), f)
                    s7 = add_product(s7, look_up(t, y, shift + 14), f)
                at = k * out.shape[1] + half * 8 * LANES
                for total in (s0, s1, s2, s3, s4, s5, s6, s7):
                    store(out, at, add(load(out, at), total))
                    at += LANES


def _centred(block: Block, shares: Floats) -> Iterator[tuple[Indices, Centred | _CentredGenotypes]]:
    if (lines := block.as_packed()) is not None:
        yield np.arange(block.start, block.stop), _CentredGenotypes(lines, shares)
    else:
        yield from ((at, Centred.at_means(raw, shares)) for at, raw in raw_pieces(block, len(shares)))


@dataclass(frozen=True)
class _KinshipTask:
    """Computes a block's part of Z'Z, and counts the columns that vary."""

    shares: Floats
    precision: type

    def __call__(self, block: Block) -> Summand:
        total = Summand([])
        for _, raw in raw_pieces(block, len(self.shares), _RANK_OF_UPDATE):
            piece = Centred.at_means(raw, self.shares)
            factors = piece.factors(self.shares)
            total.absorb(Summand([piece.gram(factors, self.precision), np.count_nonzero(factors)]))
        return total


@dataclass(frozen=True)
class _ProductTask:
    """Computes a block's part of Z'Z `vectors`, and counts the columns that vary."""

    shares: Floats
    vectors: Floats  # (rows, vectors)

    def __call__(self, block: Block) -> Summand:
        total = Summand([])
        for _, piece in _centred(block, self.shares):
            factors = piece.factors(self.shares)
            product = piece.transposed_times(piece.times(self.vectors) * factors[:, None] ** 2)
            total.absorb(Summand([product, np.count_nonzero(factors)]))
        return total


@dataclass(frozen=True)
class _SlopeTask:
    """Computes each column's mean, whether it varies, and (x - mean)' `vectors` over its variance."""

    shares: Floats
    vectors: Floats

    def __call__(self, block: Block) -> Floats:
        found = np.empty((block.stop - block.start, 2 + self.vectors.shape[1]))
        for positions, piece in _centred(block, self.shares):
            factors = piece.factors(self.shares)
            slopes = piece.times(self.vectors) * factors[:, None] ** 2
            found[positions - block.start] = np.column_stack([piece.centre, factors > 0, slopes])
        return found


@dataclass(frozen=True)
class _ChecksumTask:
    n_rows: int

    def __call__(self, block: Block) -> int:
        checksum = 0
        for each in self._arrays(block):
            checksum = zlib.crc32(np.ascontiguousarray(each).data, checksum)
        return checksum

    def _arrays(self, block: Block) -> Iterator[Array]:
        if (lines := block.as_packed()) is not None:
            yield from (lines.words & (3 * lines.rows.used), lines.rows.rows, lines.values)
            return
        for _, raw in raw_pieces(block, self.n_rows):
            yield from (raw.data, raw.indices, raw.indptr) if sparse.issparse(raw) else (raw,)


@dataclass(frozen=True, eq=False)
class Relationships:
    """This is K for the rows of `source`. Its columns are standardized with the rows' weights `shares`.

    A row of no weight is still in K, but has no say in the means and the variances.
    """

    source: ColumnSource
    shares: Floats

    def matrix(self) -> Floats:
        """Compute K in one pass."""
        n, p = self.source.n_rows, self.source.n_columns
        precision = np.float32 if n * n * p >= _SINGLE_PRECISION_FROM else np.float64
        total = Summand([])
        with progress_bar("Kinship") as bar:
            for part in self.source.map_blocks(_KinshipTask(self.shares, precision)):
                total.absorb(part)
                bar.advance()
        return self._mean(total)

    def times(self, vectors: Floats) -> Floats:
        """Compute `vectors` K, for (vectors, rows), in one pass and without K."""
        sizes = np.maximum(np.abs(vectors).max(axis=1, keepdims=True), 1e-300)  # for single precision
        total = Summand([])
        for part in self.source.map_blocks(_ProductTask(self.shares, (vectors / sizes).T)):
            total.absorb(part)
        return self._mean(total).T * sizes

    def projection(self, vectors: Floats) -> Projection:
        """Find the columns' coefficients that give `vectors` K, on these rows and on new ones."""
        sizes = np.maximum(np.abs(vectors).max(axis=1), 1e-300)
        found = np.concatenate(list(self.source.map_blocks(_SlopeTask(self.shares, vectors.T / sizes))))
        return Projection(found[:, 0], found[:, 2:] * sizes / max(found[:, 1].sum(), 1))

    def checksum(self) -> tuple[int, ...]:
        """Digest the values and the weights, so that equal data can be recognized."""
        by_block = self.source.map_blocks(_ChecksumTask(self.source.n_rows))
        return (self.source.n_rows, self.source.n_columns, zlib.crc32(self.shares.tobytes()), *by_block)

    @staticmethod
    def _mean(total: Summand) -> Floats:
        if not (total.parts and total.parts[1]):
            raise ValueError(
                "kinship=True is computed from the wide columns, but none of them varies on these rows. Give "
                "the matrix itself, or use random=."
            )
        return np.divide(total.parts[0], total.parts[1], dtype=float)
