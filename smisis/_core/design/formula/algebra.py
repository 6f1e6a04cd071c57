"""patsy's algebra of terms, with a dot, in loops where patsy recurses."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from smisis._core.design.formula.syntax import OPERATORS, IsColumn, Token, Variable, refuse_deep
from smisis._support import limits
from smisis._support.phrases import shown

Product = tuple[Variable, ...]


@dataclass
class Terms:
    """Terms in the order written. `a:b` and `b:a` are the same term."""

    products: dict[frozenset[Variable], Product] = field(default_factory=dict)
    intercept: bool | None = None  # None when nothing was said of it
    is_zero: bool = False  # the literal 0, since `- 0` adds the intercept
    doubts: list[str] = field(default_factory=list)  # operators that look like arithmetic, and do nothing

    def add(self, products: Iterable[Product]) -> "Terms":
        for product in products:
            self.products.setdefault(frozenset(product), product)
        _refuse_many(len(self.products))
        return self

    def __iter__(self) -> Iterator[Product]:
        return iter(self.products.values())


def expand(tokens: Sequence[Token], dot: Sequence[Variable], holds_numbers: IsColumn) -> Terms:
    """The terms of one side of a formula, with `dot` for the dot."""
    if not tokens:
        return Terms()
    parser = _Parser(tokens, dot, holds_numbers)
    terms = parser.sum()
    if parser.peek() is not None:
        raise parser.unexpected()
    terms.doubts = parser.doubts
    return terms


def product_name(product: Product) -> str:
    return ":".join(variable.name for variable in product)


def _refuse_many(count: int) -> None:
    limits.refuse_past(limits.EXPANDED_TERMS, count, "Terms in the expanded formula")


def _interact(left: Terms, right: Terms) -> Terms:
    if left.intercept or right.intercept:
        raise ValueError("The intercept (1) cannot be part of an interaction; add it with + instead.")
    _refuse_many(len(left.products) * len(right.products))
    return Terms().add(tuple(dict.fromkeys(first + second)) for first in left for second in right)


class _Parser:
    """One method for each level of precedence, loosest first."""

    def __init__(self, tokens: Sequence[Token], dot: Sequence[Variable], holds_numbers: IsColumn) -> None:
        self._holds_numbers = holds_numbers
        self._tokens = tokens
        self._dot = dot
        self._at = 0
        self._depth = 0
        self.doubts: list[str] = []

    def _doubt(self, sides: Sequence[Terms], written: str, effect: str) -> None:
        """If each side is one variable that the user wrote out. `written` has a gap for each."""
        variables = [[variable for product in side for variable in product] for side in sides]
        if all(len(own) == 1 for own in variables) and "." not in self._tokens[self._at - 3 : self._at]:
            text = written.format(*(own[0].name for own in variables))
            self.doubts.append(f"In a formula, {text} {effect}. For arithmetic write I({text}).")

    def _are_numbers(self, *sides: Terms) -> bool:
        variables = (variable for side in sides for product in side for variable in product)
        return all(variable.is_column and self._holds_numbers(variable.name) for variable in variables)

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

    def sum(self) -> Terms:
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

    def _product(self) -> Terms:
        left = self._interaction()
        while operator := self._take("*", "/"):
            right = self._interaction()
            if left.products.keys() == right.products.keys():
                self._doubt([left, right], f"{{}}{operator}{{}}", "is just the one term")
            elif operator == "/" and self._are_numbers(left, right):
                self._doubt([left, right], "{}/{}", "is the first and its product with the second")
            if operator == "*":
                left = Terms().add(left).add(right).add(_interact(left, right))
            else:
                whole = tuple(dict.fromkeys(variable for product in left for variable in product))
                left = Terms().add(left).add(_interact(Terms(intercept=left.intercept).add([whole]), right))
        return left

    def _interaction(self) -> Terms:
        left = self._power()
        while self._take(":"):
            right = self._power()
            if left.products.keys() == right.products.keys():
                self._doubt([left, right], "{}*{}", "is just the one term, with : as with *")
            left = _interact(left, right)
        return left

    def _power(self) -> Terms:
        base = self._operand()
        while self._take("**"):
            power = self.peek()
            if not (isinstance(power, str) and power.isdigit() and len(power) < 9 and int(power) > 0):
                raise ValueError("In a formula ** takes a positive whole number. For a square write I(x**2).")
            self._at += 1
            _interact(base, Terms())
            if int(power) > 1:
                self._doubt([base], f"{{}}**{power}", "is just the one term")
            total, highest = Terms().add(base), base
            for _ in range(1, min(int(power), len(base.products))):
                highest = _interact(base, highest)
                total.add(highest)
            base = total
        return base

    def _operand(self) -> Terms:
        token = self.peek()
        if isinstance(token, Variable):
            self._at += 1
            return Terms().add([(token,)])
        if self._take("."):
            return Terms().add((variable,) for variable in self._dot)
        if self._take("0", "1"):
            return Terms(intercept=token == "1", is_zero=token == "0")
        if self._take("(", "+", "-"):
            self._depth += 1
            refuse_deep(self._depth)
            inner = self._bracketed() if token == "(" else self._signed(token == "-")
            self._depth -= 1
            return inner
        if token is None or token in OPERATORS:
            raise self.unexpected()
        raise ValueError(f'The number {token} is not a term. A column of that name is written Q("{token}").')

    def _bracketed(self) -> Terms:
        inner = self.sum()
        if not self._take(")"):
            raise self.unexpected()
        return inner

    def _signed(self, negative: bool) -> Terms:
        inner = self._product()
        if not negative:
            return inner
        if inner.products or inner.intercept is None:
            raise ValueError("A minus needs terms before it to remove from, as in `y ~ . - id`.")
        return Terms(intercept=not inner.intercept)
