"""One HTML page about a fit, which needs no network and runs no script."""

import base64
import io
import os
import re
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from smisis._core.results.report import sections
from smisis._core.results.report.headline import headline
from smisis._core.results.report.material import Material
from smisis._support.canvas import panel_axes, without_pyplot
from smisis._support.checks import require
from smisis._support.notes import counted, listed, one_line
from smisis._support.writing import atomic_write

if TYPE_CHECKING:
    from jinja2 import Template

_FOLDER = Path(__file__).parent
_DPI = 170  # of crowds of dots, which are embedded as images
# Text stays text, so the browser finds fonts for any script; the salt makes the file repeatable.
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "smisis"}
_LEGIBLE_ON_A_PHONE = {"font.size": 11.5}


def write_report(material: Material, path: str | os.PathLike[str], title: str | None) -> None:
    """Draw the plots in matplotlib's default style, whatever the user's, and write the page."""
    style = require("matplotlib.style", "plot", "The report")
    with style.context(["default", _SVG, _LEGIBLE_ON_A_PHONE]), without_pyplot(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        page = _page(material, title)
    with atomic_write(path) as temporary:
        temporary.write_text(page, encoding="utf-8")


def _page(material: Material, title: str | None) -> str:
    facts = material.record.facts
    page = _template().render(
        title=f"Variable selection for {facts.response}" if title is None else title,
        style=(_FOLDER / "page.css").read_text(encoding="utf-8"),
        facts=facts,
        is_stored=material.candidates is None,
        has_tests=material.presentation.has_tests,
        why_no=material.why_no,
        headline=headline(material),
        findings=sections.findings(material),
        accuracy=sections.accuracy(material),
        trust=sections.trust(material),
        process=sections.process(material),
    )
    # In the template an indented line continues the one above. Joining them lets a search find any phrase.
    return re.sub(r"\n +", " ", page)


@cache
def _template() -> "Template":
    import jinja2  # here, so that only a report waits for it

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FOLDER),
        autoescape=True,
        finalize=_as_text,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "counted": counted,
        "listed": listed,
        "thousands": "{:,}".format,
        "percent": "{:.0%}".format,
        "base64_svg": _base64_svg,
        "rows": lambda columns: zip(*columns.values(), strict=True),
        "on_small_axes": _on_small_axes,
    }
    return environment.get_template("page.html.jinja")


def _as_text(value: Any) -> Any:
    """Spell out the control characters in a value that is not HTML already. Jinja then escapes it."""
    return value if hasattr(value, "__html__") else one_line(value)


def _base64_svg(draw: Callable[[], Any]) -> str:
    """The figure that `draw` returns, as SVG in base 64."""
    return base64.b64encode(_svg(draw)).decode()


def _svg(draw: Callable[[], Any]) -> bytes:
    buffer = io.BytesIO()
    metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    draw().savefig(buffer, format="svg", dpi=_DPI, metadata=metadata)
    return buffer.getvalue()


def _on_small_axes(draw: Callable[[Any], Any]) -> Callable[[], Any]:
    """From a function that draws on given axes, one that returns a new small figure."""

    def figure() -> Any:
        (ax,) = panel_axes(1)
        draw(ax)
        return ax.figure

    return figure
