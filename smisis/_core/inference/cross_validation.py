"""Prediction error, with the screening, the tuning and the fit all redone in each fold."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from smisis._core.inference.grouping import grouped_folds, read_groups
from smisis._core.inference.held_out import gather, standing
from smisis._core.inference.margins import Margins
from smisis._core.inference.measures import Tally, measure, reported
from smisis._core.inference.resampling import Resampler
from smisis._core.results.analyses.display import Summarized, Summary
from smisis._core.results.plots.held_out import HeldOut, plot_held_out
from smisis._core.results.summaries.scores import verdict
from smisis._core.search.screening import Problem
from smisis._core.search.selection import Selection
from smisis._support.arrays import Floats, Indices
from smisis._support.checks import as_generator, is_number, number_between
from smisis._support.phrases import counted
from smisis._support.progress import showing_progress
from smisis._support.threads import workers


class _Details(NamedTuple):
    held_out: HeldOut
    margins: Margins
    selected: list[str]  # by the fit itself
    is_grouped: bool


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidation(Summarized):
    """The error of the whole procedure on rows that it did not see.

    Attributes
    ----------
    scores : pandas.DataFrame
        A row for each of ``deviance`` (or ``loss``), ``error_rate``, ``auc`` and ``concordance`` that suits
        the family. Its columns are the ``estimate``, its ``std_err``, and the ``null`` model's estimate.
    folds : pandas.DataFrame
        A row for each fold that could be fitted: its ``n_test``, its measures and the terms it ``selected``.
    predictions : pandas.DataFrame
        Out-of-fold predictions, indexed like the rows used: ``linear``, ``mean`` and, for classes, ``class``.
    notes : list of str
        Folds that failed or did not converge, and measures that could not be taken.
    """

    scores: pd.DataFrame
    folds: pd.DataFrame
    predictions: pd.DataFrame
    notes: list[str]
    _details: _Details | None = None  # a result that an earlier release pickled has none

    def _detailed(self) -> _Details:
        if self._details is None:
            raise ValueError("This result was pickled by an earlier release. Call cross_validate() again.")
        return self._details

    def _figures(self, alpha: float = 0.05) -> pd.DataFrame:
        return self._detailed().margins.table(self.scores, alpha)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Rough intervals for the scores, of level 1 - `alpha`: Student's t on the spread of the folds.

        That of an error rate, AUC or concordance is at least as wide as Wilson's for a share of the rows.

        Returns
        -------
        pandas.DataFrame
            By measure, the lower limit in column 0 and the upper in column 1.
        """
        figures = self._figures(number_between("alpha", alpha, 0, 1))
        return figures[["lower", "upper"]].set_axis([0, 1], axis=1).rename_axis(None)

    def plot(self, ax: Any = None) -> Any:
        """Draw the held-out predictions against the response, and return the figure.

        Two classes get the ROC curve, calibration (if the family gives probabilities) and the confusion
        table; more classes, the confusion table; survival times, Kaplan-Meier curves by thirds of predicted
        risk; any other response, observed against predicted.

        Parameters
        ----------
        ax : matplotlib Axes, or a list of them, optional
            They take the panels in that order. By default a new figure holds them all.

        Examples
        --------
        >>> import smisis
        >>> data = smisis.datasets.simulate("logistic1", n=150, p=50, rng=0)
        >>> checked = smisis.isis("y ~ .", data, "binomial").cross_validate(3, rng=0)
        >>> len(checked.plot().axes)
        3
        """
        return plot_held_out(self._detailed().held_out, ax)

    def summary(self) -> Summary:
        """The scores, beside those of the model without any selected term."""
        sizes = self.folds["selected"].map(len)
        span = f"{sizes.min()}" if sizes.min() == sizes.max() else f"from {sizes.min()} to {sizes.max()}"
        method = (
            f"Screening, tuning and fitting were redone in each fold, and selected {span} term(s). The "
            f"{self.scores.index[0]} is a mean over observations. 'null' is the model without selected "
            "terms. Standard errors come from the spread of the folds, and are rough: 0 means only that the "
            "folds agree."
        )
        table, finding = self.scores, []
        if self._details is not None:
            table = table.join(self.conf_int().set_axis(["[0.025", "0.975]"], axis=1))
            table, finding = table.iloc[:, [0, 1, 3, 4, 2]], [verdict(self._figures())]
        return Summary(f"Cross-validation: {len(self.folds)} folds", table, [*finding, method, *self.notes])


class _Fold(NamedTuple):
    test: Indices
    eta: Floats
    null_eta: Floats
    risk: Floats
    tallies: dict[str, Tally]
    null_tallies: dict[str, Tally]
    selected: list[str]


