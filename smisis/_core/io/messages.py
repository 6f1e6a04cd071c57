"""The notes and errors that readers give."""

import errno
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice

_SHOWN = 5
_LONGEST_QUOTE = 40


def quote(text: object) -> str:
    text = str(text)
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "...")


def first_few(items: Collection[str]) -> str:
    more = f" and {len(items) - _SHOWN:,} more" if len(items) > _SHOWN else ""
    return ", ".join(islice(items, _SHOWN)) + more


def first_few_quoted(values: Iterable[object]) -> str:
    return first_few([quote(value) for value in values])


class ReaderNotes:
    """What a reader assumed or skipped, with one message for each kind, however many cases it has."""

    def __init__(self) -> None:
        self._cases: defaultdict[str, list[str]] = defaultdict(list)

    def add(self, template: str, case: str) -> None:
        """Record a case. The first few cases of a `template` take the place of its braces."""
        self._cases[template].append(case)

    def __iter__(self) -> Iterator[str]:
        return (template.format(first_few(cases)) for template, cases in self._cases.items())


def check_unique(names: Iterable[str], what: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"Repeated {what}: {first_few_quoted(repeated)}. Rename or remove the repeats.")


def position_of(name: str, names: list[str]) -> int:
    """Find the column that index_col= names, or raise an error that offers the nearest name."""
    if name in names:
        return names.index(name)
    folded = {known.casefold(): known for known in names}
    nearest = [folded[match] for match in get_close_matches(name.casefold(), folded, n=1)]
    hint = f"Did you mean {quote(nearest[0])}?" if nearest else f"It has {first_few_quoted(names)}."
    raise ValueError(f"The table has no column {quote(name)} for index_col=. {hint}")


def refuse_repeated_names(names: Sequence[str], where: str) -> None:
    if len(set(names)) < len(names):
        name, times = Counter(names).most_common(1)[0]
        raise ValueError(f"{times} columns of {where} are named {name!r}. Give each column its own name.")


@contextmanager
def parsing(what: str, remedy: str = "Copy or export it again.") -> Iterator[None]:
    """Turn any error of the library `what`, on a table, into a ValueError. Each library has its own."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise ValueError(
            f"The file is damaged or cut short, or holds what {what} cannot read ({cause}). {remedy}"
        ) from error


@contextmanager
def reading(what: object) -> Iterator[None]:
    """Turn any error of a library, on the matrix `what`, into a ValueError that names it."""
    try:
        yield
    except (ImportError, MemoryError, FileNotFoundError, PermissionError):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise
        raise ValueError(
            f"Could not read {what}: it may be cut short, damaged, or of another format. "
            f"Copy or write it again. ({' '.join(str(error).split())})"
        ) from error
