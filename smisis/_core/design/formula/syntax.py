"""Split the text of a formula into operators and variables.

Nothing here recurses, so a formula may have any number of terms.
"""

import ast
import re
from collections.abc import Callable
from typing import NamedTuple

from patsy.tokens import normalize_token_spacing

from smisis._support import limits
from smisis._support.notes import shown

OPERATORS = frozenset({"~", "+", "-", "*", "/", ":", "**", "(", ")"})
PIECE = re.compile(
    r"""  "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' | \*\* | [^-~+*/:()\[\]{}"']+ | . """, re.X | re.S
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_ONE_LINE = str.maketrans("\r\n", "  ")
_QUOTING = 'A column whose name is not a Python name is written Q("its name").'


class Variable(NamedTuple):
    """A variable of a formula is a column of the data, or else a Python expression such as ``np.log(x)``."""

    name: str
    is_column: bool = True


# An operator, the dot or a whole number stays text.
Token = str | Variable
IsColumn = Callable[[str], bool]


def split_formula(formula: object) -> tuple[str, str]:
    """Return the text to the left and to the right of the formula's tilde."""
    if not isinstance(formula, str):
        raise TypeError(f'The formula must be text such as "y ~ .", not {type(formula).__name__}.')
    _refuse_long(formula)
    tildes, depth = [], 0
    for match in PIECE.finditer(formula):
        piece = match.group()
        depth += (piece in _CLOSERS) - (piece in _CLOSERS.values())
        if piece == "~" and depth <= 0:
            tildes.append(match.start())
    if len(tildes) != 1 or not formula[: tildes[0]].strip():
        raise ValueError(
            f'A formula is a response, one ~ and the terms, as in "y ~ ."; got {shown(formula)}.'
        )
    return formula[: tildes[0]].strip(), formula[tildes[0] + 1 :].strip()


def tokenize(text: str, is_column: IsColumn) -> list[Token]:
    """Split one side of a formula into operators and variables.

    An operator inside a call or brackets belongs to the Python expression: ``I(a + b)`` is one variable.
    """
    _refuse_long(text)
    tokens: list[Token] = []
    atom: list[str] = []
    awaited: list[str] = []  # the closing brackets that the current expression owes
    for piece in PIECE.findall(text):
        if piece in ("'", '"'):
            raise ValueError(f"A quotation mark is never closed in {shown(text)}. {_QUOTING}")
        if not awaited and piece in OPERATORS and not (piece == "(" and atom):
            if atom:
                tokens.append(_read_atom("".join(atom).strip(), is_column))
                atom = []
            tokens.append(piece)
        elif atom or piece.strip():
            atom.append(piece)
            if piece in _CLOSERS:
                awaited.append(_CLOSERS[piece])
                refuse_deep(len(awaited))
            elif piece in _CLOSERS.values() and (not awaited or awaited.pop() != piece):
                raise ValueError(f"The bracket {piece} matches none in {shown(text)}.")
    if awaited:
        raise ValueError(f"A closing {awaited[-1]} is missing in {shown(text)}.")
    if atom:
        tokens.append(_read_atom("".join(atom).strip(), is_column))
    return tokens


def refuse_deep(depth: int) -> None:
    limits.refuse_past(limits.NESTING, depth, "Depth of nesting in the formula", "Write it more simply.")


def parse_expression(code: str) -> ast.expr:
    """Parse a Python expression, and refuse one that is too long or too deeply nested."""
    remedy = "Compute it as a column of the data."
    limits.refuse_past(limits.EXPRESSION_CHARACTERS, len(code), "Characters in one expression", remedy)
    try:
        tree = ast.parse(code.translate(_ONE_LINE), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        hint = "A power is written ** rather than ^." if "^" in code else _QUOTING
        raise ValueError(f"{shown(code)} is neither a column nor a Python expression. {hint}") from None
    level: list[ast.AST] = [tree]
    depth = 0
    while level := [child for node in level for child in ast.iter_child_nodes(node)]:
        depth += 1
        limits.refuse_past(2 * limits.NESTING, depth, f"Operations nested in {shown(code)}", remedy)
    return tree


def call_of(node: ast.AST, function: str) -> ast.Call | None:
    """Return `node` if it is a call of the function of this name, and otherwise None."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == function:
        return node
    return None


def quoted_name(node: ast.AST) -> str | None:
    """Return the name in ``Q("name")``, or None if `node` is anything else."""
    call = call_of(node, "Q")
    if call and len(call.args) == 1 and isinstance(call.args[0], ast.Constant):
        return str(call.args[0].value)
    return None


def read_variable(text: str, is_column: IsColumn) -> Variable:
    """Return the variable that `text` stands for. A column of that exact name comes before an expression."""
    if is_column(text):
        return Variable(text)
    if any("#" in piece and piece[0] not in "'\"" for piece in PIECE.findall(text)):
        raise ValueError(f"A formula cannot hold a comment, as {shown(text)} does. {_QUOTING}")
    name = quoted_name(parse_expression(text))
    if name is not None and is_column(name):
        return Variable(name)
    return Variable(normalize_token_spacing(text.translate(_ONE_LINE)).strip(), is_column=False)


def _read_atom(text: str, is_column: IsColumn) -> Token:
    if text == "." or (text.isascii() and text.isdigit()):
        return text
    return read_variable(text, is_column)


def _refuse_long(text: str) -> None:
    limits.refuse_past(limits.FORMULA_CHARACTERS, len(text), "Characters in the formula")
