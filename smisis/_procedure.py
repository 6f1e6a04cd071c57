"""The whole procedure that a plan asks for."""

import numpy as np

from smisis._prediction import averaged
from smisis._screening import Problem
from smisis._selection import Plan, Selection, select_terms


def select(problem: Problem, plan: Plan, rng: np.random.Generator) -> Selection:
    return select_terms(problem, plan, rng, averaged if plan.averages else None)
