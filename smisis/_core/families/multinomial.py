"""The multinomial logit."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import helmert
from scipy.special import softmax, xlogy

from smisis._core.design.rows.parts import Response, RowOptions
from smisis._core.families.deviance import logistic_objective
from smisis._core.families.family import EffectScale, Family, classes_of
from smisis._core.families.objective import (
    WEAK_RIDGE,
    FamilyVariance,
    FitStatistics,
    Geometry,
    LikelihoodVariance,
    Objective,
    StatsmodelsBridge,
)
from smisis._core.families.sample import Sample
from smisis._support.arrays import Floats


def sum_to_zero_code(n_classes: int) -> Floats:
    """Make orthonormal Helmert contrasts, (classes, classes - 1).

    No class is a reference, so the norm of a term's coefficients does not depend on the labels' order.
    """
    return np.ascontiguousarray(helmert(n_classes).T)


class Multinomial(Family, stored_as="Multinomial"):
    """The multinomial logit. Coefficients compare each class with the first, as in statsmodels' MNLogit.

    Examples
    --------
    >>> import smisis
    >>> train, test = smisis.datasets.load_srbct()
    >>> res = smisis.isis("y ~ .", train, family=smisis.Multinomial())
    >>> list(res.predict(test).columns)
    ['EWS', 'NB', 'NHL', 'RMS']
    """

    _takes_many_classes = True

    def _code(self, response: Response, rows: RowOptions, levels: tuple[Any, ...] | None) -> Sample:
        return unordered_classes(response, rows, self._name, levels)

    def _objective(self, sample: Sample) -> Objective:
        return logit_objective(sample)

    def _effect_scale(self, response: str, classes: Sequence[Any]) -> EffectScale:
        if len(classes) > 2:
            return EffectScale.ratio("Odds ratio", f"the odds of a class against {classes[0]}")
        return EffectScale.ratio("Odds ratio", f"the odds of {response} = {classes[-1]}")

    def _score(self, linear: Floats) -> Floats:
        return linear if linear.ndim == 1 else np.column_stack([np.zeros(len(linear)), linear])

    def _mean(self, linear: Floats) -> Floats:
        """Compute the probability of every class."""
        return softmax(np.column_stack([np.zeros(len(linear)), linear]), axis=1)

    @property
    def _mean_range(self) -> tuple[float, float]:
        return 0.0, 1.0


def unordered_classes(
    response: Response, rows: RowOptions, family: str, levels: tuple[Any, ...] | None
) -> Sample:
    """Code a response for a loss that gives each class a linear predictor of its own."""
    y, levels = classes_of(response, family, levels)
    if len(levels) > 2 and rows.offset is not None:
        raise ValueError("An offset has no meaning with three or more classes. Put it in keep= instead.")
    return Sample.of(y, rows, levels=levels)


def logit_objective(sample: Sample) -> Objective:
    """Bind the multinomial logit to a sample, or for two classes the faster logistic loss."""
    return MultinomialObjective(sample) if len(sample.levels) > 2 else logistic_objective(sample)


class MultinomialObjective(Objective):
    """Minus the multinomial log-likelihood, sum_i w_i (log sum_k exp(f_ik) - f_iy).

    The classes' scores f = code @ eta sum to zero, so eta has one output fewer than there are classes.
    """

    geometry = Geometry(is_unitless=True, separation_ridge=WEAK_RIDGE, rows_per_term=4.0)

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self.code = sum_to_zero_code(len(sample.levels))
        self.width = self.code.shape[1]
        self.observed = np.ascontiguousarray(self.code[sample.y.astype(np.intp)].T)
        self.code_pairs = np.einsum("ck,cm->kmc", self.code, self.code).reshape(self.width**2, -1)

    def by_row(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        weights = self.sample.weights
        scores = self.code @ eta
        top = scores.max(axis=1, keepdims=True)
        probability = np.exp(scores - top)
        total = probability.sum(axis=1, keepdims=True)
        probability /= total
        value = (np.log(total[:, 0]) + top[:, 0] - (self.observed * eta).sum(axis=1)) @ weights
        expected = self.code.T @ probability
        curvature = (self.code_pairs @ probability).reshape(len(eta), self.width, self.width, -1)
        curvature -= expected[:, :, None] * expected[:, None]
        curvature *= weights
        return value, (expected - self.observed) * weights, curvature

    @property
    def outputs(self) -> tuple[Floats, tuple[Any, ...]]:
        return (self.code[1:] - self.code[0]).T, self.sample.levels[1:]

    @property
    def variance(self) -> FamilyVariance:
        return LikelihoodVariance(self)

    @property
    def statistics(self) -> FitStatistics:
        return MultinomialStatistics(self)

    @property
    def statsmodels(self) -> StatsmodelsBridge:
        return MultinomialBridge(self)


class MultinomialStatistics(FitStatistics):
    """The residuals are each class's indicator less its probability."""

    objective: MultinomialObjective

    def null_loglike(self) -> float | None:
        totals = np.bincount(self.sample.y.astype(np.intp), self.sample.weights)
        return float(xlogy(totals, totals / totals.sum()).sum())

    def residuals(self, eta: Floats) -> dict[str, Floats]:
        observed = self.sample.y[:, None] == np.arange(len(self.objective.code))
        residuals = observed - softmax(self.objective.code @ eta, axis=0).T
        return {"resid": residuals, "resid_response": residuals}


class MultinomialBridge(StatsmodelsBridge):
    """statsmodels' MNLogit."""

    objective: MultinomialObjective

    def refit(self, exog: Any, params: Floats) -> Any:
        from statsmodels.discrete.discrete_model import MNLogit

        rows = self.replicated(exog)
        if rows is None:
            return None
        # On separated classes Newton's method, the default, stops with a singular matrix or overflows.
        model = MNLogit(self.sample.y[rows].astype(int), exog.iloc[rows])
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            if np.isfinite(np.asarray((found := model.fit(disp=False)).params)).all():
                return found
        return model.fit(method="bfgs", disp=False)

    def counterpart(self, exog: Any, params: Floats, covariance: Floats | None, scale: float) -> Any:
        from statsmodels.base.model import LikelihoodModelResults
        from statsmodels.discrete.discrete_model import MNLogit, MultinomialResults

        rows = self.replicated(exog)
        if rows is None:
            return None
        names = pd.Index([str(level) for level in self.sample.levels])
        labels = pd.Categorical.from_codes(self.sample.y[rows].astype(int), names)
        model = MNLogit(pd.Series(labels, exog.index[rows]), exog.iloc[rows])
        estimates = LikelihoodModelResults(model, params, covariance)
        estimates.mle_retvals = {"converged": True}  # the constructor asks, and nothing reads it
        return MultinomialResults(model, estimates)
