"""The plots that the kinds of response are made of. Each draws arrays on the matplotlib axes `ax`."""

from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from smisis._core.families.measures import weighted_quantile
from smisis._support import canvas
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.canvas import BLUE, GREY, PALETTE, RED, VERBATIM

_LOW_TO_HIGH = (BLUE, GREY, RED)
_DIAGONAL: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": ":"}
_FALSE_POSITIVE_RATES = np.linspace(0, 1, 501)
_MOST_BINS, _ROWS_A_BIN = 10, 10


def label_axes(ax: Any, x: str, y: str) -> None:
    ax.set_xlabel(x, **VERBATIM)
    ax.set_ylabel(y, **VERBATIM)


def strips(ax: Any, groups: Indices, names: Sequence[Any], values: Floats, weights: Floats) -> None:
    """Draw the values of each group as a jittered strip, with a bar at their median."""
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(values))
    canvas.dots(ax, groups + jitter, values, BLUE)
    for group in np.unique(groups):
        rows = groups == group
        median = weighted_quantile(values[rows], weights[rows], 0.5)
        ax.hlines(median, group - 0.35, group + 0.35, RED, linewidth=2)
    canvas.name_columns(ax, names)


def class_shares(ax: Any, counts: Floats, classes: Sequence[Any], groups: Sequence[str]) -> None:
    """Draw a stacked bar for each group, from `counts` of (classes, groups)."""
    shares = counts / np.maximum(counts.sum(axis=0), 1e-300)
    bottoms = shares[::-1].cumsum(axis=0)[::-1] - shares  # the last class, the event, stands on the axis
    bars = [
        ax.bar(range(len(groups)), share, 0.7, bottom, color=colour)
        for share, bottom, colour in zip(shares, bottoms, cycle(PALETTE))
    ]
    canvas.legend(ax, list(zip(bars, classes, strict=True)))
    canvas.name_columns(ax, groups)


def kaplan_meier(
    ax: Any,
    groups: Indices,
    names: Sequence[str],
    time: Floats,
    event: Floats,
    weights: Floats,
    entry: Floats | None,
) -> None:
    """Draw each group's survival curve by Kaplan and Meier's (1958) estimate, allowing for late entry."""

    def curve(rows: Array) -> tuple[Floats, Floats]:
        fitted = _life_table(rows, time, event, weights, entry)
        return fitted.surv_times, np.r_[1, fitted.surv_prob]

    _step_curves(ax, groups, names, time, entry, curve)
    ax.set(ylim=(-0.02, 1.02), ylabel="Share without the event")


def nelson_aalen(
    ax: Any,
    groups: Indices,
    names: Sequence[str],
    time: Floats,
    event: Floats,
    weights: Floats,
    entry: Floats | None,
) -> None:
    """Draw each group's cumulative hazard, the sum over time of the events over the number at risk."""

    def curve(rows: Array) -> tuple[Floats, Floats]:
        fitted = _life_table(rows, time, event, weights, entry)
        return fitted.surv_times, np.r_[0, np.cumsum(fitted.n_events / fitted.n_risk)]

    _step_curves(ax, groups, names, time, entry, curve)
    ax.set(ylabel="Cumulative hazard of the cause")


def aalen_johansen(
    ax: Any, groups: Indices, names: Sequence[str], time: Floats, status: Floats, weights: Floats
) -> None:
    """Draw each group's cumulative incidence of status 1 (Aalen and Johansen 1978). Status 0 is censored."""

    def curve(rows: Array) -> tuple[Floats, Floats]:
        fitted, is_own = _life_table(rows, time, np.minimum(status, 1), weights, None), rows & (status == 1)
        own = np.bincount(
            np.searchsorted(fitted.surv_times, time[is_own]), weights[is_own], len(fitted.n_risk)
        )
        return fitted.surv_times, np.r_[0, np.cumsum(np.r_[1, fitted.surv_prob][:-1] * own / fitted.n_risk)]

    _step_curves(ax, groups, names, time, None, curve)
    ax.set(ylabel="Cumulative incidence")


def _life_table(rows: Array, time: Floats, event: Floats, weights: Floats, entry: Floats | None) -> Any:
    from statsmodels.duration.survfunc import SurvfuncRight

    entered = None if entry is None else entry[rows]
    with np.errstate(all="ignore"):  # of its standard errors, once a curve reaches 0
        return SurvfuncRight(time[rows], event[rows], entry=entered, freq_weights=weights[rows])


