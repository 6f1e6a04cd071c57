"""What the results of the follow-up analyses share: a printed summary, and a place in the report."""

import textwrap
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any, ClassVar, Self

import pandas as pd

from smisis._core.results.record.record import Facts
from smisis._core.results.report import AnalysisKind, Exhibit, Material
from smisis._support.versioned import Versioned

_WIDTH = 78
_MOST_ROWS = 40


@dataclass(frozen=True, repr=False, eq=False)
class AnalysisSummary(Versioned, stored_as="AnalysisSummary"):
    """A title, a table and notes, as text or HTML."""

    title: str
    table: pd.DataFrame
    notes: Sequence[str]

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        cells = self.table.head(_MOST_ROWS).map(lambda x: f"{x:.4g}" if isinstance(x, float) else str(x))
        notes = list(self.notes)
        if hidden := len(self.table) - len(cells):
            notes.insert(0, f"{hidden} more rows are not shown.")
        return cells.rename_axis(None), notes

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

    def _to_state(self) -> dict[str, Any]:
        """The keys are the attributes ``title``, ``table`` and ``notes``."""
        return {"title": self.title, "table": self.table, "notes": list(self.notes)}

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        return cls(state["title"], state["table"], state["notes"])


class Analysis(Versioned, ABC):
    """The result of an analysis that follows a fit. It prints as its summary, and adds itself to a report."""

    _kind: ClassVar[AnalysisKind]  # the method of ISISResults that returns it

    @abstractmethod
    def summary(self) -> AnalysisSummary: ...

    @abstractmethod
    def plot(self, ax: Any = None) -> Any: ...

    @abstractmethod
    def _methods_sentence(self) -> str:
        """What the report's methods paragraph says of it."""

    @abstractmethod
    def _could_be_of(self, facts: Facts) -> bool:
        """False if it must have come from another fit than the one that `facts` describe."""

    def _added_to(self, material: Material) -> Material:
        """A subclass that answers one of the report's questions takes that section, if it is still free."""
        return self._appended_to(material)

    def _appended_to(self, material: Material) -> Material:
        """Add it to the analyses that the report shows as they are."""
        return replace(material, others=[*material.others, self._exhibit()])

    def _exhibit(self) -> Exhibit:
        summary = self.summary()
        cells, notes = summary._shown()
        return Exhibit(self._kind, summary.title, cells, notes, self._drawing(), self._methods_sentence())

    def _drawing(self) -> Callable[[], Any] | None:
        return self.plot

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
