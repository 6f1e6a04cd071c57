"""The notes and errors that readers give."""

import errno
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice

_SHOWN = 5
_LONGEST_QUOTE = 40
_LACKS_A_FEATURE = re.compile(
    r"not (yet |currently )?(support|implement)|unsupported|encrypt|codec not"
    r"|out of bounds \w+ timestamp|Python objects",
    re.I,
)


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


class Refusal(ValueError):
    """A reader's own error, which names its cause and so is not taken for a sign of damage."""


def _is_about_the_machine(error: Exception) -> bool:
    return isinstance(error, ImportError | MemoryError | FileNotFoundError | PermissionError) or (
        isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EMFILE, errno.EAGAIN)
    )


def _is_beyond_the_library(error: Exception) -> bool:
    """Test whether an error says that a library lacks a feature, and not that the file is unsound."""
    kinds = NotImplementedError | OverflowError | RecursionError | UnicodeError
    return isinstance(error, kinds) or bool(_LACKS_A_FEATURE.search(str(error)))


@contextmanager
def parsing(what: str, remedy: str = "Copy or export it again.") -> Iterator[None]:
    """Turn any error of the library `what`, on a table, into a ValueError. Each library has its own."""
    try:
        yield
    except Exception as error:
        if isinstance(error, Refusal) or _is_about_the_machine(error):
            raise
        cause = str(error) or type(error).__name__
        if isinstance(error, UnicodeError):
            remedy = "If its text is in another code page, name that, as in encoding='cp1252'."
        doubt = "" if _is_beyond_the_library(error) else "is damaged or cut short, or "
        raise ValueError(f"The file {doubt}holds what {what} cannot read ({cause}). {remedy}") from error


@contextmanager
def reading(what: object) -> Iterator[None]:
    """Turn any error on the matrix `what` into a ValueError that names it."""
    try:
        yield
    except Refusal as error:
        raise Refusal(str(error) if str(what) in str(error) else f"{what}: {error}") from None
    except Exception as error:
        if _is_about_the_machine(error):
            raise
        doubt = (
            "it holds what its reader does not take. Write it in another form."
            if _is_beyond_the_library(error)
            else "it may be cut short, damaged, or of another format. Copy or write it again."
        )
        if isinstance(error, UnicodeError):
            doubt = "its text is not UTF-8. Save it in that encoding."
        raise Refusal(f"Could not read {what}: {doubt} ({' '.join(str(error).split())})") from error
