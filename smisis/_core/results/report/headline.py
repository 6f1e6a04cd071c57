"""The top of the report: what casts doubt on the fit, what is sure, and the answers in brief."""

from typing import Any, Literal, NamedTuple

import pandas as pd

from smisis._core.results.record.record import Record
from smisis._core.results.report.material import Accuracy, Material, TermProbabilities, ValidTests
from smisis._core.results.summaries.scores import beaten, measure_name, verdict
from smisis._core.results.summaries.tables import number
from smisis._core.search.diagnostics.check import Check
from smisis._support.notes import counted

LEVEL = 0.05
_LIKELY = 0.9  # an inclusion probability
_MOST_SHOWN = 15  # of the sets, and of the other terms


class Answer(NamedTuple):
    """A finding in a sentence or two, and how good the news is."""

    text: str
    tone: Literal["good", "plain", "bad"]


class Finding(NamedTuple):
    """A credible set, or a selected term that is in none."""

    name: str  # of a set's likeliest term
    n_others: int
    probability: str
    region: str


def headline(material: Material) -> dict[str, Any]:
    """Gather the doubts, the credible sets, the other selected terms, and the answers in brief."""
    record, has_tests = material.record, material.presentation.has_tests
    posterior = material.probabilities if has_tests else None
    answers = []
    if prediction := on_prediction(material):
        answers.append(prediction)
    elif record.facts.selected:
        answers.append(Answer("How well it predicts was not measured.", "plain"))
    if record.facts.selected and has_tests:
        answers.insert(0, _on_terms(record.facts.selected, posterior, material.tests))
    sets = posterior.sets if posterior else []
    in_sets = {name for names, _, _ in sets for name in names}
    others = [term for term in material.leading_terms(len(record.facts.selected)) if term not in in_sets]
    return {
        "doubts": _doubts(material),
        "has_probabilities": posterior is not None,
        "sets": [
            Finding(names[0], len(names) - 1, probability_text(probability), material.region_of(names))
            for names, probability, _ in sets[:_MOST_SHOWN]
        ],
        "n_sets": len(sets),
        "terms": [
            Finding(term, 0, probability_text(posterior.inclusion.get(term, 0.0)) if posterior else "", "")
            for term in others[:_MOST_SHOWN]
        ],
        "n_terms": len(others),
        "answers": [*answers, *_on_warnings(record)],
    }


def _doubts(material: Material) -> list[str]:
    """List what a reader must know before any name: that the rows are dependent, or the sampler unsure."""
    record, doubts = material.record, list(material.cautions)
    if dependence := _dependence_warning(record):
        finding, count, total = dependence.finding, len(dependence.concerns), len(record.facts.selected)
        if count:
            share = f"{count}{' or more' * (count < total)} of the {total} terms" if total > 1 else "the term"
            finding = f"The rows seem to be related, and {share} may be false."
        doubts.append(f"{finding} The rest of this page does not allow for that. Part 3 gives the remedy.")
    return [*doubts, *(material.probabilities.alerts if material.probabilities else [])]


def _dependence_warning(record: Record) -> Check | None:
    return next((one for one in record.checks if one.name == "dependence" and one.verdict == "warning"), None)


def _on_warnings(record: Record) -> list[Answer]:
    """Count the warnings that are not among the doubts."""
    told = _dependence_warning(record)
    alerts = {note.text for note in record.notes if note.alert} - {told.note.text if told else ""}
    checks = [check.name for check in record.checks if check.verdict == "warning" and check is not told]
    about = f" ({', '.join(checks)})" if len(checks) == len(alerts) else ""
    count = counted(len(alerts), "other warning" if told else "warning")
    return [Answer(f"The fit gave {count}{about}: see part 3.", "bad")] if alerts else []


