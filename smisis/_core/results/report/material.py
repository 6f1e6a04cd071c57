"""What a report is made from: the fit, and the analyses that followed it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from smisis._core.design.group_plan import GroupPlan
from smisis._core.families import HeldOut
from smisis._core.results.record.record import MarginalRanking, Record
from smisis._core.results.record.wald import Wald
from smisis._core.results.report.effects import Scale
from smisis._core.results.summaries.genome import Scan
from smisis._core.results.summaries.presentation import Presentation, presentation_of
from smisis._core.search import Candidates
from smisis._support.arrays import Floats

AnalysisKind = Literal["cross_validate", "posterior", "split_inference", "stability"]


@dataclass(frozen=True)
class Exhibit:
    """An analysis as its own summary and plot show it."""

    kind: AnalysisKind
    title: str
    cells: pd.DataFrame  # as text
    notes: list[str]
    draw: Callable[[], Any] | None
    method: str  # for the methods paragraph

    @property
    def columns(self) -> dict[str, list[str]]:
        """The table's columns, with the labels of its rows first."""
        return {"": self.cells.index.tolist()} | {str(name): self.cells[name].tolist() for name in self.cells}


@dataclass(frozen=True)
class Accuracy:
    """The cross-validation that answers how well the fit predicts."""

    exhibit: Exhibit
    scores: pd.DataFrame  # by measure: estimate, lower, upper, null, gain, gain_lower and gain_upper
    held_out: HeldOut
    fold_terms: list[list[str]]
    notes: list[str]


@dataclass(frozen=True)
class TermProbabilities:
    """The posterior inclusion probabilities and the credible sets."""

    exhibit: Exhibit
    inclusion: pd.Series
    sets: list[tuple[list[str], float, float]]  # at 95%: the terms, their probability and lowest correlation


@dataclass(frozen=True)
class ValidTests:
    """The p-values and intervals from sample splitting, which allow for the selection."""

    exhibit: Exhibit
    pvalues: pd.Series  # by term
    intervals: pd.DataFrame  # by coefficient
    error_rate: str  # the one that they control
    notes: list[str]


@dataclass(frozen=True)
class Material:
    """All that one report shows. A stored fit has no `candidates`, `marginal` or `scan`."""

    wald: Wald
    candidates: Candidates | None
    marginal: MarginalRanking | None
    scan: Scan | None
    loci: Callable[[list[str]], pd.DataFrame]
    accuracy: Accuracy | None = None
    probabilities: TermProbabilities | None = None
    tests: ValidTests | None = None
    others: list[Exhibit] = field(default_factory=list)
    failures: dict[AnalysisKind, str] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)

    @property
    def record(self) -> Record:
        return self.wald.record

    @property
    def presentation(self) -> Presentation:
        return presentation_of(self.record)

    @property
    def scale(self) -> Scale:
        return Scale.of(self.record)

    @property
    def unshrunk(self) -> Floats | None:
        """The coefficients without the penalty, output by output, if the fit's own are shrunken."""
        return (
            None if self.record.covariance is None or self.wald.shrunken is None else self.wald.coefficients
        )

    def places(self, terms: list[str]) -> dict[str, str]:
        """The position on the genome, as text, of each of the terms that has one."""
        loci = self.loci(terms).itertuples()
        places = {term: f"chr{chromosome.removeprefix('chr')}:{at:,}" for term, chromosome, at in loci}
        for plan in self.record.recipe.terms:
            if isinstance(plan, GroupPlan) and plan.name in terms:
                own = self.loci(list(plan.members))
                if own["chromosome"].nunique() == 1:
                    name, at = own["chromosome"].iloc[0].removeprefix("chr"), own["position"]
                    places[plan.name] = f"chr{name}:{at.min():,}-{at.max():,}"
        return places

    def others_of(self, *kinds: AnalysisKind) -> list[Exhibit]:
        return [one for one in self.others if one.kind in kinds]

    def why_no(self, kind: AnalysisKind) -> str:
        """Say why the report lacks this analysis, and what to do about it."""
        if self.candidates is None:
            return "That takes the training data, which a stored fit lacks. Fit again to assess it."
        return self.failures.get(
            kind, "Ask for that with report(..., assess=True), or --assess in the command."
        )
