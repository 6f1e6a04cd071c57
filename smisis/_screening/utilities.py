"""The paper's utilities, exactly: the least loss with one more term beside the current model."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smisis._columns import Block
from smisis._screening.problem import Fit, Problem
from smisis._screening.terms import standardize_in_place
from smisis._solvers.newton import UNFINISHED, Setting, minimize
from smisis._support.arrays import Array, Floats, Indices

# Values in one array of a batch: its working arrays then fit in the processor's cache.
_BATCH_CELLS = 2**14
_FETCH_CELLS = 2**19


class Gains(NamedTuple):
    terms: Indices
    gain: Floats
    df: Indices
    converged: Array

    @staticmethod
    def joined(parts: "list[Gains]") -> "Gains":
        if len(parts) == 1:
            return parts[0]
        nothing = Gains(np.empty(0, np.intp), np.empty(0), np.empty(0, np.intp), np.empty(0, bool))
        return Gains(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def take(self, chosen: Array) -> "Gains":
        return Gains(*(values[chosen] for values in self))


@dataclass(frozen=True)
class Baseline:
    """The model that candidates are added to. It holds no wide data, so it can be sent to where they live."""

    setting: Setting
    coef: Floats
    value: float
    smooth_eta: Floats  # the same model's fit under the smoothed loss
    rows: Indices | None  # the row of a candidate that goes with each row of the model
    shares: Floats
    centred: bool

    @classmethod
    def refitting(cls, problem: Problem, terms: tuple[int, ...], near: Fit | None = None) -> "Baseline":
        """Equation b5: every coefficient is fitted again beside each candidate."""
        smooth = problem.smooth.fit(terms, near)
        fit = problem.fit(terms, smooth)
        unit = problem.unit
        if not problem.objective.known_scale and not problem.objective.has_kinks:
            unit *= max(fit.value / max((problem._reference or problem.null).value, 1e-300), 1e-18)
        setting = problem.setting(problem.terms.matrix(fit.terms), unit)
        return cls._of(problem, setting, fit.coef.ravel(), fit.value, smooth.eta)

    @classmethod
    def holding(cls, problem: Problem, eta: Floats) -> "Baseline":
        """The current fit is an offset, and only the intercept is fitted again."""
        setting = replace(problem.setting(problem.terms.fixed[: problem.terms.n_intercepts]), offset=eta)
        nothing, start = np.empty((1, 0, eta.shape[1])), np.zeros(len(setting.shared) * len(eta))
        smooth = minimize(replace(setting, objective=problem.smooth.objective), nothing, start).coef[0]
        found = minimize(setting, nothing, smooth)
        return cls._of(problem, setting, found.coef[0], float(found.value[0]), setting.eta(smooth))

    @classmethod
    def _of(cls, problem: Problem, setting: Setting, coef: Floats, value: float, eta: Floats) -> "Baseline":
        return cls(setting, coef, value, eta, problem.terms.rows, problem.terms.shares, problem.terms.centred)

    def permuted(self, rng: np.random.Generator) -> "Baseline":
        """With the candidates' rows shuffled, so that they have nothing to do with the response."""
        return replace(self, rows=rng.permutation(len(self.shares) if self.rows is None else self.rows))

    def softened(self) -> "Baseline":
        """Smoothed and with the weak ridge: it tells apart terms that tie, such as two that both separate."""
        objective = self.setting.objective
        ridge = max(self.setting.ridge, objective.separation_ridge)
        setting = replace(self.setting, objective=objective.smoothed(), ridge=ridge)
        found = minimize(setting, np.empty((1, 0, len(self.shares))), self.coef)
        return replace(self, setting=setting, coef=found.coef[0], value=float(found.value[0]))

    @property
    def columns_per_fetch(self) -> int:
        return max(1, _FETCH_CELLS // len(self.shares))

    def of_columns(self, terms: Indices, raw: Floats) -> Gains:
        """For one-column terms; `raw` is overwritten. Constant columns are left out."""
        values = raw if self.rows is None else np.take(raw, self.rows, axis=1)
        varies = standardize_in_place(values, self.shares, self.centred)[1] > 0
        if not varies.all():
            terms, values = terms[varies], values[varies]
        return self.of_standardized(terms, values[:, None], np.ones(len(terms), np.intp))

    def of_standardized(self, terms: Indices, own: Floats, df: Indices) -> Gains:
        setting = self.setting
        start = np.concatenate([self.coef, np.zeros(own.shape[1] * setting.objective.width)])
        step = max(1, _BATCH_CELLS // setting.offset.size)
        value, status = np.empty(len(own)), np.empty(len(own), np.intp)
        for first in range(0, len(own), step):
            batch = slice(first, first + step)
            value[batch], status[batch] = minimize(setting, own[batch], start)[1:3]
        gain = self.value - value
        # What is within the solver's reach of no gain, or of a perfect fit, is made so and will count as a tie.
        reach = (1e-7 if setting.objective.has_kinks else 1e-12) * setting.unit
        gain[~(gain > reach)] = 0.0
        if setting.objective.separation_ridge:
            gain[np.abs(value) < 1e-7 * setting.unit] = self.value
        return Gains(terms, gain, df, status != UNFINISHED)

    def of_block(self, block: Block) -> Gains:
        positions, step = np.arange(block.stop - block.start), self.columns_per_fetch
        chunks = (positions[first : first + step] for first in range(0, len(positions), step))
        return Gains.joined([self.of_columns(block.start + chunk, block.take(chunk)) for chunk in chunks])
