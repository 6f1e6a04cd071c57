"""Plots of how the model was reached: the rounds, and the last penalized path."""

from collections import Counter
from itertools import cycle
from typing import Any

import numpy as np

from smisis._core.results.record.record import Record
from smisis._core.results.summaries.presentation import presentation_of
from smisis._support import canvas
from smisis._support.canvas import BLUE, GREY, MOST_CALLOUTS, MOST_ROWS, PALETTE, RED

_MOST_ROUND_TICKS = 12


def plot_path(record: Record, ax: Any = None) -> Any:
    """Draw each coefficient against lambda; with several outputs, the norm of a column's coefficients."""
    path, outputs = record.path, record.estimates.outputs
    names = path.columns[int(record.recipe.intercept) :]
    if not names:
        return canvas.only_say(ax, "No term entered the penalized fit.")
    positive = path.lambdas[path.lambdas > 0]
    if not len(positive) or record.facts.settings["penalty"] is None:
        return canvas.only_say(ax, "The fit has no penalized path.")
    ax = canvas.axes(ax)
    by_output = path.coefficients.reshape(len(path.lambdas), -1, len(path.columns))[
        ..., int(record.recipe.intercept) :
    ]
    values = np.linalg.norm(by_output, axis=1) if outputs else by_output[:, 0]
    # A logarithmic axis has no zero, so an unpenalized end is drawn just past the last lambda.
    lambdas = np.where(path.lambdas > 0, path.lambdas, positive.min() / 2)
    at_choice = np.abs(values[path.chosen])
    active = np.argsort(-at_choice, kind="stable")[: np.count_nonzero(at_choice)].tolist()
    colours = dict(zip(active[:MOST_CALLOUTS], cycle(PALETTE)))

    ax.set_xscale("log")
    ax.axhline(0, color=GREY, linewidth=0.5)
    for column in range(len(names)):
        width = 1.6 if column in colours else 0.7
        style = {"color": colours.get(column, GREY), "linewidth": width, "zorder": 1 + width}
        ax.plot(lambdas, values[:, column], marker="o" if len(lambdas) == 1 else "", **style)
    choice = ax.axvline(lambdas[path.chosen], color=GREY, linestyle="--", linewidth=1)
    canvas.legend(ax, [(choice, f"chosen lambda, {record.facts.lam:.3g}")])
    ax.xaxis.set_inverted(True)
    ax.margins(x=0.02)
    _plain_log_ticks(ax.xaxis, lambdas.max() / lambdas.min())
    named = list(colours) if len(names) > MOST_CALLOUTS else range(len(names))
    canvas.call_out(
        ax, [(lambdas[-1], values[-1, at], canvas.short(names[at]), colours.get(at, GREY)) for at in named]
    )
    norm = f"Norm of the {'classes' if record.facts.classes else 'responses'}' coefficients"
    ax.set(xlabel="Lambda", ylabel=norm if outputs else "Coefficient")
    return canvas.figure_of(ax)


def _plain_log_ticks(axis: Any, ratio: float) -> None:
    axis.get_major_locator().set_params(subs=(1, 2, 5) if ratio < 20 else (1, 3) if ratio < 200 else (1,))
    axis.set_major_formatter("{x:g}")
    axis.set_ticks([], minor=True)


def plot_history(record: Record, ax: Any = None) -> Any:
    """Draw a line for each term, from the round that recruited it to the one that deleted it."""
    rounds, selected = record.rounds, presentation_of(record).searched_terms
    if not rounds:
        return canvas.only_say(ax, "No term was recruited.")
    recruited = [(number, term) for number, one in enumerate(rounds, 1) for term in one.recruited]
    deleted = [(number, term) for number, one in enumerate(rounds, 1) for term in one.deleted]
    carried = _carried(record)
    terms = list(dict.fromkeys([*(term for _, term in recruited), *selected]))
    stay = Counter(term for _, term in carried)
    shown = set(sorted(terms, key=lambda term: (term not in selected, -stay[term]))[:MOST_ROWS])
    rows = {term: row for row, term in enumerate(term for term in terms if term in shown)}
    ax = canvas.axes(ax, len(rows))

    def located(events: list[tuple[int, str]]) -> Any:
        return np.array([(x, rows[term]) for x, term in events if term in rows]).reshape(-1, 2).T

    final = len(rounds) + 1 + len(rounds) // _MOST_ROUND_TICKS
    for chosen, colour in ((True, BLUE), (False, GREY)):
        x, y = located([(x, term) for x, term in carried if (term in selected) == chosen])
        ends = np.where(x < len(rounds), x + 1, final if chosen else x + 0.4)
        ax.hlines(y, x, ends, color=colour, alpha=0.45, linewidth=3)
    entries = [
        (ax.plot(*located(recruited), "o", color=GREY, fillstyle="none", markersize=7)[0], "recruited"),
        (ax.plot(*located(deleted), "x", color=RED, markersize=5)[0], "deleted"),
        (ax.plot(*located([(final, term) for term in selected]), "o", color=BLUE)[0], "selected"),
    ]
    canvas.legend(ax, entries)
    canvas.name_rows(ax, list(rows), len(terms))
    ticks = range(1, len(rounds) + 1, 1 + len(rounds) // _MOST_ROUND_TICKS)
    ax.set_xticks([*ticks, final], [*map(str, ticks), "final"])
    ax.set(xlabel="Round", xlim=(0.5, final + 0.5))
    ax.grid(axis="y", alpha=0.2)
    return canvas.figure_of(ax)


def _carried(record: Record) -> list[tuple[int, str]]:
    """List the pairs of a round's number and a term that it carried on."""
    held: list[str] = []
    carried = []
    for number, one in enumerate(record.rounds, 1):
        held = [term for term in dict.fromkeys(held + one.recruited) if term not in one.deleted]
        carried += [(number, term) for term in held]
    return carried
