"""The few terms in play, standardized on the rows in play. The wide matrix itself is never standardized."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from smisis import _constants as constants
from smisis._core.design.groups import independent_rows
from smisis._core.families.sample import Sample
from smisis._core.solvers.cholesky import solve_in_place
from smisis._support.arrays import Floats, Indices
from smisis._support.compiled import kernel

if TYPE_CHECKING:
    from smisis._core.design import Design

# A column is redundant when others explain all but this share of its variance.
_REDUNDANT = 1e-11


class Standardized(NamedTuple):
    """values = transform @ (raw - centre), orthonormal under the weights; a redundant direction is zeros."""

    values: Floats
    centre: Floats
    transform: Floats
    df: int


@kernel
def standardize_in_place(columns: Floats, shares: Floats, centred: bool) -> tuple[Floats, Floats]:
    """Each row's centre and reciprocal scale, which is 0 for a constant. `shares` sum to 1."""
    count, n = columns.shape
    centres, factors = np.zeros(count), np.zeros(count)
    for j in range(count):
        # Measuring from one of its own values keeps a column such as 1e9 + noise exact.
        first, mean = (columns[j, 0] if centred else 0.0), 0.0
        for i in range(n):
            columns[j, i] -= first
        if centred:
            for i in range(n):
                mean += shares[i] * columns[j, i]
        variance = 0.0
        for i in range(n):
            variance += shares[i] * (columns[j, i] - mean) * (columns[j, i] - mean)
        factor = 1 / np.sqrt(variance) if variance > 0 else 0.0
        for i in range(n):
            columns[j, i] = (columns[j, i] - mean) * factor
        centres[j], factors[j] = first + mean, factor
    return centres, factors


def orthonormalized(raw: Floats, shares: Floats, centred: bool) -> Standardized:
    values = np.array(raw, dtype=float, order="C")
    centre, factors = standardize_in_place(values, shares, centred)
    if len(values) < 2:
        return Standardized(values, centre, factors.reshape(len(values), len(values)), int(factors.any()))
    variances, directions = np.linalg.eigh((values * shares) @ values.T)
    real = variances > _REDUNDANT
    whiten = (directions * np.where(real, 1 / np.sqrt(np.maximum(variances, _REDUNDANT)), 0)).T
    return Standardized(whiten @ values, centre, whiten * factors, int(real.sum()))


