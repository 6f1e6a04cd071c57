"""The score test that a term of a cumulative link model has the same effect at every cut point."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy.linalg import helmert

from smisis._core.families.ordinal_links import CumulativeLink
from smisis._core.families.sample import Sample
from smisis._support.arrays import Floats, Indices

# Neighbouring classes are merged until each has this share of the rows. The model then holds as before, and
# the statistic stays near chi-squared.
_LEAST_SHARE = 0.05
_LEAST_PROBABILITY = 1e-12


def parallel_slopes(
    link: CumulativeLink,
    sample: Sample,
    cuts: Floats,
    eta: Floats,
    terms: Mapping[str, Floats],
    variances_of_sums: Callable[[Floats], Floats],
) -> dict[str, tuple[float, int]]:
    """Compute each term's score statistic, with its df, against slopes that differ between the cut points.

    The alternative is the partial proportional odds model of Peterson and Harrell (1990), in which only that
    term has a slope for each cut point. The statistic is U' V^-1 U, for the efficient score U and its
    expected information V. Where the rows' scores vary more than V says, it is divided by that ratio.
    """
    chosen = _well_supported(sample)
    if len(chosen) < 2 or not terms:
        return {}
    blocks = [_orthonormal(columns, sample) for columns in terms.values()]
    design = np.concatenate([np.ones((1, len(eta))), *blocks])
    scores, information = _unconstrained(link, sample, chosen, cuts[chosen], eta, design)

    # Parameters go by column, and then by cut point. The fitted model has the cut points and common slopes.
    columns, n_cuts = np.eye(len(design)), len(chosen)
    fitted = np.concatenate([np.kron(columns[:1], np.eye(n_cuts)), np.kron(columns[1:], np.ones(n_cuts))])
    inverse = np.linalg.pinv(fitted @ information @ fitted.T, hermitian=True)
    departures = np.kron(columns[1:], helmert(n_cuts))
    efficient = departures - departures @ information @ fitted.T @ inverse @ fitted
    total, tests, first = (design @ scores.T).ravel(), {}, 0
    for name, block in zip(terms, blocks, strict=True):
        own = efficient[first : (first := first + len(block) * (n_cuts - 1))]
        direction = np.linalg.lstsq(own @ information @ own.T, own @ total, rcond=1e-10)[0] @ own
        if (statistic := float(direction @ total)) > 0:
            by_row = (direction.reshape(len(design), n_cuts).T @ design * scores).sum(axis=0)
            (variance,) = variances_of_sums(by_row[None] - sample.frequency * statistic / sample.count)
            tests[name] = statistic**2 / max(float(variance), statistic), len(own)
    return tests


def _well_supported(sample: Sample) -> Indices:
    """Choose cut points that have at least `_LEAST_SHARE` of the observations on each side and between."""
    shares = np.bincount(sample.y.astype(np.intp), sample.frequency).cumsum() / sample.count
    chosen, passed = [], 0.0
    for at, share in enumerate(shares[:-1].tolist()):
        if min(share - passed, 1 - share) >= _LEAST_SHARE - 1e-12:
            chosen.append(at)
            passed = share
    return np.array(chosen, dtype=np.intp)


def _orthonormal(columns: Floats, sample: Sample) -> Floats:
    """Give a basis of the centred columns, each of variance 1."""
    shares = sample.weights / sample.total_weight
    centred = columns - (columns @ shares)[:, None]
    centred /= np.maximum(np.abs(centred).max(axis=1, keepdims=True), 1e-300)
    sizes, axes = np.linalg.eigh((centred * shares) @ centred.T)
    is_real = sizes > 1e-10 * sizes.max(initial=0.0)
    return np.asarray((axes[:, is_real] / np.sqrt(sizes[is_real])).T @ centred)


def _unconstrained(
    link: CumulativeLink, sample: Sample, chosen: Indices, cuts: Floats, eta: Floats, design: Floats
) -> tuple[Floats, Floats]:
    """Compute the (cuts, rows) scores of cut_k - eta, and the information in a slope for each cut point."""
    density, n_cuts = link.density(cuts[:, None] - eta), len(cuts)
    reciprocals = sample.weights / np.maximum(link.probabilities(cuts, eta).T, _LEAST_PROBABILITY)
    observed = reciprocals * (np.searchsorted(chosen, sample.y) == np.arange(n_cuts + 1)[:, None])
    information = np.zeros((len(design), n_cuts, len(design), n_cuts))
    for k in range(n_cuts):
        information[:, k, :, k] = design * density[k] ** 2 * (reciprocals[k] + reciprocals[k + 1]) @ design.T
        if k:
            between = design * (-density[k - 1] * density[k] * reciprocals[k]) @ design.T
            information[:, k, :, k - 1] = information[:, k - 1, :, k] = between
    return density * (observed[:-1] - observed[1:]), information.reshape(len(design) * n_cuts, -1)
