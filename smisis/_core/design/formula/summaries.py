"""Summaries of the caller's own data within a term, such as `data.age.min()`, as constants.

Left as code they would carry the whole column into a stored fit, or be computed afresh from new rows.
"""

import ast
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smisis._core.design.formula import vocabulary
from smisis._core.design.formula.syntax import call_of, parse_expression
from smisis._core.design.frames.table import Table
from smisis._support import plain

_DATA = (pd.DataFrame, pd.Series, np.ndarray, list, dict)
_OWN_SCOPE = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def freeze_summaries(code: str, table: Table, namespace: Mapping[str, Any], constants: dict[str, Any]) -> str:
    """The code with a name in place of each summary. Their values are added to `constants`."""
    scope = ChainMap({"np": np}, namespace, vocabulary.FUNCTIONS)  # type: ignore[arg-type]
    found: list[tuple[ast.expr, Any]] = []
    pending: list[Any] = [parse_expression(code)]
    while pending:
        node = pending.pop()
        owner = node
        while isinstance(owner, ast.Attribute):
            owner = owner.value
        is_computed = isinstance(node, ast.expr) and isinstance(owner, ast.Call | ast.Subscript)
        if is_computed and (value := _summary(node, table, scope)) is not None:
            found.append((node, value))
        elif isinstance(node, ast.Attribute):  # what it belongs to must keep its type
            pending += ast.iter_child_nodes(owner)
        elif not isinstance(node, _OWN_SCOPE):
            pending += ast.iter_child_nodes(node)
    text = code.encode()
    for node, value in sorted(found, key=lambda each: -each[0].col_offset):
        name = f"_summary{node.col_offset}"
        while table.has(name):
            name += "_"
        constants[name] = value
        text = text[: node.col_offset] + name.encode() + text[node.end_col_offset :]
    return text.decode()


def _summary(node: ast.expr, table: Table, scope: Mapping[str, Any]) -> Any:
    """Its encoded value, if it reads some data of the caller's, and has no value for each row."""
    parts = list(ast.walk(node))
    called = {id(part.func) for part in parts if isinstance(part, ast.Call)}
    names = {part.id for part in parts if isinstance(part, ast.Name) and id(part) not in called}
    if any(map(table.has, names)) or any(call_of(part, "Q") for part in parts):
        return None
    if not any(isinstance(scope.get(name), _DATA) for name in names):
        return None
    try:
        value = eval(compile(ast.Expression(node), "<formula>", "eval"), {}, scope)
        if np.ndim(value) and len(value) == table.n_rows:
            return None
        return plain.encode(value.to_numpy() if isinstance(value, pd.Series) else value)
    except Exception:  # it is reported when the whole term is computed
        return None
