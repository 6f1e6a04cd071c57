"""The positions of variants along the genome, and the test of each variant alone."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from smisis._core.design import Design
from smisis._core.search import Data, Problem
from smisis._core.search.diagnostics.inflation import ColumnTests
from smisis._support.arrays import Floats, Indices

_GAP = 0.008  # between chromosomes, as a share of their total length


@dataclass(frozen=True)
class Genome:
    """The chromosomes laid end to end on one axis. A single chromosome keeps its own positions."""

    chromosomes: list[str]
    spans: Floats  # (chromosomes, 2)
    codes: Indices  # by plain column, its chromosome; -1 if its place is not known
    places: Floats  # by plain column; NaN if not known

    @classmethod
    def of(cls, design: Design) -> "Genome | None":
        if (loci := design.plain_loci) is None or not (known := loci[1] > 0).any():
            return None
        found, names = pd.factorize(loci[0][known])
        chromosomes = sorted(map(str, names), key=_natural_order)
        codes = np.full(len(known), -1)
        codes[known] = pd.Index(chromosomes).get_indexer(pd.Index(names).astype(str))[found]
        ends = pd.Series(loci[1][known]).groupby(codes[known]).agg(["min", "max"]).to_numpy(float)
        lengths = ends[:, 1] - ends[:, 0]
        steps = lengths + max(_GAP * lengths.sum(), 1)
        starts = ends[0, 0] + steps.cumsum() - steps
        places = np.where(known, loci[1] + (starts - ends[:, 0])[codes], np.nan)
        return cls(chromosomes, np.column_stack([starts, starts + lengths]), codes, places)

    def column_of(self, design: Design, name: str, heights: Floats | None = None) -> int | None:
        """The column that places a term, if any does: for a group, its highest member or else its first."""
        known = [at for at in design.plain_positions(name) if self.codes[at] >= 0]
        if not known:
            return None
        return known[0 if heights is None else int(np.nan_to_num(heights[known]).argmax())]


def _natural_order(chromosome: str) -> tuple[float, str]:
    name = re.sub("^CHR", "", chromosome.upper())
    return (int(name) if name.isdecimal() else {"X": 1e6, "Y": 2e6}.get(name, np.inf), name)


@dataclass(frozen=True)
class Scan:
    """A genome-wide association scan: the score test of each variant, beside the kept terms."""

    genome: Genome
    heights: Floats  # by plain column, -log10 of its p-value; NaN if it is constant
    selected: dict[str, int]  # the columns of the selected variants

    @classmethod
    def of(cls, data: Data, selected: list[str]) -> "Scan | None":
        """Run the tests, in one pass over the columns and with no fits. None if no position is known."""
        design = data.design
        if (genome := Genome.of(design)) is None:
            return None
        heights = marginal_tests(data).heights
        columns = {
            name: at for name in selected if (at := genome.column_of(design, name, heights)) is not None
        }
        return cls(genome, heights, columns)


def marginal_tests(data: Data) -> ColumnTests:
    """Set up the test of each plain column beside the kept terms alone."""
    return ColumnTests(Problem(data).adapted(()).without_ridge(()).likelihood, ())
