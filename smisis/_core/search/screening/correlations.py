"""How alike terms are."""

from collections.abc import Sequence

import numpy as np

from smisis._core.search.screening.terms import Terms, orthonormalized
from smisis._support.arrays import Floats, Indices


def correlations(terms: Terms, first: Sequence[int], second: Sequence[int]) -> Floats:
    """As (first, second). Where a term has several columns, the largest canonical correlation."""
    left, left_bounds = _bases(terms, first)
    right, right_bounds = (left, left_bounds) if second is first else _bases(terms, second)
    cross = left @ right.T
    found = cross[np.ix_(left_bounds[:-1], right_bounds[:-1])]
    left_widths, right_widths = np.diff(left_bounds), np.diff(right_bounds)
    if cross.size > found.size:
        for left_width in np.unique(left_widths):
            for right_width in np.unique(right_widths[right_widths * left_width > 1]):
                a, b = np.flatnonzero(left_widths == left_width), np.flatnonzero(right_widths == right_width)
                rows = left_bounds[a, None, None, None] + np.arange(left_width)[:, None]
                blocks = cross[rows, right_bounds[b, None, None] + np.arange(right_width)]
                found[np.ix_(a, b)] = np.linalg.norm(blocks, 2, axis=(2, 3))
    return np.clip(found, -1, 1, out=found)


def _bases(terms: Terms, ids: Sequence[int]) -> tuple[Floats, Indices]:
    terms.load(ids)
    values = [terms[term].values for term in ids]
    if not terms.centred:
        values = [orthonormalized(each, terms.shares, True).values for each in values]
    bases = np.concatenate([terms.fixed[:0], *values])
    bases *= np.sqrt(terms.shares)
    return bases, np.cumsum([0, *map(len, values)], dtype=np.intp)
