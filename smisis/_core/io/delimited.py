"""Lines of CSV, TSV and the like to a grid."""

import csv
import re
from collections import Counter
from collections.abc import Container, Iterator
from functools import partial
from itertools import chain

from smisis._core.io.grid import Grid, spread

_SEPARATORS = "\t;,|"  # the less likely to be part of a value, the earlier
_QUOTED = re.compile(r'"[^"]*"')
_NOT_A_DECIMAL_COMMA = re.compile(r",(?:(?!\d)|(?<!\d,))")
_GEO_BEGIN, _GEO_END = "!series_matrix_table_begin", "!series_matrix_table_end"


def delimited_grid(lines: list[str], sep: str | None, skip_lines: Container[int]) -> Grid:
    first, last = 1, len(lines)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0])):  # Excel's hint
        sep, first = sep or declared[1], 2
    if _GEO_BEGIN in lines and _GEO_END in lines:
        first, last = lines.index(_GEO_BEGIN) + 2, lines.index(_GEO_END)
    numbered = [(number, lines[number - 1]) for number in range(first, last + 1) if number not in skip_lines]
    sep = sep or _detect_separator([line for _, line in numbered if line and not line.isspace()])

    has_content = re.compile(rf'[^\s"\x00\x1a{re.escape(sep)}]').search
    records = {number: record for number, record in _records(iter(numbered), sep) if has_content(record)}
    return Grid(list(records.values()), list(records), partial(_split, sep=sep), sep)


def _detect_separator(lines: list[str]) -> str:
    sample = [_QUOTED.sub("q", line) for line in spread(lines)]
    shares = {sep: _agreement([line.count(sep) for line in sample]) for sep in _SEPARATORS}
    if not any(map(_NOT_A_DECIMAL_COMMA.search, sample)):
        shares[","] /= 2
    best = max(shares, key=shares.__getitem__)
    if shares[best] > 0.5:
        return best
    gaps = [len(line.split()) - 1 for line in sample]
    # A lone column of labels such as New York has spaces too, but its name has neither spaces nor quotes.
    if _agreement(gaps) > 0.5 and (max(gaps) > 1 or gaps[0] > 0 or lines[0].startswith('"')):
        return " "
    is_one_column = sample and best not in sample[0] and max(line.count(best) for line in sample) < 2
    return "\t" if is_one_column else best


def _agreement(counts: list[int]) -> float:
    """The share of lines with the usual number of separators, or one fewer as in R's header."""
    usual = Counter(filter(None, counts)).most_common(1)
    return sum(count > 0 and usual[0][0] - count in (0, 1) for count in counts) / max(len(counts), 1)


def _records(numbered: Iterator[tuple[int, str]], sep: str) -> Iterator[tuple[int, str]]:
    """Join the lines that a quoted line break spans."""
    for number, line in numbered:
        parts = [line]
        if '"' in line and line.count('"') % 2:
            source = chain([line], _remembered(numbered, parts))
            try:
                next(csv.reader(source, delimiter=sep, skipinitialspace=True, strict=True))
            except csv.Error:
                raise ValueError(
                    f"Line {number} opens a quotation mark that is not properly closed. Close or remove it."
                ) from None
        yield number, "\n".join(parts)


def _remembered(numbered: Iterator[tuple[int, str]], seen: list[str]) -> Iterator[str]:
    for _, line in numbered:
        seen.append(line)
        yield line


def _split(record: str, sep: str) -> list[str]:
    if '"' not in record:
        return record.split(None if sep == " " else sep)
    try:
        return next(csv.reader([record.strip(" ")], delimiter=sep, skipinitialspace=True))
    except csv.Error as error:
        raise ValueError(f"A line cannot be split at {sep!r} ({error}). Check its quotation marks.") from None
