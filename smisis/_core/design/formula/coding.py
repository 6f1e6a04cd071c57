"""Code the factors of a term as columns of the design matrix, with patsy's contrasts and column names."""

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
from smisis._core.design.formula.factors import Factor, FittedFactor
from smisis._core.design.formula.syntax import Variable
from smisis._core.design.frames.table import DataTable
from smisis._support import limits, plain
from smisis._support.arrays import Array, Floats
from smisis._support.notes import listed

# How a term is coded. For each of its parts: the categorical factors, and whether each has a column for
# every level (True) or contrasts with one column fewer (False).
Scheme = list[dict[Variable, bool]]


@dataclass(frozen=True)
class CodedFactor:
    """A factor with the contrast matrix that codes it in one part of a term. A numeric factor has none."""

    factor: Factor
    contrast: Floats | None = None  # (levels, columns)

    @property
    def width(self) -> int:
        return self.factor.width if self.contrast is None else self.contrast.shape[1]

    def columns(self, values: Array) -> Floats:
        """Return (columns, rows) for the factor's `values`, with missing values imputed if the factor does
        so.

        A missing level gets the mean of the contrast's rows, weighted by the levels' shares in the fit.
        """
        fill = self.factor.fill
        if self.contrast is None:
            return values if fill is None else np.where(np.isnan(values), fill[:, None], values)
        for_missing = np.full(self.width, np.nan) if fill is None else fill @ self.contrast
        return np.vstack([self.contrast, for_missing]).T[:, values]

    def to_state(self, number: int) -> dict[str, Any]:
        if self.contrast is None:
            return {"factor": number}
        picks = self.contrast.argmax(axis=0)
        if np.array_equal(self.contrast, np.eye(len(self.contrast))[:, picks]):
            return {"factor": number, "indicators": picks.tolist()}
        return {"factor": number, "contrast": self.contrast.tolist()}

    @classmethod
    def from_state(cls, state: dict[str, Any], factors: Sequence[Factor]) -> "CodedFactor":
        factor = factors[state["factor"]]
        if factor.levels is None:
            return cls(factor)
        limits.refuse_past(limits.FACTOR_LEVELS, len(factor.levels), "Levels of a factor", "")
        if "indicators" in state:
            return cls(factor, np.eye(len(factor.levels))[:, list(state["indicators"])])
        return cls(factor, np.array(state["contrast"], dtype=np.float64).reshape(len(factor.levels), -1))


@dataclass(frozen=True)
class TermPlan:
    """The rule that computes a term's columns from any data.

    The columns are those of its parts side by side. A part has every product of one column from each of its
    factors, which is their row-wise Kronecker product. Most terms have one part: an interaction has more when
    it must also span a lower-order term that the formula omits.
    """

    name: str
    column_names: tuple[str, ...]
    parts: tuple[tuple[CodedFactor, ...], ...]

    @cached_property
    def factors(self) -> list[Factor]:
        """The distinct factors of all parts."""
        return list({id(coded.factor): coded.factor for part in self.parts for coded in part}.values())

    @property
    def projected_columns(self) -> tuple[str, ...]:
        """The columns of the data that the term reads directly, and not through a factor."""
        return ()

    def evaluate(self, table: DataTable, values: Sequence[Array]) -> Floats:
        """Return the term's (columns, rows) for new data, given the `values` of `factors` on those rows."""
        return self.columns(values, table.n_rows)

    def columns(self, values: Sequence[Array], n_rows: int) -> Floats:
        """Return the term's (columns, rows), given the `values` of `factors`."""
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
        """Return the stored form. `numbers` maps each factor's `id` to its place among the stored factors."""
        parts = [[coded.to_state(numbers[id(coded.factor)]) for coded in part] for part in self.parts]
        return {"name": self.name, "column_names": list(self.column_names), "parts": parts}

    @classmethod
    def from_state(cls, state: dict[str, Any], factors: Sequence[Factor]) -> "TermPlan":
        parts = parts_from_state(state, factors)
        names = plain.texts(state["column_names"])
        if len(names) != total_width(parts):
            raise ValueError(f"the names of the term {state['name']!r} do not match its columns")
        return cls(plain.checked(state["name"], str), names, parts)


def parts_from_state(state: dict[str, Any], factors: Sequence[Factor]) -> tuple[tuple[CodedFactor, ...], ...]:
    return tuple(tuple(CodedFactor.from_state(coded, factors) for coded in part) for part in state["parts"])


def total_width(parts: Sequence[Sequence[CodedFactor]]) -> int:
    return sum(math.prod(coded.width for coded in part) for part in parts)


def choose_schemes(
    products: Sequence[Product], has_levels: Container[Variable], plain_terms: Container[frozenset[Variable]]
) -> list[Scheme]:
    """Choose each term's coding so that the design matrix has full rank, by patsy's algorithm.

    A categorical factor is coded by contrasts where other terms already span the column that it would lose,
    and otherwise by an indicator for every level. `plain_terms` are the formula's terms without categorical
    factors, of which the empty one is the intercept.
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


def plan_term(name: str, fitted: Mapping[Variable, FittedFactor], scheme: Scheme) -> TermPlan:
    """Make the plan of a term, with patsy's names for its columns. `fitted` holds its factors, in order."""
    parts, suffixes = [], []
    for full in scheme:
        members = [
            _code(one, full.get(variable))
            for variable, one in fitted.items()
            if one.factor.levels is None or variable in full
        ]
        parts.append(tuple(coded for coded, _ in members))
        suffixes.append([names for _, names in members])
    limits.refuse_past(
        limits.TERM_COLUMNS, total_width(parts), f"Columns in the term {name}", "Use fewer levels."
    )
    column_names: list[str] = []
    for part in suffixes:
        names = part[0] if part else ["Intercept"]
        for later in part[1:]:
            names = [f"{first}:{second}" for second in later for first in names]
        column_names += names
    return TermPlan(name, tuple(column_names), tuple(parts))


def _code(fitted: FittedFactor, full: bool | None) -> tuple[CodedFactor, list[str]]:
    """Return a factor's coding and the names of its columns. `full` asks for a column for every level."""
    factor = fitted.factor
    if factor.levels is None:
        numbered = [f"{factor.name}[{at}]" for at in range(factor.width)]
        return CodedFactor(factor), numbered if factor.width > 1 else [factor.name]
    contrast = fitted.contrast() if fitted.contrast else None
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
    return CodedFactor(factor, matrix), [factor.name + suffix for suffix in coded.column_suffixes]