class Terms:
    """A design's terms on some of its rows, by number. `rows` is None for all of them."""

    _sample: Sample | None = None  # an earlier release's pickles lack it

    def __init__(self, design: "Design", rows: Indices | None, sample: Sample, has_intercept: bool) -> None:
        self.design, self.rows, self._sample = design, rows, sample
        self.shares = sample.weights / sample.weights.sum()
        self.centred = design.intercept or not has_intercept
        self.n_intercepts = int(design.intercept and has_intercept)
        self._loaded: dict[int, Standardized] = {}
        self._spans: dict[tuple[int, ...], dict[int, slice]] = {}
        self._df: dict[tuple[int, ...], int] = {}

    def on_rows(self, columns: Floats) -> Floats:
        """Columns of the design as a fit to these rows sees them."""
        own = columns if self.rows is None else np.take(columns, self.rows, axis=-1)
        return own if self._sample is None else self._sample.within_strata(own)

    def _raw_kept(self) -> Floats:
        return np.concatenate(
            [np.empty((0, self.design.source.n_rows)), *(term.values for term in self.design.kept)]
        )

    @cached_property
    def kept(self) -> Standardized:
        return orthonormalized(self.on_rows(self._raw_kept()), self.shares, self.centred)

    @cached_property
    def fixed(self) -> Floats:
        """The intercept and the kept terms, which lead every model."""
        return np.concatenate([np.ones((self.n_intercepts, len(self.shares))), self.kept.values])

    def load(self, terms: Iterable[int]) -> None:
        """Fetch in one go, as the source may be far away."""
        source = self.design.source
        wanted = [term for term in terms if term not in self._loaded]
        plain = [term for term in wanted if term < source.n_columns]
        if plain:
            values = self.on_rows(source.take(np.array(plain, dtype=np.intp)))
            centres, factors = standardize_in_place(values, self.shares, self.centred)
            parts = (
                values[:, None],
                centres[:, None],
                factors[:, None, None],
                np.sign(factors).astype(int).tolist(),
            )
            self._loaded.update(zip(plain, map(Standardized, *parts), strict=True))
        for term in wanted:
            if term >= source.n_columns:
                raw = self.on_rows(self.design.term(term).values)
                self._loaded[term] = orthonormalized(raw, self.shares, self.centred)

    def __getitem__(self, term: int) -> Standardized:
        if term not in self._loaded:
            self.load([term])
        return self._loaded[term]

    def matrix(self, terms: Sequence[int]) -> Floats:
        return np.concatenate([self.fixed, *(self[term].values for term in terms)])

    def matrix_on(self, terms: Sequence[int], rows: Indices | None) -> Floats:
        """`matrix(terms)` for other rows of the design, standardized as it is for these."""
        design = self.design
        raw = [self._raw_kept(), *design.values(terms)]
        blocks = zip([self.kept, *(self[term] for term in terms)], raw, strict=True)
        standardized = [block.transform @ (values - block.centre[:, None]) for block, values in blocks]
        matrix = np.concatenate([np.ones((self.n_intercepts, design.source.n_rows)), *standardized])
        return matrix if rows is None else matrix.take(rows, axis=1)

    def widths(self, terms: Sequence[int]) -> list[int]:
        return [len(self[term].values) for term in terms]

    def spans(self, terms: tuple[int, ...]) -> dict[int, slice]:
        """Where each term's columns lie in `matrix(terms)`."""
        if terms not in self._spans:
            spans, first = {}, len(self.fixed)
            for term in terms:
                spans[term] = slice(first, first := first + len(self[term].values))
            self._spans[terms] = spans
        return self._spans[terms]

    def df(self, terms: tuple[int, ...]) -> int:
        """With the intercept and the kept terms."""
        if terms not in self._df:
            own = self.n_intercepts + self.kept.df + sum(self[term].df for term in terms)
            self._df[terms] = own if self.design.first_columns(terms) is None else len(self.real(terms))
        return self._df[terms]

    def real(self, terms: Sequence[int]) -> Indices:
        """The columns of `matrix(terms)`, less any that are zeros or, in groups that overlap, redundant."""
        matrix = self.matrix(terms)
        if self.design.first_columns(terms) is None:
            return np.flatnonzero(matrix.any(axis=1))
        return independent_rows(matrix * np.sqrt(self.shares), len(matrix))

    @cached_property
    def room(self) -> float:
        """The most columns to hold at once where terms are groups, for which `d` is no bound."""
        groups, counts = self.design.groups, self.design.rows.freq_weights
        assert groups is not None
        counts = np.ones(self.design.source.n_rows) if counts is None else counts
        own = (counts if self.rows is None else counts[np.unique(self.rows)]).sum()
        spare = own - self.df(())
        rows = min(groups.informative_rows * own / counts.sum(), spare)
        return float(self.df(()) + max(constants.MOST_COLUMNS_PER_ROW * rows, min(groups.widest, spare - 2)))

    def not_redundant(self, held: Sequence[int], newcomers: Sequence[int]) -> list[int]:
        """The newcomers that add a direction to what is held and to the newcomers before them.

        Where terms are groups, only as many as there is `room` for.
        """
        self.load(newcomers)
        if self.design.groups:
            newcomers = self._fitting(held, newcomers)
        everything = (*held, *newcomers)
        matrix = self.matrix(everything)
        gram = (matrix * self.shares) @ matrix.T
        solve_in_place(gram, np.zeros(len(gram)), len(gram))
        # The factor's diagonal is the reciprocal root of what the earlier columns leave of each column.
        left = [1 / root**2 if root else 0.0 for root in gram.diagonal().tolist()]
        spans = self.spans(everything)
        return [term for term in newcomers if max(left[spans[term]]) > _REDUNDANT]

    def _fitting(self, held: Sequence[int], newcomers: Sequence[int]) -> list[int]:
        fitting, free = [], self.room - self.df(tuple(held))
        for term in newcomers:
            if self[term].df <= free:
                fitting.append(term)
                free -= self[term].df
        return fitting

    def merged(self, terms: Sequence[int], coef: Floats) -> Floats:
        """With one row for a column that groups share, which has the sum of theirs. `coef` is (..., raw
        columns, any), and begins with the intercept and the kept terms."""
        if (firsts := self.design.first_columns(terms)) is None:
            return coef
        places = np.r_[: len(self.fixed), len(self.fixed) + np.unique(firsts, return_inverse=True)[1]]
        total = np.zeros((*coef.shape[:-2], places.max() + 1, coef.shape[-1]))
        np.add.at(np.moveaxis(total, -2, 0), places, np.moveaxis(coef, -2, 0))
        return total

    def to_data_scale(self, terms: Sequence[int]) -> Floats:
        """The matrix that takes coefficients of `matrix(terms)` to those of the raw columns."""
        blocks = [self.kept, *(self[term] for term in terms)]
        change = np.eye(self.n_intercepts + sum(len(block.values) for block in blocks))
        first = self.n_intercepts
        for block in blocks:
            span = slice(first, first + len(block.values))
            change[span, span] = block.transform.T
            change[: self.n_intercepts, span] = -block.transform @ block.centre
            first = span.stop
        return self.merged(terms, change)
