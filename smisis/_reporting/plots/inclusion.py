"""Inclusion probabilities along the columns."""

from itertools import cycle
from typing import Any

import pandas as pd

from smisis._reporting.plots.canvas import GREY, MOST_CALLOUTS, PALETTE, axes, call_out, figure_of, short


def plot_inclusion(
    inclusion: pd.Series, places: pd.Series, n_terms: int, sets: list[list[str]], ax: Any = None
) -> Any:
    ax = axes(ax)
    rest = inclusion.drop([name for names in sets for name in names])
    ax.scatter(places[rest.index] + 1, rest, s=8, color=GREY, linewidths=0)
    labels = []
    for names, colour in zip(sets, cycle(PALETTE)):
        ax.scatter(places[names] + 1, inclusion[names], s=22, color=colour, linewidths=0)
        text = short(names[0]) + f" or {len(names) - 1} more" * (len(names) > 1)
        labels.append((places[names[0]] + 1, inclusion[names[0]], text, colour))
    ax.set(xlim=(0.5 - 0.01 * n_terms, 0.5 + 1.01 * max(n_terms, 1)), xlabel="position among the candidates")
    ax.set(ylim=(-0.03, 1.03), ylabel="inclusion probability")
    call_out(ax, labels[:MOST_CALLOUTS])
    return figure_of(ax)
