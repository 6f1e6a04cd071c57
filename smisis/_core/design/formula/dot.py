"""Read the right side of a formula, and `keep`, without listing the thousands of columns under the dot.

The numeric columns that a formula does not name all play the same part in it, so three placeholders stand for
them while the operators are expanded. A term with one placeholder is then a whole column source, and a term
of two is all pairs of columns. Only a term of higher order makes it necessary to write the columns out.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smisis._core.design.formula.algebra import Product, TermList, expand
from smisis._core.design.formula.factors import bind
from smisis._core.design.formula.syntax import Token, Variable, tokenize
from smisis._core.design.frames import cells
from smisis._core.design.frames.table import DataTable
from smisis._core.matrix import ColumnSource, DenseColumns, without_names
from smisis._support import limits
from smisis._support.arrays import Array, Floats, Indices
from smisis._support.notes import Notes, listed

PLACEHOLDERS = tuple(Variable("." * count, is_column=False) for count in (1, 2, 3))
EACH, OTHER = PLACEHOLDERS[:2]  # any column under the dot, and any second one
_NUMERIC = ("numbers", "booleans", "numbers as text")
_USABLE = (*_NUMERIC, "labels")


@dataclass
class RightSide:
    """The terms to the right of the tilde, with plain numeric columns held as column sources."""

    intercept: bool = True
    products: list[Product] = field(default_factory=list)  # the terms, but for the columns of `named`
    mentioned: set[str] = field(default_factory=set)  # columns that the formula names as variables
    named: list[ColumnSource] = field(default_factory=list)  # numeric columns that are terms as they stand
    plain: set[Variable] = field(default_factory=set)  # the variables of `named`
    rest: list[ColumnSource] = field(default_factory=list)  # the dot's other numeric columns
    arrays: list[tuple[Array, ColumnSource]] = field(default_factory=list)  # the columns in memory
    unusable: dict[str, cells.ColumnType] = field(default_factory=dict)  # columns that were set aside
    converted: list[str] = field(default_factory=list)  # from text to numbers
    not_removed: list[str] = field(default_factory=list)  # subtracted, but never there
    warnings: Sequence[str] = ()  # on operators that were probably meant as arithmetic

    def note_likely_mistakes(self, notes: Notes) -> None:
        for warning in self.warnings:
            notes.add(warning, alert=True)
        if self.not_removed:
            notes.add(
                f"Subtracting {listed(self.not_removed)} removed nothing. A column under the dot "
                "goes by its plain name, as in `. - sex`; a difference is written I(a - b).",
                alert=True,
            )


def read_right_side(
    tokens: Sequence[Token], table: DataTable, used: Collection[str], namespace: Mapping[str, Any]
) -> RightSide:
    """Expand the right side of a formula against the data.

    `used` are the columns of the response and of the options for rows, which the dot leaves out.
    """
    variables = Counter(token for token in tokens if isinstance(token, Variable))
    for variable in variables:
        if not variable.is_column and variable.name.isidentifier():
            bind(variable, table, namespace)  # so that a misspelt `- name` does not pass in silence
    mentioned = [variable.name for variable in variables if variable.is_column]
    side = RightSide(mentioned=set(mentioned))
    dot: list[Variable] = []
    if "." in tokens:
        in_frame, _ = table.positions([*used, *mentioned])
        positions, factors = _classify_columns(table, in_frame, side)
        parts = (
            [without_names(part, [*used, *mentioned]) for part in table.source.parts()]
            if table.source
            else []
        )
        n_rest = len(positions) + sum(part.n_columns for part in parts)
        dot = [Variable(name) for name in mentioned if name not in used and _is_usable(table, name)] + factors
    terms = expand(tokens, [*dot, *PLACEHOLDERS] if "." in tokens and n_rest else dot, table.is_numeric)
    side.warnings = terms.warnings
    if not all(map(_can_stay_implicit, terms)):
        limits.refuse_past(limits.BUILT_TERMS, n_rest, "Columns under a dot that must be written out")
        rest = [*table.names[positions], *(name for part in parts for name in part.names())]
        terms = expand(tokens, [*dot, *map(Variable, rest)], table.is_numeric)
    side.intercept = terms.intercept is not False
    named = []
    for product in terms:
        if len(product) == 1 and _is_plain(product[0], table, side):
            named.append(product[0].name)
        elif set(product).intersection(PLACEHOLDERS) in (set(), {EACH}):
            side.products.append(product)
        elif set(product) == {EACH, OTHER}:
            side.products.append((EACH, OTHER))
    _refuse_many_built(len(side.products))
    side.plain = set(map(Variable, named))
    present = {variable for product in side.products for variable in product}
    side.not_removed = [
        one.name
        for one, times in variables.items()
        if times == 1
        and one not in present
        and (not one.is_column or ("." not in tokens and one not in side.plain))
    ]
    side.named = _named_sources(table, named, side)
    if any(EACH in product for product in side.products):
        side.rest = _frame_sources(table, positions, side) + [part for part in parts if part.n_columns]
    return side


def _refuse_many_built(count: int) -> None:
    remedy = "Plain numeric columns do not count; code the others as numbers, or use fewer."
    limits.refuse_past(limits.BUILT_TERMS, count, "Factors, transforms and interactions", remedy)


def _classify_columns(table: DataTable, taken: Indices, side: RightSide) -> tuple[Indices, list[Variable]]:
    """Return the positions of the frame's numeric columns under the dot, and its categorical variables.

    The columns at `taken` are skipped. Those that are neither numeric nor categorical go to `side.unusable`.
    """
    if table.frame is None:
        return np.empty(0, dtype=np.intp), []
    free = np.ones(len(table.names), dtype=bool)
    free[taken] = False
    for position in table.pedigree_columns():
        if free[position]:
            free[position], side.unusable[table.names[position]] = False, cells.ColumnType("identifier")
    numeric = free & table.blocks.is_numeric
    factors = []
    for position in np.flatnonzero(free & ~numeric).tolist():
        name = table.names[position]
        column_type = table.column_type(name)
        if column_type.kind in _NUMERIC:
            numeric[position] = True
        elif column_type.kind == "labels":
            factors.append(Variable(name))
            _refuse_many_built(len(factors))
        else:
            side.unusable[name] = column_type
    return np.flatnonzero(numeric), factors


def _is_usable(table: DataTable, name: str) -> bool:
    return table.is_numeric(name) or table.column_type(name).kind in _USABLE


def _can_stay_implicit(product: Product) -> bool:
    """Return whether a column source can stand for the term: it has one placeholder at most, or is a pair."""
    count = sum(variable in PLACEHOLDERS for variable in product)
    return count < 2 or len(product) == 2


def _is_plain(variable: Variable, table: DataTable, side: RightSide) -> bool:
    """Return whether a variable is a numeric column that needs no coding.

    A boolean column that the formula names is categorical, as in patsy. Under the dot it is 0 or 1.
    """
    if not variable.is_column:
        return False
    if table.is_numeric(variable.name) and not table.is_boolean(variable.name):
        return True
    kind = table.column_type(variable.name).kind
    return kind in _NUMERIC and not (kind == "booleans" and variable.name in side.mentioned)


def _frame_sources(table: DataTable, positions: Indices, side: RightSide) -> list[ColumnSource]:
    """Return column sources for the frame's columns at `positions`, and record their arrays in `side`."""
    if not len(positions):
        return []
    converted: dict[int, Floats] = {}
    for position in positions[~table.blocks.is_numeric[positions]].tolist():
        name = table.names[position]
        converted[position] = cells.as_numbers(table.column(name), name)
        if table.column_type(name).kind == "numbers as text":
            side.converted.append(name)
    names = table.names.to_numpy(dtype=object)
    made = [
        (array, DenseColumns(array, names[held])) for array, held in table.blocks.arrays(positions, converted)
    ]
    side.arrays += made
    return [source for _, source in made]


