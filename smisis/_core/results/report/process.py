"""How was it done?"""

import platform
from functools import partial
from importlib.metadata import version
from typing import Any

from smisis._core.results import plots
from smisis._core.results.record.record import MarginalRanking, Record
from smisis._core.results.record.wald import Wald
from smisis._core.results.report import markup
from smisis._core.results.report.material import Material
from smisis._core.results.summaries.methods import methods
from smisis._core.results.summaries.summary import summarize
from smisis._support.version import __version__

_LIBRARIES = ("statsmodels", "numpy", "scipy", "pandas", "patsy", "numba")


def process(material: Material) -> list[str]:
    record = material.record
    leading = [one.exhibit for one in (material.accuracy, material.sureness, material.tests) if one]
    sentences = [exhibit.method for exhibit in (*leading, *material.others)]
    if material.scan:
        sentences.append("The Manhattan plot shows a score test of each variant.")
    paragraph, references = methods(record, list(dict.fromkeys(sentences)), is_stored=material.design is None)
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    versions = (
        f"This page was made by smisis {__version__} on Python {platform.python_version()}, with {libraries}."
    )
    return [
        *([f"<p>{markup.element('code', record.facts.formula)}</p>"] if record.facts.formula else []),
        markup.paragraph(paragraph),
        markup.paragraph(versions, "key"),
        markup.heading("References"),
        markup.bullets(references),
        markup.heading("The search"),
        *_plots(record, material.marginal),
        markup.folded("The fit's summary, with its rounds", _summary(material.wald)),
    ]


def _summary(wald: Wald) -> list[str]:
    summary = summarize(wald, None, None, "", 0.05)
    overview, *tables = summary.tables
    # As pairs, which can fall into one column on a narrow screen.
    pairs = [row[at : at + 2] for at in (0, 2) for row in overview.data if row[at]]
    facts = "".join(
        f"<div>{markup.element('dt', name[:-1])}{markup.element('dd', value)}</div>" for name, value in pairs
    )
    notes = markup.bullets(note.partition("] ")[2] for note in summary._notes)
    return [f"<dl>{facts}</dl>", *(markup.scrolling(table.as_html()) for table in tables), notes]


def _plots(record: Record, marginal: MarginalRanking | None) -> list[str]:
    settings = record.facts.settings
    captions: list[tuple[Any, Any, str]] = [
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
    figures = [
        markup.figure(partial(plot, record), caption) for plot, applies, caption in captions if applies
    ]
    if marginal is None:
        figures.append(
            markup.gap(
                "The screening is not drawn.", "That takes the training data, which a stored fit lacks."
            )
        )
    return figures
