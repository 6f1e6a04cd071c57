"""How a group's columns are drawn from those of its members, for the fit and for new rows."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from smisis._core.design.formula.coding import Coded, TermPlan
from smisis._core.design.formula.factors import Factor
from smisis._core.matrix.components import Rescaling
from smisis._support import plain
from smisis._support.arrays import Array, Floats, Indices


class Picks(NamedTuple):
    """Some of the members' columns, as they are."""

    places: Indices

    def of(self, raw: Floats) -> Floats:
        return raw[self.places]

    def to_state(self) -> dict[str, Any]:
        return {"places": self.places.tolist()}


class Components(NamedTuple):
    """The members' leading principal components, each with a variance of 1."""

    centre: Floats
    weights: Floats  # (components, the members' columns)
    rescaling: Rescaling | None = None  # an earlier release's fits have none

    def of(self, raw: Floats) -> Floats:
        scores = self.weights @ (raw - self.centre[:, None])
        return scores if self.rescaling is None else self.rescaling.applied(scores)

    def to_state(self) -> dict[str, Any]:
        rescaling = self.rescaling and self.rescaling.to_state()
        return {"centre": self.centre.tolist(), "weights": self.weights.tolist(), "rescaling": rescaling}


@dataclass(frozen=True)
class GroupPlan(TermPlan):
    """Its parts are those of all its members, and its columns are drawn from theirs."""

    members: tuple[str, ...]
    basis: Picks | Components

    def columns(self, values: Sequence[Array], n_rows: int) -> Floats:
        return self.basis.of(super().columns(values, n_rows))

    def to_state(self, numbers: Mapping[int, int]) -> dict[str, Any]:
        return super().to_state(numbers) | {"group": {"members": list(self.members), **self.basis.to_state()}}

    @classmethod
    def from_state(cls, state: dict[str, Any], factors: Sequence[Factor]) -> "GroupPlan":
        parts = tuple(tuple(Coded.from_state(coded, factors) for coded in part) for part in state["parts"])
        group, names = state["group"], plain.texts(state["column_names"])
        width = sum(int(np.prod([coded.width for coded in part])) for part in parts)
        basis: Picks | Components
        if "places" in group:
            basis = Picks(np.array([plain.checked(at, int) for at in group["places"]], dtype=np.intp))
            is_sound = len(basis.places) == len(names) and set(basis.places) <= set(range(width))
        else:
            rescaling = Rescaling.from_state(group.get("rescaling"), len(names))
            basis = Components(np.array(group["centre"], float), np.array(group["weights"], float), rescaling)
            is_sound = (basis.centre.shape, basis.weights.shape) == ((width,), (len(names), width))
            is_sound = is_sound and all(np.isfinite(each).all() for each in basis[:2])
        if not is_sound:
            raise ValueError(f"the names of the group {state['name']!r} do not match its columns")
        return cls(plain.checked(state["name"], str), names, parts, plain.texts(group["members"]), basis)


def shared_once(plans: Iterable[TermPlan]) -> Iterator[TermPlan]:
    """A column that several groups have stays in the first, as a model has but one coefficient for it."""
    seen: set[str] = set()
    for plan in plans:
        if isinstance(plan, GroupPlan) and isinstance(plan.basis, Picks):
            new = [at for at, name in enumerate(plan.column_names) if name not in seen]
            seen.update(names := tuple(plan.column_names[at] for at in new))
            plan = replace(plan, column_names=names, basis=Picks(plan.basis.places[new]))
        yield plan
