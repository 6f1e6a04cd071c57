"""What all the plots share: their axes, their colours, and the way users' names are written."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from smisis._support.checks import require
from smisis._support.notes import one_line

# Colours that stay apart under the common kinds of colour blindness.
BLUE, RED, GREY = "#0072b2", "#d55e00", "#8c8c8c"
PALETTE = (BLUE, RED, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
MOST_ROWS, MOST_CALLOUTS = 40, 12
MOST_DOTS = 300  # more are drawn as one image, which keeps a vector file small

_WIDTH, _HEIGHT, _ROW_HEIGHT = 6.0, 3.6, 0.22  # inches
_PANEL = 3.7, 3.3
_LONGEST_NAME, _LEGEND_LINE = 30, 36  # characters
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}

_detached: ContextVar[bool] = ContextVar("detached", default=False)


@contextmanager
def without_pyplot() -> Iterator[None]:
    """Make new figures that pyplot does not know, so that no backend is chosen and no window opens."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


def axes(ax: Any, rows: int | None = None) -> Any:
    """Give the user's axes, or new ones that are tall enough for `rows` names."""
    if ax is not None:
        if not isinstance(ax, require("matplotlib.axes", "plot", "Plotting").Axes):
            raise TypeError(f"ax must be one matplotlib Axes, such as axes[0], not a {type(ax).__name__}.")
        return ax
    return _new_axes(1, _WIDTH, _HEIGHT if rows is None else 1.3 + _ROW_HEIGHT * max(rows, 3))[0]


def panel_axes(count: int) -> list[Any]:
    """Make `count` small axes, side by side."""
    return _new_axes(count, *_PANEL)


def _new_axes(count: int, width: float, height: float) -> list[Any]:
    module, maker = ("figure", "Figure") if _detached.get() else ("pyplot", "figure")
    make = getattr(require(f"matplotlib.{module}", "plot", "Plotting"), maker)
    made = make(figsize=(count * width, height), layout="constrained").subplots(1, count, squeeze=False)[0]
    for ax in made:
        ax.spines[["top", "right"]].set_visible(False)
    return list(made)


def figure_of(ax: Any) -> Any:
    """Give the whole figure, also where the axes lie in a subfigure."""
    return ax.figure.figure


def only_say(ax: Any, sentence: str) -> Any:
    ax = axes(ax, 0)
    ax.text(0.5, 0.5, sentence, ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
    return figure_of(ax)


def short(name: Any) -> str:
    """Cut the middle out of a long name, since the names of one term's columns differ at the end."""
    text, half = one_line(name), _LONGEST_NAME // 2
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}…{text[1 - half :]}"


def name_rows(ax: Any, names: Sequence[Any], total: int) -> None:
    """Name the heights 0, 1, ..., from the top down. `total` counts those left out too."""
    ax.set_yticks(range(len(names)), [short(name) for name in names], fontsize="small", **VERBATIM)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    if total > len(names):
        ax.set_ylabel(f"{len(names)} of {total:,} shown")


def name_columns(ax: Any, names: Sequence[Any]) -> None:
    """Name the places 0, 1, ..., slanted if they would touch."""
    texts = [short(name) for name in names]
    is_tight = len(texts) * max(map(len, texts)) > _LEGEND_LINE - 4
    slant = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"} if is_tight else {}
    ax.set_xticks(range(len(texts)), texts, fontsize="small", **slant, **VERBATIM)
    ax.set_xlim(-0.6, len(texts) - 0.4)


def dots(ax: Any, x: Any, y: Any, colour: str) -> None:
    """Draw a scatter plot, whose dots are fainter the more there are."""
    style = {"alpha": float(np.clip(8 / np.sqrt(len(x)), 0.1, 0.7)), "rasterized": len(x) > MOST_DOTS}
    ax.plot(x, y, "o", color=colour, markersize=4, markeredgewidth=0, **style)


def legend(ax: Any, entries: Sequence[tuple[Any, Any]]) -> None:
    """Put a legend of (handle, name) pairs above the axes."""
    names = [short(name) for _, name in entries]
    lengths = [len(name) for name in names]
    per_line = len(names) if sum(lengths) <= _LEGEND_LINE else _LEGEND_LINE // max(lengths)
    box = ax.legend(
        [handle for handle, _ in entries],
        ["entry"] * len(entries),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=min(per_line, 6),
        frameon=False,
        fontsize="small",
        borderaxespad=0,
        handlelength=1.4,
        handletextpad=0.4,
        columnspacing=1.2,
    )
    # The text is set afterwards, as matplotlib drops a label that starts with an underscore.
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, **VERBATIM)


def rank_axis(axis: Any, last: int, beyond: str | None = None) -> float:
    """Make `axis` a logarithmic one of ranks. Gives the place, past `last`, whose tick reads `beyond`."""
    ax, letter = axis.axes, axis.axis_name
    span = max(last, 2)
    place, margin = span**1.15, span**0.04
    steps = (1, 2, 5) if last <= 30 else (1, 3) if last < 300 else (1,)
    ticks = [step * 10**power for power in range(len(str(last))) for step in steps]
    labels = {float(tick): f"{tick:,}" for tick in ticks if tick <= last} | (
        {place: beyond} if beyond else {}
    )
    ax.set(**{f"{letter}scale": "log", f"{letter}lim": (1 / margin, (place if beyond else span) * margin)})
    axis.set_ticks(list(labels), list(labels.values()))
    axis.set_ticks([], minor=True)
    return float(place)


def call_out(ax: Any, points: Sequence[tuple[float, float, str, str]]) -> None:
    """Write each (x, y, text, colour) to the right of the axes, clear of the others, with a line to it."""
    if not points:
        return
    ax.get_xlim(), ax.get_ylim()  # settles any autoscaling that is still due
    across, heights = (ax.transData - ax.transAxes).transform([point[:2] for point in points]).T
    order = np.lexsort((-across, heights))
    inches = ax.get_position().height * figure_of(ax).get_figheight()
    places = _spaced_out(heights[order], min(0.17 / inches, 1 / len(points)))
    for at, place in zip(order, places, strict=True):
        x, y, text, colour = points[at]
        line = {"arrowstyle": "-", "color": colour, "alpha": 0.35, "linewidth": 0.7, "relpos": (0, 0.5)}
        style = {"color": colour, "fontsize": "small", "va": "center", **VERBATIM}
        ax.annotate(text, (x, y), (1.04, place), textcoords="axes fraction", arrowprops=line, **style)


def _spaced_out(heights: Any, gap: float) -> Any:
    """Find the nearest ascending heights within 0 and 1 that are `gap` apart."""
    from scipy.optimize import isotonic_regression

    steps = gap * np.arange(len(heights))
    return np.clip(isotonic_regression(heights - steps).x, 0, 1 - steps[-1]) + steps
