"""The penalized fit: the loss's quadratic expansion is solved, checked against the loss, and renewed."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from smisis._penalties import Shape
from smisis._solvers.newton import Setting
from smisis._solvers.quadratic import minimize_quadratic
from smisis._support.arrays import Array, Floats, Indices

_MAX_STEPS = 200
_TOLERANCE = 1e-11
_TIGHTNESSES = 0.25 ** np.arange(1, 11)


class Tangents(NamedTuple):
    """The penalty at one lambda, on the scale of the summed loss; see `minimize_quadratic`."""

    level: Floats
    knee: Floats
    decay: float

    def at(self, norms: Floats) -> Floats:
        return np.maximum(self.level - self.decay * np.maximum(norms - self.knee, 0), 0)

    def value(self, norms: Floats) -> float:
        if not self.decay:
            return float(self.level @ norms)
        norms = np.minimum(norms, self.knee + self.level / self.decay)
        beyond = np.maximum(norms - self.knee, 0)
        return float(self.level @ norms - self.decay * (beyond @ beyond) / 2)


class Point(NamedTuple):
    coef: Floats
    value: float  # the loss, with the setting's ridge but without the penalty
    gradient: Floats
    hessian: Floats
    converged: bool = True


@dataclass(frozen=True)
class PenalizedProblem:
    """Minimize loss / total weight + the sum over groups of p(curvature * norm; lambda * factor) / curvature.

    The design is `setting.shared`. A group whose factor is 0 is free.
    """

    setting: Setting
    bounds: Indices
    factors: Floats
    shape: Shape
    curvature: float

    def norms(self, coef: Floats) -> Floats:
        if coef.shape[-1] == len(self.factors):
            return np.abs(coef)
        return np.sqrt(np.add.reduceat(coef * coef, self.bounds[:-1], axis=-1))

    def tangents(self, lam: float) -> Tangents:
        total, shape = self.setting.objective.sample.total_weight, self.shape
        return Tangents(
            self.factors * (total * lam * shape.level),
            self.factors * (lam * shape.knee / self.curvature),
            total * shape.decay * self.curvature,
        )

    def entry_lambdas(self, gradient: Floats) -> Floats:
        """For each group that is at zero, the lambda below which it would not stay there."""
        level = self.tangents(1.0).level
        return np.divide(self.norms(gradient), level, out=np.zeros_like(level), where=level > 0)

    def point(self, coef: Floats) -> Point:
        setting = self.setting
        value, gradient, hessian = setting.objective.expand_one(setting.eta(coef), setting.shared)
        if setting.ridge or setting.objective.smoothing_ridge:
            ridges = setting.ridges(len(setting.shared))
            value, gradient = value + float(ridges @ coef**2) / 2, gradient + ridges * coef
            hessian = hessian + np.diag(ridges)
        return Point(coef, value, gradient, hessian)

    def cost(self, lam: float, point: Point) -> float:
        return self._cost(self.tangents(lam), self._penalty_ridges(lam), point)

    def _cost(self, tangents: Tangents, ridges: Floats, point: Point) -> float:
        return float(point.value + tangents.value(self.norms(point.coef)) + ridges @ point.coef**2 / 2)

    def solve(self, lam: float, point: Point) -> Point:
        tangents, ridges = self.tangents(lam), self._penalty_ridges(lam)
        tolerance = _TOLERANCE * self.setting.unit + 1e-16 * abs(point.value)
        cost = partial(self._cost, tangents, ridges)
        current = cost(point)
        for _ in range(_MAX_STEPS):
            coef, solved = self.solve_expansion(point, tangents, ridges, tolerance)
            step = coef - point.coef
            pushed = point.hessian @ step
            promised = step @ pushed
            if promised <= tolerance and np.abs(step).max(initial=0) < 1e-3 * self.setting.objective.eta_unit:
                if self.setting.objective.has_edge and not np.isfinite(self.point(coef).value):
                    return point._replace(converged=solved)
                value = point.value + float(step @ point.gradient + promised / 2)
                return Point(coef, value, point.gradient + pushed, point.hessian, solved)
            before, ceiling = current, current + 1e-12 * abs(current) + tolerance
            trial = self.point(coef)
            current = cost(trial)
            if not current <= ceiling:
                # With its tangents held the problem is convex, and its solution a direction of descent.
                held = Tangents(tangents.at(self.norms(point.coef)), tangents.knee, 0.0)
                step = self.solve_expansion(point, held, ridges, tolerance)[0] - point.coef
                for halvings in range(40):
                    trial = self.point(point.coef + step / 2**halvings)
                    current = cost(trial)
                    if current <= ceiling:
                        break
                if not current < before - 1e3 * tolerance:  # at an edge, or only rounding error is left
                    return point._replace(converged=bool(promised < 1e6 * tolerance))
            point = trial
        return point._replace(converged=False)

    def solve_expansion(
        self, point: Point, tangents: Tangents, ridges: Floats, tolerance: float
    ) -> tuple[Floats, bool]:
        coef = point.coef.copy()
        hessian = point.hessian + np.diag(ridges) if self.shape.ridge else point.hessian
        gradient = point.gradient + ridges * coef
        return coef, minimize_quadratic(hessian, gradient, coef, self.bounds, *tangents, tolerance / 100)

    def _penalty_ridges(self, lam: float) -> Floats:
        objective = self.setting.objective
        if not self.shape.ridge:
            return np.zeros(self.bounds[-1])
        strength = objective.sample.total_weight * lam * self.shape.ridge / objective.eta_unit
        return np.repeat(strength * (self.factors > 0), self.bounds[1:] - self.bounds[:-1])

    def tightened(self, lam: float, point: Point) -> Point:
        """From the solution for a smoothed loss to that for the loss with its kinks."""
        rounding = 1e-11 * np.abs(self.setting.eta(point.coef)).mean()
        for tightness in _TIGHTNESSES:
            objective = self.setting.objective.smoothed(tightness)
            if objective.bandwidth < rounding:  # as for a response of 1e9 + noise
                break
            unit = objective.bandwidth * objective.sample.weights.mean() * 1e-3 / _TOLERANCE
            problem = replace(self, setting=replace(self.setting, objective=objective, unit=unit))
            point = problem.solve(lam, problem.point(point.coef))
        return point

    def expansion_supports(self, minimum: Point, lambdas: Floats) -> Array:
        """Which groups are in the model along the path of the expansion about the unpenalized `minimum`."""
        coef = np.zeros_like(minimum.coef)
        gradient = minimum.gradient - minimum.hessian @ minimum.coef
        path = np.empty((len(lambdas), len(coef)))
        levels, knees, decay = self.tangents(1.0)
        tolerance = 1e-4 * self.setting.unit
        for row, level, knee in zip(path, lambdas[:, None] * levels, lambdas[:, None] * knees, strict=True):
            minimize_quadratic(minimum.hessian, gradient, coef, self.bounds, level, knee, decay, tolerance)
            row[:] = coef
        return self.norms(path) > 0
