"""Two uses of the marginal ranking after the rounds: where the rows are too few, and for prediction."""

from dataclasses import replace

import numpy as np

from smisis._screening import Baseline, Problem, Ranking, rank
from smisis._selection.criteria import BIC, Adaptive
from smisis._selection.loop import Round, Search
from smisis._selection.options import Plan
from smisis._selection.path import Pool

# The rows are too few when one more term would have to explain this share of the remaining deviance.
_OUT_OF_REACH = 0.25


def _marginal_ranking(problem: Problem, count: int) -> tuple[Ranking, Baseline]:
    baseline = Baseline.refitting(problem, ())
    return rank(problem, baseline, (), count), baseline


def add_companions(search: Search, plan: Plan) -> Search:
    """Classes carry little information: with 60 rows one gene leaves less deviance than the luckiest of 10,000
    useless genes would explain, so no second gene can be confirmed, however real. Then a term that is
    associated with the classes by itself, allowing for all p, has paid for its luck and need only pass BIC."""
    judge, strict, bic = search.problem.judge, Adaptive(), BIC()
    fit = judge.fit(search.best)
    if not judge.sample.levels or strict.first_price(judge) < _OUT_OF_REACH * 2 * fit.value:
        return search
    ranking, baseline = _marginal_ranking(judge, plan.d)
    # Benjamini and Hochberg's step-up rule.
    allowed = strict.FIRST_LEVEL * np.arange(1, len(ranking.terms) + 1) / judge.design.n_candidates
    passed = np.flatnonzero(ranking.evidence(judge, baseline) > -np.log(allowed))
    vouched = ranking.terms[: passed.max(initial=-1) + 1].tolist()
    added: list[int] = []
    while len(fit.terms) < plan.d:
        larger = {term: judge.fit((*fit.terms, term), fit) for term in vouched if term not in fit.terms}
        scores = {term: round(bic(judge, each), 6) for term, each in larger.items()}
        if not scores or min(scores.values()) >= bic(judge, fit):
            break
        added.append(min(scores, key=scores.__getitem__))
        fit = larger[added[-1]]
    if not added:
        return search
    pool = Pool(fit.terms, search.pool.free)
    last = Round(tuple(added), (), fit.terms, 0.0, fit.terms, bic(judge, fit))
    return replace(search, best=fit.terms, pool=pool, rounds=[*search.rounds, last], companions=tuple(added))


def pool_for_prediction(search: Search, plan: Plan) -> Pool:
    """The best model, filled up from the top of the marginal ranking. Those terms predict more steadily than
    the later rounds' recruits, which were picked to fit what was left of these very rows."""
    problem, pool = search.problem, Pool(search.best, search.pool.free)
    ranked = _marginal_ranking(problem.for_utilities, plan.d)[0].terms.tolist()
    newcomers = [term for term in ranked if term not in pool.terms][: plan.d - len(pool.terms)]
    return pool.plus(problem.terms.not_redundant(pool.terms, newcomers)) if newcomers else pool
