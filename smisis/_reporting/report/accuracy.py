"""How well does it predict?"""

from smisis._record.record import Facts, Record
from smisis._reporting.plots.held_out import panels
from smisis._reporting.report import markup
from smisis._reporting.report.material import Accuracy, Material
from smisis._reporting.scores import beaten, measure_name, verdict

_MEANINGS = {
    "deviance": "The deviance is the misfit of an observation, and for least squares the mean squared error.",
    "loss": "The loss is the misfit of an observation.",
    "error_rate": "The error rate is the share of rows put in a wrong class.",
    "auc": "The AUC is the chance of ranking a row of each class rightly: 0.5 is guessing, and 1 is perfect.",
    "concordance": "The concordance is the chance of telling which of two rows has its event first: 0.5 is "
    "guessing, and 1 is perfect.",
}


def _rival(facts: Facts) -> str:
    return "the model with the kept terms only" if facts.kept else "a model with no terms"


def outcome(material: Material) -> tuple[str, bool] | None:
    """In a sentence, and whether that is good news."""
    record = material.record
    if material.accuracy:
        figures = material.accuracy.figures
        sentence, last = verdict(figures, _rival(record.facts)), figures.iloc[-1]
        if not record.facts.selected:
            sentence = f"The search was repeated on parts of the rows. {sentence}"
        own, null = (markup.number(last[name]) for name in ("estimate", "null"))
        return f"{sentence} Its {measure_name(str(last.name))} is {own}, against {null}.", bool(
            beaten(figures)
        )
    return _own_outcome(record)


def _own_outcome(record: Record) -> tuple[str, bool] | None:
    if (averaging := record.averaging) is None:
        return None
    is_better = averaging.error < averaging.null_error
    return (
        f"In the fit's own cross-validation it predicts {'better' if is_better else 'no better'} than "
        f"{_rival(record.facts)}. Its {averaging.measure} is {markup.number(averaging.error)}, against "
        f"{markup.number(averaging.null_error)}.",
        is_better,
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
    figures, sizes = held.figures, sorted(map(len, held.fold_terms))

    def with_interval(*names: str) -> list[str]:
        rows = (map(markup.number, row) for row in figures[list(names)].to_numpy().tolist())
        return ["{} ({}\xa0to\xa0{})".format(*row).removesuffix(" (n/a\xa0to\xa0n/a)") for row in rows]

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
        *(_MEANINGS[name] for name in figures.index),
    ]
    return [
        markup.table(columns, "loose"),
        markup.paragraph(" ".join(key), "key"),
        markup.bullets(held.notes),
        markup.gallery(markup.panel(*panel) for panel in panels(held.held_out)),
    ]
