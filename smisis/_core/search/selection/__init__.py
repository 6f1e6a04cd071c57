"""The ISIS loop, and the rules for recruiting, refitting and tuning that it is given."""

from smisis._core.search.selection.options import Plan, plan_from_options
from smisis._core.search.selection.outcome import Selection
from smisis._core.search.selection.procedure import select_terms
from smisis._core.search.selection.steps import Permutation

__all__ = ["Permutation", "Plan", "Selection", "plan_from_options", "select_terms"]
