"""P-values and intervals that allow for the selection: select on one half, test on the other, repeat."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smisis._core.design.rows.parts import Term
from smisis._core.inference.aggregation import aggregate, false_discovery_adjusted, interval
from smisis._core.inference.likelihood_ratio import HeldOutModel, Profile
from smisis._core.inference.resampling import Resampler
from smisis._core.inference.rivals import Rivals, terms_to_test
from smisis._core.results.analyses.display import Summarized, Summary
from smisis._core.results.plots import plot_intervals
from smisis._core.search.procedure import by_default_rule
from smisis._core.search.screening import Problem
from smisis._core.search.selection import Selection
from smisis._support.arrays import Indices
from smisis._support.checks import as_generator, flag, number_between, one_of, whole_number
from smisis._support.phrases import counted
from smisis._support.progress import progress_bar, showing_progress
from smisis._support.threads import workers

CONTROLS = {"fwer": "family-wise error rate", "fdr": "false discovery rate"}


class _Coefficient(NamedTuple):
    term: str
    profiles: list[tuple[Profile, int]]  # with the Bonferroni factor, for each split that has one


@dataclass(frozen=True, repr=False, eq=False)
class SplitInference(Summarized):
    """P-values and confidence intervals that allow for the selection.

    Attributes
    ----------
    pvalues : pandas.Series
        By term, smallest first, adjusted for all candidates. It lists the kept and the selected terms, and
        any other with a p-value below 1.
    params : pandas.Series
        By coefficient, the median of the testing halves' estimates.
    frequencies : pandas.Series
        By term, the share of splits that tested it.
    notes : list of str
        Splits that failed or separated, and what else bears on the reading.
    """

    pvalues: pd.Series
    frequencies: pd.Series
    notes: list[str]
    _coefficients: dict[str, _Coefficient]
    _n_repeats: int
    _control: str
    _has_rivals: bool = False

    @property
    def params(self) -> pd.Series:
        estimates = {
            name: np.median([profile.at(np.zeros(1)) for profile, _ in each.profiles] or np.nan)
            for name, each in self._coefficients.items()
        }
        return pd.Series(estimates, dtype=float)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals that cover all coefficients at once with probability 1 - `alpha`.

        Returns
        -------
        pandas.DataFrame
            By coefficient, the lower limit in column 0 and the upper in column 1. They are infinite for a
            term that too few splits tested, and NaN if the splits contradict each other.
        """
        alpha = number_between("alpha", alpha, 0, 1)
        limits = [interval(each.profiles, self._n_repeats, alpha) for each in self._coefficients.values()]
        return pd.DataFrame(limits, index=list(self._coefficients), columns=[0, 1], dtype=float)

    def summary(self, alpha: float = 0.05) -> Summary:
        """The estimates, the p-values, and the intervals of level 1 - `alpha`."""
        limits, terms = self.conf_int(alpha), [each.term for each in self._coefficients.values()]
        table = pd.DataFrame(
            {
                "coef": self.params,
                "p-value": self.pvalues.loc[terms].to_numpy(),
                f"[{alpha / 2:g}": limits[0],
                f"{1 - alpha / 2:g}]": limits[1],
                "tested": self.frequencies.loc[terms].to_numpy(),
            }
        )
        notes = [
            f"P-values control the {CONTROLS[self._control]} over all candidates; a term that is not listed "
            "has 1. The intervals hold for all coefficients at once. 'tested' is the share of splits that "
            "passed the term to the testing half.",
            "Both assume independent rows or groups, and that half of them are enough to find the terms that "
            "matter. Where one is missed, a column that is correlated with it can take the credit.",
        ]
        if len(terms) > len(self.pvalues):
            notes.append("A term with several coefficients has one p-value for them all.")
        if limits[0].isna().any():
            notes.append(
                "An interval of nan means that the splits contradict each other: distrust that term."
            )
        return Summary(f"Multi sample splitting: {self._n_repeats} splits", table, [*notes, *self.notes])

    def plot(self, ax: Any = None) -> Any:
        """Draw the estimates with their 95% intervals, and return the figure."""
        return plot_intervals(self.params, self.conf_int(), ax)


class _Split(NamedTuple):
    model: HeldOutModel
    pvalues: dict[str, float | None]


