"""What the names in an expression stand for."""

import ast
import builtins
from collections.abc import Callable, Mapping
from numbers import Integral
from types import FrameType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from smisis._core.design.formula import vocabulary
from smisis._core.design.formula.syntax import call_of, parse_expression, quoted_name
from smisis._core.design.frames.table import Table
from smisis._support import plain
from smisis._support.phrases import shown

ABSENT = object()
_LONGEST_OPTION = 30

# What to write in place of a function that is out of place, or is R's.
_EQUIVALENTS = {
    "C": "C() must be the outermost call of its term.",
    "Surv": "Surv(time, event) belongs on the left of the ~, alone.",
    "cbind": "Write `successes + failures ~ ...`.",
    "offset": "Pass offset= beside the formula.",
    "strata": 'Pass strata= beside the formula; for several columns, strata=["site", "sex"].',
    "cluster": "Pass groups= beside the formula.",
    "poly": "Write x + I(x**2), or for one term np.column_stack([x, x**2]).",
    "relevel": 'Write C(name, Treatment("the reference level")).',
    "ifelse": "Write np.where(test, yes, no).",
    "interaction": "Write C(a):C(b).",
    "s": "Write cr(x, df=4, constraints='center'), or pass smooth=True.",
    **dict.fromkeys(("ns", "rcs"), "A natural spline is cr(x, df=4, constraints='center')."),
    **dict.fromkeys(("factor", "ordered"), "Write C(name)."),
}


class Slots(ast.NodeTransformer):
    """Swaps each name for a numbered slot, and asks `meaning(name, use)` for its value.

    The use is "call", "option" (within a keyword argument) or "value".
    """

    def __init__(self, code: str, meaning: Callable[[str, str], Any], use: str = "value") -> None:
        tree = parse_expression(code)
        self._code = code
        self._meaning = meaning
        self._use = use
        self._local = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)} | {
            node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        self.values: dict[str, Any] = {}
        self.tree: ast.expr = self.visit(tree)

    def _slot(self, value: Any) -> ast.Name:
        name = f"_slot{len(self.values)}"
        self.values[name] = value
        return ast.Name(name, ast.Load())

    def _required(self, name: str, use: str) -> ast.Name:
        value = self._meaning(name, use)
        if value is ABSENT:
            raise ValueError(f"The stored term {shown(self._code)} uses the unknown name {name!r}.")
        return self._slot(value)

    def _reference(self, node: ast.expr, use: str) -> Any:
        root = node
        while isinstance(root, ast.Attribute):
            root = root.value
        if not isinstance(root, ast.Name) or root.id in self._local:
            return self.generic_visit(node)
        # Taken from the text, since Python's parser rewrites some letters, such as the micro sign.
        name = self._code.encode()[node.col_offset : node.end_col_offset].decode().replace(" ", "")
        if isinstance(node, ast.Name):
            return self._required(name, use)
        value = self._meaning(name, use)
        return self.generic_visit(node) if value is ABSENT else self._slot(value)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._reference(node, self._use)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        return self._reference(node, self._use)

    def visit_keyword(self, node: ast.keyword) -> ast.AST:
        outer, self._use = self._use, "option"
        self.generic_visit(node)
        self._use = outer
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if call_of(node, "Q"):
            name = quoted_name(node)
            if name is None:
                raise ValueError(
                    f'Q takes one name in quotes, as in Q("my column"); got {shown(self._code)}.'
                )
            return self._required(name, "value")
        named = isinstance(node.func, ast.Name | ast.Attribute)
        function = self._reference(node.func, "call") if named else self.visit(node.func)
        arguments = [self.visit(argument) for argument in node.args]
        return ast.Call(function, arguments, [self.visit(keyword) for keyword in node.keywords])


class Binder:
    """Looks names up at the time of the fit: in the data, then the caller's scope, then the fixed list."""

    def __init__(self, table: Table, namespace: Mapping[str, Any]) -> None:
        self._table = table
        self._namespace = namespace
        self.columns: dict[str, None] = {}
        self.known: dict[str, str] = {}
        self.constants: dict[str, Any] = {}
        self.functions: dict[str, Any] = {}

    def meaning(self, name: str, use: str) -> Any:
        if use != "call" and (self._table.has(name) or name in self._table.borrowed):
            self.columns[name] = None
            return None
        if name in self.constants:
            return None
        value = self._look_up(name, use)
        if value is ABSENT:
            return value
        if key := vocabulary.listed_name(value):
            self.known[name] = key
        elif self._may_be_column(value, use) and self._table.borrow(name, value):
            self.columns[name] = None
        else:
            try:
                self.constants[name] = plain.encode(
                    value.to_numpy() if isinstance(value, pd.Series) and use == "option" else value
                )
            except TypeError:
                self.functions[name] = value
        return None

    def _may_be_column(self, value: Any, use: str) -> bool:
        """A keyword's list, such as that of the knots, may be as long as a few rows by chance."""
        is_no_chance = isinstance(value, pd.Series) or self._table.n_rows > _LONGEST_OPTION
        return use == "value" or (use == "option" and is_no_chance)

    def _look_up(self, name: str, use: str) -> Any:
        root, *attributes = name.split(".")
        if root == "np" and attributes:
            value: Any = np
        elif attributes and self._table.has(root):
            return ABSENT
        else:
            value = self._look_up_root(root, name, is_called=use == "call" and not attributes)
        for attribute in attributes:
            if not hasattr(value, attribute):
                raise ValueError(f"The formula uses {name}, but there is no {attribute!r} in {root}.")
            if callable(getattr(value, attribute)) and isinstance(value, np.ndarray | pd.Series):
                return ABSENT  # a method of data, which must apply to new data too
            value = getattr(value, attribute)
        if isinstance(value, ModuleType):
            raise self._table.unknown(name)
        return value

    def _look_up_root(self, root: str, name: str, *, is_called: bool) -> Any:
        value = self._namespace.get(root, ABSENT)
        if is_called and (root in vocabulary.RESERVED or not callable(value)):
            value = ABSENT
        if value is ABSENT:
            value = vocabulary.FUNCTIONS.get(root, ABSENT)
        # Uncalled, `id` or `type` is far more likely a column that is not there than Python's own.
        if value is ABSENT and (is_called or root in ("bool", "float", "int", "str")):
            value = getattr(builtins, root, ABSENT)
        if value is not ABSENT:
            return value
        if not is_called:
            raise self._table.unknown(name)
        hint = f"Write np.{name}." if f"np.{name}" in vocabulary.FUNCTIONS else "Define or import it first."
        raise ValueError(f"The formula cannot call {name}(). {_EQUIVALENTS.get(name, hint)}")


def namespaces(eval_env: Any, caller: FrameType) -> list[Any]:
    """Innermost first."""
    if isinstance(eval_env, EvalEnvironment):
        return [eval_env.namespace]
    if isinstance(eval_env, Mapping):
        return [eval_env]
    depth = 1 if eval_env is None else eval_env
    if isinstance(depth, bool) or not isinstance(depth, Integral) or int(depth) < -1:
        raise TypeError(
            "eval_env must be a dict of variables, a patsy.EvalEnvironment, or a number: 1 for the caller's "
            f"variables, 2 for those of its caller, and -1 for none. Got {eval_env!r}."
        )
    if depth == -1:
        return [{}]
    # statsmodels documents 0 as the caller, but it is 1 that reaches the caller there. Both do here.
    for _ in range(1, int(depth)):
        if caller.f_back is None:
            raise ValueError(f"eval_env={depth} is further out than the outermost caller. Lower it.")
        caller = caller.f_back
    return [caller.f_locals, caller.f_globals]
