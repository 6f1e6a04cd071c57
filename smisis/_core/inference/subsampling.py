"""Complementary pairs stability selection (Shah and Samworth 2013)."""

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smisis._core.search import Selection
from smisis._core.search.resampling.resampler import Resampler
from smisis._support.arrays import Indices
from smisis._support.checks import as_generator, is_number, whole_number
from smisis._support.progress import showing_progress
from smisis._support.threads import workers


class SelectionFrequencies(NamedTuple):
    """The outcome of `stability`."""

    frequencies: pd.Series  # by term, highest first
    threshold: float
    notes: list[str]
    n_pairs: int
    n_candidates: int


def false_selection_bound(mean_size: float, n_candidates: int, threshold: float) -> float:
    """Bound the expected number of false terms whose selection frequency reaches `threshold`.

    The bound is q^2 / ((2 threshold - 1) p), where a half selects q = `mean_size` of the p candidates on
    average (Meinshausen and Buehlmann 2010, Theorem 1). Shah and Samworth (2013, Theorem 1) show that it
    holds for any number of complementary pairs.
    """
    return mean_size**2 / (max(n_candidates, 1) * (2 * threshold - 1))


def stability(
    selection: Selection,
    *,
    n_pairs: int = 50,
    threshold: float = 0.6,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SelectionFrequencies:
    """Estimate how often each term is selected from a random half of the rows.

    The rows are halved `n_pairs` times, and the whole selection is redone on both halves. A term's frequency
    is the share of those 2 `n_pairs` selections that hold it (Shah and Samworth 2013).
    `ISISResults.stability` describes the arguments.
    """
    n_pairs, rng = whole_number("n_pairs", n_pairs, 1), as_generator(rng)
    if not (is_number(threshold) and 0.5 < threshold <= 1):
        raise ValueError(
            f"threshold must be above 0.5, for the bound to hold, and at most 1; not {threshold!r}."
        )
    resampler, candidates = Resampler(selection.data, "halves"), selection.candidates
    pairs = resampler.random_halves(n_pairs, "stability selection", rng)

    def chosen(half: Indices, _: Indices, rng: np.random.Generator) -> tuple[int, ...]:
        return selection.procedure.select_on(resampler, half, rng).terms

    with workers(n_jobs), showing_progress(progress):
        halves = [*pairs, *((second, first) for first, second in pairs)]
        outcomes = resampler.attempt(chosen, halves, rng, "count as selecting nothing")
    # By name, which a column's line and its spline share.
    counts = Counter(candidates.term_name(term) for terms in outcomes for term in terms or ())
    shares = {name: counts[name] / len(halves) for name in {*counts, *selection.names}}
    frequencies = pd.Series(shares, dtype=float, name="frequency").rename_axis("term").sort_index()
    frequencies = frequencies.sort_values(ascending=False, kind="stable")
    if candidates.prior:
        resampler.notes.append(
            "Penalty factors make some false terms likelier than others, so the bound may be too low."
        )
    return SelectionFrequencies(
        frequencies, float(threshold), resampler.notes, n_pairs, candidates.n_candidates
    )