def cross_validate(
    selection: Selection,
    cv: Any = 5,
    *,
    groups: Any = None,
    rng: Any = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> CrossValidation:
    """`ISISResults.cross_validate` describes the arguments."""
    resampler = Resampler(selection, "folds", whole_rows=groups is not None or not is_number(cv))
    problem, plan, rng = resampler.problem, selection.plan, as_generator(rng)
    family = selection.problem.objective.estimated or problem.family  # one yardstick for all folds
    codes = None if groups is None else read_groups(problem.design, groups)
    splits = grouped_folds(problem.sample, cv, codes, rng)
    tunes_by_folds = plan.cross_validates and is_number(plan.cv)

    def fit_and_score(train: Indices, test: Indices, rng: np.random.Generator) -> _Fold:
        inner = None
        if codes is not None and tunes_by_folds and (n_groups := len(np.unique(codes[train]))) > 1:
            inner = grouped_folds(problem.sample.take(train), min(plan.cv, n_groups), codes[train], rng)
        found = resampler.select_on(train, rng, inner, to_predict=True)
        null = replace(found, terms=(), coef=found.problem.without_ridge(()).null.coef)
        eta, null_eta = found.eta_on(problem), null.eta_on(problem)
        tallies, null_tallies = (measure(problem, family, each, train, test) for each in (eta, null_eta))
        names = [problem.design.term_name(term) for term in found.terms]
        risk = standing(eta, train, test)
        return _Fold(test, eta[:, test], null_eta[:, test], risk, tallies, null_tallies, names)

    with workers(n_jobs), showing_progress(progress):
        outcomes = resampler.run(fit_and_score, splits, rng, "their rows are left out of the scores")
    folds = {number: fold for number, fold in enumerate(outcomes, 1) if fold is not None}
    fitted = list(folds.values())
    # Testing the same rows again, as repeated splitters do, does not make the sample any larger.
    least_share = float(np.mean([len(fold.test) for fold in fitted])) / len(problem.sample.y)
    scores = _scores(fitted, least_share)
    notes = [*resampler.notes, *_explain_gaps(scores)]
    if selection.wild:
        notes.append(
            f"The scores count the fit's {counted(len(selection.wild), 'wild row')}, which can decide them."
        )
    if isinstance(groups, str) and problem.design.find(groups) is not None:
        notes.append(
            f"{groups!r} is also a candidate term. Subtract it in the formula if it is only a label."
        )
    tests, etas, null_etas, risks, *_ = map(list, zip(*fitted, strict=True))
    held_out = gather(problem, tests, etas, null_etas, risks)
    labels = problem.sample.groups if codes is None else codes
    n_units = held_out.sample.count if labels is None else len(np.unique(labels[np.concatenate(tests)]))
    selected = [problem.design.term_name(term) for term in selection.terms]
    details = _Details(held_out, _margins(fitted, scores, least_share, n_units), selected, labels is not None)
    predictions = _predictions(selection.whole, fitted, resampler.origin)
    return CrossValidation(scores, _by_fold(folds), predictions, notes, details)


def _margins(folds: list[_Fold], scores: pd.DataFrame, least_share: float, n_units: float) -> Margins:
    n_folds, errors = {}, {}
    for name, (estimate, _, null) in zip(scores.index, scores.to_numpy().tolist(), strict=True):
        pairs = [(fold.tallies[name], fold.null_tallies[name]) for fold in folds]
        n_folds[name] = sum(own.weight > 0 for own, _ in pairs)
        # A hard fold raises both losses in proportion, which says nothing against their ratio.
        ratio = estimate / null if name == scores.index[0] and 0 < estimate < null < np.inf else 1.0
        differences = [Tally(own.total - ratio * other.total, own.weight) for own, other in pairs]
        errors[name] = _pooled(differences, least_share)[1]
    return Margins(n_folds, errors, n_units)


def _scores(folds: list[_Fold], least_share: float) -> pd.DataFrame:
    rows = {
        name: (
            *_pooled([fold.tallies[name] for fold in folds], least_share),
            _pooled([fold.null_tallies[name] for fold in folds], least_share)[0],
        )
        for name in folds[0].tallies
    }
    return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "std_err", "null"])


def _pooled(tallies: list[Tally], least_share: float) -> tuple[float, float]:
    """The weighted mean of the folds' values, and its standard error."""
    usable = [tally for tally in tallies if tally.weight > 0]
    if not usable:
        return np.nan, np.nan
    totals, weights = np.array(usable).T
    mean, count = totals.sum() / weights.sum(), len(usable)
    if count < 2 or not np.isfinite(mean):
        return mean, np.nan
    with np.errstate(over="ignore"):
        variance = np.average((totals / weights - mean) ** 2, weights=weights) * count / (count - 1)
    return mean, np.sqrt(variance * max(1 / count, least_share))


def _explain_gaps(scores: pd.DataFrame) -> list[str]:
    gaps = scores.index[~np.isfinite(scores["estimate"])]
    return [
        f"The {name} is not finite, because a prediction fell outside the family's range."
        if name == scores.index[0]
        else f"The {name} compares rows within a fold, and no fold has a pair to compare. Use larger folds."
        for name in gaps
    ]


def _by_fold(folds: dict[int, _Fold]) -> pd.DataFrame:
    rows = [
        {
            "n_test": len(fold.test),
            **{name: total / weight if weight else np.nan for name, (total, weight) in fold.tallies.items()},
            "selected": fold.selected,
        }
        for fold in folds.values()
    ]
    return pd.DataFrame(rows, index=pd.Index(list(folds), name="fold"))


def _predictions(problem: Problem, folds: list[_Fold], origin: Indices) -> pd.DataFrame:
    """A row that was tested several times gets its mean linear predictor; one that never was, NaN."""
    total, times = np.zeros_like(problem.offset), np.zeros(len(problem.sample.y))
    for fold in folds:
        np.add.at(total.T, origin[fold.test], fold.eta.T)
        np.add.at(times, origin[fold.test], 1)
    tested, levels = np.flatnonzero(times), problem.sample.levels
    linear = reported(problem, total[:, tested] / times[tested])
    columns: dict[str, Any] = {}
    for name, values in (("linear", linear), ("mean", problem.family._mean(linear))):
        if values.ndim == 1:
            columns[name] = values
        else:
            labels = levels[-values.shape[1] :]
            columns |= {f"{name}[{label}]": column for label, column in zip(labels, values.T, strict=True)}
    if levels:
        columns["class"] = pd.Index(levels)[problem.family._classify(linear)].to_numpy()
    return pd.DataFrame(columns, index=tested).reindex(range(len(times))).set_axis(problem.design.index)
