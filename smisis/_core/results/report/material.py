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

_MOST_REGIONS = 3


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
    alerts: list[str]  # why the probabilities may be wrong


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
        places = {term: _region(chromosome, at, at) for term, chromosome, at in loci}
        for plan in self.record.recipe.terms:
            if isinstance(plan, GroupPlan) and plan.name in terms:
                regions = _regions(self.loci(list(plan.members)))
                places |= {plan.name: regions[0]} if len(regions) == 1 else {}
        return places

    def region_of(self, terms: list[str]) -> str:
        """The stretch of each chromosome that the terms span, as text. It is empty if any has no position."""
        groups = {plan.name: plan.members for plan in self.record.recipe.terms if isinstance(plan, GroupPlan)}
        columns = list(dict.fromkeys(column for term in terms for column in groups.get(term, [term])))
        if len(loci := self.loci(columns)) < len(columns):
            return ""
        regions = _regions(loci)
        return ", ".join(regions) if len(regions) <= _MOST_REGIONS else f"{len(regions)} chromosomes"

    def leading_terms(self, count: int) -> list[str]:
        """The selected terms that matter most, or the surest if a posterior says which those are."""
        if (posterior := self.probabilities) is None or not self.presentation.has_tests:
            return self.presentation.leading_terms(count)
        in_sets = {name for names, _, _ in posterior.sets for name in names}
        terms = self.presentation.leading_terms(len(self.record.facts.selected))
        # Terms that are all but certain stay in the order of their effects.
        terms.sort(key=lambda term: (term not in in_sets, -min(posterior.inclusion.get(term, 0.0), 0.99)))
        return terms[:count]

    def others_of(self, *kinds: AnalysisKind) -> list[Exhibit]:
        return [one for one in self.others if one.kind in kinds]

    def why_no(self, kind: AnalysisKind) -> str:
        """Say why the report lacks this analysis, and what to do about it."""
        if self.candidates is None:
            return "That takes the training data, which a stored fit lacks. Fit again to assess it."
        return self.failures.get(
            kind, "Ask for that with report(..., assess=True), or --assess in the command."
        )


def _regions(loci: pd.DataFrame) -> list[str]:
    by_chromosome = loci.groupby("chromosome", sort=False)["position"]
    return [_region(str(chromosome), at.min(), at.max()) for chromosome, at in by_chromosome]


def _region(chromosome: str, first: int, last: int) -> str:
    return f"chr{chromosome.removeprefix('chr')}:{first:,}" + (f"-{last:,}" if last > first else "")