def _step_curves(
    ax: Any,
    groups: Indices,
    names: Sequence[str],
    time: Floats,
    entry: Floats | None,
    curve: Callable[[Array], tuple[Floats, Floats]],
) -> None:
    """Draw each group's `curve`, which gives the times of its steps, and its values before and after them."""
    start = min(0, (time if entry is None else entry).min())
    colours = cycle(_LOW_TO_HIGH if len(names) == 3 else PALETTE)
    lines = []
    for group, (name, colour) in enumerate(zip(names, colours, strict=False)):
        if (rows := groups == group).any():
            steps, values = curve(rows)
            times = np.r_[start, steps, time[rows].max()]
            lines.append((ax.step(times, np.r_[values, values[-1]], where="post", color=colour)[0], name))
    canvas.legend(ax, lines)


def observed_against_predicted(ax: Any, y: Floats, predicted: Floats, response: str) -> None:
    canvas.dots(ax, predicted, y, BLUE)
    centre = float(np.median(y))
    ax.axline((centre, centre), slope=1, **_DIAGONAL)
    label_axes(ax, "Predicted", f"Observed {canvas.short(response)}")


def roc_curves(ax: Any, y: Floats, weights: Floats, fold: Indices, score: Floats, null_score: Floats) -> None:
    """Draw the model's ROC curve, and the null model's if that tells any rows of a fold apart."""
    ax.plot([0, 1], [0, 1], **_DIAGONAL)
    curves = [(score, BLUE, "the model")]
    if any(np.ptp(null_score[fold == each]) > 1e-9 for each in np.unique(fold)):
        curves.append((null_score, GREY, "no selected term"))
    lines = []
    for values, colour, name in curves:
        sensitivity = _mean_sensitivity(y, weights, fold, values)
        lines.append((ax.plot(np.r_[0, _FALSE_POSITIVE_RATES], np.r_[0, sensitivity], color=colour)[0], name))
    canvas.legend(ax, lines)
    ax.set(xlabel="False positive rate", ylabel="True positive rate", xlim=(-0.02, 1.02), ylim=(-0.02, 1.02))


def _mean_sensitivity(y: Floats, weights: Floats, fold: Indices, score: Floats) -> Floats:
    """Average the folds' ROC curves vertically, weighted by their pairs so that the area is the AUC.

    If no fold has both classes, the rows are pooled.
    """
    parts = [fold == each for each in np.unique(fold) if np.ptp(y[fold == each])]
    total, pairs = np.zeros(len(_FALSE_POSITIVE_RATES)), 0.0
    for rows in parts or [np.ones(len(y), bool)]:
        steps = np.unique(-score[rows], return_inverse=True)[1]
        false, true = (np.r_[0, np.bincount(steps, (weights * side)[rows]).cumsum()] for side in (1 - y, y))
        total += false[-1] * np.interp(_FALSE_POSITIVE_RATES * false[-1], false, true)
        pairs += false[-1] * true[-1]
    return total / pairs if pairs else total + np.nan


def calibration(
    ax: Any, y: Floats, probability: Floats, weights: Floats, frequency: Floats, event: Any
) -> None:
    """Draw the observed share of the `event` in bins of its predicted probability, with Wilson intervals."""
    from statsmodels.stats.proportion import proportion_confint

    n_bins = int(np.clip(frequency.sum() // _ROWS_A_BIN, 3, _MOST_BINS))
    edges = [weighted_quantile(probability, weights, at / n_bins) for at in range(1, n_bins)]
    bins = np.unique(np.searchsorted(edges, probability), return_inverse=True)[1]
    weight, size = np.bincount(bins, weights), np.bincount(bins, frequency)
    predicted, observed = (np.bincount(bins, weights * each) / weight for each in (probability, y))
    ax.plot([0, 1], [0, 1], **_DIAGONAL)
    ax.plot(predicted, observed, "o", color=BLUE, markersize=5)
    ax.vlines(predicted, *proportion_confint(observed * size, size, method="wilson"), BLUE, alpha=0.5)
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), ylabel="Observed share, 95% interval")
    ax.set_xlabel(f"Predicted probability of {canvas.short(event)}", **VERBATIM)


def confusion_table(ax: Any, counts: Floats, classes: Sequence[Any]) -> None:
    """Draw `counts` of (observed, predicted) classes, each cell shaded by its share of the observed class."""
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    edges = np.arange(len(classes) + 1) - 0.5
    ax.pcolormesh(edges, edges, shares, cmap="Blues", vmin=0, vmax=1.2)
    size = min(12, 70 / len(classes))
    for (row, column), count in np.ndenumerate(counts):
        colour = "white" if shares[row, column] > 0.65 else "black"
        ax.text(column, row, f"{round(count, 1):,.10g}", ha="center", va="center", color=colour, size=size)
    canvas.name_rows(ax, classes, len(classes))
    canvas.name_columns(ax, classes)
    ax.set(xlabel="Predicted", ylabel="Observed", xlim=edges[[0, -1]], ylim=edges[[-1, 0]])
