"""A picture of the data for each leading term."""

from functools import partial

import numpy as np

from smisis._core.design.formula.coding import TermPlan
from smisis._core.results.plots.canvas import short
from smisis._core.results.plots.outcomes import Predictor, plot_term
from smisis._core.results.record.record import Rows
from smisis._core.results.report import markup
from smisis._core.results.report.effects import columns_by_term, is_numeric
from smisis._core.results.report.material import Material
from smisis._support.arrays import Floats

_MOST_PICTURES = 12
_MOST_LEVELS, _MOST_VALUES = 6, 3  # of a factor and of a number, to be drawn as groups


def pictures(material: Material, terms: list[str]) -> list[str]:
    record = material.record
    if (rows := record.rows) is None:
        return [
            markup.gap(
                "There are no pictures or effects per SD.",
                "They take the training rows, which a stored fit lacks.",
            )
        ]
    spans, used = columns_by_term(record), np.flatnonzero(rows.sample.frequency > 0)
    shown, sample = terms[:_MOST_PICTURES], rows.sample.take(used)
    panels = []
    for term in shown:
        predictor = _predictor(material, rows, *spans[term])
        draw = partial(
            plot_term,
            Predictor(predictor.label, predictor.values[used], predictor.levels),
            sample,
            record.facts.response,
        )
        panels.append(markup.panel(draw, _caption(material, term), term))
    which = "each term" if len(shown) == len(record.facts.selected) else f"the first {len(shown)} terms"
    introduction = (
        f"The training rows, against {which} alone. One that matters only beside the others may show "
        "nothing. The terms were chosen for these very patterns, so new data will often show weaker ones."
    )
    return [markup.heading("The data"), markup.paragraph(introduction), markup.gallery(panels)]


def _caption(material: Material, term: str) -> str:
    layout = material.record.recipe.layout
    place = [f"lies at {place}" for place in material.places([term]).values()]
    alleles = layout.alleles.get(term) if layout else None
    counts = ["counts the allele {} against {}".format(*alleles.split("/", 1))] if alleles else []
    return " and ".join([*place, *counts])


def _predictor(material: Material, rows: Rows, plan: TermPlan, span: slice) -> Predictor:
    label, columns, design = short(plan.name), rows.exog[:, span], material.design
    layout = material.record.recipe.layout
    if columns.shape[1] == 1 and is_numeric(plan):
        is_genotype = bool(layout and plan.name in layout.alleles and not material.record.recipe.transform)
        return _of_genotype(label, plan, columns[:, 0]) if is_genotype else _of_number(label, columns[:, 0])
    if design is not None and (at := design.find(plan.name)) is not None and at < design.wide.n_columns:
        return _of_number(label, design.wide.take(np.array([at]))[0])  # it entered as a spline
    if factor := _of_factor(label, plan, columns):
        return factor
    parts = columns @ material.record.estimates.coefficients[span]
    return Predictor(f"{label} (its effect)", parts[:, parts.var(axis=0).argmax()])


def _of_number(label: str, values: Floats) -> Predictor:
    levels, codes = np.unique(values, return_inverse=True)
    if len(levels) > _MOST_VALUES:
        return Predictor(label, values)
    return Predictor(label, codes.astype(float), [f"{level + 0.0:g}" for level in levels])


def _of_genotype(label: str, plan: TermPlan, values: Floats) -> Predictor:
    """A dosage goes with the nearest genotype. A hole shows by the mean that filled it."""
    fill = plan.factors[0].fill
    is_hole = np.isclose(values, np.nan if fill is None else fill, rtol=1e-12, atol=0) & (values % 1 > 0)
    called = _of_number(label, np.round(values[~is_hole]))
    if not (is_hole.any() and called.levels):
        return _of_number(label, np.round(values))
    codes = np.full(len(values), float(len(called.levels)))
    codes[~is_hole] = called.values
    return Predictor(label, codes, [*called.levels, "missing"])


def _of_factor(label: str, plan: TermPlan, columns: Floats) -> Predictor | None:
    if [len(part) for part in plan.parts] != [1]:
        return None
    (coded,) = plan.parts[0]
    if coded.contrast is None or coded.factor.levels is None or len(coded.contrast) > _MOST_LEVELS:
        return None
    matches = np.asarray(np.isclose(columns[:, None], coded.contrast).all(axis=2))
    is_known = matches.any(axis=1)
    levels = [*map(str, coded.factor.levels), *["missing"] * (not is_known.all())]
    return Predictor(label, np.where(is_known, matches.argmax(axis=1), len(levels) - 1).astype(float), levels)
