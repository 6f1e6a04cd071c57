"""Two uses of the marginal ranking after the rounds: where the rows are too few, and for prediction."""

import numpy as np

from smisis._screening import Baseline, Problem, Ranking, rank
from smisis._selection.criteria import BIC, Adaptive
from smisis._selection.loop import Round, Search
from smisis._selection.options import Plan
from smisis._selection.path import Pool

# The rows are too few when one more term would have to explain this share of the remaining deviance.
_OUT_OF_REACH = 0.25


def _marginal_ranking(problem: Problem, count: int) -> tuple[Ranking, Baseline]:
    baseline = Baseline.refitting(problem, (), rough=True)
    return rank(problem, baseline, (), count), baseline


def _vouched(search: Search, plan: Plan) -> list[int]:
    """Classes carry little information: with 60 rows, one gene leaves less deviance than the luckiest of
    10,000 useless genes would explain, so no second gene can be confirmed, however real. Then, and only then,
    these are the terms associated with the classes by themselves, by Benjamini and Hochberg's rule."""
    judge, strict = search.problem.judge, Adaptive()
    if (
        not judge.sample.levels
        or strict.first_price(judge) < _OUT_OF_REACH * 2 * judge.fit(search.best).value
    ):
        return []
    ranking, baseline = _marginal_ranking(judge, plan.d)
    allowed = strict.FIRST_LEVEL * np.arange(1, len(ranking.terms) + 1) / judge.design.n_candidates
    passed = np.flatnonzero(ranking.evidence(judge, baseline) > -np.log(allowed))
    return ranking.terms[: passed.max(initial=-1) + 1].tolist()


def has_too_few_rows(search: Search, plan: Plan) -> bool:
    return bool(_vouched(search, plan))


def add_companions(search: Search, plan: Plan) -> None:
    """A term that its marginal evidence vouches for has paid for its luck, and need only pass BIC."""
    judge, bic, vouched = search.problem.judge, BIC(), _vouched(search, plan)
    fit = judge.fit(search.best)
    added: list[int] = []
    while len(fit.terms) < plan.d:
        larger = {term: judge.fit((*fit.terms, term), fit) for term in vouched if term not in fit.terms}
        scores = {term: round(bic(judge, each), 6) for term, each in larger.items()}
        if not scores or min(scores.values()) >= bic(judge, fit):
            break
        added.append(min(scores, key=scores.__getitem__))
        fit = larger[added[-1]]
    if added:
        search.best, search.pool, search.companions = fit.terms, Pool(fit.terms), tuple(added)
        search.rounds.append(Round(tuple(added), (), fit.terms, 0.0, bic(judge, fit)))


def filled_up(search: Search, pool: Pool, size: int) -> Pool:
    """From the top of the marginal ranking. Those terms predict more steadily than the later rounds'
    recruits, which were picked to fit what was left of these very rows."""
    problem = search.problem
    ranked = _marginal_ranking(problem.for_utilities, size)[0].terms.tolist()
    newcomers = [term for term in ranked if term not in pool.terms][: size - len(pool.terms)]
    return pool.plus(problem.terms.not_redundant(pool.terms, newcomers)) if newcomers else pool
