"""The outcome of one check."""

from dataclasses import dataclass, field
from typing import Literal

from smisis._support.notes import Note

Verdict = Literal["passed", "noted", "corrected", "warning", "not checked"]


@dataclass(frozen=True)
class Check:
    name: str
    figure: float
    verdict: Verdict
    finding: str = ""
    concerns: list[str] = field(default_factory=list)  # rows or terms
    remedy: str = ""

    @property
    def note(self) -> Note:
        return Note("diagnostic", f"{self.finding} {self.remedy}".strip(), alert=self.verdict == "warning")
