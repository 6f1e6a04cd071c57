"""Complementary pairs stability selection (Shah and Samworth 2013)."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.inference.resampling import Resampler
from smisis._core.results.analyses.display import Summarized, Summary
from smisis._core.results.plots import plot_stability
from smisis._core.search.selection import Selection
from smisis._support.arrays import Indices
from smisis._support.checks import as_generator, is_number, whole_number
from smisis._support.progress import showing_progress
from smisis._support.threads import workers


@dataclass(frozen=True, repr=False, eq=False)
class Stability(Summarized):
    """How often each term is selected from half of the rows.

    Attributes
    ----------
    frequencies : pandas.Series
        The share of halves that selected each term, highest first. It lists the fit's own terms and every
        term that a half selected.
    threshold : float
        The frequency that makes a term stable.
    selected : list of str
        The stable terms.
    bound : float
        A bound on the expected number of false terms among them. The summary gives its assumptions.
    notes : list of str
        Halves that failed or did not converge.
    """

    frequencies: pd.Series
    threshold: float
    notes: list[str]
    _n_pairs: int
    _n_candidates: int

    @property
    def selected(self) -> list[str]:
        return self.frequencies.index[self.frequencies >= self.threshold].tolist()

    @property
    def bound(self) -> float:
        return float(self.frequencies.sum()) ** 2 / (max(self._n_candidates, 1) * (2 * self.threshold - 1))

    def summary(self) -> Summary:
        """The stable terms, the ten next to them, and the bound."""
        n_stable = len(self.selected)
        table = self.frequencies.head(n_stable + 10).to_frame()
        table["stable"] = np.where(table["frequency"] >= self.threshold, "yes", "no")
        claim = (
            f"Stable terms, selected in at least {100 * self.threshold:g}% of halves: {n_stable}. A half "
            f"selected {self.frequencies.sum():.3g} of {self._n_candidates:,} terms on average, so the "
            f"expected number of false stable terms is at most {self.bound:.2g}."
        )
        if self.bound >= n_stable > 0:
            claim += " That says nothing here: raise the threshold, or select fewer terms."
        assumptions = (
            "The bound assumes independent rows or groups, and that no false term is likelier to be "
            "selected than the average term. A column that is correlated with a true one can break that."
        )
        title = f"Stability selection: {self._n_pairs} complementary pairs of halves"
        return Summary(title, table, [claim, assumptions, *self.notes])

    def plot(self, ax: Any = None) -> Any:
        """Draw the frequencies and the threshold, and return the figure."""
        return plot_stability(self.frequencies, self.threshold, ax)


def stability(
    selection: Selection,
    *,
    n_pairs: int = 50,
    threshold: float = 0.6,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Stability:
    """`ISISResults.stability` describes the arguments."""
    n_pairs, rng = whole_number("n_pairs", n_pairs, 1), as_generator(rng)
    if not (is_number(threshold) and 0.5 < threshold <= 1):
        raise ValueError(
            f"threshold must be above 0.5, for the bound to hold, and at most 1; not {threshold!r}."
        )
    resampler, design = Resampler(selection, "halves"), selection.problem.design
    pairs = resampler.random_halves(n_pairs, "stability selection", rng)

    def chosen(half: Indices, _: Indices, rng: np.random.Generator) -> tuple[int, ...]:
        return resampler.select_on(half, rng).terms

    with workers(n_jobs), showing_progress(progress):
        halves = [*pairs, *((second, first) for first, second in pairs)]
        outcomes = resampler.run(chosen, halves, rng, "count as selecting nothing")
    # By name, which a column's line and its spline share.
    counts = Counter(design.term_name(term) for terms in outcomes for term in terms or ())
    shares = {name: counts[name] / len(halves) for name in {*counts, *map(design.term_name, selection.terms)}}
    frequencies = pd.Series(shares, dtype=float, name="frequency").rename_axis("term").sort_index()
    frequencies = frequencies.sort_values(ascending=False, kind="stable")
    if design.favour:
        resampler.notes.append(
            "Penalty factors make some false terms likelier than others, so the bound may be too low."
        )
    return Stability(frequencies, float(threshold), resampler.notes, n_pairs, design.n_candidates)
