"""Every check of a fit, and the covariance that they call for."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from smisis._core.families import Objective
from smisis._core.search.covariance import Covariance
from smisis._core.search.diagnostics.independence import likeness, lookalikes, neighbours_in_order
from smisis._core.search.diagnostics.verdicts import Check
from smisis._core.search.screening import Baseline
from smisis._core.search.screening.confounding import common_factor
from smisis._core.search.screening.misfit import NO_MISFIT, Misfit, Residuals
from smisis._core.search.screening.ranking import fit_built
from smisis._core.search.screening.sandwich import chosen_lags
from smisis._core.search.screening.scrutiny import Scrutiny
from smisis._core.search.selection import Selection
from smisis._core.search.selection.wild_rows import wild_rows
from smisis._support.arrays import Array, Floats
from smisis._support.phrases import counted, listed

# Of each test that leads to a warning. A user acts on one, so clean data must seldom give any.
_WARNING_LEVEL = 0.002
_FEW_GROUPS = 20
_MOST_LISTED = 20


class Examination:
    """The residuals are those of the terms' unpenalized fit, on the rows used and with the user's weights."""

    def __init__(self, selection: Selection) -> None:
        self._selection, self._cov = selection, selection.problem.cov
        # A model that was tuned to predict holds terms that no test has passed.
        search, is_tested = selection.search, selection.plan.tests_terms
        self._problem, self._terms = (
            (selection.problem, selection.terms) if is_tested else (search.problem, search.best)
        )
        self._fit = self._problem.likelihood.fit(self._terms)
        self._labels = selection.whole.design.index

    @cached_property
    def objective(self) -> Objective:
        """The loss with the weights as given, which the textbook figures go by."""
        problem, given = self._selection.problem, self._selection.whole.sample
        if (given.var_weights == 1).all() or self._cov.trusts_family:
            return problem.objective
        objective = problem.objective_on(given.take(self._selection.used_rows))
        return objective.class_balanced() if self._selection.plan.balances_classes else objective

    @cached_property
    def checks(self) -> list[Check]:
        return [
            self._dispersion(),
            self._spread(),
            self._doubted_terms(),
            self._wild_rows(),
            self._repeated_rows(),
            self._autocorrelation(),
            self._common_factor(),
        ]

    # The family's variance

    @cached_property
    def _overall(self) -> Misfit:
        objective = self.objective
        if not objective.known_scale:
            return NO_MISFIT
        if objective.sample.classes is not None and (objective.sample.var_weights != 1).any():
            return Misfit(
                objective.empirical_dispersion(self._fit.eta), 0.0
            )  # a class has no variance to weigh
        return Residuals(objective, self._fit.eta, len(self._fit.matrix)).dispersion()

    @cached_property
    def _by_coefficient(self) -> list[Misfit]:
        """White's test for each column of the model, adjusted for their number."""
        likelihood, fit = self._problem.likelihood, self._fit
        if likelihood.sample.classes is not None or not fit.coef.size or self._is_perfect:
            return []
        steps: Array = np.linalg.pinv(fit.hessian, hermitian=True)
        return Scrutiny(
            likelihood.objective, self._cov, fit.matrix, fit.eta, fit.hessian, steps
        ).adjusted_spread

    @property
    def _is_perfect(self) -> bool:
        return self._fit.value <= 1e-12 * self._problem.likelihood.null.value

    @cached_property
    def covariance(self) -> Covariance:
        cov, objective = self._cov, self.objective
        if cov.kind == "HAC" and cov.maxlags is None:
            scores = self._problem.likelihood.objective.row_scores(self._fit.eta, self._fit.matrix)
            return replace(cov, maxlags=chosen_lags(scores.reshape(-1, scores.shape[-1])))
        if cov.kind is not None:
            return cov
        is_contradicted = any(test.is_significant for test in (self._overall, *self._by_coefficient))
        if not is_contradicted or objective.covariance_is_sandwich:
            return Covariance("nonrobust")
        return Covariance("HC3" if objective.sample.event is None else "HC0")

    def _of_variance(
        self, name: str, test: Misfit, finding: str, concerns: list[str], better: str = ""
    ) -> Check:
        if not test.is_significant:
            return Check(name, test.ratio, "passed")
        if self._cov.trusts_family:
            finding += " The evidence and the standard errors still trust the family."
            return Check(
                name, test.ratio, "warning", finding, concerns, f"Leave out {self._trusting}.{better}"
            )
        kind = "sandwich" if self.objective.covariance_is_sandwich else self.covariance.kind
        errors = "" if self._selection.plan.averages else f" So do the standard errors ({kind})."
        finding += f" The tests of the terms allow for that.{errors}"
        return Check(name, test.ratio, "corrected", finding, concerns, better.strip())

    @property
    def _trusting(self) -> str:
        return 'cov_type="nonrobust"' if self._selection.plan.covariance.trusts_family else 'preset="paper"'

    def _dispersion(self) -> Check:
        test, sample = self._overall, self.objective.sample
        if test is NO_MISFIT:
            return Check("dispersion", np.nan, "not checked", "The family has no fixed dispersion to test.")
        if sample.classes is not None:
            finding = "Classes and events have no variance to weigh, so the var_weights count as relative."
            return self._of_variance("dispersion", test, finding, [])
        finding = (
            f"The response is {'over' if test.ratio > 1 else 'under'}dispersed: Pearson's chi2 is "
            f"{test.ratio:.3g} times its degrees of freedom."
        )
        is_count = self._problem.family._name in ("Poisson", "NegativeBinomial")
        could_estimate = is_count and test.ratio > 1 and self._problem.objective.estimated is None
        better = ' family="negative_binomial", which estimates the NegativeBinomial alpha, may find more.'
        return self._of_variance("dispersion", test, finding, [], better * could_estimate)

    def _spread(self) -> Check:
        if not (tests := self._by_coefficient):
            return Check("unequal spread", np.nan, "not checked", "The residuals have no spread to test.")
        spans = self._problem.terms.spans(self._terms)
        terms = [term for term, span in spans.items() if any(test.is_significant for test in tests[span])]
        worst = min(tests, key=lambda test: test.p_value)
        finding = (
            "The residuals' spread is not the family's: a coefficient's variance is "
            f"{worst.ratio:.3g} times what the family says."
        )
        return self._of_variance("unequal spread", worst, finding, self._names(terms))

    def _names(self, terms: Iterable[int]) -> list[str]:
        return [self._problem.design.term_name(term) for term in terms]

    def _doubted_terms(self) -> Check:
        if self._cov.trusts_family:
            return Check("doubted terms", np.nan, "not checked", "The family was trusted.")
        doubted = [term for term in self._selection.search.doubted if term not in self._selection.terms]
        if not (names := self._names(doubted)):
            return Check("doubted terms", 0.0, "passed")
        if leaders := self._names(self._that_would_lead(doubted)):
            return Check("doubted terms", float(len(names)), "warning", *self._on_leaders(leaders, names))
        finding = (
            f"{counted(len(names), 'term')} passed the criterion but not the robust tests, as their evidence "
            f"rests on two rows or fails the sandwich test: {listed(names)}."
        )
        return Check("doubted terms", float(len(names)), "corrected", finding, names)

    def _that_would_lead(self, doubted: list[int]) -> list[int]:
        """Those that pass the criterion and outdo every term of the model, if the family is trusted."""
        likelihood, criterion = self._problem.likelihood, self._selection.plan.criterion
        others = [term for term in doubted if term not in self._terms]
        gains = fit_built(likelihood.terms, Baseline.refitting(likelihood, self._terms), others)
        deviance = likelihood.evidence.deviance
        falls = deviance(self._fit.value) - deviance(self._fit.value - gains.gain)
        strongest = max(likelihood.evidence.wald_statistics(self._fit), default=0.0)
        return [
            term
            for fall, term in sorted(zip(falls.tolist(), gains.terms.tolist(), strict=True), reverse=True)
            if fall > max(strongest, criterion.price_of(likelihood, term))
        ]

    def _on_leaders(self, leaders: list[str], doubted: list[str]) -> tuple[str, list[str], str]:
        is_one = len(leaders) == 1
        causes = {
            "cluster": "comes from too few groups, or is no more than alike rows give by chance",
            "HAC": "is no more than autocorrelated rows give by chance",
        }
        cause = causes.get(
            str(self._cov.kind), "rests on a few rows, or on rows that vary more than the rest"
        )
        finding = (
            f"{listed(leaders)} would lead the model, but {'was' if is_one else 'were'} rejected by the "
            f"robust tests: the evidence {cause}. The effect may still be real."
        )
        remedy = f"To estimate it all the same, pass keep={[leaders[0]]!r}."
        return finding, list(dict.fromkeys([*leaders, *doubted])), remedy

    # The rows

    def _wild_rows(self) -> Check:
        selection, search = self._selection, self._selection.search
        rows, whole = list(selection.wild), selection.whole
        if not selection.plan.discounts_wild_rows or self._cov.trusts_family:
            rows = wild_rows(
                whole.with_relative_weights(), search.problem, search.best, search.recruited
            ).tolist()
        if not rows:
            return Check("wild rows", 0.0, "passed")
        labels, is_one = self._labels[rows].tolist(), len(rows) == 1
        finding = (
            f"{'Row' if is_one else 'Rows'} {listed(labels)} {'lies' if is_one else 'lie'} so far out, in "
            "the response or in the columns, as to decide the fit."
        )
        if selection.wild:
            finding += f" So {'it was' if is_one else 'they were'} given no weight."
            remedy = 'Check the values. cov_type="nonrobust" uses every row as it is.'
        else:
            remedy = "Correct the values, or drop such rows."
        return Check("wild rows", float(len(rows)), "warning", finding, list(map(str, labels)), remedy)

    def _row_name(self, row: int) -> str:
        (label,) = self._labels[[row]].tolist()
        return repr(label) if self._labels.is_unique else f"{label!r} (at position {row})"

    def _residuals(self, terms: Iterable[int]) -> Floats:
        likelihood = self._problem.likelihood
        slopes = likelihood.objective.by_row(likelihood.fit(terms, self._fit).eta[None])[1][0]
        return slopes * (not self._is_perfect)

    def _leading_terms(self) -> list[int]:
        """Dependent rows let in many weaker terms, which absorb the very pattern that would show it."""
        rises = self._fit.dropped[0]
        return [term for term, rise in zip(self._terms, rises, strict=True) if rise >= rises.max() / 4]

    def _repeated_rows(self) -> Check:
        name, sample = "repeated rows", self._problem.sample
        if self._cov.kind == "cluster" and sample.n_groups < _FEW_GROUPS:
            finding = (
                f"With only {sample.n_groups} groups, few terms can pass and the standard errors are rough."
            )
            remedy = 'If no other groups are of interest, as with sites, pass keep="C(group)" instead.'
            return Check(name, np.nan, "warning", finding, [], remedy)
        if self._cov.kind in ("cluster", "HAC"):
            return Check(
                name, np.nan, "not checked", f'cov_type="{self._cov.kind}" allows for dependent rows.'
            )
        if (pairs := lookalikes(self._problem, self._terms)) is None:
            return Check(name, np.nan, "not checked", "The columns are too few to tell rows apart by.")
        found = likeness(self._residuals(()), pairs)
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
        name = "autocorrelation"
        if self._cov.kind in ("cluster", "HAC"):
            return Check(
                name, np.nan, "not checked", f'cov_type="{self._cov.kind}" allows for dependent rows.'
            )
        if (pairs := neighbours_in_order(self._problem)) is None:
            return Check(name, np.nan, "not checked", "The rows are sorted by the response.")
        found = likeness(self._residuals(self._leading_terms()), pairs)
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
        name, likelihood = "common factor", self._problem.likelihood
        found = None if self._is_perfect else common_factor(likelihood, self._terms, self._fit.eta)
        if found is None or not found.confounds:
            return Check(name, 0.0 if found is None else found.share, "passed")
        names = self._names(found.followers)
        finding = (
            f"A common factor, with {found.share:.0%} of the columns' variance, goes with the response, and "
            f"{len(names)} selected terms follow it. They may only stand in for a batch or for ancestry."
        )
        remedy = "Raise latent=." if likelihood.design.latent_plan else 'Pass latent="auto" to allow for it.'
        if not self._selection.plan.iterates:
            remedy += " If the factor may be one of the columns, isis can find it."
        # To predict, it is right to follow a factor.
        return Check(
            name,
            found.share,
            "warning" if self._selection.plan.tests_terms else "noted",
            finding,
            names,
            remedy,
        )
