"""The ranking alone."""

from typing import TYPE_CHECKING

import pandas as pd

from smisis._core.results import plots
from smisis._core.results.record.record import FamilyFacts, Marginal
from smisis._core.results.summaries import knowledge
from smisis._core.results.summaries.summary import response_lines, side_by_side
from smisis._core.results.summaries.tables import Table, TextSummary, abridged
from smisis._core.search.screening import Problem, screen_terms
from smisis._support.checks import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ScreenResults:
    """Terms ranked by how well each alone, beside any kept terms, explains the response.

    `smisis.screen` and `smisis.ISIS.screen` make it.

    Attributes
    ----------
    ranking : pandas.DataFrame
        Indexed by term, best first. ``utility`` is the least mean loss with the term, the paper's L_j.
        ``gain`` is the fall in summed loss from the model without it: for a GLM, half the drop in deviance.
        ``df`` counts the term's columns. Terms of unequal ``df`` are ordered by the chi-squared tail of the
        gain, so that a factor gains nothing from having many levels. Genotypes add ``chromosome`` and
        ``position``. Weights add ``penalty_factor``, and bear on the order but not on the gains.
    nobs : int
        The number of rows used.
    notes : list of str
        What was dropped, set aside or left unconverged.

    Examples
    --------
    >>> import smisis
    >>> ranked = smisis.screen("y ~ .", smisis.datasets.load_leukemia(), "binomial", d=10)
    >>> isinstance(ranked, smisis.ScreenResults), list(ranked.ranking), len(ranked.ranking)
    (True, ['utility', 'gain', 'df'], 10)
    """

    def __init__(self, problem: Problem, d: int | None) -> None:
        ranking, base_loss, notes = screen_terms(problem, d)
        design, sample = problem.design, problem.sample
        name_of = design.term_names().__getitem__ if d is None else design.term_name
        self.ranking = pd.DataFrame(
            {"utility": (base_loss - ranking.gain) / sample.count, "gain": ranking.gain, "df": ranking.df},
            pd.Index(list(map(name_of, ranking.terms.tolist())), name="term"),
        )
        if len(loci := design.loci(self.ranking.index)):
            self.ranking = self.ranking.join(loci)
        if design.favour:
            self.ranking["penalty_factor"] = design.favour.weights(ranking.terms)
            notes.append("The order goes by each gain's p-value over the prior odds of its penalty factor.")
        self.nobs = len(sample.y)
        self.notes = [
            *design.notes.texts,
            *knowledge.sentences(dict(design.knowledge_used)),
            *notes,
        ]
        self._base_utility = base_loss / sample.count
        self._n_candidates, self._n_dropped = design.n_candidates, design.n_dropped
        self._kept = [term.name for term in design.kept]
        self._response = response_lines(
            design.response.name, list(sample.levels), FamilyFacts.of(problem.family)
        )

    def summary(self, top: int = 20) -> TextSummary:
        """The best terms, as a table with text, HTML, LaTeX and CSV forms.

        Parameters
        ----------
        top : int
            How many terms to show.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        best = self.ranking.head(whole_number("top", top, 1))
        left = [*self._response, *([("Kept Terms", abridged(self._kept, 24))] if self._kept else [])]
        right = [
            ("No. Observations", self.nobs),
            *([("Rows Dropped", self._n_dropped)] if self._n_dropped else []),
            ("Candidate Terms", f"{self._n_candidates:,}"),
            ("Ranked Terms", f"{len(self.ranking):,}"),
            ("Utility of No Term", f"{self._base_utility:.5g}"),
        ]
        rows = [
            [term, place, f"{utility:.5g}", f"{gain:.5g}", df]
            for place, (term, utility, gain, df, *_) in enumerate(best.itertuples(), 1)
        ]
        tables = [
            side_by_side(left, right, "Screening Results"),
            Table(rows, "lrrrr", ["", "rank", "utility", "gain", "df"]),
        ]
        alone = "Each term is judged without the others. isis() also finds those that matter only jointly."
        return TextSummary(tables, [alone, *self.notes])

    def plot_screening(self, ax: "Axes | None" = None) -> "Figure":
        """Plot the utilities by rank.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.plot_screening(self._marginal, None, ax)

    @property
    def _marginal(self) -> Marginal:
        return Marginal(self.ranking["gain"], self._n_candidates, bool(self._kept))

    def __repr__(self) -> str:
        best = abridged(self.ranking.index[:5].tolist(), 60) or "none"
        return f"<ScreenResults: {len(self.ranking):,} of {self._n_candidates:,} terms ranked; best: {best}>"
