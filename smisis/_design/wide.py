"""Which columns `transform=` takes: the measurements, and not the covariates beside them."""

import ast
from collections.abc import Collection, Iterable
from typing import Any

from smisis._formula.dot import RightSide
from smisis._formula.syntax import Variable, parse_expression, quoted_name
from smisis._frames.table import Table
from smisis._sample.transform import MEANINGS, Transformed
from smisis._support.arrays import Array, Floats
from smisis._support.checks import one_of
from smisis._support.marks import annotations_of
from smisis._support.notes import Notes
from smisis._support.phrases import counted, listed


def transform_wide(
    transform: Any,
    table: Table,
    side: RightSide,
    *,
    used: Collection[str],
    named: Iterable[Variable],
    unmatched: Array | None = None,
    frequency: Floats | None,
    notes: Notes,
) -> Transformed | None:
    """`used` are the columns of the response and the options; `named`, what the formula and `keep` name."""
    if transform is None:
        return None
    kind = one_of("transform", transform, tuple(MEANINGS), "None")
    if table.source is not None and table.source.imputes_by_default:
        raise ValueError("transform= is for measurements, and these columns count alleles. Leave it out.")
    if table.frame is not None and table.source is not None:
        wide, spared = [name for name in table.source.names() if name not in used], []
    else:
        own = {name for variable in named for name in _columns_in(variable, table)}
        own.update(() if table.frame is None else annotations_of(table.frame))
        offered = [name for source in side.named + side.rest for name in source.names()]
        wide = [name for name in offered if name not in own and not table.is_boolean(name)]
        spared = [name for name in sorted(own) if table.has(name) and name not in used]
        spared = [name for name in spared if table.is_numeric(name) and not table.is_boolean(name)]
    if not wide:
        notes.add(
            "transform= has no effect: it takes the columns of columns=, or else the numeric columns under "
            "the dot that the formula and keep= do not name, and there are none.",
            kind="option",
            alert=True,
        )
        return None
    notes.add(
        f"{counted(len(wide), 'column')} became {MEANINGS[kind]}: {listed(wide)}."
        + f" Left as they are: {listed(spared)}." * bool(spared)
        + " New rows need all of them, for their totals." * (kind == "logcpm")
    )
    return Transformed(kind, table, wide, unmatched, frequency, notes)


def _columns_in(variable: Variable, table: Table) -> list[str]:
    if variable.is_column:
        return [variable.name]
    names = []
    for node in ast.walk(parse_expression(variable.name)):
        if isinstance(node, ast.Name | ast.Attribute):
            names.append(ast.unparse(node))
        elif quoted := quoted_name(node):
            names.append(quoted)
    return [name for name in names if table.has(name)]
