"""The part of a record that describes a mixed model."""

from dataclasses import dataclass

import numpy as np
from statsmodels.genmod.families import links

from smisis._core.design.random.effects import KINSHIP, PredictedEffects
from smisis._core.matrix.components import Projection
from smisis._core.search.mixed.objective import MixedObjective
from smisis._core.search.tuning.estimate import Estimate
from smisis._support.arrays import Floats

# The variance of the error in the threshold model that gives each link.
_LATENT_VARIANCES = {
    links.Logit: np.pi**2 / 3,
    links.Probit: 1.0,
    links.CLogLog: np.pi**2 / 6,
    links.LogLog: np.pi**2 / 6,
}


@dataclass(frozen=True)
class VarianceComponent:
    """One random effect. Its covariance is `variance` times its matrix."""

    name: str
    source: str  # what its matrix was made from, as in "60 labels"
    variance: float
    share: float  # of the variance that the fixed effects leave; NaN if the link has no scale for that
    predicted: PredictedEffects


@dataclass(frozen=True)
class MixedRecord:
    """The random effects of a fit."""

    components: list[VarianceComponent]
    method: str  # "REML" or "variational"
    is_iterative: bool  # the rows were too many for exact algebra

    @property
    def heritability(self) -> float | None:
        return next(
            (
                each.share
                for each in self.components
                if each.name == KINSHIP and each.predicted.kind != "labels"
            ),
            None,
        )


def mixed_record(estimate: Estimate, scale: float) -> tuple[MixedRecord, Projection | None, Floats]:
    """Describe the estimate's random effects. `scale` is its dispersion.

    Also returns the coefficients of the wide columns under `kinship=True`, and the summed effects of all the
    design's rows.
    """
    objective, design = estimate.problem.objective, estimate.problem.data.design
    assert isinstance(objective, MixedObjective)
    n, theta = len(design.index), objective.precision.theta
    solved = np.bincount(objective.rows, objective.modes(estimate.eta)[0][0], n)
    found = [
        each.predicted(size * solved, design.index) for each, size in zip(design.random, theta, strict=True)
    ]
    variances = theta * [each.covariance.sample_variance() for each in design.random]
    shares = variances / (variances.sum() + _error_variance(objective))
    components = [
        VarianceComponent(effect.name, effect.description, float(size * scale), float(share), predicted)
        for effect, size, share, (predicted, _) in zip(design.random, theta, shares, found, strict=True)
    ]
    method = "REML" if objective.geometry.is_quadratic else "variational"
    total = objective.dependence.effects_on(np.arange(n), estimate.eta[0])
    return MixedRecord(components, method, objective.precision.is_iterative), found[0][1], np.asarray(total)


def _error_variance(objective: MixedObjective) -> float:
    """Give a row's own variance on the scale of the link, in units of the dispersion.

    For proportions it is that of the threshold model, and for counts log(1 + V(m) / m^2) at the mean count m
    (Nakagawa, Johnson and Schielzeth 2017).
    """
    sample, glm = objective.sample, getattr(objective.loss, "glm", None)
    if objective.geometry.is_quadratic:
        return float(np.average(1 / sample.var_weights, weights=sample.frequency))
    if glm is not None and type(glm.link) is links.Log:
        mean = sample.mean(sample.y)
        return float(np.log1p(glm.variance(np.array([mean]))[0] / mean**2))
    return _LATENT_VARIANCES.get(links.Logit if glm is None else type(glm.link), np.nan)
