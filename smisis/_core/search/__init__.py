"""Iterated sure independence screening (ISIS), and the rules that tune it.

Start at `Procedure.select` in `procedure.py`, and go on to `iterate` in `rounds/loop.py`. "The paper" is Fan,
Samworth and Wu (2009). These words are used throughout:

- A *term* is one or more columns that enter and leave a model together. It is known by an integer id, and a
  model is a tuple of ids.
- The *kept* terms are those that the user puts in every model. They and the intercept are never penalized,
  and no tuple of ids lists them. All other terms are *candidates*, and p is their number.
- L is the loss summed over the rows, and a term's *gain* is the fall in L when it joins a model.
- A *screen* ranks the candidates by their gains, and a *pass* is one reading of all their columns.
- The *working set* is the terms that a penalized path is fitted to. It has at most d of them.
- `shares` are the rows' weights, scaled to a sum of 1.
- The *weak ridge* is a wide normal prior that keeps a fit finite when its terms separate the classes.
"""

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
