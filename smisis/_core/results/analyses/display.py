"""A title, a table and notes, as text or HTML."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import pandas as pd

_WIDTH = 78
_MOST_ROWS = 40


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    title: str
    table: pd.DataFrame
    notes: Sequence[str]

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        cells = self.table.head(_MOST_ROWS).map(lambda x: f"{x:.4g}" if isinstance(x, float) else str(x))
        hidden = len(self.table) - len(cells)
        return cells.rename_axis(None), [f"{hidden} more rows are not shown."] * bool(hidden) + [*self.notes]

    def as_text(self) -> str:
        cells, notes = self._shown()
        body = cells.to_string(col_space=dict.fromkeys(cells.columns, 9)) if len(cells) else "No terms."
        wrapped = (textwrap.fill(note, _WIDTH) for note in notes)
        return "\n".join([self.title, "=" * _WIDTH, body, "-" * _WIDTH, *wrapped])

    def as_html(self) -> str:
        cells, notes = self._shown()
        body = cells.to_html(border=0) if len(cells) else "<p>No terms.</p>"
        remarks = "".join(f"<p>{escape(note)}</p>" for note in notes)
        # The classes stop a notebook from reading dollar signs in names as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><strong>{escape(self.title)}</strong></p>{body}{remarks}</div>"
        )

    __repr__ = as_text
    _repr_html_ = as_html


class Summarized(ABC):
    """A result that prints as its summary."""

    @abstractmethod
    def summary(self) -> Summary: ...

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
