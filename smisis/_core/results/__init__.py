"""What a fit hands back: results, their summaries, and their stored form."""

from smisis._core.results.results import ISISResults, read_json, restore
from smisis._core.results.screen import ScreenResults

__all__ = ["ISISResults", "ScreenResults", "read_json", "restore"]
