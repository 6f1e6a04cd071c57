"""One HTML page about a fit, which needs no network and runs no script."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from smisis._core.results.plots.canvas import without_pyplot
from smisis._core.results.report.accuracy import accuracy
from smisis._core.results.report.findings import findings
from smisis._core.results.report.headline import headline
from smisis._core.results.report.markup import element, text
from smisis._core.results.report.material import Material
from smisis._core.results.report.process import process
from smisis._core.results.report.trust import trust
from smisis._support.extras import require
from smisis._support.writing import atomic_write

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Text stays text, so the browser finds fonts for any script; the salt makes the file repeatable.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "smisis"}
_LEGIBLE_ON_A_PHONE = {"font.size": 11.5}
_QUESTIONS = {
    "What was found?": findings,
    "How well does it predict?": accuracy,
    "Can it be trusted?": trust,
    "How was it done?": process,
}


def write_report(material: Material, path: str | os.PathLike[str], title: str | None) -> None:
    style = require("matplotlib.style", "plot", "The report")
    with style.context(["default", _SVG, _LEGIBLE_ON_A_PHONE]), without_pyplot(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        sections = [
            "\n".join(["<section>", element("h2", f"{number}. {question}"), *answer(material), "</section>"])
            for number, (question, answer) in enumerate(_QUESTIONS.items(), 1)
        ]
    heading = f"Variable selection for {material.record.facts.response}" if title is None else title
    with atomic_write(path) as temporary:
        temporary.write_text(_page(heading, [*headline(material), *sections]), encoding="utf-8")


def _page(heading: str, parts: Iterable[str]) -> str:
    style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{text(heading)}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<main>",
        element("h1", heading),
        *parts,
        "</main>\n</body>\n</html>\n",
    ]
    return "\n".join(lines)
