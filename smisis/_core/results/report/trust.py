"""Can it be trusted?"""

from smisis._core.results.record.record import Record
from smisis._core.results.report import markup
from smisis._core.results.report.effects import Scale, effects, headings, once_a_term, strongest_terms
from smisis._core.results.report.findings import NOTES_ON_EFFECTS
from smisis._core.results.report.material import Material, Tests
from smisis._core.search.diagnostics import Check
from smisis._support.phrases import listed

LEVEL = 0.05
_PASSED = {
    "dispersion": "The response varies as much as the family says.",
    "unequal spread": "No sign that the residuals' spread changes with the terms.",
    "doubted terms": "No term was turned down for fragile evidence.",
    "wild rows": "No row lies so far out as to decide the fit.",
    "repeated rows": "No sign of repeated or clustered rows.",
    "autocorrelation": "No sign that neighbouring rows depend on each other.",
    "common factor": "No sign that the terms stand in for a batch or for ancestry.",
}
_WORST_FIRST = ("warning", "corrected", "noted", "passed", "not checked")


def trust(material: Material) -> list[str]:
    record = material.record
    told = {check.note.text for check in record.checks}
    elsewhere = NOTES_ON_EFFECTS if record.facts.selected else ()
    notes = [
        note for note in record.notes if note.text not in told and (note.alert or note.kind not in elsewhere)
    ]
    alerts = markup.bullets((note.text for note in notes if note.alert), "notes bad")
    remarks = markup.bullets(note.text for note in notes if not note.alert)
    return [
        *_checks(record),
        *[markup.heading("Notes on the data and the fit"), alerts, remarks] * bool(notes),
        markup.heading("P-values"),
        *_pvalues(material),
        *markup.whole(material.others_of("split_inference", "stability")),
    ]


def _checks(record: Record) -> list[str]:
    if not record.checks:
        return [
            markup.gap(
                "The data were not checked.", "The release that made this fit had no checks. Fit again."
            )
        ]
    checks = sorted(record.checks, key=lambda check: _WORST_FIRST.index(check.verdict))
    return [markup.heading("Checks of the data"), f'<ul class="checks">{"".join(map(_check, checks))}</ul>']


def _check(check: Check) -> str:
    finding = check.finding or _PASSED.get(check.name, "")
    remedy = f" {markup.element('strong', 'Remedy:')} {markup.text(check.remedy)}" * bool(check.remedy)
    verdict = markup.element("span", check.verdict, check.verdict.replace(" ", "-"))
    name = markup.element("strong", f"{check.name.capitalize()}.")
    return f"<li>{verdict}<div>{name} {markup.text(finding)}{remedy}</div></li>"


def _pvalues(material: Material) -> list[str]:
    record, tests = material.record, material.tests
    if record.averaging:
        why = 'A fit by tune="predict" claims nothing of any one term. To test terms, use the default tuning.'
        return [markup.gap("There are no p-values.", why)]
    terms, parts = strongest_terms(record), []
    if tests is None and (terms or "split_inference" in material.failures):
        what = "Valid p-values, which allow for the selection, were not computed."
        parts.append(markup.gap(what, material.why_no("split_inference")))
    if terms:
        naive = (
            "Naive figures treat the terms as if they had been chosen in advance. After a search among "
            f"{record.facts.n_candidates:,} candidates they overstate the evidence, often by far."
        )
        if material.unshrunk is not None:
            naive += " Here they are those of the unshrunk effects."
        elif any(note.kind == "shrinkage" for note in record.notes):  # of a fit stored before version 4
            naive += " Here they also share the penalty's shrinkage, which valid figures are free of."
        parts += [markup.paragraph(_valid(tests) + naive), markup.table(_columns(material, terms))]
    else:
        parts.append(markup.paragraph("There is no selected term to test."))
    if tests:
        unselected = tests.pvalues.drop([*record.facts.selected, *record.facts.kept], errors="ignore")
        missed = unselected.index[unselected <= LEVEL].tolist()
        also = [f"Significant at {LEVEL:.0%}, though not selected: {listed(missed)}."] * bool(missed)
        details = [*markup.cells_of(tests.exhibit), markup.bullets(tests.exhibit.notes)]
        parts += [markup.bullets([*also, *tests.notes]), markup.folded(tests.exhibit.title, details)]
    return parts


def _valid(tests: Tests | None) -> str:
    if tests is None:
        return ""
    return (
        "Valid figures come from selecting on one half of the rows and testing on the other. They control "
        f"the {tests.error_rate} over all candidates, if half of the rows can find the terms that matter. "
    )


def _columns(material: Material, terms: list[str]) -> dict[str, list[str]]:
    record, tests, wald = material.record, material.tests, material.wald
    scale, rows = Scale.of(record.facts), effects(record, terms)
    columns = {"Term": headings(record, rows)}
    if tests:
        pvalues = {term: markup.p_value(tests.pvalues.get(term, 1.0)) for term in terms}
        columns["Valid p-value"] = once_a_term(rows, pvalues)
    columns[f"{scale.name} per unit"] = [scale.shown(row.coefficient) for row in rows]
    # A margin loss is tested in a logit model, whose coefficients are on another scale.
    if tests and (not record.facts.classes or record.facts.family.link or scale.is_ratio):
        limits = tests.intervals.reindex([row.label for row in rows]).to_numpy().tolist()
        columns["Valid 95% interval"] = [scale.interval(*ends) for ends in limits]
    chances, naive = wald.pvalues, wald.intervals()
    columns["Naive 95% interval"] = [scale.interval(*naive[row.at]) for row in rows]
    return columns | {"Naive p-value": [markup.p_value(chances[row.at]) for row in rows]}
