"""The objective of a GLM: half the deviance, for any of statsmodels' families and links."""

import copy
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import xlogy
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from smisis._core.families import canonical
from smisis._core.families.objective import WEAK_RIDGE, Objective
from smisis._core.families.sample import Sample
from smisis._support.arrays import Floats


def variance_power(family: Any) -> float:
    """How the variance grows near a mean of zero, which settles the range of the response."""
    if isinstance(family, families.Tweedie):
        return float(family.var_power)
    if isinstance(family, families.Gamma | families.InverseGaussian):
        return 2.0
    return (
        1.0 if isinstance(family, families.Poisson | families.NegativeBinomial | families.Binomial) else 0.0
    )


class GLMObjective(Objective):
    is_glm = True

    def __init__(self, glm: Any, sample: Sample) -> None:
        super().__init__(sample)
        self.glm = glm
        self.is_binomial = self.is_unitless = isinstance(glm, families.Binomial)
        self.known_scale = self.is_binomial or isinstance(glm, families.Poisson | families.NegativeBinomial)
        self.rows_per_term = 4.0 if self.is_binomial else 1.0
        self.has_units = isinstance(glm.link, links.Power | links.Identity)
        one_sided = isinstance(glm.link, links.Log | links.LogC) and self.is_binomial
        self.has_edge = one_sided or (self.has_units and variance_power(glm) > 0)
        if variance_power(glm) >= 1 and not self.has_units and (self.is_binomial or (sample.y == 0).any()):
            self.separation_ridge = WEAK_RIDGE * (1.0 if self.known_scale else self._null_dispersion())

    def _null_dispersion(self) -> float:
        return self.dispersion(np.full((1, len(self.sample.y)), self.start())) if self.sample.y.any() else 1.0

    def by_row(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        link, y, weights = self.glm.link, self.sample.y, self.sample.weights
        linear = eta[:, 0]
        with np.errstate(all="ignore"):
            mean = link.inverse(linear)
            value = self._half_deviance(mean) @ weights
            ratio, expected = self._ratio_and_information(linear, mean)
            # A difference quotient, since not every link has a second derivative that holds in its tails.
            nudge = 1e-6 * np.maximum(np.abs(linear), 1e-3 * self.eta_unit)
            nudged = self._ratio_and_information(linear + nudge, link.inverse(linear + nudge))[0]
            observed = expected + (mean - y) * (nudged - ratio) / nudge
            curvature = weights * np.fmax(observed, 0.01 * expected)
            slope = weights * (mean - y) * ratio
            usable = self._in_range(mean) & np.isfinite(slope + curvature)
        return np.where(usable.all(axis=1), value, np.inf), slope[:, None], curvature[:, None, None]

    def _half_deviance(self, mean: Floats) -> Floats:
        y = self.sample.y
        if type(self.glm) is families.Gamma:  # statsmodels clips y / mean, which flattens the loss far out
            return y / mean - 1 - np.log(y / mean)
        return self.glm.resid_dev(np.broadcast_to(y, mean.shape), mean) ** 2 / 2

    def _ratio_and_information(self, linear: Floats, mean: Floats) -> tuple[Floats, Floats]:
        steepness = self.glm.link.inverse_deriv(linear)
        ratio = steepness / self.glm.variance(mean)
        return ratio, ratio * steepness

    def _in_range(self, mean: Floats) -> Any:
        """Short of an edge by a margin, so that rounding cannot carry a fit that stops there over it."""
        margin = 1e-10 * self._mean_response if self.has_edge else 0.0
        if self.is_binomial:
            return (mean >= (margin if self.has_units else 0.0)) & (mean <= 1 - margin)
        if not variance_power(self.glm):
            return np.isfinite(mean)
        return mean > np.where(self.sample.y > 0, 0.0, margin)

    @cached_property
    def _mean_response(self) -> float:
        return self.sample.mean(self.sample.y)

    def start(self) -> float:
        mean = self._mean_response
        with np.errstate(all="ignore"):
            start = float(self.glm.link(np.array([mean]))[0])
        if isinstance(self.glm.link, links.Log) and not self.is_binomial and mean > 0:
            start = float(np.log(mean))  # the link itself clips a small mean
        if not np.isfinite(start) or (mean <= 0 and isinstance(self.glm.link, links.Log)):
            raise ValueError(
                f"The response has mean {mean:g}, which the {type(self.glm.link).__name__} link cannot give. "
                "Use another link, or shift the response."
            )
        return start

    def degeneracy(self) -> str | None:
        # Equal counts over unequal exposures are still unequal rates.
        varies = np.ptp(self.sample.offset) > 0 and self.sample.y.any() and not self.sample.levels
        return None if varies else super().degeneracy()

    @cached_property
    def eta_unit(self) -> float:
        if not self.has_units:
            return 1.0
        y, mean = self.sample.y, self._mean_response
        spread = np.sqrt(self.sample.mean((y - mean) ** 2))
        return float(abs(self.glm.link.deriv(np.array([mean]))[0]) * spread) or 1.0

    def _fitted(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.asarray(self.glm.link.inverse(eta[0]))

    def _pearson(self, eta: Floats) -> float:
        mean = self._fitted(eta)
        return float(self.sample.weights @ ((self.sample.y - mean) ** 2 / self.glm.variance(mean)))

    def dispersion(self, eta: Floats) -> float:
        return self.scale(eta, 0)

    def slope_moments(self, eta: Floats, dispersion: float) -> tuple[Floats, Floats] | None:
        if self.sample.levels:
            return None
        sample, mean = self.sample, self._fitted(eta)
        with np.errstate(all="ignore"):
            squares = dispersion * sample.weights * self._ratio_and_information(eta[0], mean)[1]
            # An exponential family's excess kurtosis is the dispersion times V'^2 / V + V''.
            nudge = 1e-3 * (np.minimum(mean, 1 - mean) if self.is_binomial else np.abs(mean)) + 1e-100
            below, at, above = (self.glm.variance(mean + side * nudge) for side in (-1, 0, 1))
            excess = ((above - below) ** 2 / (4 * at) + above - 2 * at + below) / nudge**2
            excess *= dispersion * sample.frequency / sample.weights
            variances = np.maximum(2 + excess, 0.1) * squares**2 / sample.frequency
        return squares, np.where(np.isnan(variances), 0.0, variances)

    def row_deviances(self, eta: Floats) -> Floats | None:
        if self.sample.levels:
            return None
        with np.errstate(all="ignore"):
            deviances = (
                2 * self._half_deviance(self._fitted(eta)) * self.sample.weights / self.sample.frequency
            )
        return np.where(np.isnan(deviances), np.inf, deviances)

    def scale(self, eta: Floats, n_params: float) -> float:
        return 1.0 if self.known_scale else self._pearson(eta) / max(self.sample.count - n_params, 1.0)

    def covariance(self, eta: Floats, design: Floats, ridge: Floats) -> Floats:
        weights = self.sample.weights * self._ratio_and_information(eta[0], self._fitted(eta))[1]
        information = (design * weights) @ design.T + np.diag(ridge)
        return np.linalg.pinv(information, hermitian=True) * self.scale(eta, len(design))

    def loglike(self, eta: Floats, n_params: float) -> float:
        return self._loglike(eta, self.scale(eta, n_params))

    def _loglike(self, eta: Floats, scale: float) -> float:
        sample, glm = self.sample, copy.copy(self.glm)
        mean = self._fitted(eta)
        if self.is_binomial:
            glm.n = 1 if sample.trials is None else sample.trials
            mean = np.clip(mean, 1e-16, 1 - 1e-16)
        with np.errstate(all="ignore"):
            return float(glm.loglike(sample.y, mean, sample.var_weights, sample.frequency, scale))

    def measures(self, eta: Floats) -> dict[str, float]:
        return {"deviance": 2 * self.value(eta), "pearson_chi2": self._pearson(eta)}

    def residuals(self, eta: Floats) -> dict[str, Floats]:
        sample, mean = self.sample, self._fitted(eta)
        trials = 1.0 if sample.trials is None else sample.trials
        root = np.sqrt(sample.var_weights * trials)
        with np.errstate(all="ignore"):
            return {
                "resid": trials * (sample.y - mean),
                "resid_response": trials * (sample.y - mean),
                "resid_pearson": root * (sample.y - mean) / np.sqrt(self.glm.variance(mean)),
                "resid_deviance": root * self.glm.resid_dev(sample.y, mean),
                "resid_working": (sample.y - mean) * self.glm.link.deriv(mean),
                "resid_anscombe": root * self.glm.resid_anscombe(sample.y, mean),
            }

    def _statsmodels_model(self, exog: Any) -> Any:
        from statsmodels.genmod.generalized_linear_model import GLM

        sample = self.sample
        endog = sample.y if sample.trials is None else np.c_[sample.y, 1 - sample.y] * sample.trials[:, None]
        with warnings.catch_warnings():
            # The link was the user's choice, and statsmodels warned about it when they made it.
            warnings.filterwarnings("ignore", message=".*link function does not respect the domain")
            return GLM(
                endog,
                exog,
                family=copy.copy(self.glm),
                offset=sample.offset if sample.offset.any() else None,
                freq_weights=sample.frequency if (sample.frequency != 1).any() else None,
                var_weights=sample.var_weights if (sample.var_weights != 1).any() else None,
            )

    def refit(self, exog: Any, params: Floats) -> Any:
        # statsmodels' own first step can carry the mean over an edge.
        return self._statsmodels_model(exog).fit(start_params=params if self.has_edge else None)

    def counterpart(self, exog: Any, params: Floats, covariance: Floats | None, scale: float) -> Any:
        from statsmodels.genmod.generalized_linear_model import GLMResults

        results = GLMResults(self._statsmodels_model(exog), params[:, 0], None, scale)
        if covariance is not None:
            results.cov_params_default = covariance
            results.normalized_cov_params = covariance / (scale or 1.0)
        return results


class QuasiObjective(GLMObjective):
    """For a family whose variance was replaced: Wedderburn's (1974) quasi-deviance, by quadrature."""

    _NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)

    @cached_property
    def _saturated(self) -> Floats:
        """The link of the response, which is first brought just inside the range of the mean."""
        y, is_positive = self.sample.y, variance_power(self.glm) or not self.has_units
        inside = np.maximum(y, 1e-6 * self._mean_response) if is_positive else y
        return np.asarray(self.glm.link(np.minimum(inside, 1 - 1e-6) if self.is_binomial else inside))

    def _half_deviance(self, mean: Floats) -> Floats:
        link, total = self.glm.link, np.zeros(mean.shape)
        half = (link(mean) - self._saturated) / 2
        for node, weight in zip(self._NODES, self._WEIGHTS, strict=True):
            linear = self._saturated + half * (1 + node)
            between = link.inverse(linear)
            total += weight * (between - self.sample.y) * self._ratio_and_information(linear, between)[0]
        return total * half


class LeastSquares(GLMObjective):
    is_quadratic = True

    def by_row(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        return canonical.least_squares(eta, self.sample.y, self.sample.weights)

    def loglike(self, eta: Floats, n_params: float) -> float:
        return self._loglike(eta, self.scale(eta, 0))


class Logistic(GLMObjective):
    is_self_concordant = True

    @cached_property
    def _entropy(self) -> float:
        y = self.sample.y
        return -float(self.sample.weights @ (xlogy(y, y) + xlogy(1 - y, 1 - y)))

    def by_row(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        value, slope, curvature = canonical.logistic(eta, self.sample.y, self.sample.weights)
        return (value - self._entropy if self._entropy else value), slope, curvature


class LogLinear(GLMObjective):
    is_self_concordant = True

    @cached_property
    def _log_y(self) -> Floats:
        return np.log(np.where(self.sample.y > 0, self.sample.y, 1.0))

    def by_row(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        return canonical.log_linear(eta, self.sample.y, self.sample.weights, self._log_y)


def logistic_objective(sample: Sample) -> Objective:
    return Logistic(families.Binomial(), sample)
