"""How the factors of a term multiply out into columns, with patsy's contrasts and names."""

import math
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
from patsy.contrasts import Treatment, code_contrast_matrix
from patsy.redundancy import pick_contrasts_for_term

from smisis._core.design.formula.algebra import Product
from smisis._core.design.formula.factors import Factor, Learnt
from smisis._core.design.formula.syntax import Variable
from smisis._support import limits, plain
from smisis._support.arrays import Array, Floats
from smisis._support.phrases import listed

# For each part of a term, its factors with levels, and whether each has a column for every level.
Scheme = list[dict[Variable, bool]]


@dataclass(frozen=True)
class Coded:
    """A factor as it enters one part of a term."""

    factor: Factor
    contrast: Floats | None = None  # (levels, columns)

    @property
    def width(self) -> int:
        return self.factor.width if self.contrast is None else self.contrast.shape[1]

    def columns(self, values: Array) -> Floats:
        fill = self.factor.fill
        if self.contrast is None:
            return values if fill is None else np.where(np.isnan(values), fill[:, None], values)
        for_holes = np.full(self.width, np.nan) if fill is None else fill @ self.contrast
        return np.vstack([self.contrast, for_holes]).T[:, values]

    def to_state(self, number: int) -> dict[str, Any]:
        if self.contrast is None:
            return {"factor": number}
        picks = self.contrast.argmax(axis=0)
        if np.array_equal(self.contrast, np.eye(len(self.contrast))[:, picks]):
            return {"factor": number, "indicators": picks.tolist()}
        return {"factor": number, "contrast": self.contrast.tolist()}

    @classmethod
    def from_state(cls, state: dict[str, Any], factors: Sequence[Factor]) -> "Coded":
        factor = factors[state["factor"]]
        if factor.levels is None:
            return cls(factor)
        limits.refuse_past(limits.FACTOR_LEVELS, len(factor.levels), "Levels of a factor", "")
        if "indicators" in state:
            return cls(factor, np.eye(len(factor.levels))[:, list(state["indicators"])])
        return cls(factor, np.array(state["contrast"], dtype=np.float64).reshape(len(factor.levels), -1))


@dataclass(frozen=True)
class TermPlan:
    """A term's columns are its parts side by side; a part is all products of its factors' columns."""

    name: str
    column_names: tuple[str, ...]
    parts: tuple[tuple[Coded, ...], ...]

    @cached_property
    def factors(self) -> list[Factor]:
        return list({id(coded.factor): coded.factor for part in self.parts for coded in part}.values())

    def columns(self, values: Sequence[Array], n_rows: int) -> Floats:
        """(columns, rows), from the values of `factors`."""
        by_factor = {id(factor): value for factor, value in zip(self.factors, values, strict=True)}
        blocks = [np.empty((0, n_rows))]
        for part in self.parts:
            block = np.ones((1, n_rows))
            for coded in part:
                own = coded.columns(by_factor[id(coded.factor)])
                with np.errstate(over="ignore", invalid="ignore"):
                    block = (own[:, None] * block[None]).reshape(len(own) * len(block), n_rows)
            blocks.append(block)
        return np.concatenate(blocks)

    def to_state(self, numbers: Mapping[int, int]) -> dict[str, Any]:
        parts = [[coded.to_state(numbers[id(coded.factor)]) for coded in part] for part in self.parts]
        return {"name": self.name, "column_names": list(self.column_names), "parts": parts}

    @classmethod
    def from_state(cls, state: dict[str, Any], factors: Sequence[Factor]) -> "TermPlan":
        parts = tuple(tuple(Coded.from_state(coded, factors) for coded in part) for part in state["parts"])
        names = plain.texts(state["column_names"])
        if len(names) != _width(parts):
            raise ValueError(f"the names of the term {state['name']!r} do not match its columns")
        return cls(plain.checked(state["name"], str), names, parts)


def _width(parts: Sequence[Sequence[Coded]]) -> int:
    return sum(math.prod(coded.width for coded in part) for part in parts)


def choose_schemes(
    products: Sequence[Product], has_levels: Container[Variable], plain_terms: Container[frozenset[Variable]]
) -> list[Scheme]:
    """As patsy does: a factor loses a level where the other terms already span it.

    `plain_terms` are the formula's terms without levels; the empty one is the intercept.
    """
    schemes: list[Scheme] = [[] for _ in products]
    spanned: dict[frozenset[Variable], set[Any]] = {}
    for at in sorted(range(len(products)), key=lambda at: len(products[at])):
        product = products[at]
        numeric = frozenset(variable for variable in product if variable not in has_levels)
        if len(numeric) == len(product):
            schemes[at] = [{}]
            continue
        what = "Factors with levels in one term"
        limits.refuse_past(limits.FACTORS_IN_TERM, len(product) - len(numeric), what, "Use fewer.")
        if numeric not in spanned:
            spanned[numeric] = set()
            if numeric in plain_terms:
                pick_contrasts_for_term(SimpleNamespace(factors=()), numeric, spanned[numeric])
        schemes[at] = pick_contrasts_for_term(SimpleNamespace(factors=product), numeric, spanned[numeric])
    return schemes


def plan_term(name: str, learnt: Mapping[Variable, Learnt], scheme: Scheme) -> TermPlan:
    """`learnt` holds the term's factors, in order."""
    parts, suffixes = [], []
    for full in scheme:
        members = [
            _code(one, full.get(variable))
            for variable, one in learnt.items()
            if one.factor.levels is None or variable in full
        ]
        parts.append(tuple(coded for coded, _ in members))
        suffixes.append([names for _, names in members])
    limits.refuse_past(limits.TERM_COLUMNS, _width(parts), f"Columns in the term {name}", "Use fewer levels.")
    column_names: list[str] = []
    for part in suffixes:
        names = part[0] if part else ["Intercept"]
        for later in part[1:]:
            names = [f"{first}:{second}" for second in later for first in names]
        column_names += names
    return TermPlan(name, tuple(column_names), tuple(parts))


def _code(learnt: Learnt, full: bool | None) -> tuple[Coded, list[str]]:
    factor = learnt.factor
    if factor.levels is None:
        numbered = [f"{factor.name}[{at}]" for at in range(factor.width)]
        return Coded(factor), numbered if factor.width > 1 else [factor.name]
    contrast = learnt.contrast() if learnt.contrast else None
    try:
        coded = code_contrast_matrix(full, list(factor.levels), contrast, default=Treatment)
        matrix = np.asarray(coded.matrix, dtype=np.float64)
    except Exception as error:
        raise ValueError(
            f"The contrast of {factor.name} does not suit its levels, {listed(factor.levels)}: {error}."
        ) from error
    if len(matrix) != len(factor.levels):
        raise ValueError(
            f"The contrast of {factor.name} has {len(matrix)} rows for {len(factor.levels)} levels."
        )
    return Coded(factor, matrix), [factor.name + suffix for suffix in coded.column_suffixes]
