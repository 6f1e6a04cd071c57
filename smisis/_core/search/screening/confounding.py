"""A quick look for a common factor of the columns that the selected terms may merely stand in for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from smisis._core.search.screening.problem import Problem
from smisis._core.search.screening.sandwich import design_effect
from smisis._core.search.screening.terms import standardize_in_place
from smisis._core.solvers.cholesky import drop_each
from smisis._support.arrays import Floats

# A factor that can mislead the screen moves a good share of the columns, so a small sample shows it.
_SAMPLED_COLUMNS = 128
_MOST_FACTORS = 8
_MANY = 3
_LEVEL = 0.002  # of the test that the factors explain the response beyond the selected terms
_FOLLOWING_LEVEL = 0.01  # of the tests that terms correlate with each other, and with the factors


class CommonFactor(NamedTuple):
    share: float  # of the columns' variance
    followers: tuple[int, ...]  # the selected terms that correlate with the factors
    stand_ins: tuple[int, ...]  # those of them that lose their place when the factors are in the model
    p_value: float  # of the factors, beside all the selected terms

    @property
    def confounds(self) -> bool:
        return len(self.stand_ins) >= _MANY or (len(self.followers) >= _MANY and self.p_value < _LEVEL)


def common_factor(problem: Problem, terms: Sequence[int], eta: Floats) -> CommonFactor | None:
    """For the fit `eta` of `terms`. None if they follow no strong factor, which is usually quick to tell.

    A factor that is itself a selected column, as X4 is in the paper's Case 2, adds nothing to the fit and
    displaces only that column. An unmeasured one still adds to it, or displaces many.
    """
    table, wide = problem.terms, problem.design.plain
    if len(terms) < _MANY or wide.n_columns < 2 * len(terms):
        return None
    roots = np.sqrt(table.shares)
    fixed = _orthonormal(np.vstack([roots, table.fixed * roots]))
    owners = np.repeat(terms, [len(table[term].values) for term in terms])
    own = _unit(_less(table.matrix(terms)[len(table.fixed) :] * roots, fixed))
    inflation = design_effect(own, own, problem.sample, problem.cov)
    n = 1 / float(table.shares @ table.shares) / inflation
    correlations = (own @ own.T)[owners[:, None] < owners]
    if chdtrc(len(correlations), n * correlations @ correlations) > _FOLLOWING_LEVEL:
        return None

    positions = np.linspace(0, wide.n_columns - 1, min(_SAMPLED_COLUMNS, wide.n_columns)).astype(np.intp)
    design = problem.design
    used = (
        [at for term in terms for at in design.plain_positions(design.term_name(term))]
        if design.groups
        else terms
    )
    sample = table.on_rows(wide.take(np.setdiff1d(positions, used)))
    p = np.count_nonzero(standardize_in_place(sample, table.shares, True)[1])
    sample *= roots
    # Subspace iteration from the terms themselves reaches the factors that they follow.
    factors = own if len(own) <= _MOST_FACTORS else np.linalg.svd(own, full_matrices=False)[2][:_MOST_FACTORS]
    for _ in range(3):
        factors = _orthonormal(_less(factors @ sample.T @ sample, fixed))
    loadings = factors @ sample.T
    sizes, turn = np.linalg.eigh(loadings @ loadings.T)
    strong = sizes > (1.1 * (1 + np.sqrt(p / n))) ** 2  # beyond the edge of Marchenko and Pastur's law
    if not strong.any():
        return None
    factors = turn[:, strong].T @ factors

    follows = chdtrc(len(factors), n * ((own @ factors.T) ** 2).sum(axis=1)) < _FOLLOWING_LEVEL
    followers = tuple(dict.fromkeys(owners[follows].tolist()))
    p_value, displaced = _beside(problem, tuple(terms), eta, factors / roots, inflation)
    stand_ins = tuple(term for term in followers if term in displaced)
    return CommonFactor(float(sizes[strong].sum() / p), followers, stand_ins, p_value)


def _beside(
    problem: Problem, terms: tuple[int, ...], eta: Floats, factors: Floats, inflation: float
) -> tuple[float, set[int]]:
    """The factors' p-value, and the terms that backward elimination drops only if the factors are there.

    Both come from the loss's quadratic expansion, with the dispersion that its slopes show.
    """
    objective, table = problem.objective.smoothed(), problem.terms
    _, (slope,), (curvature,) = objective.by_row(eta[None])
    dispersion = max((slope**2 / problem.sample.frequency).sum() / np.trace(curvature).sum(), 1e-300)
    dispersion *= inflation
    model, width = table.matrix(terms), objective.width
    _, gradient, hessian = objective.expand_one(eta, np.concatenate([model, factors]))
    hessian = (hessian + 1e-9 * hessian.diagonal().max() * np.eye(len(hessian))) / dispersion
    fitted = np.linalg.lstsq(model @ model.T, model @ (eta - problem.sample.offset).T, rcond=None)[0].ravel()
    coef = np.concatenate([fitted, np.zeros(len(factors) * width)]) - np.linalg.solve(
        hessian, gradient / dispersion
    )
    (rise,), (without,) = drop_each(hessian, coef, np.array([len(fitted), len(coef)]))

    sizes = {term: len(table[term].values) * width for term in terms}
    tail = 0.1 / max(problem.design.n_candidates, 1)

    def survivors(hessian: Floats, coef: Floats) -> set[int]:
        left = list(terms)
        while left:
            bounds = np.cumsum([len(table.fixed) * width, *(sizes[term] for term in left)])
            rises, moved = drop_each(hessian, coef, bounds)
            tails = chdtrc(np.diff(bounds), 2 * rises)
            if tails[weakest := int(tails.argmax())] < tail:
                break
            rest = np.r_[: bounds[weakest], bounds[weakest + 1] : len(coef)]
            hessian, coef = hessian[np.ix_(rest, rest)], moved[weakest][rest]
            del left[weakest]
        return set(left)

    own = slice(len(fitted))
    displaced = survivors(hessian[own, own].copy(), without[own].copy()) - survivors(hessian, coef)
    return float(chdtrc(len(coef) - len(fitted), 2 * rise)), displaced


def _orthonormal(vectors: Floats) -> Floats:
    """Rows that span the same space."""
    sizes, axes = np.linalg.eigh(vectors @ vectors.T)
    real = sizes > 1e-10 * sizes.max(initial=0)
    return (axes[:, real] / np.sqrt(sizes[real])).T @ vectors


def _less(vectors: Floats, basis: Floats) -> Floats:
    return vectors - vectors @ basis.T @ basis


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-8)
