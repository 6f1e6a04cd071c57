"""The paper's algorithm, and the rules that tune it. Start at `Procedure.select` in `procedure.py`."""

from smisis._core.search.data import Data
from smisis._core.search.options import DEFAULTS, by_default_rule, first_screen, procedure_from_options
from smisis._core.search.problem import Problem
from smisis._core.search.procedure import Procedure, Selection
from smisis._core.search.rounds.steps import Permutation
from smisis._core.search.terms.candidates import Candidates

__all__ = [
    "DEFAULTS",
    "Candidates",
    "Data",
    "Permutation",
    "Problem",
    "Procedure",
    "Selection",
    "by_default_rule",
    "first_screen",
    "procedure_from_options",
]