def split_inference(
    selection: Selection,
    *,
    n_repeats: int = 50,
    control: str = "fwer",
    rivals: bool = True,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> SplitInference:
    """`ISISResults.split_inference` describes the arguments."""
    n_repeats, rng = whole_number("n_repeats", n_repeats, 1), as_generator(rng)
    control = one_of("control", control, tuple(CONTROLS))
    problem, design = selection.whole, selection.problem.design
    resampler = Resampler(selection, "splits")
    halves = resampler.random_halves(n_repeats, "sample splitting", rng)
    with workers(n_jobs):
        outliers = by_default_rule(selection).wild
    wild = np.flatnonzero(np.isin(resampler.origin, outliers))
    finder = Rivals(problem) if flag("rivals", rivals) else None

    def select_and_test(selecting: Indices, testing: Indices, rng: np.random.Generator) -> _Split:
        found = resampler.select_on(selecting, rng)
        tested = terms_to_test(found)
        controls = finder.of(found.search.problem, tested) if finder else []
        model = HeldOutModel(_testing_half(resampler.problem, testing, wild), [*tested, *controls])
        names = [*(term.name for term in design.kept), *map(design.term_name, tested)]
        return _Split(model, {name: model.pvalue(name) for name in names})

    with workers(n_jobs), showing_progress(progress):
        outcomes = resampler.run(select_and_test, halves, rng, "count as finding nothing")
        splits = [split for split in outcomes if split is not None]
        own = {term.name: term for term in (*design.kept, *map(design.term, selection.terms))}
        terms = {name: model.terms[name] for model, pvalues in splits for name in pvalues} | own
        table = _combine(splits, sorted(terms), n_repeats, control, design.n_candidates + len(design.kept))
        table = table[(table["pvalue"] < 1) | table.index.isin(list(own))]
        coefficients = _coefficients(problem, splits, [terms[name] for name in table.index])

    if n_failed := sum(pvalue is None for split in splits for pvalue in split.pvalues.values()):
        resampler.warn(f"{n_failed} tests did not converge, and count as finding nothing.")
    notes = [*resampler.notes, *_cautions(selection, splits, len(outliers))]
    if n_elusive := int((table.loc[list(own), "frequency"] < 0.5).sum()):
        notes.append(
            f"{n_elusive} of the selected terms turned up in fewer than half of the splits. If they are "
            "real, half of the rows is too few to find them, and the guarantees are in doubt."
        )
    if n_repeats < 20:
        notes.append("With fewer than 20 splits, one lucky split can decide a p-value or a limit. Use more.")
    if not rivals:
        notes.append("With rivals=False, a small p-value may be owed to a column that is like the term.")
    return SplitInference(
        table["pvalue"], table["frequency"], notes, coefficients, n_repeats, control, bool(finder)
    )


def _testing_half(problem: Problem, rows: Indices, wild: Indices) -> Problem:
    return problem.subset(np.setdiff1d(rows, wild)).with_relative_weights()


def _combine(
    splits: list[_Split], names: list[str], n_repeats: int, control: str, n_hypotheses: int
) -> pd.DataFrame:
    adjusted = np.full((n_repeats, len(names)), np.inf)
    places = {name: place for place, name in enumerate(names)}
    for row, split in zip(adjusted, splits, strict=False):
        for name, pvalue in split.pvalues.items():
            row[places[name]] = np.inf if pvalue is None else pvalue * len(split.pvalues)
    pvalues = aggregate(adjusted)
    if control == "fdr":
        pvalues = false_discovery_adjusted(pvalues, n_hypotheses)
    table = pd.DataFrame(
        {"pvalue": np.minimum(pvalues, 1.0), "frequency": np.isfinite(adjusted).mean(axis=0)},
        index=pd.Index(names, name="term"),
    )
    return table.sort_values(["pvalue", "frequency"], ascending=[True, False])


def _coefficients(problem: Problem, splits: list[_Split], terms: list[Term]) -> dict[str, _Coefficient]:
    outputs = [f" [{label}]" for label in problem.likelihood.objective.outputs[1]] or [""]
    coefficients: dict[str, _Coefficient] = {}
    with progress_bar("Intervals", len(terms)) as bar:
        for term in terms:
            found = [_Coefficient(term.name, []) for _ in range(len(term.column_names) * len(outputs))]
            for model, pvalues in splits:
                # Under smooth=True, a column can be a line in one split and a spline in another.
                if term.name in pvalues and model.terms[term.name].column_names == term.column_names:
                    for coefficient, profile in zip(found, model.profiles(term.name), strict=True):
                        if profile is not None:
                            coefficient.profiles.append((profile, len(pvalues) * len(found)))
            names = (column + output for column in term.column_names for output in outputs)
            coefficients.update(zip(names, found, strict=True))
            bar.advance()
    return coefficients


def _cautions(selection: Selection, splits: list[_Split], n_wild: int) -> list[str]:
    problem = selection.problem
    notes = [f"The tests leave out {counted(n_wild, 'wild row')}."] if n_wild else []
    if problem.design.first_columns(selection.terms) is not None:
        notes.append(
            "A group is tested for what it adds to the others, so a column that two share has no estimate."
        )
    if type(problem.likelihood.objective) is not type(problem.objective):
        notes.append(
            f"{problem.family._name} has no likelihood, so the tests, coefficients and intervals are those "
            "of a logit model with the same terms."
        )
    if n_separated := sum(split.model.separated for split in splits):
        notes.append(
            f"In {n_separated} testing halves the terms separate the response, so the limits away from "
            "zero rest on the weak ridge that keeps the fits finite."
        )
    return notes
