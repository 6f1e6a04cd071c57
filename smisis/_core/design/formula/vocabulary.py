"""What a formula may always use, which is also all that a stored formula may run."""

import ast
from typing import Any

import numpy as np
import patsy.builtins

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


def listed_name(function: Any) -> str | None:
    return next((name for name, known in FUNCTIONS.items() if known is function), None)


def is_arithmetic(tree: ast.AST) -> bool:
    """Whether `tree` only does arithmetic and calls names: no attribute, lambda or comprehension."""
    return all(
        isinstance(node, _SYNTAX) and (not isinstance(node, ast.Call) or isinstance(node.func, ast.Name))
        for node in ast.walk(tree)
    )
