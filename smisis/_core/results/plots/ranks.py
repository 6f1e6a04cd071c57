"""Plots of rankings: on all the rows, and in the parts of Var1 and Var2."""

from typing import Any

import numpy as np
import pandas as pd

from smisis._core.results.record.record import MarginalRanking, Record
from smisis._core.results.summaries.presentation import presentation_of
from smisis._core.results.summaries.splits import Splits
from smisis._support import canvas
from smisis._support.canvas import BLUE, GREY, MOST_CALLOUTS, RED

_BEST_NAMED = 5
_MOST_DOTS = 2000


def plot_screening(marginal: MarginalRanking, record: Record | None, ax: Any = None) -> Any:
    """Draw the terms' marginal gains by rank, and mark the fit's terms, or without a fit the best few."""
    marked, label, cut = marginal.gains.index[:_BEST_NAMED].tolist(), None, None
    if record is not None:
        presentation = presentation_of(record)
        marked, label, cut = presentation.marked_terms, presentation.marked_label, record.facts.settings["d"]
    gains = marginal.gains.to_numpy()
    if not len(gains):
        return canvas.only_say(ax, "There is no term to rank.")
    ax = canvas.axes(ax)
    ranks = marginal.gains.index.get_indexer(pd.Index(marked, dtype=object)) + 1
    unranked = [name for name, rank in zip(marked, ranks, strict=True) if not rank]
    beyond = canvas.rank_axis(ax.xaxis, len(gains), f">{len(gains)}" if unranked else None)

    # On this axis the last of a million dots would lie on top of each other.
    shown = np.unique(np.geomspace(1, len(gains), _MOST_DOTS).round().astype(int))
    ax.plot(shown, gains[shown - 1], ".", color=GREY, markersize=4)
    points = sorted(
        (float(rank), gains[rank - 1], canvas.short(name), BLUE)
        for name, rank in zip(marked, ranks, strict=True)
        if rank
    )
    dots = ax.plot([point[0] for point in points], [point[1] for point in points], "o", color=BLUE)[0]
    ax.update_datalim([(1, 0)])
    ax.autoscale(axis="y")
    entries = [(dots, label)] if points and label else []
    if unranked:
        mark = ax.plot(beyond, 0, ">", color=RED)[0]
        entries.append((mark, "weak alone"))
    if cut and cut < len(gains):
        entries.append((ax.axvline(cut + 0.5, color=GREY, linestyle="--", linewidth=1), f"d = {cut}"))
    if entries:
        canvas.legend(ax, entries)
    far = [(beyond, 0.0, canvas.short(name), RED) for name in unranked[: MOST_CALLOUTS // 2]]
    canvas.call_out(ax, points[: MOST_CALLOUTS - len(far)] + far)
    beside = "\nbeside the kept terms" if marginal.has_kept else " alone"
    ax.set(xlabel=f"Rank among {marginal.n_candidates:,} terms", ylabel=f"Fall in loss from the term{beside}")
    return canvas.figure_of(ax)


def plot_splits(record: Record, ax: Any = None) -> Any:
    """Draw each term's rank in the first part of the rows against its worst rank in the others."""
    if record.splits is None:
        raise ValueError('plot_splits needs a fit that split the rows: pass variant="var1" or "var2".')
    splits = Splits._of(record, record.splits)
    ranks = splits.ranks
    if ranks.empty:
        return canvas.only_say(ax, "No part ranked any term.")
    ax = canvas.axes(ax)
    places = ranks.to_numpy(float, na_value=np.nan)
    last = int(np.nanmax(places))
    for axis in (ax.xaxis, ax.yaxis):
        outside = canvas.rank_axis(axis, last, "out")
        axis.set_inverted(True)  # the best terms then lie next to their names
    places = np.nan_to_num(places, nan=outside)
    x, y = places[:, 0], places[:, 1:].max(axis=1)
    agreed, selected = splits.intersection, set(record.facts.selected)
    passed = np.array([term in agreed[number] for number, term in ranks.index])
    first_pass: dict[str, int] = {}
    for at in np.flatnonzero(passed).tolist():
        first_pass.setdefault(ranks.index[at][1], at)
    chosen = [at for term, at in first_pass.items() if term in selected]
    others = np.unique(np.column_stack([x, y])[~passed], axis=0)

    entries = [
        (ax.plot(x[passed], y[passed], "o", color=GREY, fillstyle="none")[0], "in every set"),
        (ax.plot(x[chosen], y[chosen], "o", color=BLUE)[0], "selected"),
        (ax.plot(*others.T, ".", color=GREY, markersize=3)[0], "removed"),
    ]
    canvas.legend(ax, entries)
    points = []
    for at in chosen[:MOST_CALLOUTS]:
        number, term = ranks.index[at]
        points.append((x[at], y[at], canvas.short(term) + (f" (round {number})" if number > 1 else ""), BLUE))
    canvas.call_out(ax, points)
    second = "Rank in part 2" if places.shape[1] == 2 else "Worst rank in the other parts"
    ax.set(xlabel="Rank in part 1", ylabel=second)
    return canvas.figure_of(ax)
