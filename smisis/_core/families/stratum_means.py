"""The centring of columns within strata."""

from typing import NamedTuple

import numpy as np

from smisis._support.arrays import Floats, Indices
from smisis._support.compiled import kernel


class StratumMeans(NamedTuple):
    """The weighted means of strata whose codes run from 0 without gaps."""

    codes: Indices
    firsts: Indices  # a row of each stratum
    shares: Floats  # of each row in its stratum's weight

    @classmethod
    def of(cls, codes: Indices, weights: Floats) -> "StratumMeans":
        firsts = np.empty(codes.max() + 1, np.intp)
        firsts[codes] = np.arange(len(codes))
        return cls(codes, firsts, weights / np.maximum(np.bincount(codes, weights), 1e-300)[codes])

    def subtracted_from(self, columns: Floats) -> Floats:
        """Return a copy of `columns`, which are (..., rows), less their means."""
        centred = np.array(columns, dtype=float, order="C")
        _subtract_means(centred.reshape(-1, len(self.codes)), *self)
        return centred


@kernel
def _subtract_means(lines: Floats, codes: Indices, firsts: Indices, shares: Floats) -> None:
    origins, means = np.empty(len(firsts)), np.empty(len(firsts))
    for column in range(len(lines)):
        line = lines[column]
        # Measuring from one of its own values leaves exact zeros in a stratum where the column is constant.
        for stratum in range(len(firsts)):
            origins[stratum], means[stratum] = line[np.uintp(firsts[stratum])], 0.0
        for i in range(len(line)):
            line[i] -= origins[np.uintp(codes[i])]
            means[np.uintp(codes[i])] += shares[i] * line[i]
        for i in range(len(line)):
            line[i] -= means[np.uintp(codes[i])]
