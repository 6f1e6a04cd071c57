"""One HTML page about a fit, which needs no network and runs no script."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

from smisis._record.record import Marginal, Record
from smisis._record.wald import Wald
from smisis._reporting import plots
from smisis._reporting.averages import leading_terms
from smisis._reporting.methods import methods
from smisis._reporting.plots.canvas import without_pyplot
from smisis._reporting.summary import summarize
from smisis._reporting.tables import one_line
from smisis._support.extras import require
from smisis._support.phrases import counted
from smisis._support.writing import atomic_write

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Text stays text, so the browser finds fonts for any script; the salt makes the file repeatable.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "smisis"}
_LEGIBLE_ON_A_PHONE = {"font.size": 11.5}
_MOST_NAMES = 15


def write_report(
    wald: Wald,
    marginal: Marginal | None,
    analyses: list[Any],
    path: str | os.PathLike[str],
    title: str | None,
) -> None:
    """`analyses` are results of `split_inference`, `stability` and `cross_validate`."""
    record = wald.record
    style = require("matplotlib.style", "plot", "The report")
    with style.context(["default", _SVG, _LEGIBLE_ON_A_PHONE]), without_pyplot(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        sections = [
            _section("Summary", [_summary(wald)]),
            *(_analysis(each) for each in analyses),
            _section("Plots", _plots(record, marginal)),
            _section("Methods", _methods(record)),
        ]
    heading = f"Variable selection for {record.facts.response}" if title is None else title
    with atomic_write(path) as temporary:
        temporary.write_text(_page(heading, [*_headline(record), *sections]), encoding="utf-8")


def _text(text: Any) -> str:
    return escape(one_line(text))


def _page(heading: str, parts: Iterable[str]) -> str:
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{_text(heading)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<main>",
        f"<h1>{_text(heading)}</h1>",
        *parts,
        "</main>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)


def _section(heading: str, parts: Iterable[str]) -> str:
    return "\n".join([f"<section>\n<h2>{_text(heading)}</h2>", *parts, "</section>"])


def _headline(record: Record) -> list[str]:
    facts = record.facts
    formula = [f"<p><code>{_text(facts.formula)}</code></p>"] if facts.formula else []
    names = [f"<li>{_text(name)}</li>" for name in leading_terms(record, _MOST_NAMES)]
    if rest := len(facts.selected) - len(names):
        names.append(f"<li>and {rest:,} more</li>")
    return [
        *formula,
        f'<p class="lead">Selected {len(facts.selected) or "none"} of '
        f"{counted(facts.n_candidates, 'candidate term')}, from {counted(facts.n_rows, 'observation')}.</p>",
        *[f'<ul class="terms">{"".join(names)}</ul>'] * bool(names),
    ]


def _scrolling(table: str) -> str:
    return f'<div class="scroll" tabindex="0">{table}</div>'


def _notes(notes: Iterable[str]) -> str:
    return f'<ul class="notes">{"".join(f"<li>{_text(note)}</li>" for note in notes)}</ul>'


def _summary(wald: Wald) -> str:
    summary = summarize(wald, None, None, "", 0.05)
    overview, *tables = summary.tables
    # As pairs, which can fall into one column on a narrow screen.
    pairs = [row[at : at + 2] for at in (0, 2) for row in overview.data if row[at]]
    facts = "".join(f"<div><dt>{_text(name[:-1])}</dt><dd>{_text(value)}</dd></div>" for name, value in pairs)
    notes = _notes(note.partition("] ")[2] for note in summary._notes)
    return "\n".join([f"<dl>{facts}</dl>", *(_scrolling(table.as_html()) for table in tables), notes])


def _analysis(analysis: Any) -> str:
    summary = analysis.summary()
    cells, notes = summary._shown()
    table = [_scrolling(cells.rename(index=one_line).to_html(border=0))] if len(cells) else []
    heading, _, effort = summary.title.partition(": ")
    figure = [_figure(analysis.plot, f"{heading}.")] if table and hasattr(analysis, "plot") else []
    return _section(heading, [f"<p>From {_text(effort)}.</p>", *table, _notes(notes), *figure])


def _plots(record: Record, marginal: Marginal | None) -> list[str]:
    settings = record.facts.settings
    captions: list[tuple[Any, Any, str]] = [
        (
            plots.plot_coefficients,
            record.facts.selected or record.facts.kept,
            "The coefficients of the leading terms, on the data's scale."
            if record.averaging
            else "The coefficients, on the data's scale. The intervals treat the terms as chosen in "
            "advance, so they overstate the evidence.",
        ),
        (
            marginal and partial(plots.plot_screening, marginal),
            marginal is not None,
            "The best terms, taken one at a time. A single screen of d terms misses any to the right of d.",
        ),
        (
            plots.plot_history,
            settings["method"] == "isis" and record.rounds,
            "The terms that entered and left in each round. A bar shows a term that was carried on.",
        ),
        (
            plots.plot_splits,
            record.splits is not None,
            "The terms' ranks in the parts of the rows, over all rounds. 'Out' is outside that part's set.",
        ),
        (
            plots.plot_path,
            settings["penalty"] and record.facts.screened and not record.averaging,
            "The last penalized fit, as the penalty weakens from left to right.",
        ),
    ]
    figures = [_figure(partial(plot, record), caption) for plot, applies, caption in captions if applies]
    if marginal is None:
        figures.append("<p>The plot of the screening needs the training data, which a stored fit lacks.</p>")
    return figures


def _figure(draw: Callable[[], Any], caption: str) -> str:
    buffer = io.BytesIO()
    draw().savefig(buffer, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    image = f'<img src="{source}" alt="{_text(caption.partition(".")[0])}">'
    return f"<figure>{image}<figcaption>{_text(caption)}</figcaption></figure>"


def _methods(record: Record) -> list[str]:
    paragraph, references = methods(record)
    return [f"<p>{_text(paragraph)}</p>", "<h3>References</h3>", _notes(references)]
