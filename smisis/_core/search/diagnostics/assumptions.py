"""The checks of what one family alone assumes, such as proportional odds."""

from functools import partial

import numpy as np
from scipy.special import chdtrc

from smisis._core.families.objective import Assumption
from smisis._core.search.diagnostics.check import WARNING_LEVEL, Check
from smisis._core.search.problem import Problem
from smisis._core.search.screening.deviance import Fit
from smisis._support.notes import listed


def assumption_checks(problem: Problem, fit: Fit) -> list[Check]:
    """Have the family test each kept and selected term of the fit."""
    table, name = problem.terms, problem.candidates.term_name
    terms = {term.name: table.on_rows(term.values) for term in problem.data.design.kept}
    terms |= {name(term): table[term].values for term in fit.terms}
    variances = partial(problem.variance.variances_of_sums, sample=problem.sample)
    return list(map(_reported, problem.objective.statistics.assumptions(fit.eta, terms, variances)))


def _reported(assumption: Assumption) -> Check:
    """Judge the tests with Bonferroni's factor. The figure is the worst term's statistic over its df."""
    name, tests = assumption.name, assumption.tests
    if not tests:
        return Check(name, np.nan, "not checked", assumption.untested)
    p_values = {term: len(tests) * float(chdtrc(df, statistic)) for term, (statistic, df) in tests.items()}
    worst_first = sorted(tests, key=p_values.__getitem__)
    statistic, df = tests[worst_first[0]]
    if not (failing := [term for term in worst_first if p_values[term] < WARNING_LEVEL]):
        return Check(name, statistic / df, "passed", assumption.holds)
    finding = assumption.fails.format(listed(failing))
    return Check(name, statistic / df, "warning", finding, failing, assumption.remedy)