def _on_terms(selected: list[str], posterior: TermProbabilities | None, tests: ValidTests | None) -> Answer:
    """Say how many of the selected terms each analysis supports."""
    sentences: list[str] = []
    counts: list[int] = []

    def claim(count: int, what: str) -> None:
        counts.append(count)
        sentences.append(f"{_so_many_are(count, len(selected), is_first=not sentences)} {what}.")

    if tests:
        n_significant = int((tests.pvalues.reindex(selected) <= LEVEL).sum())
        claim(n_significant, f"significant at {LEVEL:.0%} once the selection is allowed for")
    if posterior:
        n_likely = int((posterior.inclusion.reindex(selected) >= _LIKELY).sum())
        claim(n_likely, f"at least {_LIKELY:.0%} likely to belong in the model")
        if len(selected) == 1:
            probability = probability_text(posterior.inclusion.get(selected[0], 0.0))
            sentences[-1] = f"The probability that {selected[0]} belongs in the model is {probability}."
        n_in_sets = len(set(selected) & {name for names, _, _ in posterior.sets for name in names})
        if n_in_sets > n_likely:
            claim(n_in_sets, "in a credible set, which is 95% likely to hold a true term")
    if not sentences:
        text = "How sure each term is was not measured. Being selected does not prove that it matters."
        return Answer(text, "plain")
    if min(counts) == len(selected):
        return Answer(" ".join(sentences), "good")
    return Answer(" ".join(sentences), "plain" if max(counts) else "bad")


def _so_many_are(count: int, total: int, is_first: bool) -> str:
    """The subject and verb for `count` terms of `total`. Only the first sentence says "terms"."""
    if total == 1:
        subject = "The term" if is_first else "It"
        return f"{subject} is" if count else f"{subject} is not"
    if total == 2 and count == 0:
        return "Neither term is" if is_first else "Neither is"
    if count == total:
        subject = "Both" if total == 2 else f"All {total}"
        return f"{subject} terms are" if is_first else f"{subject} are"
    subject = f"{count or 'None'} of the {total} terms" if is_first else f"{count or 'None'}"
    return f"{subject} are" if count > 1 else f"{subject} is"


def on_prediction(material: Material) -> Answer | None:
    """Compare the fit with the null model, by the cross-validation given or else by the fit's own."""
    facts = material.record.facts
    rival = "the model with the kept terms only" if facts.kept else "a model with no terms"
    if material.accuracy is None:
        if (own := material.presentation.held_out_error) is None:
            return None
        is_better = own.error < own.null_error
        return Answer(
            f"In the fit's own cross-validation it predicts {'better' if is_better else 'no better'} than "
            f"{rival}. Its {_familiar(own.measure, material.record)} is {number(own.error)}, against "
            f"{number(own.null_error)}.",
            "good" if is_better else "bad",
        )
    scores = familiar_scores(material.accuracy, material.record)
    sentences = [verdict(scores, rival)]
    if not facts.selected and any(material.accuracy.fold_terms):
        sentences.insert(0, "On parts of the rows the search did select terms.")
    for name, estimate, null in scores[["estimate", "null"]].dropna().tail(1).itertuples():
        sentences.append(f"Its {measure_name(name)} is {number(estimate)}, against {number(null)}.")
    if not (n_beaten := len(beaten(scores))):
        return Answer(" ".join(sentences), "bad")
    return Answer(" ".join(sentences), "good" if n_beaten == scores["gain"].count() else "plain")


def _familiar(measure: str, record: Record) -> str:
    """The measure's name, or a better known one for the same quantity."""
    return record.family._deviance_title if measure == "deviance" and record.family else measure


def familiar_scores(held: Accuracy, record: Record) -> pd.DataFrame:
    return held.scores.rename(index=lambda measure: _familiar(measure, record))


def probability_text(value: float) -> str:
    """Format a probability from a sampler, which is never shown as certain."""
    if value > 0.99:
        return "> 0.99"
    return "< 0.01" if value < 0.01 else f"{value:.2f}"
