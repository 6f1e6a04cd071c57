"""The whole procedure that a plan asks for."""

from dataclasses import replace

import numpy as np

from smisis._prediction import averaged, signature
from smisis._screening import Problem
from smisis._selection import Plan, Selection, select_terms


def select(problem: Problem, plan: Plan, rng: np.random.Generator) -> Selection:
    given = problem.checking(plan.covariance_for(problem.sample))
    return replace(
        select_terms(
            given.with_relative_weights(),
            plan.noting(problem.design),
            rng,
            averaged if plan.averages else signature if plan.draws_signature else None,
        ),
        given=given,
    )
