"""The answers in brief, for the top of the page."""

from collections.abc import Iterator

from smisis._reporting.report import markup
from smisis._reporting.report.accuracy import outcome
from smisis._reporting.report.effects import strongest_terms
from smisis._reporting.report.material import Material
from smisis._support.phrases import counted

_MOST_NAMES = 15
_LIKELY, _LEVEL = 0.9, 0.05


def headline(material: Material) -> list[str]:
    facts = material.record.facts
    names = strongest_terms(material.record, _MOST_NAMES)
    rest = len(facts.selected) - len(names)
    lead = (
        f"Selected {f'{len(facts.selected):,}' if names else 'none'} of "
        f"{counted(facts.n_candidates, 'candidate term')}, from {counted(facts.n_rows, 'observation')}."
    )
    return [
        markup.paragraph(lead, "lead"),
        markup.bullets([*names, *[f"and {rest:,} more"] * bool(rest)], "terms"),
        *(markup.paragraph(sentence, f"answer {tone}") for sentence, tone in _answers(material)),
    ]


def _answers(material: Material) -> Iterator[tuple[str, str]]:
    record = material.record
    yield from ((caution, "bad") for caution in material.cautions)
    if found := outcome(material):
        yield found[0], "good" if found[1] else "bad"
    elif record.facts.selected:
        yield "How well it predicts was not measured.", "plain"
    if record.facts.selected and not record.averaging:
        yield _evidence(material)
    warned = [check.name for check in record.checks if check.verdict == "warning"]
    if count := len({note.text for note in record.notes if note.alert}):
        about = f" ({', '.join(warned)})" if len(warned) == count else ""
        yield f"The fit gave {counted(count, 'warning')}{about}: see part 3.", "bad"


def _evidence(material: Material) -> tuple[str, str]:
    selected, sureness, tests = material.record.facts.selected, material.sureness, material.tests
    claims, counts = [], []
    if tests:
        counts.append(int((tests.pvalues.reindex(selected) <= _LEVEL).sum()))
        claims.append(f"Significant at 5%, allowing for the selection: {counts[-1]} of {len(selected)}.")
    if sureness:
        counts.append(int((sureness.inclusion.reindex(selected) >= _LIKELY).sum()))
        in_sets = len(set(selected) & {name for names, _, _ in sureness.sets for name in names})
        claims.append(
            f"At least 90% likely to belong in the model: {counts[-1]} of {len(selected)}."
            + f" In a credible set, with their near-copies: {in_sets}." * (in_sets > counts[-1])
        )
    if not claims:
        return (
            "How sure each term is was not measured. Being selected does not prove that it matters.",
            "plain",
        )
    return " ".join(claims), "good" if min(counts) == len(selected) else "plain" if max(counts) else "bad"
