"""What the summary, the plots and the methods paragraph say of a fit by tune="predict"."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from smisis._core.results.record.record import Averaging, Record
from smisis._core.results.summaries.tables import SummaryTable, formatted
from smisis._support.phrases import counted

_SHOWN = 15


def leading_terms(record: Record, count: int = _SHOWN) -> list[str]:
    """The first few selected terms: by importance if the model is an average, else as they stand."""
    return [record.facts.selected[at] for at in _leading(record, count)]


def _leading(record: Record, count: int) -> list[int]:
    if record.averaging is None:
        return list(range(len(record.facts.selected)))[:count]
    return np.argsort(-record.averaging.importance, kind="stable")[:count].tolist()


def leading_columns(record: Record, count: int = _SHOWN) -> dict[int, int]:
    """The positions of the leading terms' columns, each with its term's place among those selected."""
    widths = [len(term.column_names) for term in record.recipe.terms]
    starts = list(accumulate(widths, initial=int(record.recipe.intercept)))[len(record.facts.kept) :]
    return {column: at for at in _leading(record, count) for column in range(starts[at], starts[at + 1])}


def overview_lines(averaging: Averaging) -> list[tuple[str, Any]]:
    measure = averaging.measure.capitalize()
    lines = [
        ("Tuning", f"predict, {counted(averaging.n_folds, 'fold')}"),
        (f"CV {measure}", f"{averaging.error:.4g}"),
        (f"CV Null {measure}", f"{averaging.null_error:.4g}"),
    ]
    return lines + (
        [] if averaging.error_rate is None else [("CV Error Rate", f"{averaging.error_rate:.3f}")]
    )


def tables(record: Record, averaging: Averaging, response: str, names: Sequence[str]) -> list[SummaryTable]:
    estimates, n_kept = record.estimates, len(record.facts.kept)
    n_fixed = record.recipe.intercept + sum(len(term.column_names) for term in record.recipe.terms[:n_kept])
    importance = dict.fromkeys(range(n_fixed), "")
    importance |= {
        column: formatted(averaging.importance[at], 4) for column, at in leading_columns(record).items()
    }
    rows = [
        [names[column], *(formatted(coef, 4) for coef in estimates.coefficients[column]), shown]
        for column, shown in importance.items()
    ]
    header = ["", *([f"{response}={label}" for label in estimates.outputs] or ["coef"]), "importance"]
    total = len(record.facts.selected)
    title = f"The {_SHOWN} leading terms of {total:,}" if total > _SHOWN else "Terms"
    members = [
        [one.prior, f"{one.size:,}", f"{one.error:.4g}", f"{one.weight:.2f}"]
        for one in sorted(averaging.members, key=lambda one: -one.weight)
    ]
    return [
        *[SummaryTable(rows, "l" + "r" * (len(header) - 1), header, title)] * bool(rows),
        SummaryTable(
            members, "lrrr", ["Prior", "Terms", f"CV {averaging.measure}", "Weight"], "Models averaged"
        ),
    ]


def notes(averaging: Averaging) -> list[str]:
    return [
        "The model is an average of ridge fits, made to predict. That a term is in it is no evidence that "
        "the term matters, so there are no p-values. params holds every coefficient. A term's importance is "
        "the standard deviation of its part of the linear predictor.",
        "CV figures are per held-out observation, with the screening redone in each fold. The model's "
        "weights were chosen without the fold that they were scored on; each prior's own figure is at its "
        "best ridge, and flatters it. Null is the model without selected terms.",
        "A prior says which terms may be large: 'iterated', only those that the rounds found; 'equal', all "
        "screened terms alike; 'marginal', by that power of their score; 'joint', by their coefficients in "
        "an earlier ridge.",
        *["Cross-validation found the model no better than one without any selected term."]
        * (averaging.error >= averaging.null_error),
    ]


def method(record: Record, averaging: Averaging) -> list[str]:
    """In place of the sentences on the final fit."""
    weights = ", ".join(f"{one.prior} {one.weight:.2f}" for one in averaging.members)
    return [
        f"That search gave one candidate model, of {counted(len(averaging.iterated), 'term')}.",
        "The others held the terms with the best marginal score statistics, with prior variances that were "
        "equal, went by a power of the score, or went by the coefficients of an earlier ridge.",
        "Each was fitted by ridge regression at several strengths, with any kink in the loss smoothed.",
        "The final coefficients are the average of those fits, weighted by their loss in "
        f"{averaging.n_folds}-fold cross-validation with the screening redone in each fold ({weights}).",
        f"The cross-validated {averaging.measure} was {averaging.error:.3g} an observation, against "
        f"{averaging.null_error:.3g} with no selected term.",
    ]
