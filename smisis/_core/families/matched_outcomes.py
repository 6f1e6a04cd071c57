"""Cases and controls in matched sets, as a kind of response: its splits, measures and plots."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from smisis._core.families import drawing
from smisis._core.families.matched_sets import (
    set_totals,
)
from smisis._core.families.measures import Tally, concordance
from smisis._core.families.sample import (
    SMALL_STRATUM,
    CaptionedPlot,
    HeldOut,
    PlottedTerm,
    Predicts,
    ResponseKind,
    Sample,
)
from smisis._support.arrays import Array, Floats, Indices


class MatchedOutcomes(ResponseKind, stored_as="kind.MatchedOutcomes"):
    """Cases and controls that are compared only within their sets. `y` is a row's share of cases."""

    has_dispersion = False
    can_separate = True
    is_additive = False
    is_matched = True

    def split_strata(self, sample: Sample) -> Indices | None:
        return (sample.y > 0.5).astype(np.intp)

    def largest_whole_stratum(self, sample: Sample) -> float:
        """A set is shared out only if it would leave too few ways to split the rows."""
        return max(SMALL_STRATUM, len(sample.y) / 10)

    def is_sorted(self, sample: Sample) -> bool:
        """Say also whether the rows come set by set, each sorted by the response."""
        changes, is_new = np.diff(sample.y) != 0, np.diff(np.asarray(sample.strata)) != 0
        n_sets = len(set_totals(sample)[0])
        return bool(is_new.sum() < n_sets >= (changes & ~is_new).sum()) or super().is_sorted(sample)

    def effective_size(self, sample: Sample) -> float:
        """Count the cases or the controls of each set, whichever are fewer. So a pair counts once."""
        return float(np.minimum(*set_totals(sample)).sum())

    def bic_size(self, sample: Sample) -> float:
        return sample.information

    def measures(self, family: Predicts, linear: Floats, sample: Sample) -> dict[str, Tally]:
        """Compute the share of case-control pairs within sets in which the case scores higher."""
        rows, is_case, weights = _by_outcome(sample)
        strata = np.asarray(sample.strata)[rows]
        return {"concordance": concordance(linear[rows], -1.0 * is_case, is_case, weights, None, strata)}

    def predicted(
        self, family: Predicts, linear: Floats, sample: Sample
    ) -> tuple[Floats | None, Indices | None]:
        return None, None

    def draw_term(self, ax: Any, sample: Sample, term: PlottedTerm, response: str) -> None:
        if not term.levels:
            self._draw_within_sets(ax, sample, term.values, response, term.label)
            return
        rows, is_case, weights = _by_outcome(sample)
        counts = np.zeros((2, len(term.levels)))
        np.add.at(counts, (is_case.astype(np.intp), term.values[rows].astype(np.intp)), weights)
        drawing.class_shares(ax, counts, _outcome_names(sample), term.levels)
        drawing.label_axes(ax, term.label, "Share, over all sets")

    def held_out_plots(self, held: HeldOut) -> list[CaptionedPlot]:
        # Two folds' predictors have nothing in common, so each has its own part of a set.
        sets = np.asarray(held.sample.strata) * (held.fold.max() + 1) + held.fold
        draw = partial(
            self._draw_within_sets,
            sample=replace(held.sample, strata=sets),
            values=held.score,
            response=held.response,
            label="Log odds",
        )
        caption = (
            "The predicted log odds of held-out rows, less the mean of their matched set. The bars are "
            "medians, and a useful model moves them apart."
        )
        return [CaptionedPlot(draw, caption)]

    def _draw_within_sets(self, ax: Any, sample: Sample, values: Any, response: str, label: str) -> None:
        rows, is_case, weights = _by_outcome(sample)
        centred = sample.within_strata(values)[rows]
        drawing.strips(ax, is_case.astype(np.intp), _outcome_names(sample), centred, weights)
        drawing.label_axes(ax, response, f"{label}, centred in sets")


def _by_outcome(sample: Sample) -> tuple[Indices, Array, Floats]:
    """List the rows with controls and then those with cases, with which of the two, and their weights."""
    weights = np.stack([1 - sample.y, sample.y]) * sample.weights
    outcomes, rows = np.nonzero(weights)
    return rows, outcomes > 0, weights[outcomes, rows]


def _outcome_names(sample: Sample) -> Sequence[Any]:
    return sample.levels or ("failure", "success")
