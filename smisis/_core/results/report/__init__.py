"""The HTML report, with a module for each of its four questions."""

from smisis._core.results.report.material import Accuracy, Exhibit, Kind, Material, Sureness, Tests
from smisis._core.results.report.page import write_report

__all__ = ["Accuracy", "Exhibit", "Kind", "Material", "Sureness", "Tests", "write_report"]
