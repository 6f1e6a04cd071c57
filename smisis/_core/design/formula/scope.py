"""Find what each name in a formula's Python expressions stands for.

A name is a column of the data, one of the listed `FUNCTIONS`, or a variable of the caller's. Names are looked
up once, when the model is made, so that a stored fit needs nothing from the caller's scope but the caller's
own functions.
"""

import ast
import builtins
from collections import ChainMap
from collections.abc import Callable, Mapping
from numbers import Integral
from types import FrameType, ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins
from patsy import EvalEnvironment

from smisis._core.design.formula.syntax import call_of, parse_expression, quoted_name
from smisis._core.design.frames.table import DataTable
from smisis._support import plain
from smisis._support.notes import shown

# The functions that any formula may call. They are all that a stored formula may run without consent.
_PATSY = "I center standardize scale bs cr cc te Treatment Poly Sum Helmert Diff ContrastMatrix"
_NUMPY = """abs absolute arccos arccosh arcsin arcsinh arctan arctan2 arctanh array cbrt ceil clip
    column_stack cos cosh digitize exp exp2 expm1 fabs floor fmax fmin hypot isfinite isin isnan log log10
    log1p log2 logaddexp logical_and logical_not logical_or maximum minimum nan_to_num power reciprocal
    rint round sign sin sinh sqrt square tan tanh trunc where"""

FUNCTIONS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in _PATSY.split()},
    **{f"np.{name}": getattr(np, name) for name in _NUMPY.split()},
    "abs": abs,
    "round": round,
}
# A caller's variable of one of these names is never what a formula means to call.
RESERVED = frozenset({"C", "I", "Q", "Surv", "np"})

_SYNTAX = (
    ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword, ast.Name, ast.Load, ast.Constant,
    ast.List, ast.Tuple, ast.Subscript, ast.Slice, ast.operator, ast.unaryop, ast.cmpop,
)  # fmt: skip

ABSENT = object()  # the value of a name that is not defined
_LONGEST_OPTION = 30  # values in a keyword's list, such as knots; a longer one may be a column

