"""Quantile regression, and least absolute deviations as its middle case."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from smisis._core.design.rows.parts import Response, RowOptions
from smisis._core.families.family import Family
from smisis._core.families.kinked import KinkedObjective
from smisis._core.families.objective import Objective
from smisis._core.families.sample import Sample, numbers_of
from smisis._support.arrays import Floats
from smisis._support.checks import number_between

# The loosest smoothing, as a share of the residuals' scale.
_BANDWIDTH = 0.15


class Quantile(Family):
    """The check loss: q r for a residual r above zero, and (q - 1) r below.

    Parameters
    ----------
    q : float
        The quantile, strictly between 0 and 1.

    Examples
    --------
    >>> import smisis
    >>> data = smisis.datasets.simulate("linear2", rng=0)
    >>> smisis.isis("y ~ .", data, family=smisis.Quantile(0.75)).selected
    ['x1', 'x2', 'x3', 'x4']
    """

    _factor: ClassVar[float] = 1.0

    def __init__(self, q: float = 0.5) -> None:
        self.q = number_between("Quantile's q", q, 0, 1)

    def _settings(self) -> dict[str, Any]:
        return {"q": self.q}

    def _code(self, response: Response, rows: RowOptions, levels: tuple[Any, ...] | None) -> Sample:
        return Sample.of(numbers_of(response, self._name), rows)

    def _objective(self, sample: Sample) -> Objective:
        return QuantileObjective(self, sample, _spread(sample, sample.y - sample.offset))


class LAD(Quantile):
    """Least absolute deviations, abs(y - eta): the median's loss.

    Examples
    --------
    >>> import smisis
    >>> data = smisis.datasets.simulate("linear2", errors="t2", rng=0)
    >>> smisis.isis("y ~ .", data, family=smisis.LAD()).selected
    ['x1', 'x2', 'x3', 'x4']
    """

    _factor = 2.0

    def __init__(self) -> None:
        super().__init__(0.5)

    def _settings(self) -> dict[str, Any]:
        return {}


def _spread(sample: Sample, residuals: Floats) -> float:
    return sample.robust_scale(residuals - sample.quantile(residuals, 0.5))


class QuantileObjective(KinkedObjective):
    def __init__(self, family: Quantile, sample: Sample, spread: float) -> None:
        q, ones = family.q, np.full((1, len(sample.y)), family._factor)
        # Smoothing moves the minimum further the more the two slopes differ, so smooth those less.
        loosest = _BANDWIDTH * spread * 4 * q * (1 - q)
        super().__init__(sample, sample.y[None], q * ones, (1 - q) * ones, np.ones((1, 1)), loosest)
        self.family, self.spread = family, spread

    def start(self) -> float:
        return self.sample.quantile(self.sample.y, self.family.q)

    @cached_property
    def eta_unit(self) -> float:
        return _spread(self.sample, self.sample.y - self.sample.offset)

    def adapted(self, eta: Floats) -> Objective:
        spread = _spread(self.sample, self.sample.y - eta[0])
        return (
            self if 0.8 < spread / self.spread < 1.25 else QuantileObjective(self.family, self.sample, spread)
        )

    def scale(self, eta: Floats, n_params: float) -> float:
        return _spread(self.sample, self.sample.y - eta[0])

    def loglike(self, eta: Floats, n_params: float) -> float:
        """Of the asymmetric Laplace distribution, at its best scale."""
        q, total = self.family.q, self.sample.total_weight
        mean_loss = max(self.value(eta) / self.family._factor / total, 1e-300)
        return float(total * (np.log(q * (1 - q) / mean_loss) - 1))

    def row_scores(self, eta: Floats, columns: Floats) -> Floats:
        if not self.has_kinks:
            return super().row_scores(eta, columns)
        slope = self.sample.weights * ((self.sample.y < eta[0]) - self.family.q) * self.family._factor
        return (columns * slope)[:, None]

    def information(self, eta: Floats, design: Floats) -> Floats:
        """By Powell's kernel, with Hall and Sheather's bandwidth."""
        sample, q = self.sample, self.family.q
        z = ndtri(q)
        normal_density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        reach = (1.96**2 * 1.5 * normal_density**2 / (2 * z**2 + 1) / sample.count) ** (1 / 3)
        reach = min(reach, 0.99 * q, 0.99 * (1 - q))
        width = self.scale(eta, 0) * (ndtri(q + reach) - ndtri(q - reach))
        density = 0.75 * np.maximum(1 - ((sample.y - eta[0]) / width) ** 2, 0) / width
        return self.family._factor * (design * (sample.weights * density)) @ design.T

    def covariance(self, eta: Floats, design: Floats, ridge: Floats) -> Floats:
        sample, q = self.sample, self.family.q
        bread = np.linalg.pinv(self.information(eta, design) / self.family._factor, hermitian=True)
        return q * (1 - q) * bread @ ((design * (sample.weights * sample.var_weights)) @ design.T) @ bread

    def refit(self, exog: Any, params: Floats) -> Any:
        from statsmodels.regression.quantile_regression import QuantReg

        rows = self.replicated(exog)
        if rows is None:
            return None
        endog = (self.sample.y - self.sample.offset)[rows]
        return self.with_offset(QuantReg(endog, exog.iloc[rows]).fit(q=self.family.q, max_iter=5000), rows)
