"""Whether terms that do not yet pass the criterion gain more than useless ones would."""

from smisis import _constants as constants
from smisis._core.design.favour import EVEN
from smisis._core.search.screening import Baseline, Problem, rank
from smisis._core.search.selection.checking import score_deviance
from smisis._core.search.selection.criteria import Adaptive, Chance
from smisis._core.search.selection.options import most_terms
from smisis._core.search.selection.wild_rows import wild_responses

_MOST_IN_FULL_MODEL = 100  # coefficients; beyond that its path costs more than the whole search


def gain_beyond_chance(problem: Problem, best: tuple[int, ...], terms: tuple[int, ...]) -> float:
    """The fall in deviance from the model `best` to the larger `terms`, less the rise in `Chance`'s price.
    If `terms` are all the candidates, nothing was selected, and the price is that of their F test.

    Enough useless terms can fit an outlier and gain much on the way, so any outliers of `best` are left out.
    """
    if set(terms) <= set(best):
        return 0.0
    if (gain := _gain(problem, best, terms)) <= 0 or not (wild := wild_responses(problem, problem, best)):
        return gain
    rest = problem.without_rows(wild)
    return 0.0 if rest is None else _gain(rest.adapted(best), best, terms)


def _gain(problem: Problem, best: tuple[int, ...], terms: tuple[int, ...]) -> float:
    """The fall is checked at `best`, since many lucky terms absorb the residuals that would expose it."""
    likelihood, chance, newcomers = problem.likelihood, Chance(), [term for term in terms if term not in best]
    small, large = likelihood.fit(best), likelihood.fit(terms, likelihood.latest)
    evidence = likelihood.evidence
    fall = evidence.deviance(small.value) - evidence.deviance(large.value)
    if len(terms) < problem.design.n_terms:
        price = sum(chance.prices(likelihood, large)) - sum(chance.prices(likelihood, small))
    else:
        df = likelihood.terms.df(large.terms)
        price = evidence.price(constants.FIRST_LEVEL, df - likelihood.terms.df(small.terms), df)
    if fall > price and likelihood.sample.levels:
        columns = likelihood.terms.matrix(newcomers)[len(likelihood.terms.fixed) :]
        fall = min(fall, score_deviance(likelihood, small, columns))
    if fall > price and not problem.cov.trusts_family and likelihood.scrutiny(small).doubts_all:
        # A deviance whose dispersion is estimated allows for the mean one already.
        is_estimated = evidence.shape is not None
        assumed = (
            likelihood.objective.empirical_dispersion(small.eta) if is_estimated else evidence.dispersion
        )
        fall /= max(likelihood.sandwich_dispersions(small, newcomers).mean() / assumed, 1.0)
    return float(fall - price)


def full_model(problem: Problem, best: tuple[int, ...]) -> tuple[int, ...] | None:
    """All the candidates, if they are few enough to fit at once and gain more than chance beside `best`.

    With many rows a candidate, true terms show one by one, and the full model is not needed.
    """
    design, rows, width = problem.design, problem.sample.information, problem.objective.width
    most = min(_MOST_IN_FULL_MODEL, rows / 2) / width
    if design.n_terms > most:
        return None
    if rows > design.n_terms * Adaptive().price(problem.likelihood, 1, EVEN):
        return None
    others = [term for term in range(design.n_terms) if term not in best]
    problem.terms.load(others)
    everything = tuple(sorted((*best, *others)))
    if (
        problem.terms.df(everything) - problem.terms.df(()) > most
        or gain_beyond_chance(problem, best, everything) <= 0
    ):
        return None
    return tuple(sorted((*best, *problem.terms.not_redundant(best, others))))


def is_beyond_doubt(problem: Problem, gain: float) -> bool:
    """Useless terms often gain a little more than chance, but seldom by the price of a whole term."""
    return gain > Adaptive().price(problem.likelihood, 1, EVEN)


def has_more_to_find(problem: Problem, best: tuple[int, ...]) -> bool:
    """Beside a model that fills d: whether as many terms as idle rounds would try gain beyond doubt."""
    if (count := min(constants.STEP * constants.PATIENCE, most_terms(problem) - len(best))) < 1:
        return len(best) < problem.design.n_candidates
    baseline = Baseline.refitting(problem.for_utilities, best, rough=True)
    ranked = rank(problem.for_utilities, baseline, best, count, favouring=True).terms.tolist()
    more = (*best, *problem.terms.not_redundant(best, ranked))
    return is_beyond_doubt(problem, gain_beyond_chance(problem, best, more))
