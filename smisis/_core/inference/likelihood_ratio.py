"""Likelihood-ratio tests and profiles for a model that was chosen on other rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import chdtrc, fdtrc

from smisis._core.design.rows.parts import Term
from smisis._core.search.screening import Fit, Problem
from smisis._core.search.screening.scrutiny import Scrutiny
from smisis._core.search.screening.terms import standardize_in_place
from smisis._core.solvers.cholesky import drop_each
from smisis._support.arrays import Floats

_MAX_STEPS = 100
_RANK_TOLERANCE = 1e-10
# A profile is taken near these signed roots of the statistic, which span the levels that intervals need.
_ROOTS = (2.5, 3.5, 4.5, 6.0)


class LikelihoodProfile(NamedTuple):
    """The signed root of the statistic at some values of one coefficient, both ascending."""

    values: Floats
    roots: Floats
    residual_df: float  # of the t distribution that the root follows; infinite for the normal

    def at(self, roots: Floats) -> Floats:
        """The coefficient's values at these roots. The outermost stretches are carried on straight."""
        upper = np.clip(np.searchsorted(self.roots, roots), 1, len(self.roots) - 1)
        slopes = np.diff(self.values) / np.maximum(np.diff(self.roots), 1e-150)
        return self.values[upper] + (roots - self.roots[upper]) * slopes[upper - 1]


