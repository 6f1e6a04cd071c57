"""Coefficients on the scale that a reader thinks in."""

from typing import NamedTuple

import numpy as np

from smisis._core.design.formula.coding import TermPlan
from smisis._core.design.group_plan import GroupPlan, MemberColumns
from smisis._core.families import EffectScale
from smisis._core.results.record.record import Record, term_columns
from smisis._core.results.summaries.tables import number

_MOST_DIGITS = 12


class Scale(EffectScale):
    """The scale on which a family's effects are read, and the way that the report prints them."""

    @classmethod
    def of(cls, record: Record) -> "Scale":
        """Ask the fit's family. A stored fit may lack a user's own, whose effects then get no name."""
        facts, family = record.facts, record.family
        if family is None:
            return cls(*EffectScale.unnamed(is_margin=bool(facts.classes) and not facts.family.link))
        return cls(*family._effect_scale(facts.response, facts.classes))

    def shown(self, coefficient: float) -> str:
        if not self.is_ratio:
            return number(coefficient)
        if 0 < abs(coefficient) < 0.05:  # as 1.00, the effect of a small unit would look like none
            return (
                f"{np.exp(coefficient):.{min(1 - int(np.floor(np.log10(abs(coefficient)))), _MOST_DIGITS)}f}"
            )
        with np.errstate(over="ignore"):
            return number(np.exp(coefficient))

    def interval(self, lower: float, upper: float) -> str:
        return "n/a" if np.isnan([lower, upper]).any() else f"{self.shown(lower)} to {self.shown(upper)}"


class Effect(NamedTuple):
    """The coefficient of one column, for one output."""

    term: str
    label: str  # as split_inference names the coefficient
    at: int  # among Wald's coefficients
    coefficient: float
    deviation: float  # the column's standard deviation; NaN if it is unknown or has no meaning


def headings(record: Record, rows: list[Effect]) -> list[str]:
    """Label the effects. A group's columns do not name it, so its name goes before them."""
    groups = (plan for plan in record.recipe.terms if isinstance(plan, GroupPlan))
    picked = {plan.name for plan in groups if isinstance(plan.basis, MemberColumns)}
    return [f"{row.term}: {row.label}" if row.term in picked else row.label for row in rows]


def is_numeric(plan: TermPlan) -> bool:
    """Whether each column is a number in its own right, unlike a level or a part of a spline."""
    return all(factor.levels is None and factor.width == 1 for factor in plan.factors)


def effects(record: Record, terms: list[str]) -> list[Effect]:
    """List the effects of these terms, by column and then by output."""
    spans, estimates = term_columns(record), record.estimates
    plans = {plan.name: plan for plan in record.recipe.terms}
    suffixes = [f" [{label}]" for label in estimates.outputs] or [""]
    found = []
    for term in terms:
        plan, span = plans[term], spans[term]
        has_deviations = is_numeric(plan)
        for column, name in enumerate(plan.column_names, span.start):
            deviation = _deviation(record, column) if has_deviations else np.nan
            for output, suffix in enumerate(suffixes):
                at = output * len(estimates.coefficients) + column
                found.append(
                    Effect(term, name + suffix, at, estimates.coefficients[column, output], deviation)
                )
    return found


def once_a_term(rows: list[Effect], cells: dict[str, str]) -> list[str]:
    """Make a table's column that has each term's cell in its first row."""
    waiting = dict(cells)
    return [waiting.pop(row.term, "") for row in rows]


def _deviation(record: Record, column: int) -> float:
    if record.rows is None:
        return np.nan
    values, counts = record.rows.exog[:, column], record.rows.sample.frequency
    return float(np.sqrt(counts @ (values - np.average(values, weights=counts)) ** 2 / (counts.sum() - 1)))
