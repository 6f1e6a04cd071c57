"""The penalized fit: the loss's quadratic expansion is solved, checked against the loss, and renewed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from smisis._core.solvers.newton import Setting
from smisis._core.solvers.penalties import Shape
from smisis._core.solvers.quadratic import follow_quadratic, minimize_quadratic, penalty_change
from smisis._support.arrays import Floats, Indices

_MAX_STEPS = 200
# How far an exact solution may lie from its expansion's centre: the step's squared length in standard errors.
EXACT = 1e-10
_TIGHTNESSES = 0.25 ** np.arange(1, 11)


class Tangents(NamedTuple):
    """The penalty at one lambda, on the scale of the summed loss; see `minimize_quadratic`."""

    level: Floats
    knee: Floats
    decay: float

    def at(self, norms: Floats) -> Floats:
        return np.maximum(self.level - self.decay * np.maximum(norms - self.knee, 0), 0)


class Expansion(NamedTuple):
    coef: Floats
    value: float  # the loss, with the setting's ridge but without the penalty
    gradient: Floats
    hessian: Floats


class Stretch(NamedTuple):
    """Solutions at consecutive lambdas that have the same groups."""

    lambdas: Floats
    coef: Floats  # (lambdas, coefficients)
    values: Floats
    converged: bool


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
    ridge_weights: Floats | float = 1.0  # by group, on the elastic net's ridge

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

    @cached_property
    def _ridge_hessian(self) -> Floats:
        return np.diag(self.setting.ridges(len(self.setting.shared)))

    def expand(self, coef: Floats) -> Expansion:
        setting = self.setting
        value, gradient, hessian = setting.objective.expand_one(setting.eta(coef), setting.shared)
        if setting.ridge or setting.objective.smoothing_ridge:
            pull = self._ridge_hessian @ coef
            value, gradient, hessian = (
                value + float(pull @ coef) / 2,
                gradient + pull,
                hessian + self._ridge_hessian,
            )
        return Expansion(coef, value, gradient, hessian)

    def follow(self, lambdas: Floats, centre: Expansion, radius: float = EXACT) -> Iterator[Stretch]:
        """The solution at each lambda in turn, each started from the one before, and the first from `centre`.

        The expansion is renewed whenever its solution lies more than `radius` dispersions from its centre.
        """
        objective, dispersion = self.setting.objective, self.setting.dispersion
        level, knee, decay = self.tangents(1.0)
        path, rises = np.empty((len(lambdas), len(centre.coef))), np.empty(len(lambdas))
        done, renewals, start = 0, 0, centre.coef
        while done < len(lambdas):
            rounding = 1e-16 * abs(centre.value) + 1e-26 * float(centre.coef**2 @ centre.hessian.diagonal())
            count, too_far, converged = follow_quadratic(
                centre.hessian,
                centre.coef,
                centre.gradient,
                start,
                self.bounds,
                level,
                knee,
                decay,
                self._ridges,
                lambdas[done:],
                np.inf if objective.geometry.is_quadratic else radius * dispersion + rounding,
                (min(radius, 1e-6) * dispersion + rounding) / 1e3,
                path[done:],
                rises[done:],
            )
            if count:
                span = slice(done, done + count)
                if objective.geometry.has_edge:
                    self._keep_in_range(path[span], centre)
                yield Stretch(lambdas[span], path[span], centre.value + rises[span], converged)
                done, renewals, start = span.stop, 0, path[span.stop - 1]
            if too_far:
                lower = self._descend(lambdas[done], centre, path[done].copy())
                renewals += 1
                if lower is None or renewals > _MAX_STEPS:  # at an edge, or only rounding error is left
                    step = path[done] - centre.coef
                    is_close = (
                        lower is None and step @ centre.hessian @ step < 1e-5 * dispersion + 1e6 * rounding
                    )
                    yield Stretch(
                        lambdas[done : done + 1], centre.coef[None], np.array([centre.value]), is_close
                    )
                    done, renewals = done + 1, 0
                centre = lower or centre
                start = centre.coef

    def _keep_in_range(self, solutions: Floats, centre: Expansion) -> None:
        """A last small step is not checked against the loss, so it could leave the link's range."""
        for coef in solutions:
            if not np.isfinite(self.setting.objective.value(self.setting.eta(coef))):
                coef[:] = centre.coef

    def _descend(self, lam: float, centre: Expansion, proposal: Floats) -> Expansion | None:
        """The expansion at the `proposal` if the penalized loss is lower there, or else at a safer step."""
        tangents, ridges = self.tangents(lam), lam * self._ridges

        def change(coef: Floats) -> tuple[float, int]:
            return penalty_change(centre.coef, coef, self.bounds, *tangents, ridges)

        def cost(at: Expansion) -> float:
            return at.value + change(at.coef)[0]

        before, slack = centre.value, 1e-11 * self.setting.dispersion
        ceiling = before + 1e-12 * abs(before) + slack
        # One term's leaving can carry off others by the expansion's error alone, past the nearest minimum.
        rise, n_leaving = change(proposal)
        if (n_leaving <= 1 or not tangents.decay) and (
            trial := self.expand(proposal)
        ).value + rise <= ceiling:
            return trial
        # With its tangents held the problem is convex, and its solution a direction of descent.
        target, held = centre.coef.copy(), tangents.at(self.norms(centre.coef))
        hessian, gradient = centre.hessian + np.diag(ridges), centre.gradient + ridges * centre.coef
        minimize_quadratic(hessian, gradient, target, self.bounds, held, tangents.knee, 0.0, slack / 100)
        for halvings in range(40):
            trial = self.expand(centre.coef + (target - centre.coef) / 2**halvings)
            if cost(trial) <= ceiling:
                break
        return trial if cost(trial) < before - 1e3 * slack else None

    @cached_property
    def _ridges(self) -> Floats:
        """The elastic net's, by coefficient, at a lambda of 1."""
        objective = self.setting.objective
        if not self.shape.ridge:
            return np.zeros(self.bounds[-1])
        strength = objective.sample.total_weight * self.shape.ridge / objective.eta_unit
        return np.repeat(strength * self.ridge_weights * (self.factors > 0), np.diff(self.bounds))

    def tightened(self, solution: Stretch) -> Stretch:
        """From one solution for a smoothed loss to that for the loss with its kinks."""
        rounding = 1e-11 * np.abs(self.setting.eta(solution.coef[0])).mean()
        for tightness in _TIGHTNESSES:
            objective = self.setting.objective.smoothed(tightness)
            if objective.bandwidth < rounding:  # as for a response of 1e9 + noise
                break
            dispersion = objective.bandwidth * objective.sample.weights.mean() * 1e-3 / EXACT
            problem = replace(self, setting=replace(self.setting, objective=objective, dispersion=dispersion))
            (solution,) = problem.follow(solution.lambdas, problem.expand(solution.coef[0]))
        return solution
