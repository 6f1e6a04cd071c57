"""statsmodels' summary and tables, with users' text kept as text in HTML, LaTeX and CSV."""

import csv
import html
import io
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from smisis._core.io.export import as_text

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


def one_line(text: Any) -> str:
    """With line breaks and other control characters written as Python writes them."""
    hidden = ("Cc", "Cs", "Zl", "Zp")
    return "".join(repr(each)[1:-1] if unicodedata.category(each) in hidden else each for each in str(text))


def figure(value: float, decimals: int = 3) -> str:
    return f"{value:.{decimals}f}" if value == 0 or 10**-decimals <= abs(value) < 1e5 else f"{value:.3g}"


def abridged(names: Sequence[str], width: int) -> str:
    """As many of the names as fit, and at least one."""
    shown = 1
    while shown < len(names) and len(", ".join(names[: shown + 1])) + 4 * (shown + 1 < len(names)) <= width:
        shown += 1
    return ", ".join(names[:shown]) + (f" +{len(names) - shown}" if len(names) > shown else "")


def _latex(text: str) -> str:
    return text.translate(_LATEX)


def _csv(rows: Iterable[Sequence[str]]) -> str:
    def safe(cell: str) -> object:
        try:
            float(cell)
        except ValueError:
            return as_text(cell)
        return cell

    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows([safe(cell) for cell in row] for row in rows)
    return buffer.getvalue()


class Table(SimpleTable):
    """`aligns` has an l or an r for each column."""

    def __init__(
        self, rows: Iterable[Sequence[Any]], aligns: str, header: Sequence[Any] = (), title: str = ""
    ) -> None:
        self._header = [one_line(cell) for cell in header]
        self._body = [[one_line(cell) for cell in row] for row in rows]
        self._aligns = aligns
        super().__init__(self._lines, title=one_line(title))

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


def _html(text: str) -> str:
    # A notebook's MathJax would typeset what lies between two dollars, unless they are in elements apart.
    return html.escape(text).replace("$", "<span>$</span>")


class TextSummary(Summary):
    """Tables, and the notes under them."""

    def __init__(self, tables: Sequence[Table], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables = list(tables)
        self.extra_txt = "\n".join(f"[{at}] {one_line(note)}" for at, note in enumerate(notes, 1)) or None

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