class HeldOutModel:
    """The kept terms and `terms`, fitted by the smooth loss whose falls are about chi-squared.

    Columns are standardized one by one, so that each raw coefficient can be held at a value.
    """

    def __init__(self, problem: Problem, terms: Sequence[int]) -> None:
        likelihood = problem.adapted(terms).likelihood.without_ridge(terms)
        fit = likelihood.fit(terms)
        self.objective, self.separated, self._offset = (
            likelihood.objective,
            bool(likelihood.ridge),
            likelihood.offset,
        )
        if likelihood.sample.levels:
            # Short of separation the estimates already run away, so classes always get the weak ridge.
            likelihood = likelihood.with_ridge(likelihood.objective.separation_ridge)
        self.terms: dict[str, Term] = {
            term.name: term for term in (*problem.design.kept, *map(problem.design.term, terms))
        }
        self._lay_out(likelihood)
        self._ridges = likelihood.setting(self._matrix, 1.0).ridges(len(self._matrix))
        self._rank = self._rank_without(slice(0))
        self.residual_df = likelihood.sample.count - self._rank
        if self.residual_df < 1:
            raise ValueError("The testing half has no more rows than coefficients. Keep fewer terms.")

        self._unit = likelihood.evidence.dispersion
        self._null = self._coefficients_of(likelihood.null)
        found = self._minimize([self._coefficients_of(fit)], np.eye(len(self._null)))
        if found is None:
            raise ValueError("The fit to the testing half did not converge.")
        self._coef, self._value = found
        eta = self._eta(self._coef)
        hessian = self.objective.expand_one(eta, self._matrix)[2] + np.diag(self._ridges)
        self._covariance = np.linalg.inv(_steadied(hessian))
        self._unit = self._dispersion(eta, floor=1e-18 * likelihood.null.value / likelihood.sample.count)
        self._units = dict.fromkeys(self.terms, self._unit)
        if not problem.cov.trusts_family and self.terms:
            self._allow_for_misfit(likelihood, eta, _steadied(hessian))

    def _allow_for_misfit(self, likelihood: Problem, eta: Floats, hessian: Floats) -> None:
        """A term takes its sandwich dispersion if the family is contradicted or the rows are dependent."""
        spans, sample = list(self._spans.values()), likelihood.sample
        bounds = np.array([spans[0].start, *(span.stop for span in spans)]) * self.objective.width
        steps = self._coef - drop_each(hessian, self._coef, bounds)[1]
        scrutiny = Scrutiny(self.objective, likelihood.cov, self._matrix, eta, hessian, steps)
        contradicted = scrutiny.contradicted()
        if contradicted.any():
            dispersions = scrutiny.dispersions() * sample.count / max(sample.count - self._rank, 1)
            checked = zip(self.terms, dispersions.tolist(), contradicted, strict=True)
            self._units |= {name: unit for name, unit, applies in checked if applies and unit > 0}
        if sample.groups is not None:
            self.residual_df = min(self.residual_df, max(sample.n_groups - 1, 1))

    def _lay_out(self, likelihood: Problem) -> None:
        terms, first = likelihood.terms, likelihood.terms.n_intercepts
        self._spans = {}
        for name, term in self.terms.items():
            self._spans[name] = slice(first, first + len(term.values))
            first += len(term.values)
        raw = [terms.on_rows(term.values) for term in self.terms.values()]
        self._matrix = np.concatenate([np.ones((terms.n_intercepts, len(terms.shares))), *raw])
        factors = standardize_in_place(self._matrix[terms.n_intercepts :], terms.shares, terms.centred)[1]
        self._factors = np.concatenate([np.ones(terms.n_intercepts), factors])
        self._gram = (self._matrix * terms.shares) @ self._matrix.T

    def _dispersion(self, eta: Floats, floor: float) -> float:
        sample = self.objective.sample
        allowance = sample.count / self.residual_df
        if self.objective.known_scale:
            self.residual_df = np.inf
            # With classes or events the statistic runs above chi-squared once coefficients are many.
            return 1.0 if sample.classes is None else allowance
        dispersion = self.objective.dispersion(eta) * allowance
        if self.objective.bandwidth:
            # A fit pulls residuals onto the kink, where they overstate the curvature. Left out, they do not.
            _, slope, curvature = self.objective.by_row(eta[None])
            reach = ((self._covariance @ self._matrix) * self._matrix).sum(axis=0)
            reach /= sample.frequency
            left_out = eta + slope[0] * reach / np.maximum(1 - curvature[0, 0] * reach, 1e-3)
            dispersion = max(dispersion, self.objective.dispersion(left_out))
        return max(dispersion, floor, 1e-300)

    def pvalue(self, name: str) -> float | None:
        """For dropping a term: chi-squared, or F if the scale is estimated. None if the fit fails."""
        span, width = self._spans[name], self.objective.width
        df = (self._rank - self._rank_without(span)) * width
        if not df:
            return 1.0
        statistic = self._statistic(
            np.eye(len(self._coef))[span.start * width : span.stop * width], 0.0, self._units[name]
        )
        if statistic is None:
            return None
        known = self.residual_df == np.inf
        return float(chdtrc(df, statistic) if known else fdtrc(df, self.residual_df, statistic / df))

    def profiles(self, name: str) -> list[LikelihoodProfile | None]:
        """By column, then by output, on the data's scale. None where the rows cannot tell its value."""
        span, contrasts = self._spans[name], self.objective.outputs[0].T
        found: list[LikelihoodProfile | None] = []
        for column in range(span.start, span.stop):
            estimable = self._rank_without(slice(column, column + 1)) < self._rank
            picked = np.eye(len(self._matrix))[column]
            for contrast in contrasts:
                profile = self._profile(np.kron(picked, contrast), self._units[name]) if estimable else None
                found.append(profile and profile._replace(values=profile.values * self._factors[column]))
        return found

    def _profile(self, contrast: Floats, unit: float) -> LikelihoodProfile | None:
        estimate = float(contrast @ self._coef)
        error = float(np.sqrt(unit * contrast @ self._covariance @ contrast))
        if self.objective.is_quadratic:
            return LikelihoodProfile(
                estimate + error * np.arange(-1.0, 2), np.arange(-1.0, 2), self.residual_df
            )

        def root_at(value: float) -> float | None:
            statistic = self._statistic(contrast[None], value, unit)
            return None if statistic is None else float(np.sign(value - estimate) * np.sqrt(statistic))

        # With zero among the values, an interval leaves it out just when the test rejects it.
        knots = {estimate: 0.0, 0.0: root_at(0.0)}
        for side in (-1, 1):
            distance, reached, slope = 0.0, 0.0, error
            for target in _ROOTS:
                step = slope * max(target - reached, 0.3)
                for _ in range(8):  # the value may be out of the link's range
                    if (root := root_at(estimate + side * (distance + step))) is not None:
                        break
                    step /= 2
                if root is None:
                    return None
                slope = min(step / max(abs(root) - reached, 1e-9), 4 * slope)
                distance, reached = distance + step, abs(root)
                knots[estimate + side * distance] = root
        values, roots = np.array(sorted(knot for knot in knots.items() if knot[1] is not None)).T
        return LikelihoodProfile(values, np.maximum.accumulate(roots), self.residual_df)

    def _statistic(self, contrasts: Floats, value: float, unit: float) -> float | None:
        """Twice the rise in loss, over the dispersion, when each contrast of the coefficients is `value`."""
        pull = self._covariance @ contrasts.T
        expected = self._coef + pull @ np.linalg.solve(contrasts @ pull, value - contrasts @ self._coef)
        shift = contrasts.T / (contrasts**2).sum(axis=1)  # the contrasts are orthogonal
        starts = [each + shift @ (value - contrasts @ each) for each in (expected, self._null)]
        found = self._minimize(starts, null_space(contrasts))
        return None if found is None else max(2 * (found[1] - self._value) / unit, 0.0)

    def _minimize(self, starts: list[Floats], free: Floats) -> tuple[Floats, float] | None:
        """Newton's method along the columns of `free`, from the best of the `starts`."""
        coef, value, gradient, hessian = min(map(self._expand, starts), key=lambda point: point[1])
        if value == np.inf:
            return None
        for _ in range(_MAX_STEPS):
            step = -free @ np.linalg.solve(_steadied(free.T @ hessian @ free), free.T @ gradient)
            decrement = float(-gradient @ step)
            if decrement < 1e-6 * self._unit + 1e-12 * abs(value):
                return coef + step, value - decrement / 2
            for length in 0.3 ** np.arange(40):
                trial = self._expand(coef + length * step)
                if trial[1] <= value - 1e-4 * length * decrement:
                    coef, value, gradient, hessian = trial
                    break
            else:
                return None
        return None

    def _expand(self, coef: Floats) -> tuple[Floats, float, Floats, Floats]:
        with np.errstate(all="ignore"):
            value, gradient, hessian = self.objective.expand_one(self._eta(coef), self._matrix)
            value += float(self._ridges @ coef**2) / 2
            usable = np.isfinite(value + hessian.sum())
        return (
            coef,
            value if usable else np.inf,
            gradient + self._ridges * coef,
            hessian + np.diag(self._ridges),
        )

    def _eta(self, coef: Floats) -> Floats:
        return self._offset + coef.reshape(-1, self.objective.width).T @ self._matrix

    def _coefficients_of(self, fit: Fit) -> Floats:
        return np.linalg.lstsq(self._matrix.T, (fit.eta - self._offset).T, rcond=1e-7)[0].ravel()

    def _rank_without(self, columns: slice) -> int:
        rest = np.delete(np.arange(len(self._gram)), columns)
        return int((np.linalg.eigvalsh(self._gram[np.ix_(rest, rest)]) > _RANK_TOLERANCE).sum())


def _steadied(hessian: Floats) -> Floats:
    """Invertible even if a column is constant or redundant on these rows."""
    diagonal = np.diagonal(hessian)
    return hessian + np.diag(1e-12 * np.where(diagonal > 0, diagonal, diagonal.max(initial=0.0) or 1.0))
