"""A column's ranks, and the step function that gives new values theirs."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from smisis._support.arrays import Floats

_MOST_STEPS = 1000  # with more rows, neighbours share a rank, so that a stored fit stays small


def weighted_ranks(values: Floats, counts: Floats) -> Floats:
    """The mean rank, from 1, that each value would have if it were repeated by its count."""
    places = np.unique(values, return_inverse=True)[1]
    totals = np.bincount(places, counts)
    return (np.cumsum(totals) - (totals - 1) / 2)[places]


def ranks_of(lines: Floats, frequency: Floats | None) -> Floats:
    """Along each line, from 1, as if each place were repeated by its `frequency`.

    Ties share their mean rank, and a missing value stays one.
    """
    if frequency is None:
        ranks, count = pd.DataFrame(lines.T).rank().to_numpy().T, lines.shape[1]
    else:
        weighted = np.reshape([weighted_ranks(line, frequency) for line in lines], lines.shape)
        ranks, count = np.where(np.isnan(lines), np.nan, weighted), frequency.sum()
    width = -(-count // _MOST_STEPS)
    return ranks if width <= 1 else (ranks - 1) // width * width + (width + 1) / 2


class Steps(NamedTuple):
    cuts: Floats  # round numbers between the values, which are not themselves kept
    ranks: Floats  # one more than the cuts

    @classmethod
    def of(cls, values: Floats, frequency: Floats | None) -> "Steps":
        order = np.argsort(values)
        ordered, ranks = values[order], ranks_of(values[None], frequency)[0, order]
        before = np.flatnonzero(ranks[1:] > ranks[:-1])
        low, high = ordered[before], ordered[before + 1]
        with np.errstate(all="ignore"):
            scale = 10.0 ** np.ceil(-np.log10((high - low) / 2))
            cuts = np.round((low + high) / 2 * scale) / scale
        return cls(np.where((low < cuts) & (cuts < high), cuts, high), ranks[np.append(0, before + 1)])

    def read(self, values: Floats) -> Floats:
        return np.where(np.isnan(values), np.nan, self.ranks[self.cuts.searchsorted(values, side="right")])