# What to write in place of a function that is out of place, or is R's.
_ADVICE = {
    "C": "C() must be the outermost call of its term.",
    "Surv": "Surv(time, event) belongs on the left of the ~, alone.",
    "cbind": "Write `y1 + y2 ~ .` for several responses, or `successes + failures ~ .` for Binomial.",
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

DATA_TYPES = (pd.DataFrame, pd.Series, np.ndarray, list, dict)  # of a caller's variable that holds data
_OWN_SCOPE = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


def listed_name(function: Any) -> str | None:
    """Return the key of `function` in `FUNCTIONS`, or None if it is not listed."""
    return next((name for name, known in FUNCTIONS.items() if known is function), None)


def is_arithmetic(tree: ast.AST) -> bool:
    """Return whether `tree` only does arithmetic and calls names: no attribute, lambda or comprehension."""
    return all(
        isinstance(node, _SYNTAX) and (not isinstance(node, ast.Call) or isinstance(node.func, ast.Name))
        for node in ast.walk(tree)
    )


class NameSubstituter(ast.NodeTransformer):
    """Rewrite an expression with a numbered placeholder for each name, and collect their values.

    ``resolve(name, use)`` gives a name's value, or `ABSENT`. The use is "call", "option" (within a keyword
    argument) or "value". The result is `tree`, to be evaluated with `values` as its globals.
    """

    def __init__(self, code: str, resolve: Callable[[str, str], Any], use: str = "value") -> None:
        tree = parse_expression(code)
        self._code = code
        self._resolve = resolve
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
        value = self._resolve(name, use)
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
        value = self._resolve(name, use)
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


class NameResolver:
    """Look names up in the data, then in the caller's `namespace`, then among the listed functions.

    Each name is recorded under `columns`, `known`, `constants` or `functions`, as `Expression` has them.
    """

    def __init__(self, table: DataTable, namespace: Mapping[str, Any]) -> None:
        self._table = table
        self._namespace = namespace
        self.columns: dict[str, None] = {}
        self.known: dict[str, str] = {}
        self.constants: dict[str, Any] = {}
        self.functions: dict[str, Any] = {}

    def resolve(self, name: str, use: str) -> Any:
        """Record what `name` stands for, or return `ABSENT` if it is a method call such as ``x.mean``."""
        if use != "call" and (self._table.has(name) or name in self._table.borrowed):
            self.columns[name] = None
            return None
        if name in self.constants:
            return None
        value = self._look_up(name, use)
        if value is ABSENT:
            return value
        if key := listed_name(value):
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
        """Return whether a value with an entry for each row is meant as a column.

        With few rows, a keyword's list, such as that of the knots, may have that length by chance.
        """
        is_unambiguous = isinstance(value, pd.Series) or self._table.n_rows > _LONGEST_OPTION
        return use == "value" or (use == "option" and is_unambiguous)

    def _look_up(self, name: str, use: str) -> Any:
        """Return the value of a name that is no column, following its dots."""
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
        """Return the value of a name's first part: the caller's, a listed function, or a Python built-in."""
        value = self._namespace.get(root, ABSENT)
        if is_called and (root in RESERVED or not callable(value)):
            value = ABSENT
        if value is ABSENT:
            value = FUNCTIONS.get(root, ABSENT)
        # Uncalled, `id` or `type` is far more likely a column that is not there than Python's own.
        if value is ABSENT and (is_called or root in ("bool", "float", "int", "str")):
            value = getattr(builtins, root, ABSENT)
        if value is not ABSENT:
            return value
        if not is_called:
            raise self._table.unknown(name)
        hint = f"Write np.{name}." if f"np.{name}" in FUNCTIONS else "Define or import it first."
        raise ValueError(f"The formula cannot call {name}(). {_ADVICE.get(name, hint)}")


def namespaces(eval_env: Any, caller: FrameType) -> list[Any]:
    """Return the namespaces that `eval_env` stands for, the innermost first."""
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


def freeze_summaries(
    code: str, table: DataTable, namespace: Mapping[str, Any], constants: dict[str, Any]
) -> str:
    """Replace each summary of the caller's own data, such as ``data.age.min()``, by a named constant.

    Left as code, a summary would carry the whole column into a stored fit, or be computed afresh from new
    rows. The new code is returned, and the values are added to `constants`.
    """
    scope = ChainMap({"np": np}, namespace, FUNCTIONS)  # type: ignore[arg-type]
    found: list[tuple[ast.expr, Any]] = []
    pending: list[Any] = [parse_expression(code)]
    while pending:
        node = pending.pop()
        owner = node
        while isinstance(owner, ast.Attribute):
            owner = owner.value
        is_computed = isinstance(node, ast.expr) and isinstance(owner, ast.Call | ast.Subscript)
        if is_computed and (value := _summary_value(node, table, scope)) is not None:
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


def _summary_value(node: ast.expr, table: DataTable, scope: Mapping[str, Any]) -> Any:
    """Return the encoded value of `node` if it reads the caller's data and is no column. Else return None."""
    parts = list(ast.walk(node))
    called = {id(part.func) for part in parts if isinstance(part, ast.Call)}
    names = {part.id for part in parts if isinstance(part, ast.Name) and id(part) not in called}
    if any(map(table.has, names)) or any(call_of(part, "Q") for part in parts):
        return None
    if not any(isinstance(scope.get(name), DATA_TYPES) for name in names):
        return None
    try:
        value = eval(compile(ast.Expression(node), "<formula>", "eval"), {}, scope)
        if np.ndim(value) and len(value) == table.n_rows:
            return None
        return plain.encode(value.to_numpy() if isinstance(value, pd.Series) else value)
    except Exception:  # it is reported when the whole term is computed
        return None
