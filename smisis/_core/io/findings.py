"""What a reader has to tell the user, short of an error."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import islice

_SHOWN = 5
_LONGEST_QUOTE = 40


def quote(text: object) -> str:
    text = str(text)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def first_few(items: Collection[str]) -> str:
    more = f" and {len(items) - _SHOWN:,} more" if len(items) > _SHOWN else ""
    return ", ".join(islice(items, _SHOWN)) + more


class Findings:
    """One message for each kind of finding, however many columns it concerns."""

    def __init__(self) -> None:
        self._cases: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, template: str, case: str) -> None:
        self._cases[template].append(case)

    def __iter__(self) -> Iterator[str]:
        return (template.format(first_few(cases)) for template, cases in self._cases.items())
