"""Compute the columns of a group of `term_groups=` from those of its members, in the fit and for new rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from smisis._core.design.formula.coding import TermPlan, parts_from_state, total_width
from smisis._core.design.formula.factors import Factor
from smisis._core.matrix.components import Rescaling
from smisis._support import plain
from smisis._support.arrays import Array, Floats, Indices


class MemberColumns(NamedTuple):
    """A basis for a group that consists of some of its members' own columns, those at `places`."""

    places: Indices

    def of(self, raw: Floats) -> Floats:
        """Return the group's (columns, rows) from those of its members."""
        return raw[self.places]

    def to_state(self) -> dict[str, Any]:
        return {"places": self.places.tolist()}


class MemberComponents(NamedTuple):
    """A basis for a large group: its members' leading principal components, each with a variance of 1."""

    centre: Floats
    weights: Floats  # (components, the members' columns)
    rescaling: Rescaling | None = None  # fits stored by an earlier release have none

    def of(self, raw: Floats) -> Floats:
        """Return the scores W (x - centre) as (components, rows), from the members' (columns, rows)."""
        scores = self.weights @ (raw - self.centre[:, None])
        return scores if self.rescaling is None else self.rescaling.applied(scores)

    def to_state(self) -> dict[str, Any]:
        rescaling = self.rescaling and self.rescaling.to_state()
        return {"centre": self.centre.tolist(), "weights": self.weights.tolist(), "rescaling": rescaling}


@dataclass(frozen=True)
class GroupPlan(TermPlan):
    """The plan of a group. Its parts are those of all its members, and `basis` reduces their columns."""

    members: tuple[str, ...]
    basis: MemberColumns | MemberComponents

    def columns(self, values: Sequence[Array], n_rows: int) -> Floats:
        return self.basis.of(super().columns(values, n_rows))

    def to_state(self, numbers: Mapping[int, int]) -> dict[str, Any]:
        return super().to_state(numbers) | {"group": {"members": list(self.members), **self.basis.to_state()}}

    @classmethod
    def from_state(cls, state: dict[str, Any], factors: Sequence[Factor]) -> "GroupPlan":
        parts = parts_from_state(state, factors)
        group, names = state["group"], plain.texts(state["column_names"])
        width = total_width(parts)
        basis: MemberColumns | MemberComponents
        if "places" in group:
            basis = MemberColumns(np.array([plain.checked(at, int) for at in group["places"]], dtype=np.intp))
            is_sound = len(basis.places) == len(names) and set(basis.places) <= set(range(width))
        else:
            rescaling = Rescaling.from_state(group.get("rescaling"), len(names))
            basis = MemberComponents(
                np.array(group["centre"], float), np.array(group["weights"], float), rescaling
            )
            is_sound = (basis.centre.shape, basis.weights.shape) == ((width,), (len(names), width))
            is_sound = is_sound and all(np.isfinite(each).all() for each in basis[:2])
        if not is_sound:
            raise ValueError(f"the names of the group {state['name']!r} do not match its columns")
        return cls(plain.checked(state["name"], str), names, parts, plain.texts(group["members"]), basis)


def shared_once(plans: Iterable[TermPlan]) -> Iterator[TermPlan]:
    """Keep a column that groups share only in the first, since a model has one coefficient for it."""
    seen: set[str] = set()
    for plan in plans:
        if isinstance(plan, GroupPlan) and isinstance(plan.basis, MemberColumns):
            new = [at for at, name in enumerate(plan.column_names) if name not in seen]
            seen.update(names := tuple(plan.column_names[at] for at in new))
            plan = replace(plan, column_names=names, basis=MemberColumns(plan.basis.places[new]))
        yield plan
