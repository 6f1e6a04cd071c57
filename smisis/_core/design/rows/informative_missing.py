"""Warn of predictors whose being missing depends on the response, as a protein's does in one class only.

Filling such a column with its mean, or setting it aside, throws away what may be the strongest finding.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from smisis._core.design.rows.missing import missing_counts
from smisis._core.design.rows.parts import Response
from smisis._core.matrix import ColumnSource
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.notes import Notes, listed, shown

_LEVEL = 0.01  # the chance of a warning when values are missing completely at random
_MOST_CLASSES = 20


def _divisions(response: Response) -> Iterator[tuple[str, Array]]:
    """Yield each class of the response, or else the upper half of each of its columns: words, and rows."""
    if 0 < len(response.levels) <= _MOST_CLASSES and response.values.ndim == 1:
        for code, level in list(enumerate(response.levels))[len(response.levels) == 2 :]:
            yield f"is {shown(level)}", response.values == code
        return
    columns = response.values.reshape(len(response.values), -1).T
    for number, values in enumerate(columns, 1):
        distinct, where = np.unique(values), f" in its part {number}" if len(columns) > 1 else ""
        if 2 < len(distinct) <= _MOST_CLASSES and not (distinct % 1).any():  # these may be codes of classes
            yield from ((f"is {value:g}{where}", values == value) for value in distinct)
        if len(distinct) == 2:
            yield f"is {distinct[1]:g}{where}", values == distinct[1]
        elif len(distinct) > 2:
            cut = min(np.median(values), distinct[-2])
            yield f"is above {cut:.3g}{where}", values > cut


def note_informative_missing(
    response: Response,
    frequency: Floats,
    incomplete: Sequence[tuple[ColumnSource, Indices]],
    is_missing: Mapping[str, Array],
    notes: Notes,
) -> None:
    """Test each predictor's missingness against the response, by Fisher's exact test with Bonferroni's bound.

    `incomplete` has sources on the response's rows, each with the positions of its columns to test.
    `is_missing` marks the rows that each other variable lacks.
    """
    incomplete = [(source, positions) for source, positions in incomplete if len(positions)]
    if not (incomplete or is_missing) or not (divisions := list(_divisions(response))):
        return
    from scipy.stats import hypergeom

    weights = np.column_stack([frequency, *(frequency * rows for _, rows in divisions)])
    parts = [missing_counts(source, positions, weights) for source, positions in incomplete]
    counts = np.vstack([*parts, *(marks @ weights for marks in is_missing.values())]).round()
    n, *sizes = weights.sum(axis=0).round()
    chances = np.ones((len(counts), len(divisions)))
    for at, size in enumerate(sizes):
        tables, places = np.unique(counts[:, 0] + 1j * counts[:, at + 1], return_inverse=True)
        inside, drawn = tables.imag, (n, size, tables.real)
        chances[:, at] = 2 * np.fmin(hypergeom.cdf(inside, *drawn), hypergeom.sf(inside - 1, *drawn))[places]
    least = chances.min(axis=1)
    found = np.flatnonzero(least < _LEVEL / chances.size)
    if not len(found):
        return
    found = found[np.argsort(least[found], kind="stable")]
    names = [source.name(at) for source, positions in incomplete for at in positions.tolist()]
    names += is_missing
    first, at = found[0], int(chances[found[0]].argmin())
    inside, size = counts[first, at + 1], sizes[at]
    notes.add(
        f"Whether a value is missing depends on the response in {listed([names[j] for j in found])}: "
        f"{names[first]!r} is missing in {inside:,.0f} of the {size:,.0f} rows where {response.name} "
        f"{divisions[at][0]}, and in {counts[first, 0] - inside:,.0f} of the other {n - size:,.0f}. Filling "
        "in the mean or setting the column aside loses that. If such values were too low to measure, fill "
        "in a low value. Otherwise add a column that says whether the value is missing.",
        alert=True,
    )
