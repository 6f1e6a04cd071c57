"""A family from outside the core: McCullagh's (1980) cumulative logit, P(y <= k) = expit(cut_k - eta).

The model keeps its intercept, so the first cut point is 0. The others are nuisance parameters.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from smisis._core.families import EffectScale, Family, FitStatistics, Geometry, Objective, Sample
from smisis._core.families.family import classes_of
from smisis._core.families.objective import WEAK_RIDGE, LikelihoodVariance
from smisis._core.families.sample import Classes


class Ordered(Classes):
    def held_out_plots(self, held):
        (table,) = super().held_out_plots(held)
        return [table._replace(caption="The confusion table of the ordered classes.")]


class CumulativeLogit(Family):
    _own_kind = Ordered()
    _takes_many_classes = True
    _nuisance = ("cuts",)
    _mean_range = (0.0, 1.0)

    def __init__(self, cuts=None):
        self.cuts = cuts

    def _settings(self):
        return {"cuts": self.cuts}

    def _code(self, response, rows, levels):
        y, levels = classes_of(response, self._name, levels)
        return Sample.of(y, rows, levels=levels)

    def _objective(self, sample):
        if self.cuts is not None:
            return CumulativeObjective(sample, np.array(self.cuts))
        counts = np.bincount(sample.y.astype(int), sample.weights, len(sample.levels)) + 1e-3
        cuts = logit(counts.cumsum()[:-1] / counts.sum())
        return CumulativeObjective(sample, cuts - cuts[0])

    def _mean(self, linear):
        return np.diff(expit(np.r_[-np.inf, self.cuts, np.inf] - linear[:, None]))

    def _classify(self, linear):
        return self._mean(linear).argmax(axis=1)

    def _effect_scale(self, response, classes):
        return EffectScale.ratio("Odds ratio", f"the odds of a higher class of {response}")


class CumulativeStatistics(FitStatistics):
    @property
    def n_nuisance(self):
        return len(self.objective.cuts) - 1


class CumulativeObjective(Objective):
    geometry = Geometry(is_unitless=True, separation_ridge=WEAK_RIDGE, rows_per_term=4.0)
    variance = property(LikelihoodVariance)
    statistics = property(CumulativeStatistics)

    def __init__(self, sample, cuts):
        super().__init__(sample)
        self.cuts = cuts

    def by_row(self, eta):
        edges, y, weights = np.r_[-np.inf, self.cuts, np.inf], self.sample.y.astype(int), self.sample.weights
        lower, upper = edges[y] - eta, edges[y + 1] - eta
        loss = np.logaddexp(0, lower) + np.logaddexp(0, -upper) - np.log(-np.expm1(edges[y] - edges[y + 1]))
        curvature = expit(lower) * expit(-lower) + expit(upper) * expit(-upper)
        return loss[:, 0] @ weights, weights * (expit(-upper) - expit(lower)), (weights * curvature)[:, None]

    def adapted(self, eta):
        """Fit the gaps between the cut points along with a shift of eta, which the intercept will follow."""

        def at(log_gaps):
            return CumulativeObjective(self.sample, np.r_[0, np.exp(log_gaps).cumsum()])

        start = np.r_[0, np.log(np.diff(self.cuts))]
        best = at(minimize(lambda x: at(x[1:]).value(eta + x[0]), start).x[1:])
        return self if np.allclose(best.cuts, self.cuts, rtol=1e-4) else best

    @property
    def estimated(self):
        return CumulativeLogit(self.cuts.tolist())
