"""Inclusion probabilities along the genome, or else along the columns."""

from itertools import cycle
from typing import Any

import pandas as pd

from smisis._core.design import Design
from smisis._core.results.plots import canvas
from smisis._core.results.plots.canvas import GREY, MOST_CALLOUTS, PALETTE
from smisis._core.results.plots.manhattan import genome_axis
from smisis._core.results.summaries.genome import Genome

_NAMED = 0.3  # from this probability up, a term in no set is named


def plot_inclusion(inclusion: pd.Series, design: Design, sets: list[list[str]], ax: Any = None) -> Any:
    ax = canvas.axes(ax)
    places = pd.Series(_lay_out(ax, inclusion.index.tolist(), design), inclusion.index, float)
    rest = inclusion.drop([name for names in sets for name in names])
    ax.scatter(
        places[rest.index], rest, s=8, color=GREY, linewidths=0, rasterized=len(rest) > canvas.MOST_DOTS
    )
    labels = []
    for names, colour in zip(sets, cycle(PALETTE)):
        ax.scatter(places[names], inclusion[names], s=22, color=colour, linewidths=0)
        text = canvas.short(names[0]) + f" or {len(names) - 1} more" * (len(names) > 1)
        labels.append((places[names[0]], inclusion[names[0]], text, colour))
    labels += [
        (places[name], rest[name], canvas.short(str(name)), GREY) for name in rest.index[rest >= _NAMED]
    ]
    ax.set(ylim=(-0.03, 1.03), ylabel="Inclusion probability")
    canvas.call_out(ax, labels[:MOST_CALLOUTS])
    return canvas.figure_of(ax)


def _lay_out(ax: Any, names: list[str], design: Design) -> list[float]:
    """Sets the horizontal axis, and gives each term's place on it."""
    if genome := Genome.of(design):
        columns = [genome.column_of(design, name) for name in names]
        elsewhere = genome_axis(ax, genome, with_others=None in columns)
        return [elsewhere if at is None else genome.places[at] for at in columns]
    n_terms = design.n_terms
    ax.set(xlim=(0.5 - 0.01 * n_terms, 0.5 + 1.01 * max(n_terms, 1)), xlabel="Position among the candidates")
    return [design.term_id(name) + 1 for name in names]
