"""Plots with a row for each term: estimates with intervals, and selection frequencies."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.results.record.record import Record
from smisis._core.results.summaries.presentation import presentation_of
from smisis._support import canvas
from smisis._support.canvas import BLUE, GREY, MOST_ROWS, PALETTE

_UNSTABLE_SHOWN = 10


def plot_coefficients(record: Record, ax: Any = None) -> Any:
    """Draw a forest plot of the fit's coefficients, with naive intervals if it has any."""
    shown = presentation_of(record).plotted_coefficients(MOST_ROWS)
    names, classes, outputs = record.recipe.column_names, record.facts.classes, record.estimates.outputs
    estimates = pd.DataFrame(shown.values, [names[at] for at in shown.columns], outputs or None)
    against = f" against class {canvas.short(classes[0])}" if 0 < len(outputs) < len(classes) else ""
    return _forest(ax, estimates, shown.intervals, f"{shown.name}{against}{shown.qualifier}")


def plot_intervals(estimates: pd.Series, intervals: pd.DataFrame, ax: Any = None) -> Any:
    """Draw a forest plot of estimates whose intervals allow for the selection."""
    ends = intervals.loc[estimates.index].to_numpy(float).reshape(-1, 1, 2)
    return _forest(
        ax, estimates.to_frame(), ends, "Coefficient, with a 95% interval\nthat allows for the selection"
    )


def _forest(ax: Any, estimates: pd.DataFrame, ends: Any, label: str) -> Any:
    """Draw estimates, (rows, outputs), with their intervals, (rows, outputs, 2).

    If there are too many rows, those whose estimates are largest beside their intervals are shown.
    """
    if estimates.empty:
        return canvas.only_say(ax, "No term was selected.")
    total, n_outputs = estimates.shape
    values = estimates.to_numpy(float)
    with np.errstate(all="ignore"):
        precision = np.nan_to_num(np.abs(values) / (ends[..., 1] - ends[..., 0])).max(axis=1)
    height = max(n_outputs / 2, 1)
    shown = np.sort(np.argsort(-precision, kind="stable")[: max(int(MOST_ROWS / height), 1)])
    values, ends, rows = values[shown], ends[shown], np.arange(len(shown))
    ax = canvas.axes(ax, int(len(shown) * height))

    every = np.concatenate([[0], values.ravel(), ends.ravel()])
    low, high = every[np.isfinite(every)].min(), every[np.isfinite(every)].max()
    margin = (0.12 if np.isinf(ends).any() else 0.04) * (high - low or 1)
    low, high = low - margin, high + margin
    ax.axvline(0, color=GREY, linewidth=0.8)
    entries = []
    for output, colour, marker in zip(range(n_outputs), cycle(PALETTE), cycle("osD^v")):
        y = rows + 0.7 * (output - (n_outputs - 1) / 2) / n_outputs
        ax.hlines(y, *np.clip(ends[:, output], low, high).T, color=colour, linewidth=1.4)
        dots = ax.plot(values[:, output], y, marker, color=colour, markersize=5 if n_outputs == 1 else 4)[0]
        entries.append((dots, estimates.columns[output]))
        for side, (edge, arrow) in enumerate(((low, "<"), (high, ">"))):
            if len(unbounded := y[np.isinf(ends[:, output, side])]):
                ax.plot(np.full(len(unbounded), edge), unbounded, arrow, color=colour, markersize=5)
    if n_outputs > 1:
        canvas.legend(ax, entries)
        for row in rows[1::2]:
            ax.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.1, linewidth=0)
    canvas.name_rows(ax, estimates.index[shown].tolist(), total)
    ax.set_xlim(low - margin / 4, high + margin / 4)
    ax.set_xlabel(label, **canvas.VERBATIM)
    return canvas.figure_of(ax)


def plot_stability(frequencies: pd.Series, threshold: float, ax: Any = None) -> Any:
    """Draw the selection frequencies of the stable terms and of the next few."""
    if frequencies.empty:
        return canvas.only_say(ax, "No half selected any term.")
    count = min(int((frequencies >= threshold).sum()) + _UNSTABLE_SHOWN, MOST_ROWS)
    best = frequencies.sort_values(ascending=False, kind="stable").head(count)
    ax = canvas.axes(ax, len(best))
    ax.barh(range(len(best)), best, height=0.65, color=np.where(best >= threshold, BLUE, GREY))
    line = ax.axvline(threshold, color=GREY, linestyle="--", linewidth=1)
    canvas.legend(ax, [(line, f"threshold, {threshold:g}")])
    canvas.name_rows(ax, best.index.tolist(), len(frequencies))
    ax.set(xlim=(0, 1), xlabel="Share of halves that selected the term")
    return canvas.figure_of(ax)
