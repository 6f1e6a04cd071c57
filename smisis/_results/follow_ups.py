"""What can be done next with a fit."""

import os
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from smisis._inference import (
    CrossValidation,
    Posterior,
    SplitInference,
    Stability,
    cross_validate,
    posterior,
    split_inference,
    stability,
    substitutes,
)
from smisis._record.record import Marginal, not_for_averages
from smisis._reporting import plots
from smisis._reporting.report import write_report
from smisis._results.estimates import RegressionResults
from smisis._results.screen import ScreenResults
from smisis._screening import Problem
from smisis._selection import Selection
from smisis._support.threads import workers
from smisis._support.writing import check_writable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARGINAL_TERMS = 300


class FollowUps(RegressionResults):
    _selection: Selection | None

    @cached_property
    def _marginal(self) -> Marginal:
        problem = self._selection_for("plot_screening").problem
        depth = max(_MARGINAL_TERMS, 2 * self._record.facts.settings["d"])
        with workers(None):
            return ScreenResults(Problem.of(problem.design, problem.family), depth)._marginal

    def _selection_for(self, purpose: str) -> Selection:
        if self._selection is None:
            raise ValueError(
                f"{purpose} needs all the training data, which a fit does not hold after read_json, load "
                "or remove_data. Fit again, and call it on the fresh result."
            )
        return self._selection

    def _sparse_selection_for(self, purpose: str) -> Selection:
        if self._record.averaging is not None:
            raise not_for_averages(f"{purpose} is")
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
        and corrected evidence. Its penalty and tuning rule play no part.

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
        return posterior(selection, rng, n_sweeps=n_sweeps, n_jobs=n_jobs, progress=progress)

    def substitutes(
        self,
        *,
        max_rise: float = 6.0,
        limit: int = 10,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """For each selected term, the others that fit almost as well in its place.

        Correlated columns come in packs, and the one selected is seldom the only one that would do. Each
        rival is judged by an unpenalized refit, and must recover half or more of what the term gave.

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
        return substitutes(selection, max_rise=max_rise, limit=limit, n_jobs=n_jobs, progress=progress)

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
        cv : int, splitter or list of (train, test)
            The number of folds, which are balanced by class or event; a scikit-learn splitter; or positions
            among the rows used.
        groups : str or array_like, optional
            Labels, or their column's name, for rows that must be held out together.
        rng, n_jobs, progress : optional
            As in `smisis.isis`.

        Returns
        -------
        CrossValidation
            With ``scores``, ``folds``, ``predictions`` and ``summary()``.
        """
        selection = self._selection_for("cross_validate")
        return cross_validate(selection, cv, groups=groups, rng=rng, n_jobs=n_jobs, progress=progress)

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
        return stability(
            selection, n_pairs=n_pairs, threshold=threshold, rng=rng, n_jobs=n_jobs, progress=progress
        )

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
        return split_inference(
            selection,
            n_repeats=n_repeats,
            control=control,
            rivals=rivals,
            rng=rng,
            n_jobs=n_jobs,
            progress=progress,
        )

    def report(self, path: str | os.PathLike[str], *, title: str | None = None, include: Any = ()) -> None:
        """Write one self-contained HTML page: the summary, the plots, and the methods with their citations.

        Parameters
        ----------
        path : str or path
            The file to write. It is replaced whole or not at all.
        title : str, optional
            The page's heading.
        include : list, optional
            Results of `split_inference`, `stability` and `cross_validate` to show as well.
        """
        check_writable(path)
        analyses = list(include) if isinstance(include, list | tuple) else [include]
        for each in analyses:
            if not isinstance(each, CrossValidation | SplitInference | Stability):
                raise TypeError(
                    "include takes what split_inference(), stability() and cross_validate() return, as in "
                    f"include=[results.stability()], not a {type(each).__name__}."
                )
        write_report(self._wald, None if self._selection is None else self._marginal, analyses, path, title)

    def plot_screening(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the marginal utilities by rank, with the selected terms marked.

        Draws on the matplotlib axes `ax`, or on a new figure, and returns the figure.
        """
        return plots.plot_screening(self._marginal, self._record, ax)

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
