"""The checks of a fit against its data: what they found, and what the user can do about it."""

from smisis._core.search.diagnostics.examination import Examination
from smisis._core.search.diagnostics.near_copies import near_copies
from smisis._core.search.diagnostics.verdicts import Check

__all__ = ["Check", "Examination", "near_copies"]
