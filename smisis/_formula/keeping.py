"""The `keep` option as terms."""

from collections.abc import Iterable
from typing import Any

from smisis._formula.algebra import Product, Terms, expand
from smisis._formula.syntax import Variable, tokenize
from smisis._frames.table import Table
from smisis._support.notes import Notes


def read_keep(keep: Any, table: Table, notes: Notes, earlier: Iterable[Product] = ()) -> list[Product]:
    """Each item is a column's name, a term's name as the results give it, or a piece of formula."""
    if keep is None:
        return list(earlier)
    terms = Terms().add(earlier)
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


def _columns_joined_by_colon(name: str, table: Table) -> Product | None:
    if table.has(name):
        return (Variable(name),)
    for at in (at for at, character in enumerate(name) if character == ":"):
        if table.has(name[:at]) and (others := _columns_joined_by_colon(name[at + 1 :], table)):
            return tuple(dict.fromkeys((Variable(name[:at]), *others)))
    return None


def _formula_terms(text: str, table: Table, notes: Notes) -> Terms:
    tokens = tokenize(text, table.has)
    if "." in tokens:
        raise ValueError(
            "keep cannot hold a dot: that would leave nothing to select. Name the terms to keep."
        )
    terms = expand(tokens, (), table.is_numeric)
    for doubt in terms.doubts:
        notes.add(doubt, alert=True)
    if terms.intercept is False:
        raise ValueError("keep cannot remove the intercept. Put `- 1` in the formula.")
    return terms
