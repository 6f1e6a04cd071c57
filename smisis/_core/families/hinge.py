"""The support vector machine's loss, and Lee, Lin and Wahba's (2004) for more than two classes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from smisis._core.design.rows.parts import Response, RowOptions
from smisis._core.families.family import EffectScale, Family
from smisis._core.families.multinomial import logit_objective, sum_to_zero_code, unordered_classes
from smisis._core.families.nonsmooth import PiecewiseLinearObjective
from smisis._core.families.objective import (
    WEAK_RIDGE,
    FitStatistics,
    Geometry,
    Objective,
)
from smisis._core.families.sample import Sample
from smisis._support.arrays import Floats

# The widest bandwidth of the smoothing, in units of the margin.
_BANDWIDTH = 0.1


class Hinge(Family, stored_as="Hinge"):
    """The hinge loss. `predict` gives decision values, which are not probabilities.

    For two classes it is max(0, 1 - y eta) with y as -1 or 1. For more, each class k has a function f_k, the
    functions sum to zero, and the loss is the sum of max(0, 1 + f_k) over the wrong classes. Their final
    fit weighs every class alike, except under ``preset="paper"``.

    Examples
    --------
    >>> import smisis
    >>> data = smisis.datasets.simulate("logistic2", rng=0)
    >>> smisis.isis("y ~ .", data, family=smisis.Hinge()).selected
    ['x1', 'x2', 'x3', 'x4']
    """

    _takes_many_classes = True

    def _code(self, response: Response, rows: RowOptions, levels: tuple[Any, ...] | None) -> Sample:
        return unordered_classes(response, rows, self._name, levels)

    def _objective(self, sample: Sample) -> Objective:
        return HingeObjective(sample)

    def _effect_scale(self, response: str, classes: Sequence[Any]) -> EffectScale:
        return EffectScale.unnamed(is_margin=True)

    def _event_probability(self, linear: Floats) -> Floats | None:
        return None


class HingeObjective(PiecewiseLinearObjective):
    """The hinge loss max(0, 1 - y eta), or for more classes sum_{k != y} max(0, 1 + f_k), f = code @ eta."""

    geometry = Geometry(is_unitless=True, separation_ridge=WEAK_RIDGE, rows_per_term=4.0)

    def __init__(self, sample: Sample, *, balanced: bool = False) -> None:
        n_classes = len(sample.levels)
        if n_classes > 2:
            wrong = (sample.y != np.arange(n_classes)[:, None]).astype(float)
            if balanced:
                totals = (1 - wrong) @ sample.weights
                wrong *= totals.mean() / totals[sample.y.astype(np.intp)]
            pieces = -np.ones_like(wrong), np.zeros_like(wrong), wrong, sum_to_zero_code(n_classes)
            self.geometry = self.geometry._replace(screening_ridge=1.0)
        else:
            y = sample.y[None]
            pieces = 2 * y - 1, y, 1 - y, np.ones((1, 1))
        super().__init__(sample, *pieces, _BANDWIDTH)

    def separates(self, eta: Floats) -> bool:
        return bool((self.slacks(eta) < 1).all())

    def slacks(self, eta: Floats) -> Floats:
        """Compute how far each row falls short of each of its margins: (margins, rows)."""
        u = self.target - self.code @ eta
        return np.abs(u) * (self.half_sum * np.abs(u) + self.half_difference * u > 0)

    def class_balanced(self) -> Objective:
        """Lee, Lin and Wahba's linear fit can fail to predict a class that is only slightly the smallest."""
        return HingeObjective(self.sample, balanced=True) if self.width > 1 else self

    def likelihood(self) -> Objective:
        return logit_objective(self.sample)

    @property
    def outputs(self) -> tuple[Floats, tuple[Any, ...]]:
        return (self.code.T, self.sample.levels) if self.width > 1 else super().outputs

    @property
    def statistics(self) -> FitStatistics:
        return HingeStatistics(self)


class HingeStatistics(FitStatistics):
    """A row's residual is the sum of its slack variables."""

    objective: HingeObjective

    def residuals(self, eta: Floats) -> dict[str, Floats]:
        return {"resid": self.objective.slacks(eta).sum(axis=0)}
