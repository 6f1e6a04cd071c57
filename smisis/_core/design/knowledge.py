"""Read and check the user's prior knowledge, `penalty_factor` and `term_groups`, before it meets any data."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import pandas as pd

from smisis._core.io.term_lists import read_groups, read_weights
from smisis._core.matrix.base import name_of
from smisis._support.checks import is_number
from smisis._support.notes import shown

# A path of lambdas must span the weights' range, and double precision cannot do much more.
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-12, 1e12


@dataclass(frozen=True)
class PriorKnowledge:
    """The penalty factors (`weights`) and the groups of terms, by name.

    A term's penalty factor multiplies its penalty, as in glmnet: 0 keeps the term and inf excludes it. A file
    is not written for one data set, so it may name terms that the data lack. A mapping may not.
    """

    weights: dict[str, float] = field(default_factory=dict)
    groups: dict[str, tuple[str, ...]] = field(default_factory=dict)
    kept_groups: frozenset[str] = frozenset()  # by `keep`
    weights_are_from_file: bool = False
    groups_are_from_file: bool = False
    by_class: bool = False  # a column has a coefficient for each class, so a group may have fewer columns

    def changed(self, penalty_factor: Any, term_groups: Any) -> "PriorKnowledge":
        """Return a copy with each option that is not None, a mapping or a path, in place of ours."""
        if penalty_factor is not None:
            is_file = isinstance(penalty_factor, str | os.PathLike)
            weights = _weights(read_weights(penalty_factor) if is_file else penalty_factor)
            self = replace(self, weights=weights, weights_are_from_file=is_file)
        if term_groups is not None:
            is_file = isinstance(term_groups, str | os.PathLike)
            groups = _groups(read_groups(term_groups) if is_file else term_groups)
            self = replace(self, groups=groups, groups_are_from_file=is_file)
            if lacking := self.kept_groups - groups.keys():
                raise ValueError(
                    f"The model keeps the group {shown(min(lacking))}, so term_groups= must have it."
                )
        return self

    def keeping(self, keep: Any) -> tuple["PriorKnowledge", Any]:
        """Return a copy that keeps the groups that `keep` lists, and the other items of `keep`."""
        if not self.groups or keep is None:
            return self, keep
        items = list(keep) if isinstance(keep, Iterable) and not isinstance(keep, str) else [keep]
        kept = {item for item in items if isinstance(item, str) and item in self.groups}
        rest = [item for item in items if not (isinstance(item, str) and item in kept)]
        return replace(self, kept_groups=self.kept_groups | kept), rest


def _by_name(option: str, given: Any, example: str) -> dict[str, Any]:
    if not isinstance(given, Mapping | pd.Series):
        raise TypeError(
            f"{option}= takes a mapping such as {example}, or the path of a file; not a "
            f"{type(given).__name__}."
        )
    by_name: dict[str, Any] = {}
    for label, value in given.items():
        if (name := name_of(label)) in by_name:
            raise ValueError(f"{option}= lists {shown(name)} twice. Give each name once.")
        by_name[name] = value
    return by_name


def _weights(given: Any) -> dict[str, float]:
    weights = _by_name("penalty_factor", given, '{"TP53": 0.5}')
    for name, weight in weights.items():
        if not (is_number(weight) and (weight in (0, inf) or _LEAST_WEIGHT <= weight <= _MOST_WEIGHT)):
            raise ValueError(
                f"penalty_factor= gives {shown(name)} the weight {shown(weight)}. A weight is a number from "
                f"{_LEAST_WEIGHT:g} to {_MOST_WEIGHT:g}; or 0, to keep the term; or inf, to leave it out."
            )
    return {name: float(weight) for name, weight in weights.items()}


def _groups(given: Any) -> dict[str, tuple[str, ...]]:
    example = '{"glycolysis": ["HK1", "PKM"]}'
    groups = {}
    for name, members in _by_name("term_groups", given, example).items():
        if isinstance(members, str) or not isinstance(members, Iterable):
            raise TypeError(
                f"term_groups= maps each group's name to a list of columns, as in {example}; but "
                f"{shown(name)} has {shown(members)}."
            )
        names = map(name_of, members)
        groups[name] = tuple(sorted(names) if isinstance(members, set | frozenset) else dict.fromkeys(names))
        if not groups[name]:
            raise ValueError(
                f"The group {shown(name)} of term_groups= is empty. List its columns, or drop it."
            )
    return groups
