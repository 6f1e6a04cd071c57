"""The outcome of one check of a fit."""

from dataclasses import dataclass, field
from typing import Literal

from smisis._support.notes import Note

# Of each test that leads to a warning. A user acts on one, so clean data must seldom give any.
WARNING_LEVEL = 0.002

Verdict = Literal["passed", "noted", "corrected", "warning", "not checked"]


@dataclass(frozen=True)
class Check:
    """A check is one row of `diagnostics()`. Its `name` labels that row, and so is a released name."""

    name: str
    figure: float
    verdict: Verdict
    finding: str = ""
    concerns: list[str] = field(default_factory=list)  # rows or terms
    remedy: str = ""

    @property
    def note(self) -> Note:
        return Note("diagnostic", f"{self.finding} {self.remedy}".strip(), alert=self.verdict == "warning")

    @property
    def is_for_summary(self) -> bool:
        """Whether the fit allowed for something, or the user could."""
        return self.verdict in ("corrected", "warning") or (self.verdict == "noted" and bool(self.remedy))
