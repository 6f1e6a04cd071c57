"""Inclusion probabilities and credible sets, as users get them."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smisis import _constants as constants
from smisis._core.design import Design
from smisis._core.inference.sampler import N_CHAINS, Sampled, credible_sets, sample
from smisis._core.results.analyses.display import Summarized, Summary
from smisis._core.results.plots import plot_inclusion
from smisis._core.search.procedure import by_default_rule
from smisis._core.search.selection import Selection
from smisis._support.checks import as_generator, number_between, whole_number
from smisis._support.progress import showing_progress
from smisis._support.threads import workers

# From these up, the answer comes with a warning.
_DISAGREEMENT, _OVERLOOKED, _UNCONVERGED = 0.3, 0.3, 0.01
_NAMED_IN_SET, _NAMED_OUTSIDE = 2, 5


@dataclass(frozen=True, repr=False, eq=False)
class Posterior(Summarized):
    """How sure each term is.

    Attributes
    ----------
    inclusion : pandas.Series
        The probability that each term is in the model, highest first. A term that is not listed counts as 0.
    disagreement : float
        The most by which two chains differ on a term's probability.
    notes : list of str
        What bears on these probabilities, warnings included.
    """

    inclusion: pd.Series
    disagreement: float
    notes: list[str]
    _sampled: Sampled
    _design: Design

    def credible_sets(self, level: float = 0.95) -> list[list[str]]:
        """Lists of terms, each of which holds a true term with at least the probability `level`.

        Each stands for one effect, and starts with its likeliest term. The lists do not overlap. An effect
        gets none unless terms that all correlate by 0.5 or more reach the level.
        """
        return [names for names, _, _ in self._sets(level)]

    def _sets(self, level: float) -> list[tuple[list[str], float, float]]:
        draws, name = self._sampled.draws, self._design.term_name
        with workers(1):
            found = credible_sets(draws, number_between("level", level, 0, 1))
        place = {term: at for at, term in enumerate(self.inclusion.index.tolist())}.__getitem__
        sets = [
            (
                sorted((name(term) for unit in units for term in draws.members[unit]), key=place),
                chance,
                lowest,
            )
            for units, chance, lowest in found
        ]
        return sorted(sets, key=lambda each: place(each[0][0]))

    def select(self, fdr: float = 0.1) -> list[str]:
        """The longest list of terms whose expected share of false ones is at most `fdr`.

        Terms of equal probability, such as exact copies, are taken all or none.
        """
        chances = self.inclusion.to_numpy()
        false_share = np.cumsum(1 - chances) / np.arange(1, len(chances) + 1)
        ends_tie = chances > np.append(chances[1:], -1.0)
        allowed = np.flatnonzero(
            (false_share <= number_between("fdr", fdr, 0, 1)) & (ends_tie | (chances == 1))
        )
        return self.inclusion.index[: allowed.max(initial=-1) + 1].tolist()

    def summary(self, level: float = 0.95) -> Summary:
        """The credible sets with their sizes, probabilities and lowest correlations."""
        sets, sampled = self._sets(level), self._sampled
        table = pd.DataFrame(
            [
                (len(names), round(probability, 3), round(lowest, 3), self._listed(names, _NAMED_IN_SET))
                for names, probability, lowest in sets
            ],
            index=pd.RangeIndex(1, len(sets) + 1, name="set"),
            columns=["size", "probability", "lowest |r|", "terms (inclusion)"],
        )
        meaning = (
            "Each set holds a true term with the probability given, if a few candidates and the family "
            "describe the response. A cause that was not measured passes its probability to its neighbours."
            if sets
            else f"No terms that correlate by {constants.LEAST_CORRELATION} or more reach the level together."
        )
        others = self.inclusion.drop([name for names, _, _ in sets for name in names])
        likely = others.index[others >= 0.1].tolist()
        outside = [f"The likeliest terms in no set: {self._listed(likely, _NAMED_OUTSIDE)}"] * bool(likely)
        among = f"{sampled.n_working:,} of {self._design.n_candidates:,} candidates"
        passes = f", which {sampled.n_passes} surveys of all chose and checked" * bool(sampled.n_passes)
        method = (
            f"{N_CHAINS} chains of {sampled.draws.n_sweeps} sweeps moved among {among}{passes}. Two chains "
            f"differ by at most {self.disagreement:.2f} on a term's probability."
        )
        return Summary(f"{100 * level:g}% credible sets", table, [meaning, *outside, method, *self.notes])

    def _listed(self, names: list[str], most: int) -> str:
        shown = ", ".join(f"{name} ({self.inclusion[name]:.2f})" for name in names[:most])
        return shown + ", ..." * (len(names) > most)

    def plot(self, ax: Any = None, *, level: float = 0.95) -> Any:
        """Draw inclusion by position, with a colour for each credible set, and return the figure.

        Variants lie along the genome, if their positions are known.
        """
        return plot_inclusion(self.inclusion, self._design, self.credible_sets(level), ax)


def posterior(
    selection: Selection,
    rng: Any = None,
    *,
    n_sweeps: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Posterior:
    """`ISISResults.posterior` describes the arguments."""
    n_sweeps = None if n_sweeps is None else whole_number("n_sweeps", n_sweeps, 1)
    with workers(n_jobs), showing_progress(progress):
        default = by_default_rule(selection)
        sampled = sample(default.search, n_sweeps, as_generator(rng))
    design, draws = selection.problem.design, sampled.draws
    shares = {
        design.term_name(term): round(chance * share, 10)
        for terms, chance in zip(draws.members, draws.inclusion.tolist(), strict=True)
        for term, share in zip(terms, design.favour.shares(terms), strict=True)
    }
    inclusion = pd.Series(shares, dtype=float, name="inclusion").rename_axis("term").sort_index()
    inclusion = inclusion[inclusion > 0].sort_values(ascending=False, kind="stable")
    disagreement = float(np.ptp(np.minimum(draws.by_chain, 1), axis=0).max(initial=0))
    alerts = _alerts(sampled, disagreement)
    for alert in alerts:
        warnings.warn(alert, ConvergenceWarning, stacklevel=3)
    return Posterior(
        inclusion,
        disagreement,
        [*alerts, *_notes(default, sampled, selection.plan.hierarchy)],
        sampled,
        design,
    )


def _alerts(sampled: Sampled, disagreement: float) -> list[str]:
    alerts = []
    if disagreement > _DISAGREEMENT:
        alerts.append(
            f"The chains disagree by {disagreement:.2f} on a term's probability, so the probabilities are "
            f"rough. Try n_sweeps={4 * sampled.draws.n_sweeps}. If they still disagree, quite different "
            "models fit about as well, and the chains cannot weigh them against each other."
        )
    if sampled.overlooked > _OVERLOOKED:
        alerts.append(
            f"More columns could be in the model than the {sampled.n_working:,} that were sampled, so the "
            "probabilities are too high and the sets too small. Thin out columns that are nearly equal."
        )
    if sampled.unconverged_share > _UNCONVERGED:
        alerts.append(
            f"{sampled.unconverged_share:.0%} of the models' fits did not converge, so their probabilities "
            "may be too low. Try the family's default link."
        )
    return alerts


def _notes(selection: Selection, sampled: Sampled, has_hierarchy: bool) -> list[str]:
    objective, notes = selection.search.problem.objective, []
    if objective.likelihood().known_scale and not objective.known_scale:
        notes.append("This loss is no likelihood, so the probabilities are those of a logit model.")
    elif not (objective.known_scale or objective.is_glm):
        notes.append(
            "This loss is no likelihood. It was scaled so that useless terms gain as they do in one."
        )
    if sampled.inflation is not None:
        notes.append(
            "The evidence is corrected by each term's sandwich dispersion, as in the fit. The terms of the "
            f"best model vary {sampled.inflation:.2g} times as much as the residuals alone suggest."
        )
    if selection.wild:
        notes.append(f"{len(selection.wild)} wild row(s) are left out, as in a default fit.")
    if selection.problem.design.favour:
        notes.append("Each term's prior odds are those that its penalty factor gave it in the screen.")
    if has_hierarchy:
        notes.append("The prior has no hierarchy: an interaction may be in a model without its main effects.")
    return notes
