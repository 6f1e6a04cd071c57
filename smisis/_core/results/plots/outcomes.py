"""The response against one term."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from smisis._core.families.sample import Sample
from smisis._core.results.plots import canvas
from smisis._core.results.plots.canvas import BLUE, GREY, PALETTE, RED, VERBATIM
from smisis._support.arrays import Floats, Indices

_THIRDS = ("low", "middle", "high")
_ORDERED = (BLUE, GREY, RED)


@dataclass(frozen=True)
class Predictor:
    """A value for each row: a number, or a position among `levels`."""

    label: str
    values: Floats
    levels: Sequence[str] = ()


def plot_term(term: Predictor, sample: Sample, response: str, ax: Any) -> Any:
    codes, response = term.values.astype(np.intp) if term.levels else None, canvas.short(response)
    if sample.event is not None:
        groups = thirds(term.values, sample) if codes is None else codes
        survival_curves(ax, sample, groups, term.levels or _THIRDS)
        ax.set_xlabel(f"Time, by {'thirds of ' * (codes is None)}{term.label}", **VERBATIM)
        return canvas.figure_of(ax)
    if sample.levels and codes is not None:
        _shares(ax, codes, term.levels, sample)
        labels = term.label, "Share of each class"
    elif sample.levels:
        _strips(ax, sample.y.astype(np.intp), sample.levels, term.values, sample)
        labels = response, term.label
    elif codes is not None:
        _strips(ax, codes, term.levels, sample.y, sample)
        labels = term.label, response
    else:
        canvas.dots(ax, term.values, sample.y, BLUE)
        labels = term.label, response
    ax.set_xlabel(labels[0], **VERBATIM)
    ax.set_ylabel(labels[1], **VERBATIM)
    return canvas.figure_of(ax)


def thirds(values: Floats, sample: Sample) -> Indices:
    low, high = (sample.quantile(values, q) for q in (1 / 3, 2 / 3))
    return (values > low).astype(np.intp) + (values > high)


def survival_curves(ax: Any, sample: Sample, groups: Indices, names: Sequence[str]) -> None:
    """Kaplan-Meier estimates, which allow for late entry."""
    from statsmodels.duration.survfunc import SurvfuncRight

    entries = []
    for code, name, colour in zip(range(len(names)), names, cycle(_ORDERED if len(names) == 3 else PALETTE)):
        part = sample.take(np.flatnonzero(groups == code))
        if not len(part.y):
            continue
        with np.errstate(all="ignore"):  # of its standard errors, once a curve reaches 0
            curve = SurvfuncRight(part.y, part.event, entry=part.entry, freq_weights=part.weights)
        start = min(0, (sample.y if sample.entry is None else sample.entry).min())
        times, chances = np.r_[start, curve.surv_times, part.y.max()], np.r_[1, curve.surv_prob]
        entries.append((ax.step(times, np.r_[chances, chances[-1]], where="post", color=colour)[0], name))
    canvas.legend(ax, entries)
    ax.set(ylim=(-0.02, 1.02), ylabel="Share without the event")


def _strips(ax: Any, codes: Indices, names: Sequence[Any], values: Floats, sample: Sample) -> None:
    """The rows of each group, with its median."""
    jitter = np.random.default_rng(0).uniform(-0.25, 0.25, len(values))
    canvas.dots(ax, codes + jitter, values, BLUE)
    for code in np.unique(codes):
        rows = np.flatnonzero(codes == code)
        ax.hlines(sample.take(rows).quantile(values[rows], 0.5), code - 0.35, code + 0.35, RED, linewidth=2)
    canvas.name_columns(ax, names)


def _shares(ax: Any, codes: Indices, names: Sequence[str], sample: Sample) -> None:
    counts = np.zeros((len(sample.levels), len(names)))
    np.add.at(counts, (sample.y.astype(np.intp), codes), sample.weights)
    shares = counts / np.maximum(counts.sum(axis=0), 1e-300)
    bottoms = shares[::-1].cumsum(axis=0)[::-1] - shares  # the last class, the event, stands on the axis
    bars = [
        ax.bar(range(len(names)), share, 0.7, bottom, color=colour)
        for share, bottom, colour in zip(shares, bottoms, cycle(PALETTE))
    ]
    canvas.legend(ax, list(zip(bars, sample.levels, strict=True)))
    sizes = np.bincount(codes, sample.frequency, len(names))
    canvas.name_columns(ax, [f"{name} (n={size:,.0f})" for name, size in zip(names, sizes, strict=True)])
