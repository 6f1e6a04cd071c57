"""How well does it predict?"""

import pandas as pd

from smisis._core.results.plots.held_out import panels
from smisis._core.results.record.record import Facts, Record
from smisis._core.results.report import markup
from smisis._core.results.report.material import Accuracy, Material
from smisis._core.results.summaries.scores import beaten, measure_name, verdict

_MEANINGS = {
    "deviance": "The deviance is the mean misfit of an observation: lower is better.",
    "loss": "The loss is the mean misfit of an observation: lower is better.",
    "error_rate": "The error rate is the share of rows put in a wrong class.",
    "auc": "The AUC is the chance of ranking a row of each class rightly: 0.5 is guessing, and 1 is perfect.",
    "concordance": "The concordance is the chance of telling which of two rows has its event first: 0.5 is "
    "guessing, and 1 is perfect.",
}


def _rival(facts: Facts) -> str:
    return "the model with the kept terms only" if facts.kept else "a model with no terms"


def _plain(measure: str, facts: Facts) -> str:
    return "mean squared error" if (measure, facts.family.name) == ("deviance", "Gaussian") else measure


def _named(held: Accuracy, facts: Facts) -> pd.DataFrame:
    return held.figures.rename(index=lambda measure: _plain(measure, facts))


def outcome(material: Material) -> tuple[str, str] | None:
    """In a sentence, and the style that says how good the news is."""
    record = material.record
    if material.accuracy is None:
        return _own_outcome(record)
    figures = _named(material.accuracy, record.facts)
    sentences = [verdict(figures, _rival(record.facts))]
    if not record.facts.selected and any(material.accuracy.fold_terms):
        sentences.insert(0, "On parts of the rows the search did select terms.")
    for name, own, null in figures[["estimate", "null"]].dropna().tail(1).itertuples():
        sentences.append(f"Its {measure_name(name)} is {markup.number(own)}, against {markup.number(null)}.")
    n_beaten = len(beaten(figures))
    return " ".join(sentences), "bad" if not n_beaten else "good" if n_beaten == figures[
        "gain"
    ].count() else "plain"


def _own_outcome(record: Record) -> tuple[str, str] | None:
    if (averaging := record.averaging) is None:
        return None
    is_better = averaging.error < averaging.null_error
    return (
        f"In the fit's own cross-validation it predicts {'better' if is_better else 'no better'} than "
        f"{_rival(record.facts)}. Its {_plain(averaging.measure, record.facts)} is "
        f"{markup.number(averaging.error)}, against {markup.number(averaging.null_error)}.",
        "good" if is_better else "bad",
    )


def accuracy(material: Material) -> list[str]:
    found, others = outcome(material), markup.whole(material.others_of("cross_validate"))
    parts = [markup.paragraph(found[0])] if found else []
    if material.accuracy:
        parts += _figures(material.record.facts, material.accuracy)
    elif not others:
        what = "Held-out figures with intervals, and their plots, were not computed."
        parts.append(markup.gap(what, material.why_no("cross_validate")))
    return [*parts, *others]


def _figures(facts: Facts, held: Accuracy) -> list[str]:
    figures, sizes = _named(held, facts), sorted(map(len, held.fold_terms))

    def with_interval(*names: str) -> list[str]:
        rows = (map(markup.number, row) for row in figures[list(names)].to_numpy().tolist())
        return ["{} ({}\xa0to {})".format(*row).removesuffix(" (n/a\xa0to n/a)") for row in rows]

    columns = {
        "Measure": [measure_name(name) for name in figures.index],
        "This model": with_interval("estimate", "lower", "upper"),
        "Kept terms only" if facts.kept else "No terms": list(map(markup.number, figures["null"])),
        "Better by": with_interval("gain", "gain_lower", "gain_upper"),
    }
    span = f"{sizes[0]:,}" if sizes[0] == sizes[-1] else f"from {sizes[0]:,} to {sizes[-1]:,}"
    key = [
        f"Each of {len(sizes)} folds of the rows was predicted by a model selected and fitted without it. "
        f"Those models held {span} selected term{'s' * (sizes[-1] != 1)}. Brackets hold rough 95% intervals.",
        *(_MEANINGS[name] for name in figures.index if name in _MEANINGS),
    ]
    return [
        markup.table(columns, "loose"),
        markup.paragraph(" ".join(key), "key"),
        markup.bullets(held.notes),
        markup.gallery(markup.panel(*panel) for panel in panels(held.held_out)),
    ]
