"""A ridge on any number of columns, as one on their principal components, which are no more than the rows."""

from dataclasses import dataclass

import numpy as np

from smisis._support.arrays import Floats, Indices


@dataclass(frozen=True)
class Basis:
    """Of the columns, each times the root of its share of the prior variance.

    A plain ridge on the components is a ridge on the columns, weighted by the reciprocals of those shares.
    """

    columns: Floats  # (columns, rows)
    used: Indices
    scales: Floats  # of those used
    components: Floats  # (components, rows), orthogonal under the rows' shares
    variances: Floats  # of the components
    axes: Floats  # (components, used); or, if `is_dual`, the weights of the rows that make up each axis
    is_dual: bool

    @classmethod
    def of(cls, columns: Floats, shares: Floats, prior: Floats) -> "Basis":
        used, roots = np.flatnonzero(prior), np.sqrt(shares)
        scales = np.sqrt(prior[used] / prior[used].sum())
        scaled = columns[used]
        scaled *= scales[:, None]
        scaled *= roots
        is_dual = len(used) > len(shares)
        variances, vectors = np.linalg.eigh(scaled.T @ scaled if is_dual else scaled @ scaled.T)
        real = variances > 1e-12
        variances, vectors = variances[real], vectors.T[real]
        if not is_dual:
            return cls(columns, used, scales, (vectors * scales) @ columns[used], variances, vectors, False)
        sizes = np.sqrt(variances)[:, None]
        return cls(columns, used, scales, vectors * sizes / roots, variances, vectors * roots / sizes, True)

    def to_columns(self, coef: Floats) -> Floats:
        """From (fits, components) to (fits, columns)."""
        turned, found = coef @ self.axes, np.zeros((len(coef), len(self.columns)))
        if self.is_dual:
            found[:, self.used] = (turned @ self.columns.T)[:, self.used] * self.scales**2
        else:
            found[:, self.used] = turned * self.scales
        return found
