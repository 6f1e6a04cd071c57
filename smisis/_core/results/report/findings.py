"""What was found?"""

from functools import partial
from typing import Any

import numpy as np

from smisis._core.design.group_plan import GroupPlan
from smisis._core.design.rows.transform import MEANINGS
from smisis._core.results import plots
from smisis._core.results.report import markup
from smisis._core.results.report.effects import Scale, effects, headings, once_a_term, strongest_terms
from smisis._core.results.report.material import Material, Sureness
from smisis._core.results.report.pictures import pictures
from smisis._support.notes import Note

NOTES_ON_EFFECTS = ("separation", "shrinkage", "ridge", "copies", "signature")
_MOST_IN_SET = 12
_WORTH_DRAWING = 0.1  # an inclusion probability


def findings(material: Material) -> list[str]:
    record = material.record
    terms = strongest_terms(record)
    if terms:
        parts = _effects(material, terms)
    else:
        nothing = (
            "No term was selected. That does not show that none matters: weak effects, or many small ones, "
            "take more rows to find."
        )
        parts = [markup.paragraph(nothing)]
    if record.facts.kept:
        kept = markup.table(_effect_columns(material, record.facts.kept))
        parts.append(markup.folded("The effects of the kept terms", [kept]))
    parts += _genome(material)
    parts += _sureness(material, material.sureness)
    parts += markup.whole(material.others_of("posterior"))
    return [*parts, *(pictures(material, terms) if terms else [])]


def _effect_columns(material: Material, terms: list[str]) -> dict[str, list[Any]]:
    record = material.record
    scale, rows = Scale.of(record.facts), effects(record, terms)
    columns = {
        "Term": headings(record, rows),
        f"{scale.name} per unit": [scale.shown(row.coefficient) for row in rows],
    }
    if np.isfinite([row.deviation for row in rows]).any():
        columns[f"{scale.name} per SD"] = [scale.shown(row.coefficient * row.deviation) for row in rows]
    if (unshrunk := material.unshrunk) is not None:
        columns["Per unit, unshrunk"] = [scale.shown(unshrunk[row.at]) for row in rows]
    return columns


def _effects(material: Material, terms: list[str]) -> list[str]:
    record, sureness, tests = material.record, material.sureness, material.tests
    by_term: dict[str, dict[str, str]] = {}
    if sureness:
        by_term["Inclusion probability"] = {t: markup.chance(sureness.inclusion.get(t, 0.0)) for t in terms}
        by_term["Credible set"] = dict.fromkeys(terms, "none") | {
            name: f"set {number}, " + (f"with {len(names) - 1:,} more" if len(names) > 1 else "alone")
            for number, (names, _, _) in enumerate(sureness.sets, 1)
            for name in names
        }
    if tests:
        by_term["Valid p-value"] = {term: markup.p_value(tests.pvalues.get(term, 1.0)) for term in terms}
    if places := material.places(terms):
        by_term["Position"] = places
    rows, columns = effects(record, terms), _effect_columns(material, terms)
    columns |= {name: once_a_term(rows, cells) for name, cells in by_term.items()}
    notes = [_worded(material, note) for note in record.notes if note.kind in NOTES_ON_EFFECTS]
    return [markup.table(columns), markup.paragraph(_key(material, terms), "key"), markup.bullets(notes)]


def _worded(material: Material, note: Note) -> str:
    """Before version 4 the note on shrinkage quoted coefficients, which could be taken for ratios."""
    if note.kind != "shrinkage":
        return note.text
    if material.unshrunk is not None:
        return "The penalty has shrunk the effects towards none. The unshrunk ones are fitted without it."
    return note.text + " A coefficient is the log of a ratio." * Scale.of(material.record.facts).is_ratio


