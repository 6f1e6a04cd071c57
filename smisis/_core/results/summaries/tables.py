"""statsmodels' summaries and tables, with users' text kept as text in HTML, LaTeX and CSV."""

import csv
import html
import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any, Self

from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from smisis._core.results.record.state import frame_from_state, frame_to_state
from smisis._support.notes import one_line
from smisis._support.versioned import Versioned
from smisis._support.writing import escape_formula

WIDTH = 78

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # which a row's closing \\ would take as its own
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def formatted(value: float, decimals: int = 3) -> str:
    """The number to so many decimals, or to three significant digits if it is very small or large."""
    return f"{value:.{decimals}f}" if value == 0 or 10**-decimals <= abs(value) < 1e5 else f"{value:.3g}"


def number(value: float) -> str:
    """The number to three significant digits."""
    if math.isnan(value):
        return "n/a"
    if value == 0:
        return "0"
    shown = f"{value:,.0f}" if 99.95 <= abs(value) < 1e6 else f"{value:#.3g}"
    return shown.replace("inf", "∞")


def abridged(names: Sequence[str], width: int) -> str:
    """As many of the names as fit in `width` characters, and at least one, with a count of the rest."""
    shown = 1
    while shown < len(names):
        room = width if shown + 1 == len(names) else width - len(" +99")
        if len(", ".join(names[: shown + 1])) > room:
            break
        shown += 1
    return ", ".join(names[:shown]) + (f" +{len(names) - shown}" if len(names) > shown else "")


def joined(phrases: Iterable[str]) -> str:
    """One or more phrases, as in "a, b and c"."""
    *rest, last = phrases
    return f"{', '.join(rest)} and {last}" if rest else last


def _latex(text: str) -> str:
    return text.translate(_LATEX)


def _csv(rows: Iterable[Sequence[str]]) -> str:
    def safe(cell: str) -> object:
        try:
            float(cell)
        except ValueError:
            return escape_formula(cell)
        return cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([safe(cell) for cell in row] for row in rows)
    return buffer.getvalue()


