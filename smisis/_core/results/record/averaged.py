"""The record of a fresh fit by tune="predict", which may have far more columns than rows."""

from functools import cached_property

import numpy as np

from smisis._core.results.record.fitted import FittedRecord
from smisis._core.results.record.record import Averaging, Member
from smisis._core.search.prediction import Average
from smisis._core.search.selection import Selection
from smisis._support.arrays import Floats
from smisis._support.notes import Note


def record_of(selection: Selection, seed: int | None) -> FittedRecord:
    return (AveragedRecord if isinstance(selection, Average) else FittedRecord)(selection, seed)


class AveragedRecord(FittedRecord):
    _selection: Average

    @cached_property
    def _n_columns(self) -> float:
        return self._terms.df(()) + self._selection.df

    def _reported(self, terms: tuple[int, ...], coef: Floats) -> Floats:
        """Term by term, as the matrix of the change of scale would be thousands square."""
        first = n_intercepts = self._terms.n_intercepts
        scaled = coef.copy()
        for block in (self._terms.kept, *(self._terms[term] for term in terms)):
            span = slice(first, first := first + len(block.values))
            scaled[..., span, :] = block.transform.T @ coef[..., span, :]
            scaled[..., :n_intercepts, :] -= block.centre[None] @ scaled[..., span, :]
        return self._terms.merged(terms, scaled) @ self._objective.outputs[0]

    def _on_shrinkage(self) -> list[Note]:
        return []  # the summary says so itself

    @cached_property
    def spread(self) -> None:
        return None

    @cached_property
    def averaging(self) -> Averaging:
        average, objective = self._selection, self._objective
        spans = self._terms.spans(average.terms).values()
        # Each term's columns are orthonormal, so this is the standard deviation of its part of the predictor.
        importance = np.array([np.linalg.norm(average.coef[span]) for span in spans])
        is_deviance = "deviance" in objective.measures(average.eta) or objective.known_scale
        factor = 2 if is_deviance else 1
        return Averaging(
            members=[Member(one.prior, one.size, one.weight, factor * one.loss) for one in average.members],
            iterated=self._names(average.search.best),
            importance=importance,
            n_folds=average.n_folds,
            measure="deviance" if is_deviance else "loss",
            error=factor * average.loss,
            null_error=factor * average.null_loss,
            error_rate=average.error_rate,
        )