def numeric_sources(table: DataTable, names: Sequence[str]) -> list[ColumnSource]:
    """Return sources that hold these columns between them, without copies. Some may hold others too."""
    in_frame, in_source = table.positions(names)
    parts = table.source.parts() if table.source else []
    owners = np.cumsum([part.n_columns for part in parts]).searchsorted(in_source, side="right")
    return [*_frame_sources(table, in_frame, RightSide()), *(parts[at] for at in np.unique(owners))]


def _named_sources(table: DataTable, names: list[str], side: RightSide) -> list[ColumnSource]:
    in_frame, in_source = table.positions(names)
    sources = _frame_sources(table, in_frame, side)
    if table.source is not None and len(in_source):
        limits.refuse_large_matrix(table.n_rows, len(in_source), "the columns named in the formula")
        for part in table.source.parts():
            if own := [at for at in map(part.position, names) if at is not None]:
                picked = DenseColumns(part.take_raw(np.array(own)).T, list(map(part.name, own)))
                picked.imputes_by_default = part.imputes_by_default
                sources.append(picked)
    return sources


def read_keep(keep: Any, table: DataTable, notes: Notes, earlier: Iterable[Product] = ()) -> list[Product]:
    """Return the terms of `keep`, after the `earlier` ones.

    Each item is a column's name, a term's name as the results give it, or a piece of formula.
    """
    if keep is None:
        return list(earlier)
    terms = TermList().add(earlier)
    for item in keep if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]:
        if not isinstance(item, str) and not table.has(str(item)):
            raise TypeError(
                f'keep takes names, as in "age + C(sex)" or a list of them; {item!r} is no column\'s name.'
            )
        if (
            isinstance(item, str)
            and not table.has(item)
            and all(table.has(name.strip()) for name in item.split(","))
        ):
            terms.add((Variable(name.strip()),) for name in item.split(","))
            continue
        product = _columns_joined_by_colon(str(item), table)
        terms.add([product] if product else _formula_terms(item, table, notes))
    return list(terms)


def _columns_joined_by_colon(name: str, table: DataTable) -> Product | None:
    """Read `name` as ``a:b:...`` for columns whose names may themselves hold colons. Return None if it is
    not.
    """
    if table.has(name):
        return (Variable(name),)
    for at, character in enumerate(name):
        if (
            character == ":"
            and table.has(name[:at])
            and (others := _columns_joined_by_colon(name[at + 1 :], table))
        ):
            return tuple(dict.fromkeys((Variable(name[:at]), *others)))
    return None


def _formula_terms(text: str, table: DataTable, notes: Notes) -> TermList:
    tokens = tokenize(text, table.has)
    if "." in tokens:
        raise ValueError(
            "keep cannot hold a dot: that would leave nothing to select. Name the terms to keep."
        )
    terms = expand(tokens, (), table.is_numeric)
    for warning in terms.warnings:
        notes.add(warning, alert=True)
    if terms.intercept is False:
        raise ValueError("keep cannot remove the intercept. Put `- 1` in the formula.")
    return terms
