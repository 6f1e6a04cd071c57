"""The HTML report, with a module for each of its four questions."""

from smisis._reporting.report.material import Accuracy, Exhibit, Kind, Material, Sureness, Tests
from smisis._reporting.report.page import write_report

__all__ = ["Accuracy", "Exhibit", "Kind", "Material", "Sureness", "Tests", "write_report"]
