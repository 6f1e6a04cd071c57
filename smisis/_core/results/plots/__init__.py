"""Each plot draws on the axes given, or on a new pyplot figure, and returns the figure."""

from smisis._core.results.plots.forest import plot_coefficients, plot_intervals, plot_stability
from smisis._core.results.plots.inclusion import plot_inclusion
from smisis._core.results.plots.manhattan import plot_manhattan
from smisis._core.results.plots.qq import plot_qq
from smisis._core.results.plots.ranks import plot_screening, plot_splits
from smisis._core.results.plots.response import plot_held_out
from smisis._core.results.plots.search import plot_history, plot_path

__all__ = [
    "plot_coefficients",
    "plot_held_out",
    "plot_history",
    "plot_inclusion",
    "plot_intervals",
    "plot_manhattan",
    "plot_path",
    "plot_qq",
    "plot_screening",
    "plot_splits",
    "plot_stability",
]
