"""The covariance K of each kind of random effect, up to its variance. Vectors are (vectors, rows)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from smisis._core.matrix.kinship import Relationships
from smisis._support.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Covariance(ABC):
    """This is one random effect's covariance among some rows."""

    name: str

    @abstractmethod
    def times(self, vectors: Floats) -> Floats:
        """Compute `vectors` K."""

    @abstractmethod
    def on(self, rows: Indices) -> "Covariance":
        """Take these rows, which may repeat."""

    @property
    @abstractmethod
    def diagonal(self) -> Floats: ...

    def sample_variance(self) -> float:
        """Compute the variance that such effects are expected to have among the rows, tr(K) / n - mean(K)."""
        n = len(self.diagonal)
        return float(self.diagonal.mean() - self.times(np.ones((1, n))).sum() / n**2)

    def dense(self) -> Floats:
        return self.times(np.eye(len(self.diagonal)))


@dataclass(frozen=True, eq=False)
class Intercepts(Covariance):
    """A random intercept for each label has K = Z Z', where Z marks each row's label."""

    codes: Indices

    @cached_property
    def indicators(self) -> Any:
        """Z, with a column for each label that occurs on these rows."""
        n, own = len(self.codes), np.unique(self.codes, return_inverse=True)[1]
        return sparse.csr_array((np.ones(n), own, np.arange(n + 1)))

    def times(self, vectors: Floats) -> Floats:
        return np.asarray(self.indicators.T @ vectors.T).T.take(self.indicators.indices, axis=1)

    def on(self, rows: Indices) -> Covariance:
        return replace(self, codes=self.codes[rows])

    @property
    def diagonal(self) -> Floats:
        return np.ones(len(self.codes))

    def dense(self) -> Floats:
        return (self.codes[:, None] == self.codes).astype(float)

    def sample_variance(self) -> float:
        """The labels are a sample of their population, whose variance is wanted."""
        return 1.0


@dataclass(frozen=True, eq=False)
class DenseKinship(Covariance):
    """K is held in full. `decompositions` keeps the latest one, for all the fits that share this object."""

    matrix: Floats
    decompositions: dict[bytes, Any] = field(default_factory=dict)  # by the rows' weights

    def times(self, vectors: Floats) -> Floats:
        return vectors @ self.matrix

    def on(self, rows: Indices) -> Covariance:
        return DenseKinship(self.name, self.matrix[np.ix_(rows, rows)])

    @property
    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def dense(self) -> Floats:
        return self.matrix


@dataclass(frozen=True, eq=False)
class SparseKinship(Covariance):
    """K is sparse, as that of a pedigree or of close relatives alone."""

    matrix: Any

    def times(self, vectors: Floats) -> Floats:
        return np.asarray(self.matrix @ vectors.T).T

    def on(self, rows: Indices) -> Covariance:
        return replace(self, matrix=self.matrix[rows][:, rows])

    @property
    def diagonal(self) -> Floats:
        return np.asarray(self.matrix.diagonal())


@dataclass(frozen=True, eq=False)
class ImplicitKinship(Covariance):
    """K is too large to hold, so each product is a pass over the wide columns."""

    relationships: Relationships
    rows: Indices  # among those of the source

    def times(self, vectors: Floats) -> Floats:
        n = self.relationships.source.n_rows
        spread = np.array([np.bincount(self.rows, each, n) for each in vectors], float)
        return self.relationships.times(spread).take(self.rows, axis=1)

    def on(self, rows: Indices) -> Covariance:
        return replace(self, rows=self.rows[rows])

    @property
    def diagonal(self) -> Floats:
        """Its mean, which is 1, stands in for each entry."""
        return np.ones(len(self.rows))
