"""Plots along the genome."""

from typing import Any

import numpy as np

from smisis._core.results.summaries.genome import Genome, Scan
from smisis._support import canvas
from smisis._support.canvas import GREY, MOST_CALLOUTS, RED

_SHADES = ("#35618a", "#9dbad3")
_CELLS = 600, 200  # one dot stands for all that share a cell, which is smaller than a dot
_LABELS_THAT_FIT = 44  # characters along the axis


def genome_axis(ax: Any, genome: Genome, with_others: bool = False) -> float:
    """Lay the chromosomes along the horizontal axis, and return the place for terms without a position."""
    first, last = genome.spans[0, 0], genome.spans[-1, 1]
    length = max(last - first, 1)
    elsewhere = float(last + 0.1 * length)
    if len(genome.chromosomes) == 1:
        ax.set_xlim(first, first + length)
        ticks = {
            at: f"{at / 1e6:.9g}" for at in ax.xaxis.get_major_locator().tick_values(first, first + length)
        }
        ticks = {at: text for at, text in list(ticks.items())[::2] if first <= at <= last}
        label = f"Position on chromosome {canvas.short(genome.chromosomes[0])} (Mb)"
    else:
        ticks, taken, label = {}, -np.inf, "Chromosome"
        for name, middle in zip(genome.chromosomes, genome.spans.mean(axis=1), strict=True):
            text = canvas.short(name.removeprefix("chr"))
            if middle - (reach := (len(text) + 0.6) / 2 * length / _LABELS_THAT_FIT) >= taken:
                ticks[middle], taken = text, middle + reach
    ticks |= {elsewhere: "other"} if with_others else {}
    ax.set_xticks(list(ticks), list(ticks.values()), fontsize="small", **canvas.VERBATIM)
    ax.set_xlim(first - 0.02 * length, (elsewhere if with_others else last) + 0.02 * length)
    ax.set_xlabel(label, **canvas.VERBATIM)
    return elsewhere


def plot_manhattan(scan: Scan | None, ax: Any = None) -> Any:
    """Draw each variant's -log10 p along the genome, with Bonferroni's critical value at 5%."""
    if scan is None:
        raise ValueError(
            "No candidate has a known position on the genome. Give a .bed, .pgen or VCF file with "
            "positions as columns=, or use plot_screening()."
        )
    ax, genome = canvas.axes(ax), scan.genome
    tested = np.flatnonzero(np.isfinite(scan.heights + genome.places))
    x, y = genome.places[tested], scan.heights[tested]
    critical = -np.log10(0.05 / max(len(tested), 1))
    top = max(y.max(initial=0), critical)
    across = (x - genome.spans[0, 0]) / max(np.ptp(genome.spans), 1)
    cells = (across * _CELLS[0]).astype(np.intp) * (_CELLS[1] + 1) + (y / top * _CELLS[1]).astype(np.intp)
    drawn = tested[np.unique(cells, return_index=True)[1]]
    for parity, shade in enumerate(_SHADES):
        own = drawn[genome.codes[drawn] % 2 == parity]
        ax.plot(genome.places[own], scan.heights[own], ".", color=shade, markersize=3, rasterized=True)
    entries = [(ax.axhline(critical, color=GREY, linestyle="--", linewidth=1), "Bonferroni, 5%")]
    points = [
        (genome.places[at], scan.heights[at], canvas.short(name), RED) for name, at in scan.selected.items()
    ]
    points = sorted((point for point in points if np.isfinite(point[1])), key=lambda point: -point[1])
    if points:
        marks = ax.plot([point[0] for point in points], [point[1] for point in points], "o", color=RED)[0]
        entries.append((marks, "selected"))
    genome_axis(ax, genome)
    ax.set(ylim=(0, 1.05 * top), ylabel="-log10 p, one variant at a time")
    canvas.legend(ax, entries)
    canvas.call_out(ax, points[:MOST_CALLOUTS])
    return canvas.figure_of(ax)
