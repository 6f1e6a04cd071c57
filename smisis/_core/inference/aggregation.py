"""One p-value, and one interval, from those of many splits (Meinshausen, Meier and Buehlmann 2009)."""

from collections.abc import Sequence
from math import floor, log

import numpy as np
from scipy.special import digamma, ndtri, stdtrit

from smisis._core.inference.likelihood_ratio import Profile
from smisis._support.arrays import Floats, Indices

# The paper's gamma_min: more than this share of the splits must agree.
LEAST_SHARE = 0.05


def _quorums(n_splits: int) -> tuple[Indices, Floats]:
    """Each number of splits that may decide, and the factor by which their p-values must then be smaller."""
    counts = np.arange(floor(LEAST_SHARE * n_splits) + 1, n_splits + 1)
    return counts, (1 - log(LEAST_SHARE)) * n_splits / counts


def aggregate(adjusted: Floats) -> Floats:
    """From (splits, terms) Bonferroni p-values, infinite where a term was not tested. Not capped at 1."""
    counts, factors = _quorums(len(adjusted))
    return (np.sort(adjusted, axis=0)[counts - 1] * factors[:, None]).min(axis=0)


def false_discovery_adjusted(pvalues: Floats, n_hypotheses: int) -> Floats:
    """The step-up rule for `aggregate`'s values, with the harmonic sum that allows for any dependence."""
    order = np.argsort(pvalues)
    harmonic = digamma(n_hypotheses + 1) + np.euler_gamma
    stepped = pvalues[order] * harmonic / np.arange(1, len(order) + 1)
    adjusted = np.empty_like(pvalues)
    adjusted[order] = np.minimum.accumulate(stepped[::-1])[::-1]
    return adjusted


def interval(profiles: Sequence[tuple[Profile, int]], n_splits: int, alpha: float) -> tuple[float, float]:
    """The values that `aggregate` does not reject, from the splits' profiles and Bonferroni factors.

    It is NaN if all are rejected, which means that the splits contradict each other.
    """
    counts, factors = _quorums(n_splits)
    # Upper limits are negated, so that on both sides the tightest limit sorts last.
    limits = np.full((2, n_splits, len(counts)), -np.inf)
    for split, (profile, multiplicity) in enumerate(profiles):
        tails = alpha / (2 * factors * multiplicity)
        roots = ndtri(tails) if profile.residual_df == np.inf else stdtrit(profile.residual_df, tails)
        limits[:, split] = profile.at(roots), -profile.at(-roots)
    lower, negated_upper = np.sort(limits, axis=1)[:, -counts, np.arange(len(counts))].max(axis=1)
    return (lower, -negated_upper) if lower <= -negated_upper else (np.nan, np.nan)
