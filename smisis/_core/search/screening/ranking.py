"""All candidate terms in one order, whatever their number of columns."""

from dataclasses import dataclass, replace
from itertools import groupby
from typing import Literal

import numpy as np

from smisis import _constants as constants
from smisis._core.design.favour import Favour
from smisis._core.search.screening.curves import fit_curves
from smisis._core.search.screening.favouring import Merit
from smisis._core.search.screening.grouped import fit_groups, screen_groups
from smisis._core.search.screening.opposites import PairSearch
from smisis._core.search.screening.problem import Problem
from smisis._core.search.screening.shortlist import best_scores, fit_columns, fit_shortlist
from smisis._core.search.screening.terms import Terms
from smisis._core.search.screening.utilities import Baseline, Gains
from smisis._support.arrays import Floats, Indices
from smisis._support.phrases import listed

# The most values in the exact fits of a `thorough` screen.
_THOROUGH_CELLS = 5 * 10**7
_MOST_TIES_REFITTED = 20_000
_RUNNERS_UP = 16


@dataclass(frozen=True)
class Ranking:
    """Best first."""

    terms: Indices
    gain: Floats
    df: Indices
    n_unconverged: int
    cut_short: bool
    reserve: Indices | None  # the terms that scored best, ascending, if scores were used
    runners_up: Gains  # the next few that got an exact fit

    def head(self, count: int) -> "Ranking":
        return replace(self, terms=self.terms[:count], gain=self.gain[:count], df=self.df[:count])

    def surprisal(self, problem: Problem, baseline: Baseline) -> Floats:
        return problem.smoothed.evidence.surprisal(baseline.value, self.gain, self.df)

    def merit(self, problem: Problem, baseline: Baseline) -> Floats:
        """The surprisal, with what the terms' weights add to it."""
        return self.surprisal(problem, baseline) + problem.design.favour.log_odds(self.terms)


