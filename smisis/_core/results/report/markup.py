"""Pieces of HTML. Each function escapes the text that it is given; `parts` are HTML already."""

import base64
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any

from smisis._core.results.plots.canvas import panel_axes
from smisis._core.results.report.material import Exhibit
from smisis._core.results.summaries.tables import one_line

_DPI = 170  # of crowds of dots, which are embedded as images


def text(value: Any) -> str:
    return escape(one_line(value))


def element(tag: str, content: Any, style: str = "") -> str:
    opening = f'{tag} class="{style}"' if style else tag
    return f"<{opening}>{text(content)}</{tag}>"


def paragraph(content: str, style: str = "") -> str:
    return element("p", content, style)


def heading(content: str) -> str:
    return element("h3", content)


def gap(what: str, why: str) -> str:
    return paragraph(f"{what} {why}", "gap")


def bullets(items: Iterable[str], style: str = "notes") -> str:
    lines = "".join(element("li", item) for item in items)
    return f'<ul class="{style}">{lines}</ul>' if lines else ""


def folded(label: str, parts: Iterable[str]) -> str:
    return "\n".join([f"<details>{element('summary', label)}", *parts, "</details>"])


def scrolling(part: str) -> str:
    return f'<div class="scroll" tabindex="0">{part}</div>'


def table(columns: Mapping[str, Sequence[Any]], style: str = "") -> str:
    rows = ("".join(element("td", cell) for cell in row) for row in zip(*columns.values(), strict=True))
    head = "".join(element("th", name) for name in columns)
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    return scrolling(f'<table class="{style}"><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table>')


def figure(draw: Callable[[], Any], caption: str, name: str = "") -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(_svg(draw)).decode()}"
    image = f'<img src="{source}" alt="{text(name or caption.partition(". ")[0])}">'
    title = f"{element('strong', name)} " * bool(name)
    return f"<figure>{image}<figcaption>{title}{text(caption)}</figcaption></figure>"


def _svg(draw: Callable[[], Any]) -> bytes:
    buffer = io.BytesIO()
    metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
    draw().savefig(buffer, format="svg", dpi=_DPI, metadata=metadata)
    return buffer.getvalue()


def panel(draw: Callable[[Any], Any], caption: str, name: str = "") -> str:
    """A small figure, for `gallery`. `draw` takes its axes."""

    def on_new_axes() -> Any:
        (ax,) = panel_axes(1)
        draw(ax)
        return ax.figure

    return figure(on_new_axes, caption, name)


def gallery(parts: Iterable[str]) -> str:
    return "\n".join(['<div class="gallery">', *parts, "</div>"])


def cells_of(exhibit: Exhibit) -> list[str]:
    """Its table and plot."""
    cells = exhibit.cells
    if not len(cells):
        return []
    shown = table({"": cells.index.tolist(), **{str(name): cells[name].tolist() for name in cells}})
    return [shown, *([figure(exhibit.draw, f"{exhibit.title}.")] if exhibit.draw else [])]


def whole(exhibits: Iterable[Exhibit]) -> list[str]:
    return [part for one in exhibits for part in (heading(one.title), *cells_of(one), bullets(one.notes))]


def number(value: float) -> str:
    """Three significant digits."""
    if value != value:
        return "n/a"
    shown = f"{value:,.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}" if value else "0"
    return shown.replace("inf", "∞")


def chance(value: float) -> str:
    """A probability from a sampler, which is never shown as certain."""
    return "> 0.99" if value > 0.99 else "< 0.01" if value < 0.01 else f"{value:.2f}"


def p_value(value: float) -> str:
    return "n/a" if value != value else "< 1e-300" if value < 1e-300 else f"{value:.2g}"
