"""The model that a testing half fits: the terms to test, and correlated columns to adjust their tests for.

A true term that the model omits biases the test of any false one that is correlated with it, whereas a
needless term costs only a little power. So the model is made generously. Nothing here sees the testing half's
response, so the tests stay valid.
"""

from math import log

import numpy as np

from smisis._core.design.rows.parts import RowOptions
from smisis._core.families import Sample, as_family
from smisis._core.search import Data, Problem, Selection
from smisis._core.search.ranking import baseline_of, rank, screen_of
from smisis._core.search.screening.standardizing import Standardized, standardize_in_place
from smisis._core.search.screening.utilities import Baseline
from smisis._core.search.terms.standardized import Terms
from smisis._support.arrays import Floats

# Terms beyond the selected ones are tested only while each coefficient has this many informative rows.
_ROWS_PER_COEFFICIENT = 5
# The testing half may be a row smaller, and needs some left to estimate a scale.
_SPARE_ROWS = 3
_MOST_NEIGHBOURS = 10
# The chance that an unrelated column is taken for a neighbour.
_NEIGHBOUR_LEVEL = 0.05


def terms_to_test(found: Selection) -> tuple[int, ...]:
    """Choose the terms that the other half tests, from the selection on one half.

    They are the selected terms, less the weakest if the rows are too few; and then the terms that the rounds
    recruited and kept, while there are enough informative rows for each coefficient.
    """
    problem, coef = found.estimate.problem, found.estimate.coef
    sample = problem.sample
    spans = problem.terms.spans(found.terms)
    terms = sorted(found.terms, key=lambda term: -np.linalg.norm(coef[spans[term]]))
    while terms and not _has_room(problem, terms):
        terms.pop()

    room = sample.kind.informative_rows(sample) / _ROWS_PER_COEFFICIENT / problem.objective.width
    # A curve is only part of a column's spline, and a spline has its line's name.
    name, n_whole = problem.candidates.term_name, problem.candidates.n_terms
    for round_ in found.search.rounds:
        for term in round_.recruited:
            is_new = term < n_whole and name(term) not in map(name, terms)
            if term in round_.terms and is_new and problem.terms.df((*terms, term)) <= room:
                terms += problem.terms.not_redundant(terms, [term])
    return tuple(sorted(terms))


def _has_room(problem: Problem, terms: list[int]) -> bool:
    return problem.terms.df(tuple(terms)) <= min(len(problem.sample.y), problem.sample.count) - _SPARE_ROWS


class Rivals:
    """Finds each term's *rival*: the one of its neighbours that would best replace it in the model.

    A term's *neighbours* are the columns that are most correlated with it, beyond a Bonferroni critical
    value. They are found once, on all rows, since they do not depend on the response.
    """

    def __init__(self, whole: Data) -> None:
        self._candidates, self._kept, self._sample = whole.candidates, whole.design.kept, whole.sample
        self._terms = Terms(whole.candidates, None, whole.sample, has_intercept=True)
        # Without the kept terms in the way, they can have neighbours too.
        self._terms.kept = Standardized(np.empty((0, len(whole.sample.y))), np.empty(0), np.empty((0, 0)), 0)
        self._neighbours: dict[str, list[int]] = {}

    def of(self, part: Problem, tested: tuple[int, ...]) -> list[int]:
        """List the rivals of the kept and the `tested` terms, judged on the rows of `part`."""
        likelihood, name = part.likelihood, self._candidates.term_name
        rivals: list[int] = []
        models = [(term, tested) for term in self._kept]
        models += [(self._candidates.term(one), tuple(t for t in tested if t != one)) for one in tested]
        for term, others in models:
            if term.name not in self._neighbours:
                self._neighbours[term.name] = self._search(term.values)
            neighbours = [each for each in self._neighbours[term.name] if name(each) not in map(name, tested)]
            if neighbours:
                rival = _best_addition(
                    likelihood, baseline_of(likelihood, others, likelihood.fit(tested)), neighbours
                )
                if rival not in rivals and _has_room(part, [*tested, *rivals, rival]):
                    rivals.append(rival)
        return rivals

    def _search(self, raw: Floats) -> list[int]:
        """Find a term's neighbours by a least squares screen, with each of its columns as the response."""
        columns, family = np.array(raw, dtype=float, order="C"), as_family("gaussian")
        varies = standardize_in_place(columns, self._terms.shares, self._terms.centred)[1] > 0
        rows = RowOptions(freq_weights=self._sample.frequency, var_weights=self._sample.var_weights)
        critical = log(max(self._candidates.n_candidates, 1) * len(columns) / _NEIGHBOUR_LEVEL)
        found: list[tuple[float, int]] = []
        for column in columns[varies]:
            sample = Sample.of(column, rows, trials=self._sample.trials)
            problem = Problem(Data(family, sample, self._terms))
            # The term itself is among them.
            screen = screen_of(problem, baseline_of(problem, ()), weighted=False, k=_MOST_NEIGHBOURS + 1)
            ranking = rank(self._candidates, screen)
            found += zip(ranking.minus_log_p(screen).tolist(), ranking.terms.tolist(), strict=True)
        found.sort(key=lambda pair: -pair[0])
        significant = (term for minus_log_p, term in found if minus_log_p > critical)
        return list(dict.fromkeys(significant))[: _MOST_NEIGHBOURS + 1]


def _best_addition(likelihood: Problem, baseline: Baseline, candidates: list[int]) -> int:
    """Choose the candidate of least AIC beside the baseline. Zero columns pad them all to one batch."""
    likelihood.terms.load(candidates)
    blocks = [likelihood.terms[term] for term in candidates]
    own = np.zeros((len(blocks), max(len(block.values) for block in blocks), len(likelihood.sample.y)))
    for slot, block in zip(own, blocks, strict=True):
        slot[: len(block.values)] = block.values
    gains = baseline.of_standardized(np.array(candidates), own, np.array([block.df for block in blocks]))
    aic = likelihood.deviance(baseline.value - gains.gain) + 2 * likelihood.objective.width * gains.df
    return candidates[int(np.argmin(aic))]
