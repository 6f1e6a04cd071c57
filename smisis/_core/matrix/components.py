"""Principal components of a source's standardized columns, from a few passes over its blocks.

With Z the standardized columns, one a row, the components are the leading eigenvectors of Z'Z. With few rows
one pass sums that matrix. With more, a block Krylov space (Musco and Musco 2015) needs only its products.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from smisis._core.matrix.base import Block, ColumnSource
from smisis._core.matrix.centred import Centred, raw_pieces, with_data
from smisis._support.arrays import Floats

# Up to here, summing Z'Z takes fewer operations than the Krylov passes, and a block's sum is small to send.
_MOST_ROWS_EXACT = 1024
_KRYLOV_PASSES, _SPARE_VECTORS = 5, 8
_SAME_ROW = 1e-9  # scores have a variance of 1, and only rounding changes those of one row


class Spectrum(NamedTuple):
    """Eigenvalues, largest first, and their eigenvectors. `total` is the trace: n for each varying column."""

    values: Floats
    vectors: Floats  # (rows, components)
    total: float


class Projection(NamedTuple):
    """The map from columns to components: a row's scores are `(x - centre) @ weights`."""

    centre: Floats
    weights: Floats  # (columns, components)


class Rescaling(NamedTuple):
    """Puts new rows' scores on the scale of the training rows' (Lee, Zou and Wright 2010).

    Each training row has turned the components towards itself, so with many columns a new row's scores come
    out smaller. In units of the noise, with g columns a row, a factor of variance s gives the eigenvalue
    d = s + g s / (s - 1), and new scores must be multiplied by d / s. Within the noise that becomes sqrt(d).
    """

    factors: Floats
    known: Floats  # the sums of the training rows' scores, sorted, by which those rows are recognized

    @classmethod
    def of(cls, variances: Floats, n_columns: float, scores: Floats, counts: Floats) -> "Rescaling":
        """Estimate the factors from the components' `variances` among `n_columns` standardized columns.

        `scores` is (components, rows), and `counts` says how often each row was used.
        """
        rows, columns = max(counts.sum() - 1, 1.0), max(n_columns - len(variances), 1.0)
        noise = (n_columns - variances.sum()) / columns * rows / max(rows - len(variances), 1.0)
        d, g = variances / max(noise, 1e-12), columns / rows
        s = (d + 1 - g + np.sqrt(np.maximum((d + 1 - g) ** 2 - 4 * d, 0))) / 2
        factors = np.where(d > (1 + np.sqrt(g)) ** 2, d / np.maximum(s, 1), np.sqrt(d))
        return cls(np.maximum(factors, 1), np.unique(scores[:, counts > 0].sum(axis=0)))

    def applied(self, scores: Floats) -> Floats:
        sums = scores.sum(axis=0)
        below, above = (self.known.searchsorted(sums + side * _SAME_ROW) for side in (-1, 1))
        return np.where(above > below, scores, scores * self.factors[:, None])

    def to_state(self) -> dict[str, list[float]]:
        return {name: values.tolist() for name, values in self._asdict().items()}

    @classmethod
    def from_state(cls, state: dict[str, Any] | None, n_components: int) -> "Rescaling | None":
        if state is None:
            return None
        factors, known = (np.array(state[name], dtype=float).ravel() for name in cls._fields)
        if len(factors) != n_components or not np.isfinite([*factors, *known]).all():
            raise ValueError("the rescaling of principal components does not match them")
        return cls(factors, np.sort(known))


@dataclass(frozen=True)
class _GramTask:
    """Computes a block's part of Z'Z `vectors` (or of Z'Z), and counts the columns that vary."""

    shares: Floats
    vectors: Floats | None

    def __call__(self, block: Block) -> tuple[Floats, int]:
        n = len(self.shares)
        total, count = np.zeros((n, n) if self.vectors is None else self.vectors.shape), 0
        for _, raw in raw_pieces(block, n):
            piece = Centred.at_means(raw, self.shares)
            factors = piece.factors(self.shares)
            count += int(np.count_nonzero(factors))
            if self.vectors is None:
                total += piece.gram(factors)
            else:
                total += piece.transposed_times(piece.times(self.vectors) * factors[:, None] ** 2)
        return total, count