def rank(
    problem: Problem,
    baseline: Baseline,
    held: tuple[int, ...],
    k: int | None,
    *,
    thorough: bool = False,
    among: Indices | None = None,
    smooth: Literal["curves", "splines"] | None = None,
    pairs: PairSearch | None = None,
    favouring: bool = False,
) -> Ranking:
    """The best `k` of the terms not `held`, or all of them. `among` is an earlier ranking's `reserve`,
    which may stand in for a pass over the whole source.

    If the design has smooths, `smooth` adds the columns' curves as terms of their own, or ranks each column
    by the better of its line and its spline. `pairs` takes what it needs from the pass. The terms'
    weights count only with `favouring`.
    """
    source, favour = problem.design.source, problem.design.favour if favouring else Favour()
    merit = Merit(favour, problem.smoothed.evidence, baseline.value) if favour else None
    excluded = np.array(held, dtype=np.intp)
    cut_short, reserve = False, None
    if k is None or source.n_columns <= 2 * k:
        plain = Gains.joined(list(source.map_blocks(baseline.of_block)) if source.n_columns else [])
        plain = plain.take(~np.isin(plain.terms, excluded))
    else:
        near_misses, most = constants.NEAR_MISSES_PER_RECRUIT * k, constants.FITS_PER_RECRUIT * k
        if thorough:
            near_misses = most = max(most, _THOROUGH_CELLS // baseline.setting.offset.size)
        columns = None if among is None else among[among < source.n_columns]
        scores = best_scores(source, baseline, most + len(held) + 1, columns, pairs, merit)
        reserve = scores.terms
        plain, cut_short = fit_shortlist(source, baseline, scores, k, excluded, near_misses, most, merit)
    ids = range(source.n_columns, source.n_columns + len(problem.design.built))
    built = [term for term in ids if term not in held]
    gains = Gains.joined([plain, fit_built(problem.terms, baseline, built)]) if built else plain
    smooths = problem.design.smooths if smooth else None
    if smooths:
        curved, best_curves = fit_curves(
            problem.design, baseline, held, k, among, with_line=smooth == "splines"
        )
        gains = Gains.joined([gains, curved])
        reserve = None if reserve is None else np.concatenate([reserve, best_curves])
    if problem.design.groups:
        by_tail = Merit(favour, problem.smoothed.evidence, baseline.value)
        grouped, best_groups = screen_groups(problem.design, baseline, by_tail, held, k, among)
        gains = Gains.joined([gains, grouped])
        if reserve is not None or not smooths:
            reserve = np.concatenate([best_groups[:0] if reserve is None else reserve, np.sort(best_groups)])

    mixed = len(gains.df) and gains.df.min() < gains.df.max()

    def key_of(gain: Floats) -> Floats:
        if merit is not None:
            return merit(gains.terms, gain, gains.df)
        return problem.smoothed.evidence.surprisal(baseline.value, gain, gains.df) if mixed else gain

    key = key_of(gains.gain)
    slack = 1e-9 * np.abs(key)
    if baseline.setting.objective.has_kinks:
        slack += key - key_of(np.maximum(gains.gain - baseline.resolution, 0.0))
    order = np.argsort(-key, kind="stable")
    if smooths and smooth == "splines":
        gains = gains._replace(terms=np.array(list(map(smooths.column, gains.terms.tolist())), np.intp))
        order = order[np.sort(np.unique(gains.terms[order], return_index=True)[1])]
    gains, places = (
        _settle_ties(problem, baseline, gains.take(order), key[order], slack[order], k),
        np.arange(len(order)),
    )
    best, rest = gains.take(places[:k]), gains.take(places[len(places[:k]) :][:_RUNNERS_UP])
    return Ranking(best.terms, best.gain, best.df, int((~best.converged).sum()), cut_short, reserve, rest)


def screen_terms(problem: Problem, d: int | None) -> tuple[Ranking, float, list[str]]:
    """The ranking given the kept terms, the loss of the model without a candidate, and notes for the user."""

    problem = problem.adapted(()).without_ridge(())
    separates, problem = bool(problem.ridge), problem.for_utilities
    baseline = Baseline.refitting(problem, ())
    ranking = rank(problem, baseline, (), d, thorough=True, smooth="splines", favouring=True)
    notes = []
    if separates:
        notes.append("The kept terms separate the response, so every fit has a weak ridge.")
    elif problem.objective.separation_ridge and (perfect := int((ranking.gain == baseline.value).sum())):
        notes.append(
            f"{perfect} term(s) separate the response perfectly, and so tie at a utility of 0. They are "
            "ordered by their fit under a weak ridge, which favours a wide margin."
        )
    if d is None and problem.sample.strata is not None:
        ranked = set(ranking.terms.tolist())
        set_aside = set(problem.design.set_aside)
        names = [
            problem.design.term_name(term) for term in range(problem.design.n_terms) if term not in ranked
        ]
        if names := [name for name in names if name not in set_aside]:
            notes.append(f"Left out, as they do not vary within any stratum: {listed(names)}.")
    if ranking.n_unconverged:
        notes.append(
            f"The fits of {ranking.n_unconverged} term(s) did not converge, so their gains may be too "
            "low. This happens when the link lets the mean reach the edge of its range."
        )
    if ranking.cut_short:
        notes.append(
            "Too many columns had unreliable scores to fit them all exactly, so one of the best may be "
            "missing. Leave out d to fit every column."
        )
    return ranking, baseline.value, notes


def fit_built(terms: Terms, baseline: Baseline, built: list[int]) -> Gains:
    """Terms with several columns are few, so all are fitted, in batches of equal width."""
    if baseline.rows is not terms.rows:
        has_intercept = bool(terms.n_intercepts) or not terms.centred
        terms = Terms(terms.design, baseline.rows, baseline.setting.objective.sample, has_intercept)
    parts = []
    by_width = sorted((len(terms[term].values), term) for term in built if terms[term].df)
    for _, pairs in groupby(by_width, key=lambda pair: pair[0]):
        batch = [term for _, term in pairs]
        own, df = np.stack([terms[term].values for term in batch]), [terms[term].df for term in batch]
        parts.append(baseline.of_standardized(np.array(batch), own, np.array(df)))
    return Gains.joined(parts)


def _settle_ties(
    problem: Problem, baseline: Baseline, gains: Gains, key: Floats, slack: Floats, k: int | None
) -> Gains:
    """Ties go by the softened gain, then by name, so that the order of the columns never matters."""
    objective = baseline.setting.objective
    ties_with_next = key[:-1] - key[1:] <= slack[:-1]
    if not ties_with_next[:k].any():
        return gains
    group = np.concatenate([[0], np.cumsum(~ties_with_next)])
    tied = np.flatnonzero((np.bincount(group)[group] > 1) & (group <= group[:k][-1]))
    terms, softened = gains.terms[tied], np.zeros(len(tied))
    if (objective.has_kinks or objective.separation_ridge) and len(tied) <= _MOST_TIES_REFITTED:
        source, soft = problem.design.source, baseline.softened()
        groups = np.intersect1d(terms, problem.design.group_ids).astype(np.intp)
        built = terms[(terms >= source.n_columns) & ~np.isin(terms, groups)].tolist()
        plain = fit_columns(source, soft, terms[terms < source.n_columns])
        found = Gains.joined(
            [plain, fit_built(problem.terms, soft, built), fit_groups(problem.design, soft, groups)]
        )
        by_term = dict(zip(found.terms.tolist(), found.gain, strict=True))
        softened = np.round([by_term[term] / baseline.setting.unit for term in terms.tolist()], 6)
    names = np.array([problem.design.term_name(term) for term in terms.tolist()])
    order = np.arange(len(key))
    order[tied] = tied[np.lexsort((names, -softened, group[tied]))]
    settled = gains.take(order)
    # Keep the gains falling, which a swap within rounding error would undo.
    odds = problem.design.favour.log_odds
    is_alike = (settled.df == gains.df) & (odds(settled.terms) == odds(gains.terms))
    return settled._replace(gain=np.where(is_alike, gains.gain, settled.gain))
