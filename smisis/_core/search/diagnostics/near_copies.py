"""Selected terms that another column could stand in for."""

import numpy as np

from smisis._core.search.screening.correlations import correlations
from smisis._core.search.selection import Selection
from smisis._support.notes import Note
from smisis._support.phrases import SHOWN

_NEAR = 0.9


def near_copies(selection: Selection) -> list[Note]:
    """A near-copy gains about as much as its term in the screen that recruits it, so no pass is needed."""
    design, chosen = selection.problem.design, selection.terms
    column = design.smooths.column if design.smooths else int
    columns, rivals = set(map(column, chosen)), set[int]()
    for ranking in selection.search.recruiter.rankings:
        terms = list(map(column, [*ranking.terms.tolist(), *ranking.runners_up.terms.tolist()]))
        gains = [*ranking.gain.tolist(), *ranking.runners_up.gain.tolist()]
        least = min(
            (gain for term, gain in zip(terms, gains, strict=True) if term in columns), default=np.inf
        )
        rivals.update(term for term, gain in zip(terms, gains, strict=True) if gain > least / 2)
    if not (others := sorted(rivals - columns)):
        return []
    likeness = correlations(selection.problem.terms, chosen, others)
    closest, name = np.abs(likeness).round(9).argmax(axis=1), design.term_name
    pairs = [
        f"{name(term)} (r = {own[at]:.2f} with {name(others[at])})"
        for term, own, at in zip(chosen, likeness, closest, strict=True)
        if abs(own[at]) >= _NEAR
    ]
    listed = ", ".join(pairs[:SHOWN]) + f" and {len(pairs) - SHOWN} more" * (len(pairs) > SHOWN)
    text = (
        f"Selected terms with near-copies: {listed}. The p-values cannot say which of such columns acts. "
        "posterior() gives each one's probability, and the sets that hold the true ones."
    )
    return [Note("copies", text)] * bool(pairs)