@dataclass(frozen=True)
class _LoadingTask:
    """Computes a block's loadings on the eigenvectors `vectors`, and its part of the scores."""

    shares: Floats
    vectors: Floats

    def __call__(self, block: Block) -> tuple[Projection, Floats]:
        width = block.stop - block.start
        found = Projection(np.empty(width), np.empty((width, self.vectors.shape[1])))
        scores = np.zeros(self.vectors.shape)
        for positions, raw in raw_pieces(block, len(self.shares)):
            piece = Centred.at_means(raw, self.shares)
            weights = piece.times(self.vectors) * piece.factors(self.shares)[:, None] ** 2
            found.centre[positions - block.start], found.weights[positions - block.start] = (
                piece.centre,
                weights,
            )
            scores += piece.transposed_times(weights)
        return found, scores


@dataclass(frozen=True)
class _ScoringTask:
    """Computes a block's part of the scores of new rows."""

    projection: Projection
    n_rows: int
    impute: bool

    def __call__(self, block: Block) -> Floats:
        centre, weights = self.projection
        scores = np.zeros((self.n_rows, weights.shape[1]))
        for positions, raw in raw_pieces(block, self.n_rows):
            used = np.flatnonzero(weights[positions].any(axis=1))
            raw, positions = (raw, positions) if len(used) == len(positions) else (raw[used], positions[used])
            if not self.impute:
                missing = with_data(raw, np.isnan(raw.data)) if sparse.issparse(raw) else np.isnan(raw)
                scores[missing.sum(axis=0) > 0] = np.nan
            scores += Centred(raw, centre[positions]).transposed_times(weights[positions])
        return scores


def spectrum(source: ColumnSource, shares: Floats, count: int) -> Spectrum:
    """Compute up to `count` leading eigenpairs of Z'Z, with the rows weighted by `shares`."""
    n = source.n_rows
    roots = np.sqrt(shares * n)[:, None]

    def product(vectors: Floats | None) -> tuple[Floats, float]:
        total: Any = 0.0
        n_varying = 0
        for part, varying in source.map_blocks(_GramTask(shares, vectors)):
            total += part
            n_varying += varying
        return roots * total, float(n * n_varying)

    width = count + _SPARE_VECTORS
    if n <= max(_MOST_ROWS_EXACT, _KRYLOV_PASSES * width):
        gram, total = product(None)
        values, vectors = linalg.eigh(gram * roots.T, subset_by_index=(max(n - count, 0), n - 1))
    else:
        # A fixed start: the answer must be the same in every run, whatever the user's seed.
        fresh = np.random.default_rng(0).standard_normal((n, width))
        basis = images = np.empty((n, 0))
        for _ in range(_KRYLOV_PASSES):
            fresh = linalg.qr(np.hstack([basis, fresh]), mode="economic")[0][:, -width:]
            basis = np.hstack([basis, fresh])
            fresh, total = product(roots * fresh)
            images = np.hstack([images, fresh])
        values, turn = linalg.eigh(basis.T @ images)
        values, vectors = values[-count:], basis @ turn[:, -count:]
    real = np.flatnonzero(values > 1e-10 * total)[::-1]
    return Spectrum(values[real], vectors[:, real], total)


def projection_on(source: ColumnSource, shares: Floats, vectors: Floats) -> tuple[Projection, Floats]:
    """Compute the loadings of the components `vectors`, and these rows' scores, of unit variance."""
    parts, scores = [], np.zeros(vectors.shape)
    for part, own in source.map_blocks(_LoadingTask(shares, vectors * np.sqrt(shares)[:, None])):
        parts.append(part)
        scores += own
    # An eigenvector's sign is arbitrary, so the row that lies furthest out is made positive.
    signs = np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(len(scores.T))])
    factors = signs / np.sqrt(shares @ scores**2)
    centre, weights = map(np.concatenate, zip(*parts, strict=True))
    return Projection(centre, weights * factors), scores * factors


def project(source: ColumnSource, projection: Projection, *, impute: bool = False) -> Floats:
    """Compute the scores of the source's rows, as (rows, components).

    With `impute`, a missing value reads as the projection's centre. Otherwise it makes its row NaN.
    """
    scores = np.zeros((source.n_rows, projection.weights.shape[1]))
    for part in source.map_blocks(_ScoringTask(projection, source.n_rows, impute)):
        scores += part
    return scores
