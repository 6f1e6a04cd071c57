"""The analyses that follow a fit, gathered for the report and the command."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

from statsmodels.tools.sm_exceptions import ValueWarning

from smisis._core.results.analyses.analysis import Analysis
from smisis._core.results.report import AnalysisKind, Material

ASSESSED: tuple[AnalysisKind, ...] = ("cross_validate", "posterior", "split_inference")


@dataclass
class Assessment:
    """The analyses of one fit, and the error messages of those that failed."""

    analyses: list[Analysis] = field(default_factory=list)
    failures: dict[AnalysisKind, str] = field(default_factory=dict)

    @classmethod
    def of(cls, include: Any) -> "Assessment":
        analyses = list(include) if isinstance(include, list | tuple) else [include]
        for each in analyses:
            if not isinstance(each, Analysis):
                raise TypeError(
                    "include takes what cross_validate(), posterior(), split_inference() and stability() "
                    f"return, as in include=[results.stability()], not a {type(each).__name__}."
                )
        return cls(analyses)

    def first(self, kind: AnalysisKind) -> Any:
        return next((each for each in self.analyses if each._kind == kind), None)

    def added_to(self, material: Material) -> Material:
        """The first of each kind answers the report's questions, and any others are shown as they are."""
        cautions = []
        for each in self.analyses:
            if each._could_be_of(material.record.facts):
                material = each._added_to(material)
            else:
                cautions.append(f"The result of {each._kind}() on this page comes from another fit.")
                warnings.warn(f"{cautions[-1]} Include this fit's own.", ValueWarning, stacklevel=4)
                material = each._appended_to(material)
        return replace(material, failures=self.failures, cautions=cautions)
