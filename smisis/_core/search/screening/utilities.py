"""The paper's utilities, exactly: the least loss with one more term beside the current model."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smisis._core.matrix import Block
from smisis._core.search.screening.fit import Fit
from smisis._core.search.screening.problem import Problem
from smisis._core.search.screening.terms import standardize_in_place
from smisis._core.solvers.newton import UNFINISHED, Setting, minimize
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.threads import checkpoint

# Values in one array of a batch: enough that Python's share vanishes, few enough to stay in cache.
_BATCH_CELLS = 2**16
_FETCH_CELLS = 2**19
_ROUGH_PRECISION = 1e-2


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
        return Gains._make(map(np.concatenate, zip(nothing, *parts, strict=True)))

    def take(self, chosen: Array) -> "Gains":
        return Gains._make(values[chosen] for values in self)


def _fit_alone(setting: Setting, start: Floats) -> tuple[Floats, float]:
    found = minimize(setting, np.empty((1, 0, setting.offset.shape[1])), start)
    return found.coef[0], float(found.value[0])


@dataclass(frozen=True)
class Baseline:
    """The model that candidates are added to. It holds no wide data, so it can be sent to where they live."""

    setting: Setting
    coef: Floats  # where every candidate's fit starts: the minimum of the loss, smoothed if it has kinks
    value: float
    rows: Indices | None  # the row of a candidate that goes with each row of the model
    shares: Floats
    centred: bool

    @classmethod
    def refitting(
        cls, problem: Problem, terms: tuple[int, ...], near: Fit | None = None, *, rough: bool = False
    ) -> "Baseline":
        """Equation b5: every coefficient is fitted again beside each candidate.

        With `rough`, a loss with kinks is tightened only as far as recruiting needs.
        """
        smooth = problem.smoothed.fit(terms, near)
        setting = problem.setting(smooth.matrix, problem.smoothed.unit_at(smooth))
        return cls._of(problem, setting, smooth.coef.ravel(), smooth.value, rough)

    @classmethod
    def holding(cls, problem: Problem, eta: Floats, *, rough: bool = False) -> "Baseline":
        """The current fit is an offset, and only the intercept is fitted again."""
        intercept = problem.terms.fixed[: problem.terms.n_intercepts]
        setting = replace(
            problem.setting(intercept, problem.smoothed.unit_at(problem.smoothed.null)), offset=eta
        )
        coef, value = _fit_alone(
            replace(setting, objective=problem.smoothed.objective), np.zeros(len(intercept) * len(eta))
        )
        return cls._of(problem, setting, coef, value, rough)

    @classmethod
    def _of(cls, problem: Problem, setting: Setting, coef: Floats, value: float, rough: bool) -> "Baseline":
        """`coef` and `value` are those of the smoothed loss."""
        if setting.objective.has_kinks:
            setting = replace(setting, precision=_ROUGH_PRECISION) if rough else setting
            value = _fit_alone(setting, coef)[1]
        return cls(setting, coef, value, problem.terms.rows, problem.terms.shares, problem.terms.centred)

    def permuted(self, rng: np.random.Generator) -> "Baseline":
        """With the candidates' rows shuffled, so that they have nothing to do with the response."""
        return replace(self, rows=rng.permutation(len(self.shares) if self.rows is None else self.rows))

    def softened(self) -> "Baseline":
        """Smoothed and with the weak ridge: it tells apart terms that tie, such as two that both separate."""
        objective = self.setting.objective
        ridge = max(self.setting.ridge, objective.separation_ridge)
        setting = replace(self.setting, objective=objective.smoothed(), ridge=ridge)
        coef, value = _fit_alone(setting, self.coef)
        return replace(self, setting=setting, coef=coef, value=value)

    @property
    def resolution(self) -> float:
        """Gains closer than this cannot be told apart."""
        setting = self.setting
        if not setting.objective.has_kinks:
            return 1e-12 * setting.unit
        bandwidth = setting.objective.smoothed(setting.precision).bandwidth
        return 20 * bandwidth * float(setting.objective.sample.weights.mean())

    @property
    def columns_per_fetch(self) -> int:
        return max(1, _FETCH_CELLS // len(self.shares))

    def on_rows(self, columns: Floats) -> Floats:
        """Candidates as the model's rows see them."""
        own = columns if self.rows is None else np.take(columns, self.rows, axis=-1)
        return self.setting.objective.sample.within_strata(own)

    def of_columns(self, terms: Indices, raw: Floats) -> Gains:
        """For one-column terms; `raw` is overwritten. Constant columns are left out."""
        values = self.on_rows(raw)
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
            checkpoint()
            batch = slice(first, first + step)
            value[batch], status[batch] = minimize(setting, own[batch], start)[1:3]
        gain = self.value - value
        # What cannot be told from no gain, or from a perfect fit, is made so and will count as a tie.
        gain[~(gain > self.resolution)] = 0.0
        if setting.objective.separation_ridge:
            gain[np.abs(value) < max(1e-7 * setting.unit, self.resolution)] = self.value
        return Gains(terms, gain, df, status != UNFINISHED)

    def of_block(self, block: Block) -> Gains:
        positions, step = np.arange(block.stop - block.start), self.columns_per_fetch
        chunks = (positions[first : first + step] for first in range(0, len(positions), step))
        return Gains.joined([self.of_columns(block.start + chunk, block.take(chunk)) for chunk in chunks])
