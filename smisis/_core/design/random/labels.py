"""Read `random=`: the labels of each random intercept."""

import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from smisis._core.design.formula.syntax import read_variable
from smisis._core.design.frames.table import DataTable
from smisis._core.design.random.syntax import without_random_terms
from smisis._core.design.rows.row_options import are_column_names
from smisis._support.ids import as_text

_FACTOR = re.compile(r"(?:C|factor)\((.*)\)")


class Grouping(NamedTuple):
    """These are one random intercept's labels, on all the table's rows."""

    name: str
    columns: tuple[str, ...]  # that they were read from; none if they were given as an array
    labels: pd.Series


def read_groupings(random: Any, written: Iterable[str], table: DataTable) -> list[Grouping]:
    """Read `random`, and the texts that were `written` after a bar. One that is given twice counts once."""
    found = [*_of_option(random, table), *(each for text in written for each in _of_text(text, table))]
    return list({each.name: each for each in found}.values())


def labels_of(columns: Sequence[str], table: DataTable) -> pd.Series:
    """Read one column, or join the values of several as ``a:b``."""
    if len(columns) == 1:
        return table.column(columns[0])
    rows = zip(*(as_text(table.column(name)) for name in columns), strict=True)
    return pd.Series([None if None in row else ":".join(row) for row in rows], table.index, dtype=object)


def _of_option(random: Any, table: DataTable) -> Iterator[Grouping]:
    if isinstance(random, bool):
        if random:
            raise TypeError(
                "random= takes a column's name, a label for each row, or a list of names; not True."
            )
    elif isinstance(random, str | numbers.Integral):
        yield from _of_text(str(random), table)
    elif isinstance(random, list | tuple) and (not random or _are_terms(random, table)):
        yield from (each for text in random for each in _of_text(text, table))
    elif isinstance(random, pd.DataFrame):
        yield from (each for _, column in random.items() for each in _of_option(column, table))
    elif isinstance(random, Mapping):
        for name, each in random.items():
            if isinstance(each, str):
                yield Grouping(str(name), (each,), table.column(each))
            else:
                labels = table.per_row(each, f"random[{name!r}]").rename(str(name))
                yield from _of_option(labels, table)
    elif random is not None:
        labels, name = table.per_row(random, "random"), getattr(random, "name", None)
        is_column = isinstance(name, str) and table.has(name) and table.column(name).equals(labels)
        yield Grouping("random" if name is None else str(name), (str(name),) if is_column else (), labels)


def _are_terms(values: Sequence[Any], table: DataTable) -> bool:
    is_short = len(values) < table.n_rows // 2 and all(isinstance(each, str) for each in values)
    return is_short or are_column_names(values, table)


def _of_text(text: str, table: DataTable) -> Iterator[Grouping]:
    """Read ``a``, ``a + b``, ``a:b`` (each combination) or ``a/b`` (which is ``a + a:b``)."""
    if table.has(text):
        yield Grouping(text, (text,), table.column(text))
        return
    rest, written = without_random_terms(text)
    for term in (*written, *(each.strip() for each in re.split("[+,]", rest) if rest)):
        columns: tuple[str, ...] = ()
        for level in [term] if table.has(term) else term.split("/"):
            parts = [level] if table.has(level) else level.split(":")
            columns += tuple(_column_name(part.strip(), table) for part in parts)
            yield Grouping(":".join(columns), columns, labels_of(columns, table))


def _column_name(text: str, table: DataTable) -> str:
    if factor := _FACTOR.fullmatch(text):
        text = factor[1].strip()
    return read_variable(text, table.has).name if text.startswith("Q(") else text
