"""The answers in brief, for the top of the page."""

from collections.abc import Iterator

from smisis._core.results.report import markup
from smisis._core.results.report.accuracy import outcome
from smisis._core.results.report.effects import strongest_terms
from smisis._core.results.report.material import Material
from smisis._core.results.report.trust import LEVEL
from smisis._support.phrases import counted

_MOST_NAMES = 15
_LIKELY = 0.9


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
        yield found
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
    claims: list[str] = []
    counts: list[int] = []

    def claim(count: int, what: str) -> None:
        counts.append(count)
        claims.append(f"{_so_many_are(count, len(selected), is_first=not claims)} {what}.")

    if tests:
        n_significant = int((tests.pvalues.reindex(selected) <= LEVEL).sum())
        claim(n_significant, f"significant at {LEVEL:.0%} once the selection is allowed for")
    if sureness:
        n_likely = int((sureness.inclusion.reindex(selected) >= _LIKELY).sum())
        claim(n_likely, f"at least {_LIKELY:.0%} likely to belong in the model")
        if len(selected) == 1:
            chance = markup.chance(sureness.inclusion.get(selected[0], 0.0))
            claims[-1] = f"The probability that {selected[0]} belongs in the model is {chance}."
        in_sets = len(set(selected) & {name for names, _, _ in sureness.sets for name in names})
        if in_sets > n_likely:
            claim(in_sets, "in a credible set, which is 95% likely to hold a true term")
    if not claims:
        return (
            "How sure each term is was not measured. Being selected does not prove that it matters.",
            "plain",
        )
    return " ".join(claims), "good" if min(counts) == len(selected) else "plain" if max(counts) else "bad"


def _so_many_are(count: int, total: int, is_first: bool) -> str:
    if total == 1:
        return f"{'The term' if is_first else 'It'} is{'' if count else ' not'}"
    if total == 2 and count != 1:
        return f"Both{' terms' * is_first} are" if count else f"Neither{' term' * is_first} is"
    if count == total:
        return f"All {total}{' terms' * is_first} are"
    return f"{count or 'None'}{f' of the {total} terms' * is_first} {'are' if count > 1 else 'is'}"
