"""The whole procedure that a plan asks for."""

from dataclasses import replace

import numpy as np

from smisis._core.design import Design
from smisis._core.families import Family
from smisis._core.search.prediction import averaged, signature
from smisis._core.search.screening import Baseline, Problem
from smisis._core.search.screening.scores import ScoreTask
from smisis._core.search.selection import Plan, Selection, select_terms
from smisis._core.search.selection.options import plan_from_options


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


def by_default_rule(selection: Selection) -> Selection:
    """The default fit to the same data, for what must not depend on the penalty or on the tuning rule."""
    plan, whole = selection.plan, selection.whole
    default = replace(plan_from_options({}, iterates=True), covariance=whole.cov)
    if plan.searches_like(default):
        return selection
    return select(whole, default, np.random.default_rng(0))  # it draws no random numbers


def first_screen(design: Design, family: Family) -> ScoreTask:
    """What the first round of a default fit asks of the columns. It needs only the kept terms."""
    problem = Problem.of(design, family)
    problem = problem.checking(plan_from_options({}, iterates=True).covariance_for(problem.sample))
    problem = problem.with_relative_weights().adapted(()).for_utilities
    return ScoreTask.of(Baseline.refitting(problem, (), rough=True), design.source.n_rows, 0)
