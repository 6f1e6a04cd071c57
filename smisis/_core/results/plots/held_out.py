"""The response against predictions that were made without it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from smisis._core.families.sample import Sample
from smisis._core.results.plots import canvas
from smisis._core.results.plots.canvas import BLUE, GREY, VERBATIM
from smisis._core.results.plots.outcomes import survival_curves
from smisis._support.arrays import Floats, Indices

_GRID = np.linspace(0, 1, 501)
_MOST_BINS, _ROWS_A_BIN = 10, 10


@dataclass(frozen=True)
class HeldOut:
    """An entry for each time that a row was tested. A row's entries share its weight."""

    response: str
    sample: Sample
    fold: Indices
    mean: Floats | None  # of two classes, the second's probability; None if the family gives none
    classes: Indices | None
    risk: Floats | None  # of one linear predictor: the share of the fold's training rows that score lower
    score: Floats | None  # the same order, without the ties
    null_score: Floats | None


class Panel(NamedTuple):
    draw: Callable[[Any], None]
    caption: str


def panels(held: HeldOut) -> list[Panel]:
    n_classes = len(held.sample.levels)
    if held.sample.event is not None:
        pooled = " The strata are pooled." * (held.sample.strata is not None)
        choices = [
            (_risk_groups, f"Kaplan-Meier curves of held-out rows, by thirds of predicted risk.{pooled}")
        ]
    elif not n_classes:
        choices = [(_observed, "Observed against predicted, for held-out rows. On the line they are equal.")]
    else:
        roc = "The ROC curve of held-out rows, averaged over the folds. The diagonal is chance."
        calibration = "Calibration of held-out rows, in bins. On the diagonal the probabilities are right."
        choices = [
            *[(_roc, roc)] * (n_classes == 2),
            *[(_calibration, calibration)] * (n_classes == 2 and held.mean is not None),
            (_confusion, "The confusion table of held-out rows. The diagonal counts the right answers."),
        ]
    return [Panel(partial(draw, held), caption) for draw, caption in choices]


def plot_held_out(held: HeldOut, ax: Any = None) -> Any:
    """`ax` takes the first panel; several take one each."""
    found = panels(held)
    places = canvas.panel_axes(len(found)) if ax is None else [canvas.axes(each) for each in np.ravel(ax)]
    if not 0 < len(places) <= len(found):
        raise ValueError(f"This plot has {len(found)} panel(s), but ax holds {len(places)} axes.")
    for panel, place in zip(found, places, strict=False):
        panel.draw(place)
    return canvas.figure_of(places[0])


def _roc(held: HeldOut, ax: Any) -> None:
    assert held.score is not None and held.null_score is not None
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle=":")
    curves = [(held.score, BLUE, "the model")]
    if any(np.ptp(held.null_score[held.fold == fold]) > 1e-9 for fold in np.unique(held.fold)):
        curves.append((held.null_score, GREY, "no selected term"))
    lines = [
        (ax.plot(np.r_[0, _GRID], np.r_[0, _sensitivity(held, score)], color=colour)[0], name)
        for score, colour, name in curves
    ]
    canvas.legend(ax, lines)
    ax.set(xlabel="False positive rate", ylabel="True positive rate", xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))


def _sensitivity(held: HeldOut, score: Floats) -> Floats:
    """The folds' curves, weighted by their pairs, so that the area is the AUC. Without pairs, pooled."""
    y, weights = held.sample.y, held.sample.weights
    parts = [rows for fold in np.unique(held.fold) if np.ptp(y[rows := held.fold == fold])]
    total, pairs = np.zeros(len(_GRID)), 0.0
    for rows in parts or [np.ones(len(y), bool)]:
        steps = np.unique(-score[rows], return_inverse=True)[1]
        false, true = (np.r_[0, np.bincount(steps, (weights * side)[rows]).cumsum()] for side in (1 - y, y))
        total += false[-1] * np.interp(_GRID * false[-1], false, true)
        pairs += false[-1] * true[-1]
    return total / pairs if pairs else total + np.nan


def _calibration(held: HeldOut, ax: Any) -> None:
    from statsmodels.stats.proportion import proportion_confint

    assert held.mean is not None
    sample = held.sample
    n_bins = int(np.clip(sample.count // _ROWS_A_BIN, 3, _MOST_BINS))
    edges = [sample.quantile(held.mean, at / n_bins) for at in range(1, n_bins)]
    bins = np.unique(np.searchsorted(edges, held.mean), return_inverse=True)[1]
    weight, size = np.bincount(bins, sample.weights), np.bincount(bins, sample.frequency)
    predicted, observed = (
        np.bincount(bins, sample.weights * each) / weight for each in (held.mean, sample.y)
    )
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle=":")
    ax.plot(predicted, observed, "o", color=BLUE, markersize=5)
    ax.vlines(predicted, *proportion_confint(observed * size, size, method="wilson"), BLUE, alpha=0.5)
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), ylabel="Observed share, 95% interval")
    ax.set_xlabel(f"Predicted probability of {canvas.short(sample.levels[1])}", **VERBATIM)


def _confusion(held: HeldOut, ax: Any) -> None:
    assert held.classes is not None
    levels = held.sample.levels
    counts = np.zeros((len(levels), len(levels)))
    np.add.at(counts, (held.sample.y.astype(np.intp), held.classes), held.sample.weights)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    edges = np.arange(len(levels) + 1) - 0.5
    ax.pcolormesh(edges, edges, shares, cmap="Blues", vmin=0, vmax=1.2)
    for (row, column), count in np.ndenumerate(counts):
        colour, size = "white" if shares[row, column] > 0.65 else "black", min(12, 70 / len(levels))
        ax.text(column, row, f"{round(count, 1):,.10g}", ha="center", va="center", color=colour, size=size)
    canvas.name_rows(ax, levels, len(levels))
    canvas.name_columns(ax, levels)
    ax.set(xlabel="Predicted", ylabel="Observed", xlim=edges[[0, -1]], ylim=edges[[-1, 0]])


def _observed(held: HeldOut, ax: Any) -> None:
    assert held.mean is not None
    canvas.dots(ax, held.mean, held.sample.y, BLUE)
    centre = float(np.median(held.sample.y))
    ax.axline((centre, centre), slope=1, color=GREY, linewidth=0.8, linestyle=":")
    ax.set_xlabel("Predicted")
    ax.set_ylabel(f"Observed {canvas.short(held.response)}", **VERBATIM)


def _risk_groups(held: HeldOut, ax: Any) -> None:
    assert held.risk is not None
    survival_curves(
        ax, held.sample, np.digitize(held.risk, [1 / 3, 2 / 3]), ("low risk", "middle", "high risk")
    )
    ax.set_xlabel("Time")
