"""A picture of the data for each leading term."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from smisis._core.design.formula.coding import TermPlan
from smisis._core.families import PlottedTerm
from smisis._core.results.plots.response import plot_term
from smisis._core.results.record.record import Rows, term_columns
from smisis._core.results.report.effects import is_numeric
from smisis._core.results.report.material import Material
from smisis._support.arrays import Floats
from smisis._support.canvas import short

_MOST_PICTURES = 12
_MOST_LEVELS, _MOST_VALUES = 6, 3  # of a factor and of a number, to be drawn as groups


class Picture(NamedTuple):
    """A plot of the response against one term."""

    draw: Callable[[Any], Any]  # on the axes given
    term: str
    caption: str


def pictures(material: Material, terms: list[str]) -> list[Picture]:
    """Prepare a picture of the training rows for each of the first few terms. A stored fit has none."""
    record = material.record
    if (rows := record.rows) is None:
        return []
    columns, used = term_columns(record), np.flatnonzero(rows.sample.frequency > 0)
    plans, sample = {plan.name: plan for plan in record.recipe.terms}, rows.sample.take(used)
    found = []
    for term in terms[:_MOST_PICTURES]:
        predictor = _predictor(material, rows, plans[term], columns[term])
        predictor = replace(predictor, values=predictor.values[used])
        draw = partial(plot_term, predictor, sample, record.facts.response)
        found.append(Picture(draw, term, _caption(material, term)))
    return found


def _caption(material: Material, term: str) -> str:
    layout = material.record.recipe.layout
    place = [f"lies at {place}" for place in material.places([term]).values()]
    alleles = layout.alleles.get(term) if layout else None
    counts = ["counts the allele {} against {}".format(*alleles.split("/", 1))] if alleles else []
    return " and ".join([*place, *counts])


def _predictor(material: Material, rows: Rows, plan: TermPlan, span: slice) -> PlottedTerm:
    """The values to plot for a term: its own if it is a number or a factor, and else its fitted effect."""
    label, columns, candidates = short(plan.name), rows.exog[:, span], material.candidates
    layout = material.record.recipe.layout
    if columns.shape[1] == 1 and is_numeric(plan):
        is_genotype = bool(layout and plan.name in layout.alleles and not material.record.recipe.transform)
        return _of_genotype(label, plan, columns[:, 0]) if is_genotype else _of_number(label, columns[:, 0])
    if candidates is not None and (at := candidates.design.wide.position(plan.name)) is not None:
        return _of_number(label, candidates.design.wide.take(np.array([at]))[0])  # it entered as a spline
    if factor := _of_factor(label, plan, columns):
        return factor
    parts = columns @ material.record.estimates.coefficients[span]
    return PlottedTerm(f"{label} (its effect)", parts[:, parts.var(axis=0).argmax()])


def _of_number(label: str, values: Floats) -> PlottedTerm:
    levels, codes = np.unique(values, return_inverse=True)
    if len(levels) > _MOST_VALUES:
        return PlottedTerm(label, values)
    return PlottedTerm(label, codes.astype(float), [f"{level + 0.0:g}" for level in levels])


def _of_genotype(label: str, plan: TermPlan, values: Floats) -> PlottedTerm:
    """Group the rows by nearest genotype. A missing call is told by the mean that was imputed for it."""
    fill = plan.factors[0].fill
    is_missing = np.isclose(values, np.nan if fill is None else fill, rtol=1e-12, atol=0) & (values % 1 > 0)
    called = _of_number(label, np.round(values[~is_missing]))
    if not (is_missing.any() and called.levels):
        return _of_number(label, np.round(values))
    codes = np.full(len(values), float(len(called.levels)))
    codes[~is_missing] = called.values
    return PlottedTerm(label, codes, [*called.levels, "missing"])


def _of_factor(label: str, plan: TermPlan, columns: Floats) -> PlottedTerm | None:
    if [len(part) for part in plan.parts] != [1]:
        return None
    (coded,) = plan.parts[0]
    if coded.contrast is None or coded.factor.levels is None or len(coded.contrast) > _MOST_LEVELS:
        return None
    matches = np.asarray(np.isclose(columns[:, None], coded.contrast).all(axis=2))
    is_known = matches.any(axis=1)
    levels = [str(level) for level in coded.factor.levels]
    if not is_known.all():
        levels.append("missing")
    return PlottedTerm(
        label, np.where(is_known, matches.argmax(axis=1), len(levels) - 1).astype(float), levels
    )
