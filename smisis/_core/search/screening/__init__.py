"""Rank all terms given the current model: a map over blocks, then a top-k merge."""

from smisis._core.search.screening.fit import Fit
from smisis._core.search.screening.problem import Problem
from smisis._core.search.screening.ranking import Ranking, rank, screen_terms
from smisis._core.search.screening.utilities import Baseline

__all__ = ["Baseline", "Fit", "Problem", "Ranking", "rank", "screen_terms"]
