"""What can be done next with a fit."""

import copy
import os
import warnings
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from smisis._core import inference
from smisis._core.results import plots
from smisis._core.results.analyses import CrossValidation, Posterior, SplitInference, Stability
from smisis._core.results.analyses.assessment import ASSESSED, Assessment
from smisis._core.results.estimates import RegressionResults
from smisis._core.results.record.record import MarginalRanking, Unavailable
from smisis._core.results.report import AnalysisKind, Material, write_report
from smisis._core.results.screen import screened
from smisis._core.results.summaries.genome import Scan
from smisis._core.results.summaries.presentation import presentation_of
from smisis._core.search import Data, Selection
from smisis._core.search.diagnostics.inflation import Inflation
from smisis._support.checks import as_generator, flag, require
from smisis._support.threads import workers
from smisis._support.writing import check_writable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARGINAL_TERMS = 300


class FollowUps(RegressionResults):
    """The methods of `ISISResults` that analyse a fit further, plot it, or write its report."""

    _selection: Selection | None
    _loci: Callable[..., pd.DataFrame]

    @cached_property
    def _marginal(self) -> MarginalRanking:
        data = self._selection_for("plot_screening").data
        depth = max(_MARGINAL_TERMS, 2 * self._record.facts.settings["d"])
        with workers(None):
            return screened(Data.of(data.design, data.family), depth)._marginal

    def _scan(self) -> Scan | None:
        data, record = self._selection_for("plot_manhattan").estimate.problem.data, self._record
        with workers(None):
            return Scan.of(data, presentation_of(record).marked_terms)

    def _selection_for(self, purpose: str) -> Selection:
        if self._selection is None:
            raise ValueError(
                f"{purpose} needs all the training data, which a fit does not hold after read_json, load "
                "or remove_data. Fit again, and call it on the fresh result."
            )
        return self._selection

    def _sparse_selection_for(self, purpose: str) -> Selection:
        presentation_of(self._record).require_tests(purpose)
        return self._selection_for(purpose)

    def posterior(
        self,
        rng: Any = None,
        *,
        n_sweeps: int | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Posterior:
        """How sure each term is: the probability that it is in the model, and credible sets of near-copies.

        Four Gibbs samplers move among models of a few terms. They keep the fit's family, kept terms, weights
        and robust corrections. Its penalty and tuning rule play no part.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            One seed gives one answer, for any `n_jobs` and wherever the columns are stored.
        n_sweeps : int, optional
            Of each chain. By default from 25 to 400, until each probability has a standard error under 0.03.
        n_jobs, progress : optional
            As in `smisis.isis`.

        Returns
        -------
        Posterior
            With ``inclusion``, ``credible_sets()``, ``select()``, ``summary()`` and ``plot()``.
        """
        selection = self._selection_for("posterior")
        found = inference.posterior(selection, rng, n_sweeps=n_sweeps, n_jobs=n_jobs, progress=progress)
        return Posterior._of(found, selection.candidates)

    def substitutes(
        self,
        *,
        max_rise: float = 6.0,
        limit: int = 10,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """For each selected term, the others that fit almost as well in its place.

        Among correlated columns, the one selected is seldom the only one that would do. Each
        substitute is judged by an unpenalized refit, and must recover half or more of what the term gave.

        Parameters
        ----------
        max_rise : float
            How far -2 log-likelihood may rise, less 2 for each extra coefficient. 6 is a likelihood ratio
            of 20.
        limit : int
            The most to list for a term.
        n_jobs, progress : optional
            As in `smisis.isis`.

        Returns
        -------
        pandas.DataFrame
            With the columns ``term``, ``substitute``, ``deviance_rise`` and ``correlation``; best first.
        """
        selection = self._sparse_selection_for("substitutes")
        return inference.substitutes(
            selection, max_rise=max_rise, limit=limit, n_jobs=n_jobs, progress=progress
        )

    def cross_validate(
        self,
        cv: Any = 5,
        *,
        groups: Any = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> CrossValidation:
        """The prediction error of the whole procedure: each fold screens, tunes and fits afresh.

        Parameters
        ----------
        cv : int, array_like, str, splitter or list of (train, test)
            The number of folds, which are balanced by class or event; each row's fold number, or the name of
            that column; a scikit-learn splitter; or positions among the rows used.
        groups : str or array_like, optional
            Labels, or their column's name, for rows that must be held out together.
        rng, n_jobs, progress : optional
            As in `smisis.isis`.

        Returns
        -------
        CrossValidation
            With ``scores``, ``conf_int()``, ``folds``, ``predictions``, ``summary()`` and ``plot()``.
        """
        selection = self._selection_for("cross_validate")
        found = inference.cross_validate(
            selection, cv, groups=groups, rng=rng, n_jobs=n_jobs, progress=progress
        )
        return CrossValidation(*found)

    def stability(
        self,
        *,
        n_pairs: int = 50,
        threshold: float = 0.6,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Stability:
        """How often each term is selected from half of the rows (Shah and Samworth 2013).

        Parameters
        ----------
        n_pairs : int
            How many times the rows are halved. Both halves are used.
        threshold : float
            The frequency, above 0.5, from which a term counts as stable.
        rng, n_jobs, progress : optional
            As in `smisis.isis`.

        Returns
        -------
        Stability
            With ``frequencies``, ``selected``, a ``bound`` on false selections, ``summary()`` and ``plot()``.
        """
        selection = self._sparse_selection_for("stability")
        found = inference.stability(
            selection, n_pairs=n_pairs, threshold=threshold, rng=rng, n_jobs=n_jobs, progress=progress
        )
        return Stability(*found)

    def split_inference(
        self,
        *,
        n_repeats: int = 50,
        control: str = "fwer",
        rivals: bool = True,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> SplitInference:
        """P-values and intervals that allow for the selection (Meinshausen, Meier and Buehlmann 2009).

        Terms are selected on one half of the rows and tested on the other, over many random splits.

        Parameters
        ----------
        n_repeats : int
            How many splits. More make the answer depend less on `rng`.
        control : {"fwer", "fdr"}
            Whether to control the family-wise error rate or the false discovery rate.
        rivals : bool
            Test each term beside the correlated column that could best replace it. False has more power, but
            its p-values cannot tell a term from a column like it.
        rng, n_jobs, progress : optional
            As in `smisis.isis`.

        Returns
        -------
        SplitInference
            With ``pvalues``, ``params``, ``conf_int()``, ``summary()`` and ``plot()``.
        """
        selection = self._sparse_selection_for("split_inference")
        found = inference.split_inference(
            selection,
            n_repeats=n_repeats,
            control=control,
            rivals=rivals,
            rng=rng,
            n_jobs=n_jobs,
            progress=progress,
        )
        return SplitInference(*found)

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        include: Any = (),
        assess: bool = False,
        rng: Any = None,
    ) -> None:
        """Write one self-contained HTML page on what was found, how well it predicts, whether it can be
        trusted, and how it was done. The page says what was not computed, and why.

        Parameters
        ----------
        path : str or path
            The file to write. It is replaced whole or not at all.
        title : str, optional
            The page's heading.
        include : list, optional
            This fit's results of `cross_validate`, `posterior`, `split_inference` and `stability`.
        assess : bool
            Run the first three of those with their defaults, unless they are in `include`. That repeats the
            selection 55 times.
        rng : int or numpy.random.Generator, optional
            For `assess`.

        Examples
        --------
        >>> import pathlib, smisis, tempfile
        >>> res = smisis.isis("y ~ .", smisis.datasets.simulate("linear1", n=100, p=50, rng=0))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "fit.html")
        ...     res.report(path, include=[res.cross_validate(rng=0)])
        ...     "predicts better than" in path.read_text(encoding="utf-8")
        True
        """
        check_writable(path)
        assessment = Assessment.of(include)
        require("matplotlib", "plot", "The report")
        if flag("assess", assess):
            self._assess(assessment, ASSESSED, rng)
        elif rng is not None:
            warnings.warn("rng has no effect on a report without assess=True.", ValueWarning, stacklevel=2)
        self._write_report(assessment, path, title)

    def _assess(
        self, assessment: Assessment, kinds: Iterable[AnalysisKind], rng: Any, n_jobs: int | None = None
    ) -> None:
        """Add the analyses that it lacks and that suit this fit. One that fails does not stop the others."""
        as_generator(copy.deepcopy(rng))  # a bad one is the caller's error, and no failure of an analysis
        for kind in kinds:
            if assessment.first(kind) or (
                kind == "split_inference" and not presentation_of(self._record).has_tests
            ):
                continue
            try:
                assessment.analyses.append(getattr(self, kind)(rng=rng, n_jobs=n_jobs))
            except ValueError as error:
                assessment.failures[kind] = str(error)
                warnings.warn(f"The assessment lacks {kind}(). {error}", ValueWarning, stacklevel=3)

    def _write_report(self, assessment: Assessment, path: str | os.PathLike[str], title: str | None) -> None:
        if self._selection is None:
            material = Material(self._wald, None, None, None, self._loci)
        else:
            candidates = self._selection.candidates
            material = Material(self._wald, candidates, self._marginal, self._scan(), self._loci)
        write_report(assessment.added_to(material), path, title)

    def plot_screening(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the marginal utilities by rank, with the selected terms marked.

        Draws on the matplotlib axes `ax`, or on a new figure, and returns the figure.
        """
        return plots.plot_screening(self._marginal, self._record, ax)

    def plot_manhattan(self, ax: "Axes | None" = None) -> "Figure":
        """Plot each variant's p-value along the genome, with the selected ones marked.

        The p-values are those of score tests, one variant at a time beside the kept terms, under the fit's
        variance model. The positions come from a PLINK or VCF file in ``columns=``.

        Draws on the matplotlib axes `ax`, or on a new figure, and returns the figure.
        """
        return plots.plot_manhattan(self._scan(), ax)

    @property
    def _inflation(self) -> Inflation:
        if self._record.inflation is None:
            raise Unavailable(
                "This fit has no tests of the unselected columns: an earlier release stored it, or its "
                "columns could no longer be read. Fit again."
            )
        return self._record.inflation

    @property
    def inflation(self) -> float:
        """The genomic inflation factor of the unselected numeric columns, given the fitted model.

        It is the median chi-squared of their score tests, over 0.455. It is near 1 if nothing is left to
        find, and over 1 if the rows are related or many small effects remain. The first use takes a pass over
        the columns. It is NaN if none is left to test.

        Examples
        --------
        >>> import smisis
        >>> res = smisis.isis("y ~ .", smisis.datasets.simulate("linear1", rng=0))
        >>> 0.8 < res.inflation < 1.2
        True
        """
        return self._inflation.factor

    def plot_qq(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the p-values behind `inflation` against the uniform's quantiles.

        Draws on the matplotlib axes `ax`, or on a new figure, and returns the figure.
        """
        return plots.plot_qq(self._inflation, ax)

    def plot_path(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the coefficients along the penalized path, with the chosen lambda.

        Draws on the matplotlib axes `ax`, or on a new figure, and returns the figure.
        """
        return plots.plot_path(self._record, ax)

    def plot_history(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the terms that entered and left in each round.

        Draws on the matplotlib axes `ax`, or on a new figure, and returns the figure.
        """
        return plots.plot_history(self._record, ax)

    def plot_splits(self, ax: "Axes | None" = None) -> "Figure":
        """Plot each term's rank in one part of the rows against its rank in another (Var1 and Var2).

        Draws on the matplotlib axes `ax`, or on a new figure, and returns the figure.
        """
        return plots.plot_splits(self._record, ax)

    def plot_coefficients(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the coefficients with intervals, which do not allow for the selection.

        Draws on the matplotlib axes `ax`, or on a new figure, and returns the figure.
        """
        return plots.plot_coefficients(self._record, ax)
