"""Coefficients on the scale that a reader thinks in."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smisis._core.design.formula.coding import TermPlan
from smisis._core.design.group_plan import GroupPlan, Picks
from smisis._core.results.record.record import Facts, Record
from smisis._core.results.report.markup import number
from smisis._core.results.summaries.averages import leading_terms

MOST_TERMS = 40
_MOST_DIGITS = 12


@dataclass(frozen=True)
class Scale:
    name: str
    meaning: str
    is_ratio: bool = False

    @classmethod
    def of(cls, facts: Facts) -> "Scale":
        family, classes, response = facts.family, facts.classes, facts.response
        name, link = family.name if family.builtin else "", family.link if family.builtin else None
        event = f"{response} = {classes[1]}" if len(classes) == 2 else "a success"
        if name == "Cox":
            return cls._ratio("Hazard ratio", "the hazard of the event")
        if name == "Multinomial" and len(classes) > 2:
            return cls._ratio("Odds ratio", f"the odds of a class against {classes[0]}")
        if name == "Multinomial" or (name, link) == ("Binomial", "Logit"):
            return cls._ratio("Odds ratio", f"the odds of {event}")
        mean = f"the probability of {event}" if name == "Binomial" else f"the mean of {response}"
        if link == "Log":
            kinds = {"Binomial": "Risk ratio", "Poisson": "Rate ratio", "NegativeBinomial": "Rate ratio"}
            return cls._ratio(kinds.get(name, "Ratio of means"), mean)
        changed = {
            "Huber": f"the typical {response}",
            "LAD": f"the median of {response}",
            "Quantile": f"the {next(iter(family.settings.values()), '')} quantile of {response}",
        }
        if link == "Identity" or name in changed:
            return cls("Change", f"A change is what is added to {changed.get(name, mean)}")
        score = f"the {link} link of {mean}" if link else "the model's score"
        return cls(
            "Coefficient", f"This model has no natural ratio. A coefficient is what is added to {score}"
        )

    @classmethod
    def _ratio(cls, name: str, subject: str) -> "Scale":
        return cls(name, f"The {name.lower()} is the factor that multiplies {subject}", True)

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
    """Of one column, on one output."""

    term: str
    label: str  # as split_inference names the coefficient
    at: int  # among Wald's coefficients
    coefficient: float
    deviation: float  # the column's; NaN if it is not known or it has no meaning


def headings(record: Record, rows: list[Effect]) -> list[str]:
    """A group's columns do not name it, so its name goes before them."""
    groups = (plan for plan in record.recipe.terms if isinstance(plan, GroupPlan))
    picked = {plan.name for plan in groups if isinstance(plan.basis, Picks)}
    return [f"{row.term}: " * (row.term in picked) + row.label for row in rows]


def columns_by_term(record: Record) -> dict[str, tuple[TermPlan, slice]]:
    spans, first = {}, int(record.recipe.intercept)
    for plan in record.recipe.terms:
        spans[plan.name] = plan, slice(first, first := first + len(plan.column_names))
    return spans


def is_numeric(plan: TermPlan) -> bool:
    """Whether each column is a number in its own right, unlike a level or a part of a spline."""
    return all(factor.levels is None and factor.width == 1 for factor in plan.factors)


def strongest_terms(record: Record, count: int = MOST_TERMS) -> list[str]:
    """Selected terms, by the spread of their part of the predictor where that is known."""
    if record.averaging or record.rows is None:
        return leading_terms(record, count)
    spans, rows = columns_by_term(record), record.rows

    def spread(term: str) -> float:
        span = spans[term][1]
        parts = rows.exog[:, span] @ record.estimates.coefficients[span]
        return float(np.trace(np.atleast_2d(np.cov(parts.T, aweights=rows.sample.frequency, ddof=0))))

    return sorted(record.facts.selected, key=spread, reverse=True)[:count]


def effects(record: Record, terms: list[str]) -> list[Effect]:
    spans, estimates = columns_by_term(record), record.estimates
    suffixes = [f" [{label}]" for label in estimates.outputs] or [""]
    found = []
    for term in terms:
        plan, span = spans[term]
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
    """A column with each term's cell in its first row."""
    waiting = dict(cells)
    return [waiting.pop(row.term, "") for row in rows]


def _deviation(record: Record, column: int) -> float:
    if record.rows is None:
        return np.nan
    values, counts = record.rows.exog[:, column], record.rows.sample.frequency
    return float(np.sqrt(counts @ (values - np.average(values, weights=counts)) ** 2 / (counts.sum() - 1)))
