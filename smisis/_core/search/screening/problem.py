"""An objective together with the terms that it may use, and the unpenalized fit of any few of them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from smisis._core.design import Design
from smisis._core.families import Family, Objective
from smisis._core.families.sample import Sample
from smisis._core.search.covariance import TEXTBOOK, Covariance
from smisis._core.search.screening.evidence import Evidence
from smisis._core.search.screening.fit import Fit
from smisis._core.search.screening.scrutiny import Scrutiny, column_dispersions
from smisis._core.search.screening.terms import Terms
from smisis._core.solvers.newton import CONVERGED, Setting, minimize
from smisis._support import limits
from smisis._support.arrays import Floats, Indices


class Problem:
    """Every fit minimizes the loss plus `ridge` / 2 times the squared standardized slopes.

    By default that is the objective's weak ridge against separation, so every fit has a finite minimum;
    `without_ridge` takes it off where the terms need none. The dispersion is that of the `reference` terms.
    """

    def __init__(
        self,
        family: Family,
        objective: Objective,
        terms: Terms,
        cov: Covariance = TEXTBOOK,
        ridge: float | None = None,
        reference: tuple[int, ...] = (),
    ) -> None:
        self.family, self.objective, self.terms, self.reference = family, objective, terms, reference
        self.cov = cov
        self.ridge = objective.separation_ridge if ridge is None else ridge
        self._fits: dict[tuple[int, ...], Fit] = {}
        self.latest: Fit | None = None  # the fit last asked for, which is usually a good start for the next

    @classmethod
    def of(cls, design: Design, family: Family) -> "Problem":
        sample = family._sample(design.response, design.rows)
        if sample.count < 3:
            raise ValueError(
                f"The freq_weights add up to {sample.count:.3g} observations, which is too few. They count "
                "repeated rows. For relative weights, use var_weights with a mean of 1."
            )
        return cls._on(design, family, sample, None, TEXTBOOK)

    @classmethod
    def _on(
        cls, design: Design, family: Family, sample: Sample, rows: Indices | None, cov: Covariance
    ) -> "Problem":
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
        return cls(family, objective, Terms(design, rows, sample, family._has_intercept), cov)

    @property
    def design(self) -> Design:
        return self.terms.design

    @property
    def sample(self) -> Sample:
        return self.objective.sample

    def checking(self, cov: Covariance) -> "Problem":
        """With evidence measured in this way."""
        cov = cov.suited_to(self.sample)
        return self._on_sample(
            replace(self.sample, in_time_order=True) if cov.kind == "HAC" else self.sample, cov
        )

    def with_relative_weights(self) -> "Problem":
        """Unless the family is trusted, the scale of `var_weights` says nothing."""
        return (
            self if self.cov.trusts_family else self._on_sample(self.sample.with_relative_weights(), self.cov)
        )

    def _on_sample(self, sample: Sample, cov: Covariance) -> "Problem":
        objective = self.objective if sample is self.sample else self.family._objective(sample)
        return Problem(self.family, objective, self.terms, cov)

    def subset(self, rows: Indices) -> "Problem":
        """A fresh problem on some of these rows. It shares the wide matrix."""
        return self._on(self.design, self.family, self.sample.take(rows), self.design_rows(rows), self.cov)

    def without_rows(self, rows: Sequence[int] | Indices) -> "Problem | None":
        """The `subset` of the other rows, or None if they leave nothing to explain."""
        others = np.delete(np.arange(len(self.sample.y)), rows)
        return None if self.objective_on(self.sample.take(others)).degeneracy() else self.subset(others)

    def training_on(self, rows: Indices) -> "Problem":
        """As `subset`, for a fit that is to be scored on the other rows."""
        sample, own = self.sample.take(rows), self.design_rows(rows)
        return self._on(self.design.learnt_on(own, sample.frequency), self.family, sample, own, self.cov)

    def unfolded(self) -> tuple["Problem", Indices]:
        """The units that a split deals out, and the row here that each stands for.

        A table of counts has each row repeated by its frequency, since dealing out its rows would put a
        cell's successes in one half and its failures in the other. Any other row stays whole: its columns
        tell it from all others, so a fit to one copy would predict the rest.
        """
        frequency = self.sample.frequency
        if (
            (frequency == 1).all()
            or (frequency != np.round(frequency)).any()
            or not self.design.is_table_of_counts
        ):
            return self, np.arange(len(frequency))
        if self.sample.count > limits.OBSERVATIONS:
            raise ValueError(
                f"The freq_weights stand for {self.sample.count:,.0f} observations, and at most "
                f"{limits.OBSERVATIONS:,} can be split. Use a sample of them, or a method that does not "
                "split."
            )
        origin = np.repeat(np.arange(len(frequency)), frequency.astype(np.intp))
        sample = replace(self.sample.take(origin), frequency=np.ones(len(origin)))
        terms = Terms(self.design, self.design_rows(origin), sample, self.family._has_intercept)
        return Problem(self.family, self.objective_on(sample), terms, self.cov, self.ridge), origin

    def design_rows(self, rows: Indices) -> Indices:
        """Where these of the problem's rows lie in the design."""
        return rows if self.terms.rows is None else self.terms.rows[rows]

    def objective_on(self, sample: Sample) -> Objective:
        """The same loss, with the scale that it has here, to score other rows by."""
        return (self.objective.estimated or self.family)._objective(sample)

    def with_ridge(self, ridge: float) -> "Problem":
        if ridge == self.ridge:
            return self
        return Problem(self.family, self.objective, self.terms, self.cov, ridge, self.reference)

    def without_ridge(self, terms: Iterable[int]) -> "Problem":
        """With no ridge if the terms have a finite fit as they are. If they separate, with the weak one."""
        plain = self.with_ridge(0.0)
        if not self.objective.separation_ridge:
            return plain
        weak = self.with_ridge(self.objective.separation_ridge)
        for problem, start in ((plain.smoothed, weak.smoothed), (plain.likelihood, weak.likelihood)):
            fit = problem.fit(terms, start.fit(terms))
            if not fit.converged or problem.objective.separates(fit.eta):
                return weak
        return plain

    def _with(self, objective: Objective) -> "Problem":
        if objective is self.objective:
            return self
        return Problem(self.family, objective, self.terms, self.cov, self.ridge, self.reference)

    @cached_property
    def smoothed(self) -> "Problem":
        return self._with(self.objective.smoothed())

    @cached_property
    def likelihood(self) -> "Problem":
        """With the smooth loss whose falls are evidence."""
        objective = self.objective.likelihood()
        return self.smoothed if objective.bandwidth else self._with(objective)

    @cached_property
    def class_balanced(self) -> "Problem":
        return self._with(self.objective.class_balanced())

    @cached_property
    def for_utilities(self) -> "Problem":
        return self.with_ridge(max(self.ridge, self.objective.screening_ridge))

    def adapted(self, terms: Iterable[int]) -> "Problem":
        """With the loss's scale and the evidence's dispersion taken from the fit of these terms."""
        terms = tuple(sorted(terms))
        if self.likelihood._has_unit_dispersion and self.objective.estimated is None:
            return self
        problem = Problem(self.family, self.objective, self.terms, self.cov, self.ridge, terms)
        problem.smoothed._fits.update(self.smoothed._fits)
        for _ in range(30):
            fit = problem.smoothed.fit(terms)
            objective = problem.objective.adapted(fit.eta)
            if objective is problem.objective:
                break
            problem = problem._with(objective)
            problem.smoothed.fit(terms, fit)
        return problem

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence.of(self.objective, self.cov, self.null, self.fit(self.reference))

    @property
    def _has_unit_dispersion(self) -> bool:
        """Whatever the fit."""
        sample = self.sample
        is_beyond_doubt = self.cov.trusts_family or (sample.classes is not None and not sample.is_weighted)
        return self.objective.known_scale and is_beyond_doubt

    @cached_property
    def is_contradicted(self) -> bool:
        """Whether the residuals of the `reference` terms contradict the family."""
        return self.scrutiny(self.fit(self.reference)).doubts_all

    def sandwich_dispersions(self, fit: Fit, terms: Sequence[int]) -> Floats:
        """For each of `terms`, the mean over its columns of their sandwich dispersion at `fit`."""
        table = self.terms
        columns = table.matrix(terms)[len(table.fixed) :]
        owners = np.repeat(np.arange(len(terms)), table.widths(terms))
        is_real = np.asarray(columns.any(axis=1))
        columns = columns[is_real] - (columns[is_real] * table.shares) @ table.fixed.T @ table.fixed
        each = column_dispersions(self.objective, self.cov, fit, columns)
        return np.asarray(np.bincount(owners[is_real], each) / np.bincount(owners[is_real]), float)

    def scrutiny(self, fit: Fit) -> Scrutiny:
        return Scrutiny(
            self.objective, self.cov, fit.matrix, fit.eta, fit.hessian, fit.coef.ravel() - fit.dropped[1]
        )

    # Fits

    @cached_property
    def offset(self) -> Floats:
        return np.tile(self.sample.offset, (self.objective.width, 1))

    def setting(self, shared: Floats, unit: float) -> Setting:
        """`unit` is the dispersion, by which the solvers measure a fall in loss."""
        return Setting(self.objective, self.offset, shared, self.terms.n_intercepts, self.ridge, unit)

    def unit_at(self, fit: Fit) -> float:
        """The dispersion, followed down as far as this fit has reduced the loss."""
        if self._has_unit_dispersion:
            return 1.0
        return self._null_unit * max(fit.value / max(self.null.value, 1e-300), 1e-18)

    @cached_property
    def _null_unit(self) -> float:
        return max(self.objective.empirical_dispersion(self.null.eta), 1e-300)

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
        key = tuple(sorted(terms))
        if not key:
            return self.null
        if key not in self._fits:
            self.terms.load(key)
            near = near or self.null
            if start is None:
                start = self.carry_over(near, key)
            fallback = np.zeros(start.size)
            fallback[: self.null.coef.size] = self.null.coef.ravel()
            self._fits[key] = self._solve(key, start, (fallback, self.null.value), self.unit_at(near))
        self.latest = self._fits[key]
        return self.latest

    def without(self, fit: Fit, term: int) -> Fit:
        """The refit less one term, started where the quadratic expansion puts it."""
        rest = tuple(other for other in fit.terms if other != term)
        if not rest or rest in self._fits:
            return self.fit(rest)
        span = self.terms.spans(fit.terms)[term]
        moved = fit.dropped[1][fit.terms.index(term)].reshape(fit.coef.shape)
        return self.fit(rest, fit, np.concatenate([moved[: span.start], moved[span.stop :]]))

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
        value = float(found.value[0])
        if value < 1e-6 * unit:  # too small for the last step's predicted gain to be trusted
            value = self.objective.value(eta) + setting.ridges(len(setting.shared)) @ coef**2 / 2
        stops = [len(self.terms.fixed), *(span.stop for span in self.terms.spans(terms).values())]
        bounds = np.array(stops, dtype=np.intp) * self.objective.width
        converged = status == CONVERGED
        return Fit(
            terms, setting.shared, coef.reshape(start.shape), value, found.hessian[0], eta, converged, bounds
        )


def _finite(objective: Objective, eta: Floats) -> float:
    value = objective.value(eta)
    return value if np.isfinite(value) else np.inf
