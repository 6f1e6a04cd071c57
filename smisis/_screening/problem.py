"""An objective together with the terms that it may use, and the unpenalized fit of any few of them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from smisis._losses import Family, Objective
from smisis._sample.sample import Sample
from smisis._screening.terms import Terms
from smisis._solvers.dropping import drop_each
from smisis._solvers.newton import CONVERGED, Setting, minimize
from smisis._support.arrays import Floats, Indices

if TYPE_CHECKING:
    from smisis._design import Design

T = TypeVar("T")

_MOST_UNFOLDED = 2_000_000


class Separation(Exception):
    """A fit has no finite minimum, so the work must be redone with a ridge."""


@dataclass(frozen=True)
class Fit:
    terms: tuple[int, ...]  # ascending
    coef: Floats  # (columns, outputs), for the standardized columns
    value: float  # the summed loss, with any ridge
    hessian: Floats
    eta: Floats
    converged: bool
    bounds: Indices  # of the terms among the flattened coefficients

    @cached_property
    def dropped(self) -> tuple[Floats, Floats]:
        """For each term, the rise in loss and the coefficients that the expansion predicts without it."""
        return drop_each(self.hessian, self.coef.ravel(), self.bounds)


class Problem:
    """`ridged` turns on the weak ridge against separation; `shrinkage` is a ridge wanted for its own sake."""

    def __init__(
        self, family: Family, objective: Objective, terms: Terms, ridged: bool = False, shrinkage: float = 0.0
    ) -> None:
        self.family, self.objective, self.terms = family, objective, terms
        self.ridged, self.shrinkage = ridged, shrinkage
        self.ridge = max(objective.separation_ridge if ridged else 0.0, shrinkage)
        self._fits: dict[tuple[int, ...], Fit] = {}
        self._reference: Fit | None = None

    @classmethod
    def of(cls, design: "Design", family: Family) -> "Problem":
        sample = family._sample(design.response, design.rows)
        if sample.count < 3:
            raise ValueError(
                f"The freq_weights add up to {sample.count:.3g} observations, which is too few. They count "
                "repeated rows. For relative weights, use var_weights with a mean of 1."
            )
        return cls._on(design, family, sample, None)

    @classmethod
    def _on(cls, design: "Design", family: Family, sample: Sample, rows: Indices | None) -> "Problem":
        objective = family._objective(sample)
        fault = objective.degeneracy()
        if fault:
            where, remedy = "", "Check the column, and which rows were dropped."
            if rows is not None:
                where = f" of a part of the data ({len(rows)} of {design.source.n_rows} rows)"
                remedy = "A class or event is too rare to split on: use fewer parts or folds, or none."
            raise ValueError(
                f"The response {design.response.name!r} {fault}{where}, so there is nothing to explain. "
                + remedy
            )
        return cls(family, objective, Terms(design, rows, sample.weights, family._has_intercept))

    @property
    def design(self) -> "Design":
        return self.terms.design

    @property
    def sample(self) -> Sample:
        return self.objective.sample

    def subset(self, rows: Indices) -> "Problem":
        """A fresh problem on some of these rows. It shares the wide matrix."""
        return self._on(self.design, self.family, self.sample.take(rows), self.design_rows(rows))

    def unfolded(self) -> tuple["Problem", Indices]:
        """With each row repeated by its frequency, and the row here that each new row stands for.

        Splits must deal out observations. Dealing out the cells of a table of counts would put a cell's
        successes in one half and its failures in the other.
        """
        frequency = self.sample.frequency
        if (frequency == 1).all() or (frequency != np.round(frequency)).any():
            return self, np.arange(len(frequency))
        if self.sample.count > _MOST_UNFOLDED:
            raise ValueError(
                f"The freq_weights stand for {self.sample.count:,.0f} observations, and at most "
                f"{_MOST_UNFOLDED:,} can be split. Use a sample of them, or a method that does not split."
            )
        origin = np.repeat(np.arange(len(frequency)), frequency.astype(np.intp))
        sample = replace(self.sample.take(origin), frequency=np.ones(len(origin)))
        terms = Terms(self.design, self.design_rows(origin), sample.weights, self.family._has_intercept)
        return Problem(self.family, self.objective_on(sample), terms, self.ridged, self.shrinkage), origin

    def design_rows(self, rows: Indices) -> Indices:
        """Where these of the problem's rows lie in the design."""
        return rows if self.terms.rows is None else self.terms.rows[rows]

    def objective_on(self, sample: Sample) -> Objective:
        """The same loss, with the scale that it has here, to score other rows by."""
        return (self.objective.estimated or self.family)._objective(sample)

    def with_ridge(self, ridged: bool, shrinkage: float | None = None) -> "Problem":
        shrinkage = self.shrinkage if shrinkage is None else shrinkage
        if (ridged, shrinkage) == (self.ridged, self.shrinkage):
            return self
        return Problem(self.family, self.objective, self.terms, ridged, shrinkage)

    def taming_separation(self, work: Callable[..., T], *arguments: Any) -> T:
        """`work` on this problem, or with the weak ridge throughout if any of its fits separates."""
        try:
            return work(self, *arguments)
        except Separation:
            return work(self.with_ridge(True), *arguments)

    def _sibling(self, objective: Objective) -> "Problem":
        if objective is self.objective:
            return self
        return Problem(self.family, objective, self.terms, self.ridged, self.shrinkage)

    @cached_property
    def smooth(self) -> "Problem":
        return self._sibling(self.objective.smoothed())

    @cached_property
    def judge(self) -> "Problem":
        objective = self.objective.judge()
        return self.smooth if objective.bandwidth else self._sibling(objective)

    @cached_property
    def for_prediction(self) -> "Problem":
        return self._sibling(self.objective.for_prediction())

    @cached_property
    def for_utilities(self) -> "Problem":
        return self.with_ridge(self.ridged, max(self.shrinkage, self.objective.screening_ridge))

    def adapted(self, terms: Iterable[int]) -> "Problem":
        """With the loss's scale and the statistics' dispersion taken from the fit of these terms."""
        problem, terms = self, tuple(terms)
        if self.judge.objective.known_scale:
            return self
        for _ in range(30):
            fit = problem.smooth.fit(terms)
            objective = problem.objective.adapted(fit.eta)
            if objective is problem.objective:
                break
            problem = problem._sibling(objective)
            problem.smooth.fit(terms, fit)
        problem.judge.calibrate(problem.judge.fit(terms))
        return problem

    # Fits

    @cached_property
    def offset(self) -> Floats:
        return np.tile(self.sample.offset, (self.objective.width, 1))

    def setting(self, shared: Floats, unit: float | None = None) -> Setting:
        unit = self.unit if unit is None else unit
        return Setting(self.objective, self.offset, shared, self.terms.n_intercepts, self.ridge, unit)

    @cached_property
    def null(self) -> Fit:
        """The intercept and the kept terms alone."""
        fixed, objective = self.terms.fixed, self.objective
        start = np.zeros((len(fixed), objective.width))
        start[: self.terms.n_intercepts] = objective.start() - self.sample.mean(self.sample.offset)
        setting = self.setting(fixed, 1.0)
        if not self.terms.n_intercepts:
            spread = (fixed * self.terms.shares) @ (objective.start() - self.sample.offset)
            start = min(
                start, start + spread[:, None], key=lambda coef: _finite(objective, setting.eta(coef))
            )
        if _finite(objective, setting.eta(start)) == np.inf:
            raise ValueError(
                f"The {self.family._name} loss is not finite for the model without any candidate term, so "
                "the search has nowhere to start. Keep the intercept, check the offset, or change the link."
            )
        unit = objective.dispersion(setting.eta(start))
        return self._solve((), start, None, unit if 0 < unit < np.inf else 1.0)

    def fit(self, terms: Iterable[int], near: Fit | None = None, start: Floats | None = None) -> Fit:
        """`near` is a fit with mostly the same terms, to start from if there is no better `start`."""
        if isinstance(terms, tuple) and terms in self._fits:
            return self._fits[terms]
        key = tuple(sorted(terms))
        if not key:
            return self.null
        if key not in self._fits:
            self.terms.load(key)
            if start is None:
                start = self.carry_over(near or self.null, key)
            fallback = np.zeros(start.size)
            fallback[: self.null.coef.size] = self.null.coef.ravel()
            self._fits[key] = self._solve(key, start, (fallback, self.null.value), self.unit)
        return self._fits[key]

    def without(self, fit: Fit, term: int) -> Fit:
        """The refit less one term, started where the quadratic expansion puts it."""
        rest = tuple(other for other in fit.terms if other != term)
        if not rest or rest in self._fits:
            return self.fit(rest)
        span = self.terms.spans(fit.terms)[term]
        moved = fit.dropped[1][fit.terms.index(term)].reshape(fit.coef.shape)
        return self.fit(rest, start=np.concatenate([moved[: span.start], moved[span.stop :]]))

    def carry_over(self, fit: Fit, terms: tuple[int, ...]) -> Floats:
        return self.rearranged(fit.coef, fit.terms, terms)

    def rearranged(self, coef: Floats, old: tuple[int, ...], new: tuple[int, ...]) -> Floats:
        """Coefficients of the `old` terms, laid out for the `new` ones, with zeros for any newcomers."""
        spans, old_spans = self.terms.spans(new), self.terms.spans(old)
        n_fixed = len(self.terms.fixed)
        laid_out = np.zeros((spans[new[-1]].stop if new else n_fixed, coef.shape[1]))
        laid_out[:n_fixed] = coef[:n_fixed]
        for term in old_spans.keys() & spans.keys():
            laid_out[spans[term]] = coef[old_spans[term]]
        return laid_out

    def _solve(
        self, terms: tuple[int, ...], start: Floats, fallback: tuple[Floats, float] | None, unit: float
    ) -> Fit:
        setting = self.setting(self.terms.matrix(terms), unit)
        found = minimize(setting, np.empty((1, 0, len(self.sample.y))), start.ravel(), fallback)
        status, coef = found.status[0], found.coef[0]
        eta = setting.eta(coef)
        can_be_tamed = self.objective.separation_ridge > self.ridge
        if can_be_tamed and (status != CONVERGED or self.objective.separates(eta)):
            raise Separation
        value = float(found.value[0])
        if value < 1e-6 * unit:  # too small for the last step's predicted gain to be trusted
            value = self.objective.value(eta) + setting.ridges(len(setting.shared)) @ coef**2 / 2
        stops = [len(self.terms.fixed), *(span.stop for span in self.terms.spans(terms).values())]
        bounds = np.array(stops, dtype=np.intp) * self.objective.width
        return Fit(
            terms, coef.reshape(start.shape), value, found.hessian[0], eta, status == CONVERGED, bounds
        )

    # Statistics

    def calibrate(self, reference: Fit) -> None:
        self._reference = reference
        for name in ("unit", "_shape"):
            self.__dict__.pop(name, None)

    @cached_property
    def _floor(self) -> float:
        """Below this the loss is rounding error, and nothing is left to gain."""
        return max(1e-18 * self.null.value, 1e-300)

    @cached_property
    def unit(self) -> float:
        """The dispersion: twice a fall in loss, over this, is about chi-squared."""
        if self.objective.known_scale:
            return 1.0
        dispersion = self.objective.dispersion((self._reference or self.null).eta)
        return max(dispersion, self._floor / self.sample.count)

    def unit_at(self, fit: Fit) -> float:
        """The dispersion, followed down as far as this fit has reduced the loss."""
        if self.objective.known_scale or self.objective.separation_ridge:
            return self.unit
        return self.unit * max(fit.value / max((self._reference or self.null).value, 1e-300), 1e-18)

    @cached_property
    def _shape(self) -> float:
        value = (self._reference or self.null).value
        return self.sample.count if value <= self._floor else 2 * value / self.unit

    def deviance(self, value: Any) -> Any:
        """On the scale of -2 log-likelihood, 0 for the null model. For least squares, n log(RSS / RSS0).

        `value` is a loss or an array of them.
        """
        if self.objective.known_scale or self.null.value <= 0 or self.objective.separation_ridge:
            return (value - self.null.value) * (2 / self.unit)
        return self._shape * np.log(np.maximum(value, self._floor) / self.null.value)

    def wald_statistics(self, fit: Fit) -> list[float]:
        """For each term, the rise in deviance that the quadratic expansion predicts if it is dropped."""
        if self.objective.known_scale:
            return [2 * rise for rise in fit.dropped[0].tolist()]
        return (self.deviance(fit.value + fit.dropped[0]) - self.deviance(fit.value)).tolist()


def _finite(objective: Objective, eta: Floats) -> float:
    value = objective.value(eta)
    return value if np.isfinite(value) else np.inf
