"""Every check of a fit, and the standard errors that they call for."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Literal

import numpy as np

from smisis._core.families import Objective
from smisis._core.search.diagnostics.columns import common_factor
from smisis._core.search.diagnostics.independence import (
    nearest_neighbours,
    neighbours_in_order,
    pair_correlation,
)
from smisis._core.search.outliers import find_outliers
from smisis._core.search.procedure import Selection
from smisis._core.search.ranking import baseline_of, screen_of
from smisis._core.search.variance.misfit import NO_MISFIT, Misfit, Residuals
from smisis._core.search.variance.models import VarianceModel
from smisis._core.search.variance.robust import RobustTests
from smisis._support.arrays import Array, Floats
from smisis._support.notes import Note, counted, listed

# Of each test that leads to a warning. A user acts on one, so clean data must seldom give any.
_WARNING_LEVEL = 0.002

_FEW_GROUPS = 20

_MOST_LISTED = 20

Verdict = Literal["passed", "noted", "corrected", "warning", "not checked"]


@dataclass(frozen=True)
class Check:
    """A check is one row of `diagnostics()`. Its `name` labels that row, and so is a released name."""

    name: str
    figure: float
    verdict: Verdict
    finding: str = ""
    concerns: list[str] = field(default_factory=list)  # rows or terms
    remedy: str = ""

    @property
    def note(self) -> Note:
        return Note("diagnostic", f"{self.finding} {self.remedy}".strip(), alert=self.verdict == "warning")


class Examination:
    """This checks the residuals of the terms' unpenalized fit, on the rows used, with the user's weights."""

    def __init__(self, selection: Selection) -> None:
        self._selection, self._variance = selection, selection.data.variance
        self._search, self._estimate = search, estimate = selection.search, selection.estimate
        self._design, self._tuner = selection.data.design, selection.procedure.tuner
        self._rule = search.rule
        # A model that was tuned to predict holds terms that no test has passed.
        self._problem, self._terms = (
            (estimate.problem, estimate.terms) if self._tuner.tests_terms else (search.problem, search.best)
        )
        self._likelihood = self._problem.likelihood
        self._fit = self._likelihood.fit(self._terms)
        self._labels = self._design.index
        sample = self._problem.sample
        self._has_dispersion = sample.kind.has_dispersion

    @cached_property
    def objective(self) -> Objective:
        """The loss with the weights as given, which the textbook statistics go by."""
        problem, given = self._estimate.problem, self._selection.data.sample
        if (given.var_weights == 1).all() or not self._variance.is_robust:
            return problem.objective
        objective = problem.fitted_family._objective(given.take(self._selection.used_rows))
        return objective.class_balanced() if self._rule.balances_classes else objective

    @cached_property
    def checks(self) -> list[Check]:
        return [
            self._dispersion(),
            self._unequal_variance(),
            self._rejected_terms(),
            self._outliers(),
            self._repeated_rows(),
            self._autocorrelation(),
            self._common_factor(),
        ]

    @cached_property
    def _overall(self) -> Misfit:
        """Pearson's test of a dispersion that the family fixes."""
        objective = self.objective
        if not objective.variance.is_known:
            return NO_MISFIT
        if not self._has_dispersion and (objective.sample.var_weights != 1).any():
            # A class has no variance to weigh, so such weights always contradict the family.
            return Misfit(objective.variance.empirical_dispersion(self._fit.eta), 0.0)
        return Residuals(objective, self._fit.eta, len(self._fit.matrix)).dispersion()

    @cached_property
    def _by_coefficient(self) -> list[Misfit]:
        """White's test for each column of the model, adjusted for their number."""
        objective, fit = self._likelihood.objective, self._fit
        if not self._has_dispersion or not fit.coef.size or self._is_perfect:
            return []
        steps: Array = np.linalg.pinv(fit.hessian, hermitian=True)
        tests = RobustTests(objective, self._variance, fit.matrix, fit.eta, fit.hessian, steps)
        return tests.adjusted_white_tests

    @property
    def _is_perfect(self) -> bool:
        return self._fit.value <= 1e-12 * self._likelihood.null.value

    @cached_property
    def covariance(self) -> VarianceModel:
        """The variance model of the standard errors."""

        def scores() -> Floats:
            found = self._likelihood.objective.row_scores(self._fit.eta, self._fit.matrix)
            return found.reshape(-1, found.shape[-1])

        return self._variance.for_standard_errors(
            self.objective, scores, lambda: [self._overall, *self._by_coefficient]
        )

    # The checks, in the order of their table

    def _of_variance(
        self, name: str, test: Misfit, finding: str, concerns: list[str], better: str = ""
    ) -> Check:
        """Report a test of the variance, and whether the fit has allowed for what it found."""
        if not test.is_significant:
            return Check(name, test.ratio, "passed")
        if self._variance.asked_by:
            finding += " The tests of the terms and the standard errors still trust the family."
            remedy = f"Leave out {self._variance.asked_by}. {better}"
            return Check(name, test.ratio, "warning", finding, concerns, remedy.strip())
        finding += " The tests of the terms allow for that."
        if self._estimate.is_sparse:
            kind = "sandwich" if self.objective.variance.is_sandwich else self.covariance.cov_type
            finding += f" So do the standard errors ({kind})."
        return Check(name, test.ratio, "corrected", finding, concerns, better)

    def _dispersion(self) -> Check:
        """Check for overdispersion and underdispersion."""
        test, objective = self._overall, self._problem.objective
        if test is NO_MISFIT:
            return Check("dispersion", np.nan, "not checked", "The family has no fixed dispersion to test.")
        if not self._has_dispersion:
            finding = "Classes and events have no variance to weigh, so the var_weights count as relative."
            return self._of_variance("dispersion", test, finding, [])
        finding = (
            f"The response is {'over' if test.ratio > 1 else 'under'}dispersed: Pearson's chi2 is "
            f"{test.ratio:.3g} times its degrees of freedom."
        )
        better = objective.variance.overdispersion_remedy if test.ratio > 1 else ""
        return self._of_variance("dispersion", test, finding, [], better)

    def _unequal_variance(self) -> Check:
        """Check whether any coefficient's sandwich variance exceeds the family's."""
        if not (tests := self._by_coefficient):
            return Check("unequal spread", np.nan, "not checked", "The residuals have no variance to test.")
        spans = self._problem.terms.spans(self._terms)
        terms = [term for term, span in spans.items() if any(test.is_significant for test in tests[span])]
        worst = min(tests, key=lambda test: test.p_value)
        finding = (
            "The residuals' variance is not the family's: a coefficient's variance is "
            f"{worst.ratio:.3g} times what the family says."
        )
        return self._of_variance("unequal spread", worst, finding, self._names(terms))

    def _names(self, terms: Iterable[int]) -> list[str]:
        return [self._problem.candidates.term_name(term) for term in terms]

    def _rejected_terms(self) -> Check:
        """Report the terms that passed the criterion but not the robust tests."""
        if not self._variance.is_robust:
            return Check("doubted terms", np.nan, "not checked", "The family was trusted.")
        rejected = [term for term in self._search.rejected if term not in self._selection.terms]
        if not (names := self._names(rejected)):
            return Check("doubted terms", 0.0, "passed")
        if stronger := self._names(self._stronger_than_model(rejected)):
            return Check("doubted terms", float(len(names)), "warning", *self._on_stronger(stronger, names))
        finding = (
            f"{counted(len(names), 'term')} passed the criterion but not the robust tests, as their evidence "
            f"rests on two rows or fails the sandwich test: {listed(names)}."
        )
        return Check("doubted terms", float(len(names)), "corrected", finding, names)

    def _stronger_than_model(self, rejected: list[int]) -> list[int]:
        """Find the rejected terms that pass the criterion and outdo every selected term.

        The family's variance is trusted for this.
        """
        likelihood, criterion = self._likelihood, self._rule.criterion
        others = [term for term in rejected if term not in self._terms]
        gains = screen_of(likelihood, baseline_of(likelihood, self._terms)).fit_each(others)
        deviance = likelihood.deviance
        falls = deviance(self._fit.value) - deviance(self._fit.value - gains.gain)
        strongest = max(likelihood.deviance.wald_statistics(self._fit), default=0.0)
        return [
            term
            for fall, term in sorted(zip(falls.tolist(), gains.terms.tolist(), strict=True), reverse=True)
            if fall > max(strongest, criterion.penalty_of(likelihood, term))
        ]

    def _on_stronger(self, stronger: list[str], rejected: list[str]) -> tuple[str, list[str], str]:
        is_one = len(stronger) == 1
        cause = self._variance.cause_of_rejection
        finding = (
            f"{listed(stronger)} would lead the model, but {'was' if is_one else 'were'} rejected by the "
            f"robust tests: the evidence {cause}. The effect may still be real."
        )
        remedy = f"To estimate it all the same, pass keep={[stronger[0]]!r}."
        return finding, list(dict.fromkeys([*stronger, *rejected])), remedy

    def _outliers(self) -> Check:
        """Report the outliers, and look for them here if the search did not."""
        selection, search = self._selection, self._search
        rows, whole = list(selection.outliers), selection.data
        if not (self._tuner.drops_outliers and self._variance.is_robust):
            rows = find_outliers(whole.reweighted(), search.problem, search.best, search.recruited).tolist()
        if not rows:
            return Check("wild rows", 0.0, "passed")
        labels, is_one = self._labels[rows].tolist(), len(rows) == 1
        finding = (
            f"{'Row' if is_one else 'Rows'} {listed(labels)} {'lies' if is_one else 'lie'} so far out, in "
            "the response or in the columns, as to decide the fit."
        )
        if selection.outliers:
            finding += f" So {'it was' if is_one else 'they were'} given no weight."
            remedy = 'Check the values. cov_type="nonrobust" uses every row as it is.'
        else:
            remedy = "Correct the values, or drop such rows."
        return Check("wild rows", float(len(rows)), "warning", finding, list(map(str, labels)), remedy)

    def _row_name(self, row: int) -> str:
        (label,) = self._labels[[row]].tolist()
        return repr(label) if self._labels.is_unique else f"{label!r} (at position {row})"

    def _residuals(self, terms: Iterable[int]) -> Floats:
        """Compute the loss's gradient by row at the fit of these terms."""
        likelihood = self._likelihood
        gradients = likelihood.objective.by_row(likelihood.fit(terms, self._fit).eta[None])[1][0]
        return np.zeros_like(gradients) if self._is_perfect else gradients

    def _leading_terms(self) -> list[int]:
        """Find the terms whose Wald statistic is at least a quarter of the largest.

        Dependent rows let in many weaker terms, which absorb the very pattern that would show the dependence.
        """
        rises = self._fit.dropped[0]
        return [term for term, rise in zip(self._terms, rises, strict=True) if rise >= rises.max() / 4]

    def _dependence_allowed_for(self, name: str) -> Check:
        finding = f'cov_type="{self._variance.cov_type}" allows for dependent rows.'
        return Check(name, np.nan, "not checked", finding)

    def _repeated_rows(self) -> Check:
        """Check whether rows that are alike in their columns have correlated responses."""
        name, sample = "repeated rows", self._problem.sample
        if (self._variance.n_clusters(sample) or inf) < _FEW_GROUPS:
            finding = (
                f"With only {sample.n_groups} groups, few terms can pass and the standard errors are rough."
            )
            remedy = 'If no other groups are of interest, as with sites, pass keep="C(group)" instead.'
            return Check(name, np.nan, "warning", finding, [], remedy)
        if not self._variance.has_independent_rows:
            return self._dependence_allowed_for(name)
        if (pairs := nearest_neighbours(self._problem.data, self._terms)) is None:
            return Check(name, np.nan, "not checked", "The columns are too few to tell rows apart by.")
        found = pair_correlation(self._residuals(()), pairs)
        if found.p_value >= _WARNING_LEVEL:
            return Check(name, found.correlation, "passed")
        rows = self._selection.used_rows[pairs[:_MOST_LISTED]]
        first, second = map(self._row_name, rows[0])
        finding = (
            f"The rows look repeated or clustered: those that are alike in their columns, such as {first} "
            f"and {second}, have responses correlated at {found.correlation:.2f}. That lets in false terms."
        )
        remedy = (
            "Pass groups= with each row's subject or cluster, or for stacked imputations its original row."
        )
        if 2 * np.count_nonzero(pairs[:, 0] == pairs[:, 1]) > len(pairs):
            finding = (
                f"freq_weights count a row, such as {first}, as several independent observations, though "
                "they agree in every column. That lets in false terms."
            )
            remedy = (
                "If the weights only balance classes or a survey, pass them as var_weights instead, or in "
                "scikit-learn as sample_weight=w / w.mean()."
            )
        concerns = list(map(str, self._labels[np.unique(rows)]))
        return Check(name, found.correlation, "warning", finding, concerns, remedy)

    def _autocorrelation(self) -> Check:
        """Check whether the leading terms' residuals are correlated from row to row."""
        name = "autocorrelation"
        if not self._variance.has_independent_rows:
            return self._dependence_allowed_for(name)
        if (pairs := neighbours_in_order(self._problem.sample)) is None:
            return Check(name, np.nan, "not checked", "The rows are sorted by the response.")
        found = pair_correlation(self._residuals(self._leading_terms()), pairs)
        if found.p_value >= _WARNING_LEVEL:
            return Check(name, found.correlation, "passed")
        finding = (
            f"The leading terms' residuals are autocorrelated in row order, at {found.correlation:.2f} from "
            "one row to the next. That lets in false terms."
        )
        remedy = (
            'Pass cov_type="HAC" if the rows are in time order, or groups= if they come in runs by subject.'
        )
        return Check(name, found.correlation, "warning", finding, [], remedy)

    def _common_factor(self) -> Check:
        """Check whether the selected terms only stand in for a common factor of the columns."""
        name, likelihood = "common factor", self._likelihood
        found = None if self._is_perfect else common_factor(likelihood, self._terms, self._fit.eta)
        if found is None or not found.confounds:
            return Check(name, 0.0 if found is None else found.share, "passed")
        names = self._names(found.followers)
        finding = (
            f"A common factor, with {found.share:.0%} of the columns' variance, goes with the response, and "
            f"{len(names)} selected terms follow it. They may only stand in for a batch or for ancestry."
        )
        remedy = "Raise latent=." if self._design.latent_plan else 'Pass latent="auto" to allow for it.'
        if not self._search.schedule.iterates:
            remedy += " If the factor may be one of the columns, isis can find it."
        # To predict, it is right to follow a factor.
        verdict: Verdict = "warning" if self._tuner.tests_terms else "noted"
        return Check(name, found.share, verdict, finding, names, remedy)
