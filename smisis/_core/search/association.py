"""The p-values of a mixed-model association scan."""

import numpy as np
from scipy.special import chdtrc, fdtrc

from smisis._core.search.mixed.objective import MixedObjective
from smisis._core.search.problem import Problem
from smisis._core.search.ranking import Ranking
from smisis._core.solvers.mixed.reml import reml
from smisis._support.arrays import Floats
from smisis._support.progress import progress_bar

# A term with a larger p-value explains too little to move the variance components.
_REFITTED_BELOW = 0.2
_AT_ONCE = 256


def association_tests(problem: Problem, ranking: Ranking) -> tuple[Floats, str]:
    """Test each ranked term alone, beside the kept terms, and say how.

    The variance components are those of the model without the term, as in EMMAX and GMMAT (Kang et al. 2010;
    Chen et al. 2016). Least squares has the F test, and other losses the likelihood ratio. Where REML is
    cheap, a promising term gets components of its own, which gives the Wald test of GEMMA (Zhou and Stephens
    2012).
    """
    objective = problem.objective
    assert isinstance(objective, MixedObjective)
    at_null = "with the variance components of the model without the term"
    if objective.precision.is_iterative:
        at_null += ", and with one variance ratio for all terms as in BOLT-LMM"
    if not objective.geometry.is_quadratic:
        return chdtrc(ranking.df, 2 * ranking.gain), f"The p-values are of likelihood-ratio tests, {at_null}."
    spare = np.maximum(problem.sample.count - problem.terms.df(()) - ranking.df, 1)
    left = np.maximum(problem.null.value - ranking.gain, 1e-300)
    pvalues = fdtrc(ranking.df, spare, ranking.gain / ranking.df / (left / spare))
    if not objective.structure.is_cheap:
        return pvalues, f"The p-values are of F tests, {at_null}."
    promising = np.flatnonzero(pvalues < _REFITTED_BELOW)
    with progress_bar("Tests", len(promising)) as bar:
        for chunk in np.array_split(promising, 1 + len(promising) // _AT_ONCE):
            statistics = _wald_statistics(problem, objective, ranking.terms[chunk].tolist())
            pvalues[chunk] = fdtrc(ranking.df[chunk], spare[chunk], statistics / ranking.df[chunk])
            bar.advance(len(chunk))
    return pvalues, (
        f"The p-values are of F tests. For those under {_REFITTED_BELOW}, the variance components were "
        "estimated again with the term, as in GEMMA's Wald test. The gains keep those of the model without "
        "it."
    )


def _wald_statistics(problem: Problem, objective: MixedObjective, terms: list[int]) -> Floats:
    """Compute b'Var(b)^-1 b for each term, at its own REML estimates."""
    columns, sample, structure = problem.data.unloaded().terms, problem.sample, objective.structure
    columns.load(terms)
    stacked = np.concatenate([sample.y - problem.null.eta, columns.matrix(terms)])
    rotated, first = structure.rotated(stacked, sample.weights), len(columns.fixed)
    statistics = []
    for term in terms:
        span = columns.spans(tuple(terms))[term]
        own = np.concatenate([rotated[: 1 + first], rotated[1:][span]])
        _, fit, _ = reml(structure, sample.weights, own, sample.count, objective.precision.theta)
        dispersion = max(fit.squares, 1e-300) / max(sample.count - columns.df((term,)), 1.0)
        coef, precision = fit.coef[first:], np.linalg.pinv(fit.inverse[first:, first:], hermitian=True)
        statistics.append(coef @ precision @ coef / dispersion)
    return np.array(statistics)