def _key(material: Material, terms: list[str]) -> str:
    record = material.record
    recipe, total = record.recipe, len(record.facts.selected)
    step = "one unit" if record.rows is None else "one unit, or one standard deviation (SD),"
    plans = [plan for plan in recipe.terms if plan.name in terms]
    meaning, transformed = (
        Scale.of(record.facts).meaning,
        recipe.transform and MEANINGS[recipe.transform.kind],
    )
    sentences = {
        f"These are the {len(terms)} leading terms of {total:,}.": len(terms) < total,
        f"{meaning} when the term rises by {step} and the others stay as they are.": True,
        "A group has a row for each of its columns, and its other figures are in the first.": any(
            isinstance(plan, GroupPlan) for plan in plans
        ),
        "The class is in brackets.": record.estimates.outputs,
        "A factor's level marked T is compared with its reference level.": any(
            "[T." in name for plan in plans for name in plan.column_names
        ),
        "A spline has a row for each of its columns, which mean little one by one.": any(
            factor.width > 1 for plan in plans for factor in plan.factors
        ),
        "A variant's unit is a copy of its counted allele.": recipe.layout
        and not recipe.transform
        and set(terms) & set(recipe.layout.alleles),
        f"The measurements were first replaced by {transformed}.": transformed,
        "The valid p-value allows for the search among all candidates.": material.tests,
        "The model is an average of shrunken fits, made to predict: that a term is in it is no evidence that "
        "the term matters.": record.averaging,
    }
    return " ".join(sentence for sentence, applies in sentences.items() if applies)


def _genome(material: Material) -> list[str]:
    record = material.record
    if material.scan is None:
        if material.design is None and material.places(record.facts.selected):
            return [
                markup.gap("There is no Manhattan plot.", "It takes the genotypes, which a stored fit lacks.")
            ]
        return []
    beside = " beside the kept terms" if record.facts.kept else " alone"
    caption = (
        f"Manhattan plot. Each dot is the score test of one variant{beside}, which trusts the family and "
        "takes the rows as independent. A selected variant may lie low if it matters only beside others."
    ) + " A selected group is marked at its highest variant." * ("term_groups" in record.facts.settings)
    return [
        markup.heading("On the genome"),
        markup.figure(partial(plots.plot_manhattan, material.scan), caption),
    ]


def _sureness(material: Material, sureness: Sureness | None) -> list[str]:
    if sureness is None:
        what = (
            "Inclusion probabilities and credible sets, which say how sure each term is, were not computed."
        )
        return [markup.gap(what, material.why_no("posterior"))]
    parts = [markup.heading("How sure is each term?")]
    if sets := sureness.sets:
        introduction = (
            "A term's inclusion probability is the probability that it belongs in the model. Correlated "
            "terms share theirs, so each effect gets a credible set, which holds a true term with a "
            "probability of 95% or more. Both come from a sampler, and may be out by a few hundredths. "
            "Least |r| is the weakest correlation within the set."
        )
        columns: dict[str, list[Any]] = {
            "Set": list(range(1, len(sets) + 1)),
            "Terms (inclusion probability)": [_members(sureness, names) for names, _, _ in sets],
            "Prob.": [markup.chance(probability) for _, probability, _ in sets],
            "Least |r|": [f"{lowest:.2f}" if len(names) > 1 else "" for names, _, lowest in sets],
        }
        parts += [markup.paragraph(introduction), markup.table(columns, "prose")]
    else:
        parts.append(
            markup.paragraph("There is no 95% credible set: no effect can be pinned to a few terms.")
        )
    if not (sureness.inclusion >= _WORTH_DRAWING).any():
        parts.append(markup.paragraph(f"No term has an inclusion probability of {_WORTH_DRAWING} or more."))
    elif sureness.exhibit.draw:
        caption = "Inclusion probabilities." + " Each credible set has a colour." * bool(sets)
        parts.append(markup.figure(sureness.exhibit.draw, caption))
    return [*parts, markup.bullets(sureness.exhibit.notes)]


def _members(sureness: Sureness, names: list[str]) -> str:
    shown = ", ".join(
        f"{name}\xa0({markup.chance(sureness.inclusion[name]).replace(' ', '')})"
        for name in names[:_MOST_IN_SET]
    )
    return shown + f" and {len(names) - _MOST_IN_SET:,} more" * (len(names) > _MOST_IN_SET)
