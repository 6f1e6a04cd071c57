"""The HTML report. `sections` gathers its values, and the template page.html.jinja lays them out."""

from smisis._core.results.report.material import (
    Accuracy,
    AnalysisKind,
    Exhibit,
    Material,
    TermProbabilities,
    ValidTests,
)
from smisis._core.results.report.page import write_report

__all__ = [
    "Accuracy",
    "AnalysisKind",
    "Exhibit",
    "Material",
    "TermProbabilities",
    "ValidTests",
    "write_report",
]
