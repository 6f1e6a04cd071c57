"""The response against one term, or against held-out predictions. Its kind decides what is drawn."""

from typing import Any

import numpy as np

from smisis._core.families import CaptionedPlot, HeldOut, PlottedTerm, Sample
from smisis._support import canvas


def plot_term(term: PlottedTerm, sample: Sample, response: str, ax: Any) -> Any:
    sample.kind.draw_term(ax, sample, term, canvas.short(response))
    return canvas.figure_of(ax)


def panels(held: HeldOut) -> list[CaptionedPlot]:
    return held.sample.kind.held_out_plots(held)


def plot_held_out(held: HeldOut, ax: Any = None) -> Any:
    """Draw the panels of held-out predictions. One `ax` takes the first panel, and several take one each."""
    found = panels(held)
    places = canvas.panel_axes(len(found)) if ax is None else [canvas.axes(each) for each in np.ravel(ax)]
    if not 0 < len(places) <= len(found):
        raise ValueError(f"This plot has {len(found)} panel(s), but ax holds {len(places)} axes.")
    for panel, place in zip(found, places, strict=False):
        panel.draw(place)
    return canvas.figure_of(places[0])
