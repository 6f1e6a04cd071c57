"""Inclusion probabilities along the genome, or else along the columns."""

from itertools import cycle
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from smisis._core.results.plots.manhattan import genome_axis
from smisis._core.results.summaries.genome import Genome
from smisis._core.search import Candidates
from smisis._support import canvas
from smisis._support.arrays import Floats
from smisis._support.canvas import GREY, MOST_CALLOUTS, PALETTE

_NAMED = 0.3  # from this probability up, a term in no set is named


class TermPositions(NamedTuple):
    """Where some terms lie along the genome or, if there are no `chromosomes`, among the candidates."""

    places: Floats  # by term; NaN if its place on the genome is not known
    n_terms: int  # among the candidates, places run from 1 to this
    chromosomes: list[str]
    spans: Floats  # (chromosomes, 2): where each begins and ends

    @classmethod
    def of(cls, candidates: Candidates, names: list[str], term_ids: list[int]) -> Self:
        genome = Genome.of(candidates.design)
        if genome is None:
            return cls(np.array(term_ids, dtype=float) + 1, candidates.n_terms, [], np.empty((0, 2)))
        columns = [genome.column_of(candidates.design, name) for name in names]
        places = np.array([np.nan if at is None else genome.places[at] for at in columns])
        return cls(places, candidates.n_terms, genome.chromosomes, genome.spans)


def plot_inclusion(
    inclusion: pd.Series, positions: TermPositions, sets: list[list[str]], ax: Any = None
) -> Any:
    """Draw each term's inclusion probability at its position, with a colour for each credible set."""
    ax = canvas.axes(ax)
    places = pd.Series(_lay_out(ax, positions), inclusion.index, float)
    rest = inclusion.drop([name for names in sets for name in names])
    ax.scatter(
        places[rest.index], rest, s=8, color=GREY, linewidths=0, rasterized=len(rest) > canvas.MOST_DOTS
    )
    labels = []
    for names, colour in zip(sets, cycle(PALETTE)):
        ax.scatter(places[names], inclusion[names], s=22, color=colour, linewidths=0)
        text = canvas.short(names[0])
        if len(names) > 1:
            text += f" or {len(names) - 1} more"
        labels.append((places[names[0]], inclusion[names[0]], text, colour))
    labels += [
        (places[name], rest[name], canvas.short(str(name)), GREY) for name in rest.index[rest >= _NAMED]
    ]
    ax.set(ylim=(-0.03, 1.03), ylabel="Inclusion probability")
    canvas.call_out(ax, labels[:MOST_CALLOUTS])
    return canvas.figure_of(ax)


def _lay_out(ax: Any, positions: TermPositions) -> Floats:
    """Set the horizontal axis, and give each term's place on it."""
    places, n_terms = positions.places, positions.n_terms
    if positions.chromosomes:
        genome = Genome(positions.chromosomes, positions.spans, np.empty(0, np.intp), np.empty(0))
        is_unknown = np.isnan(places)
        return np.where(is_unknown, genome_axis(ax, genome, with_others=bool(is_unknown.any())), places)
    ax.set(xlim=(0.5 - 0.01 * n_terms, 0.5 + 1.01 * max(n_terms, 1)), xlabel="Position among the candidates")
    return places