class SummaryTable(Versioned, SimpleTable, stored_as="SummaryTable"):
    """One table of a summary. `aligns` has an l or an r for each column."""

    def __init__(
        self, rows: Iterable[Sequence[Any]], aligns: str, header: Sequence[Any] = (), title: str = ""
    ) -> None:
        self._header = [one_line(cell) for cell in header]
        self._body = [[one_line(cell) for cell in row] for row in rows]
        self._aligns = aligns
        super().__init__(self._lines, title=one_line(title))

    def _to_state(self) -> dict[str, Any]:
        return {"rows": self._body, "aligns": self._aligns, "header": self._header, "title": self.title}

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        return cls(**state)

    @property
    def _lines(self) -> list[list[str]]:
        return [self._header, *self._body] if self._header else self._body

    def _widths(self) -> list[int]:
        widths = [max(map(len, column)) for column in zip(*self._lines, strict=True)]
        # A right-aligned column takes the slack, as on its left that reads as a gap.
        growing = [at for at, align in enumerate(self._aligns) if align == "r"]
        for extra in range(WIDTH - sum(widths) - 2 * (len(widths) - 1)):
            widths[growing[extra % len(growing)]] += 1
        return widths

    def as_text(self, **_: Any) -> str:
        widths = self._widths()
        lines = [
            "  ".join(
                cell.ljust(width) if align == "l" else cell.rjust(width)
                for cell, width, align in zip(row, widths, self._aligns, strict=True)
            )
            for row in self._lines
        ]
        width = len(lines[0])
        if self._header:
            lines.insert(1, "-" * width)
        title = [self.title.center(width)] if self.title else []
        return "\n".join(line.rstrip() for line in [*title, "=" * width, *lines, "=" * width])

    def as_html(self, **_: Any) -> str:
        def line(row: list[str], tag: str) -> str:
            cells = (
                f'<{tag} style="text-align: {"left" if align == "l" else "right"}">{_html(cell)}</{tag}>'
                for cell, align in zip(row, self._aligns, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        lines = ['<table class="simpletable">']
        lines += [f"<caption>{_html(self.title)}</caption>"] if self.title else []
        lines += [line(self._header, "th")] if self._header else []
        return "\n".join([*lines, *(line(row, "td") for row in self._body), "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        lines = [" & ".join(map(_latex, row)) + r" \\" for row in self._lines]
        if self._header:
            lines.insert(1, r"\midrule")
        title = (
            [rf"\multicolumn{{{len(self._aligns)}}}{{c}}{{{_latex(self.title)}}} \\"] if self.title else []
        )
        lines = [rf"\begin{{tabular}}{{{self._aligns}}}", *title, r"\toprule", *lines, r"\bottomrule"]
        table = "\n".join([*lines, r"\end{tabular}"])
        return f"\\begin{{center}}\n{table}\n\\end{{center}}" if center else table

    def as_csv(self, **_: Any) -> str:
        return _csv([[self.title], *self._lines] if self.title else self._lines)


def side_by_side(
    left: Sequence[tuple[str, Any]], right: Sequence[tuple[str, Any]], title: str
) -> SummaryTable:
    """A table with two columns of labelled values."""

    def cells(line: tuple[str, Any] | None) -> list[Any]:
        return [f"{line[0]}:", line[1]] if line else ["", ""]

    rows = [cells(one) + cells(other) for one, other in zip_longest(left, right)]
    return SummaryTable(rows, "lrlr", title=title)


def _html(text: str) -> str:
    # A notebook's MathJax would typeset what lies between two dollars, unless they are in elements apart.
    return html.escape(text).replace("$", "<span>$</span>")


class TextSummary(Versioned, Summary, stored_as="TextSummary"):
    """A summary of tables, with numbered notes under them."""

    def __init__(self, tables: Sequence[SummaryTable], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        self.extra_txt = "\n".join(f"[{at}] {one_line(note)}" for at, note in enumerate(notes, 1)) or None

    def _to_state(self) -> dict[str, Any]:
        return {"tables": self.tables, "text": self.extra_txt}

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        summary = cls(state["tables"], [])
        summary.extra_txt = state["text"]
        return summary

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def as_text(self) -> str:
        blocks: list[str] = []
        for table in self.tables:
            text = table.as_text()
            if blocks and not table.title:  # two tables share a rule, as in statsmodels
                above, rule = blocks.pop().rsplit("\n", 1)
                text = f"{above}\n{'=' * (len(rule) - text.index(chr(10)))}{text}"
            blocks.append(text)
        notes = [
            textwrap.fill(
                note, WIDTH, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
            )
            for note in self._notes
        ]
        return "\n\n".join(blocks + (["\n".join(["Notes:", *notes])] if notes else []))

    def as_html(self) -> str:
        notes = (f"<p>{_html(note)}</p>" for note in self._notes)
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        notes = (rf"\noindent {_latex(note)}" for note in self._notes)
        return "\n\n".join([*(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        return "\n".join([*(table.as_csv() for table in self.tables), _csv([note] for note in self._notes)])


class FrameSummary(Versioned, summary2.Summary, stored_as="FrameSummary"):
    """statsmodels' second kind of summary, whose tables are DataFrames, with users' text escaped."""

    def _to_state(self) -> dict[str, Any]:
        tables = [frame_to_state(table) for table in self.tables]
        return {"tables": tables, "settings": self.settings, "notes": self.extra_txt, "title": self.title}

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        summary = cls()
        summary.tables = [frame_from_state(table) for table in state["tables"]]
        summary.settings, summary.extra_txt, summary.title = state["settings"], state["notes"], state["title"]
        return summary

    def _escaping(self) -> TextSummary:
        tables: list[SummaryTable] = []
        for frame, settings in zip(self.tables, self.settings, strict=True):
            rows = [
                [settings["float_format"] % cell if isinstance(cell, float) else cell for cell in row]
                for row in frame.itertuples(index=settings["index"], name=None)
            ]
            stubs = [""] if settings["index"] else []
            aligns = "l" * len(stubs) + settings["align"] * frame.shape[1]
            header = [*stubs, *frame.columns] if settings["header"] else []
            tables.append(SummaryTable(rows, aligns, header, "" if tables else self.title or ""))
        return TextSummary(tables, self.extra_txt)

    def as_html(self) -> str:
        return self._escaping().as_html()

    def as_latex(self, label: str = "") -> str:
        text = self._escaping().as_latex()
        return f"{text}\n\\label{{{label}}}" if label else text
