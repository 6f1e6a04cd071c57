"""For each selected term, the others that would fit almost as well in its place."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smisis._core.search import Problem, Selection
from smisis._core.search.ranking import baseline_of, rank, screen_of
from smisis._core.search.terms.standardized import correlations
from smisis._support.checks import number_between, whole_number
from smisis._support.progress import progress_bar, showing_progress
from smisis._support.threads import workers

_COLUMNS = {"term": str, "substitute": str, "deviance_rise": float, "correlation": float}


def substitutes(
    selection: Selection,
    *,
    max_rise: float = 6.0,
    limit: int = 10,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """List, for each selected term, the candidates that would fit almost as well in its place.

    With D the scaled deviance of an unpenalized fit, a substitute's rise is D(swapped) - D(selected). It is
    listed if that, plus AIC's 2 for each extra coefficient, is at most `max_rise` and at most half of the
    rise from just dropping the term. `ISISResults.substitutes` describes the arguments.
    """
    max_rise = number_between("max_rise", max_rise, 0, np.inf, closed=True)
    limit = whole_number("limit", limit, 1)
    with workers(n_jobs), showing_progress(progress):
        problem = selection.estimate.problem.without_ridge(selection.terms)
        rows, unconverged = _search(problem, selection.terms, max_rise, limit)
    if unconverged:
        warnings.warn(
            f"{unconverged} fits with a substitute did not converge, so their rise may be overstated.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)


def _search(problem: Problem, terms: tuple[int, ...], max_rise: float, limit: int) -> tuple[list[Any], int]:
    """Screen all candidates without each term in turn. Gives the table's rows, and the unconverged fits."""
    likelihood, name = problem.adapted(terms).likelihood, problem.candidates.term_name
    full, deviance = likelihood.fit(terms), likelihood.deviance
    rows, unconverged = [], 0
    with progress_bar("Substitutes", len(terms)) as bar:
        for term in terms:
            baseline = baseline_of(likelihood, tuple(other for other in terms if other != term), full)
            screen = screen_of(likelihood, baseline, weighted=False, k=limit, excluded=terms, thorough=True)
            ranking = rank(problem.candidates, screen)
            unconverged += ranking.n_unconverged
            rises = deviance(baseline.value - ranking.gain) - deviance(full.value)
            rise_without = deviance(baseline.value) - deviance(full.value)
            extra_df = likelihood.objective.width * np.maximum(ranking.df - likelihood.terms[term].df, 0)
            is_close = rises + 2 * extra_df <= min(max_rise, rise_without / 2)
            close = zip(rises[is_close], ranking.terms[is_close].tolist(), strict=True)
            for rise, other in sorted(close, key=lambda pair: pair[0]):
                correlation = correlations(likelihood.terms, [term], [other]).item()
                rows.append((name(term), name(other), rise, correlation))
            bar.advance()
    return rows, unconverged
