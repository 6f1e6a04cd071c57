"""Expand the operators of a formula into a list of terms.

The notation is that of Wilkinson and Rogers (1973), as patsy has it:

    a + b          both terms
    a - b          a, without the term b
    a:b            the interaction
    a*b            a + b + a:b
    a/b            a + a:b
    (a + b)**2     all interactions up to the second order
    .              the columns that are not otherwise used

patsy's own parser has no dot, and recurses once for each term, so it cannot take a wide formula.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from smisis._core.design.formula.syntax import OPERATORS, IsColumn, Token, Variable, refuse_deep
from smisis._support import limits
from smisis._support.notes import shown

Product = tuple[Variable, ...]  # the variables that a term multiplies together


@dataclass
class TermList:
    """A list of distinct terms, in the order written. ``a:b`` and ``b:a`` are the same term."""

    products: dict[frozenset[Variable], Product] = field(default_factory=dict)
    intercept: bool | None = None  # None when nothing was said of it
    is_zero: bool = False  # the literal 0, since `- 0` adds the intercept
    warnings: list[str] = field(default_factory=list)  # on operators that were probably meant as arithmetic

    def add(self, products: Iterable[Product]) -> "TermList":
        for product in products:
            self.products.setdefault(frozenset(product), product)
        _refuse_many(len(self.products))
        return self

    def __iter__(self) -> Iterator[Product]:
        return iter(self.products.values())


def expand(tokens: Sequence[Token], dot: Sequence[Variable], is_numeric: IsColumn) -> TermList:
    """Return the terms of one side of a formula, with the variables `dot` in place of the dot."""
    if not tokens:
        return TermList()
    parser = _TermParser(tokens, dot, is_numeric)
    terms = parser.sum()
    if parser.peek() is not None:
        raise parser.unexpected()
    terms.warnings = parser.warnings
    return terms


def product_name(product: Product) -> str:
    return ":".join(variable.name for variable in product)


def _refuse_many(count: int) -> None:
    limits.refuse_past(limits.EXPANDED_TERMS, count, "Terms in the expanded formula")


def _interact(left: TermList, right: TermList) -> TermList:
    """Return the interaction of each term of `left` with each term of `right`."""
    if left.intercept or right.intercept:
        raise ValueError("The intercept (1) cannot be part of an interaction; add it with + instead.")
    _refuse_many(len(left.products) * len(right.products))
    return TermList().add(tuple(dict.fromkeys(first + second)) for first in left for second in right)


class _TermParser:
    """A recursive descent parser, with one method for each level of precedence, the loosest first."""

    def __init__(self, tokens: Sequence[Token], dot: Sequence[Variable], is_numeric: IsColumn) -> None:
        self._is_numeric = is_numeric
        self._tokens = tokens
        self._dot = dot
        self._at = 0
        self._depth = 0
        self.warnings: list[str] = []

    def _warn_of_arithmetic(self, sides: Sequence[TermList], written: str, effect: str) -> None:
        """Warn of an operator that looks like arithmetic, if each side is one variable that the user wrote
        out.

        `written` is the operation with ``{}`` for each side, and `effect` says what it does in a formula.
        """
        variables = [[variable for product in side for variable in product] for side in sides]
        if all(len(own) == 1 for own in variables) and "." not in self._tokens[self._at - 3 : self._at]:
            text = written.format(*(own[0].name for own in variables))
            self.warnings.append(f"In a formula, {text} {effect}. For arithmetic write I({text}).")

    def _are_numbers(self, *sides: TermList) -> bool:
        variables = (variable for side in sides for product in side for variable in product)
        return all(variable.is_column and self._is_numeric(variable.name) for variable in variables)

    def peek(self) -> Token | None:
        return self._tokens[self._at] if self._at < len(self._tokens) else None

    def unexpected(self) -> ValueError:
        near = self._tokens[max(self._at - 3, 0) : self._at + 3]
        text = " ".join(token if isinstance(token, str) else token.name for token in near)
        return ValueError(f"The formula lacks a term, an operator or a bracket near {shown(text)}.")

    def _take(self, *wanted: str) -> Token | None:
        token = self.peek()
        if token not in wanted:
            return None
        self._at += 1
        return token

    def sum(self) -> TermList:
        total = self._product()
        while sign := self._take("+", "-"):
            negated = self.peek() == "-"
            part = self._product()
            total.is_zero = False
            if sign == "+":
                total.add(part)
                if part.intercept or part.is_zero or negated:
                    total.intercept = part.intercept
            else:
                for key in part.products:
                    total.products.pop(key, None)
                if part.intercept or part.is_zero:
                    total.intercept = part.is_zero
        return total

    def _product(self) -> TermList:
        left = self._interaction()
        while operator := self._take("*", "/"):
            right = self._interaction()
            if left.products.keys() == right.products.keys():
                self._warn_of_arithmetic([left, right], f"{{}}{operator}{{}}", "is just the one term")
            elif operator == "/" and self._are_numbers(left, right):
                self._warn_of_arithmetic(
                    [left, right], "{}/{}", "is the first and its product with the second"
                )
            if operator == "*":
                left = TermList().add(left).add(right).add(_interact(left, right))
            else:
                whole = tuple(dict.fromkeys(variable for product in left for variable in product))
                left = (
                    TermList()
                    .add(left)
                    .add(_interact(TermList(intercept=left.intercept).add([whole]), right))
                )
        return left

    def _interaction(self) -> TermList:
        left = self._power()
        while self._take(":"):
            right = self._power()
            if left.products.keys() == right.products.keys():
                self._warn_of_arithmetic([left, right], "{}*{}", "is just the one term, with : as with *")
            left = _interact(left, right)
        return left

    def _power(self) -> TermList:
        base = self._operand()
        while self._take("**"):
            power = self.peek()
            if not (isinstance(power, str) and power.isdigit() and len(power) < 9 and int(power) > 0):
                raise ValueError("In a formula ** takes a positive whole number. For a square write I(x**2).")
            self._at += 1
            _interact(base, TermList())
            if int(power) > 1:
                self._warn_of_arithmetic([base], f"{{}}**{power}", "is just the one term")
            total, highest = TermList().add(base), base
            for _ in range(1, min(int(power), len(base.products))):
                highest = _interact(base, highest)
                total.add(highest)
            base = total
        return base

    def _operand(self) -> TermList:
        token = self.peek()
        if isinstance(token, Variable):
            self._at += 1
            return TermList().add([(token,)])
        if self._take("."):
            return TermList().add((variable,) for variable in self._dot)
        if self._take("0", "1"):
            return TermList(intercept=token == "1", is_zero=token == "0")
        if self._take("(", "+", "-"):
            self._depth += 1
            refuse_deep(self._depth)
            inner = self._bracketed() if token == "(" else self._signed(token == "-")
            self._depth -= 1
            return inner
        if token is None or token in OPERATORS:
            raise self.unexpected()
        raise ValueError(f'The number {token} is not a term. A column of that name is written Q("{token}").')

    def _bracketed(self) -> TermList:
        inner = self.sum()
        if not self._take(")"):
            raise self.unexpected()
        return inner

    def _signed(self, negative: bool) -> TermList:
        inner = self._product()
        if not negative:
            return inner
        if inner.products or inner.intercept is None:
            raise ValueError("A minus needs terms before it to remove from, as in `y ~ . - id`.")
        return TermList(intercept=not inner.intercept)
