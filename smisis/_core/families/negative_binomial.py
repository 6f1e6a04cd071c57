"""The negative binomial family whose alpha is estimated."""

from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betaln
from statsmodels.genmod import families

from smisis._core.families.deviance import GLMObjective
from smisis._core.families.glm import GLMFamily
from smisis._core.families.objective import (
    Objective,
)
from smisis._core.families.sample import Sample
from smisis._support.arrays import Floats

# Of alpha times the mean. Below the first the counts are Poisson's, and the deviance would lose its digits.
_EXCESS_VARIANCES = 1e-4, 1e8


class EstimatedNegativeBinomial(GLMFamily, stored_as="EstimatedNegativeBinomial"):
    def __init__(self, link: Any = None) -> None:
        super().__init__(families.NegativeBinomial(link, alpha=1.0))

    def _to_state(self) -> dict[str, Any]:
        return {"link": self.glm.link}

    def _objective(self, sample: Sample) -> Objective:
        return AlphaObjective(self.glm, sample)

    def _as_fitted(self, objective: Objective) -> GLMFamily:
        return objective.estimated


class AlphaObjective(GLMObjective):
    def adapted(self, eta: Floats) -> Objective:
        """With the alpha of greatest likelihood at these means."""
        y, mean, weights = self.sample.y, self.fitted_means(eta), self.sample.weights

        def minus_loglike(log_alpha: float) -> float:
            size = np.exp(-log_alpha)
            by_row = (
                betaln(size, y + 1) + np.log(size + y) + (size + y) * np.log1p(mean / size) + y * np.log(size)
            )
            return float(weights @ by_row)

        bounds = np.log(_EXCESS_VARIANCES) - np.log(self.mean_response)
        alpha = float(np.exp(minimize_scalar(minus_loglike, bounds=bounds, options={"xatol": 1e-7}).x))
        if abs(alpha - self.glm.alpha) < 1e-5 * (alpha + 1 / self.mean_response):
            return self
        return AlphaObjective(families.NegativeBinomial(self.glm.link, alpha, check_link=False), self.sample)

    @property
    def estimated(self) -> GLMFamily:
        return GLMFamily(self.glm)
