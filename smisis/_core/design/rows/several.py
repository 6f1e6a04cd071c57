"""A response of several measurements a row, as in `y1 + y2 + y3 ~ .`."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from smisis._core.design.rows.forms import NumericForm, ResponseColumns, ResponseForm, numeric_part
from smisis._core.design.rows.parts import Response
from smisis._support import plain
from smisis._support.arrays import Floats, Indices
from smisis._support.notes import Notes, listed


@dataclass(frozen=True)
class SeveralForm(ResponseForm):
    """Several numbers a row, with these `names`. One that proves to have a single column is read as usual."""

    kind = "several"

    names: tuple[str, ...] = ()

    def prepare(self, given: ResponseColumns, notes: Notes) -> tuple[ResponseForm, ResponseColumns]:
        if len(given.columns) == 1:
            return NumericForm().prepare(given, notes)
        names = list(given.names)
        if len(names) != len(given.columns):  # an expression gave a matrix
            names = [f"{given.name}[{at}]" for at in range(len(given.columns))]
        if repeated := [name for name in dict.fromkeys(names) if names.count(name) > 1]:
            raise ValueError(f"The response {given.name!r} has {listed(repeated)} twice. Give each once.")
        advice = " Several responses must all be measurements. Fit classes one response at a time."
        named = zip(given.columns, names, strict=True)
        columns = [numeric_part(column, name, notes, advice, if_date="") for column, name in named]
        return SeveralForm(tuple(names)), replace(given, columns=columns)

    def n_columns(self, n_expressions: int) -> int:
        return len(self.names)

    def code(self, given: ResponseColumns, rows: Indices) -> Response:
        return Response(given.name, self.kind, np.ascontiguousarray(given.numbers(rows).T), names=self.names)

    @staticmethod
    def measurements(response: Response) -> dict[str, Floats]:
        return dict(zip(response.names, response.values.T, strict=True))

    @staticmethod
    def is_revealed_by(codes: Indices, values: Floats) -> bool:
        return any(ResponseForm.is_revealed_by(codes, column) for column in values.T)

    @staticmethod
    def informative_count(values: Floats, counts: Floats, *, by_class: bool) -> float:
        return min(ResponseForm.informative_count(column, counts, by_class=False) for column in values.T)

    def to_state(self) -> dict[str, Any]:
        return super().to_state() | {"names": list(self.names)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        return cls(tuple(plain.checked(name, str) for name in plain.checked(state["names"], list)))
