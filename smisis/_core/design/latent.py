"""`latent=`: principal components of the wide columns, as one kept term that new rows can be given too."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from smisis._core.design.formula.coding import TermPlan
from smisis._core.design.formula.dot import numeric_sources
from smisis._core.design.formula.factors import refuse_infinite
from smisis._core.design.frames import cells
from smisis._core.design.frames.table import Table
from smisis._core.design.rows.dataset import Dataset
from smisis._core.design.rows.parts import Term
from smisis._core.matrix import ColumnSource
from smisis._core.matrix.components import Projection, Rescaling, Spectrum, project, projection_on, spectrum
from smisis._support import plain
from smisis._support.arrays import Floats
from smisis._support.checks import is_number, one_of, whole_number
from smisis._support.notes import Notes
from smisis._support.phrases import counted
from smisis._support.progress import progress_bar

# "auto" keeps at most so many components, and leaves each of them this many independent rows.
_MOST_FOUND, _ROWS_PER_COMPONENT = 50, 4
_TRACY_WIDOM_QUANTILE = 2.02  # of 99%, for real matrices
_SLOPE_POINTS = 10  # eigenvalues after those, which stand for the noise
# In steps of their line. The line bends upwards where columns correlate with their neighbours: with a margin
# of 2, AR(0.5) columns gave components in 4 draws of 10.
_MARGIN = 4


@dataclass(frozen=True)
class LatentPlan(TermPlan):
    """Its columns come from `projection` of the columns `inputs`, so it has no parts."""

    inputs: tuple[str, ...]
    projection: Projection
    fills_holes: bool
    rescaling: Rescaling | None = None  # an earlier release's fits have none

    def scores(self, table: Table) -> Floats:
        """(components, rows), for a table that has all the inputs."""
        total = np.zeros((table.n_rows, len(self.column_names)))
        place = {name: at for at, name in enumerate(self.inputs)}
        for source in numeric_sources(table, self.inputs):
            at = np.array([place.get(name, -1) for name in source.names()])
            for position in source.audit().infinite.tolist():
                if (name := source.name(position)) in place:
                    values = cells.as_numbers(table.column(name), name)[None]
                    refuse_infinite(values, np.arange(table.n_rows), table, name)
            own = Projection(self.projection.centre[at], self.projection.weights[at] * (at >= 0)[:, None])
            total += project(source, own, fills_holes=self.fills_holes)
        return total.T if self.rescaling is None else self.rescaling.applied(total.T)

    def to_state(self, numbers: Mapping[int, int]) -> dict[str, Any]:
        # As base64, since a million columns' weights are slow and large as decimal text.
        arrays = {
            name: base64.b64encode(values.astype("<f8").tobytes()).decode()
            for name, values in self.projection._asdict().items()
        }
        latent: dict[str, Any] = {"inputs": list(self.inputs), "fills_holes": self.fills_holes, **arrays}
        latent["rescaling"] = self.rescaling and self.rescaling.to_state()
        return {"name": self.name, "column_names": list(self.column_names), "latent": latent}

    @classmethod
    def from_state(cls, state: dict[str, Any], factors: Any) -> "LatentPlan":
        latent, names = state["latent"], plain.texts(state["column_names"])
        inputs = plain.texts(latent["inputs"])
        centre, weights = (
            np.frombuffer(base64.b64decode(latent[name], validate=True), "<f8") for name in Projection._fields
        )
        if not (np.isfinite(centre).all() and np.isfinite(weights).all()):
            raise ValueError("a weight of the principal components is not a number")
        projection = Projection(centre.reshape(len(inputs)), weights.reshape(len(inputs), len(names)))
        fills_holes = plain.checked(latent["fills_holes"], bool)
        rescaling = Rescaling.from_state(latent.get("rescaling"), len(names))
        return cls(plain.checked(state["name"], str), names, (), inputs, projection, fills_holes, rescaling)


def checked_latent(latent: Any) -> int | str:
    if latent is None or is_number(latent):
        return whole_number("latent", latent or 0, 0)
    return one_of("latent", latent, ("auto",), "a number of principal components")


def latent_term(
    dataset: Dataset, wide: ColumnSource, latent: int | str, n_kept: int, counts: Floats, notes: Notes
) -> tuple[LatentPlan, Term] | None:
    """None if "auto" finds nothing. `n_kept` counts the columns that every model has already.

    `counts` says how often each row counts. One with 0 has no say in the components, and is scored as new.
    """
    options, n = dataset.options, int(round(counts.sum(), 6))
    audit = wide.audit()
    p = wide.n_columns - len(np.union1d(audit.constant, audit.empty))
    room = max(min(p - 1, n - n_kept - 3), 0)
    if isinstance(latent, int) and latent > room:
        raise ValueError(
            f"latent={latent} leaves nothing to select: with {counted(n, 'row')} and "
            f"{counted(p, 'plain numeric column')} among the candidates, there is room for {room}. "
            'Ask for fewer components, or for latent="auto".'
        )
    shares = counts / counts.sum()
    with progress_bar("Principal components"):
        if isinstance(latent, int):
            found, count = spectrum(wide, shares, latent), latent
            if len(found.values) < count:
                raise ValueError(
                    f"latent={latent} is too many: the columns span only {len(found.values)} directions."
                )
        else:
            n_units = n if options.groups is None else len(np.unique(options.groups[counts > 0]))
            most = min(_MOST_FOUND, n_units // _ROWS_PER_COMPONENT, p // 2, room)
            found = spectrum(wide, shares, most + _SLOPE_POINTS)
            count = _count_factors(found, n, p, most)
        if not count:
            notes.add(
                'latent="auto" found no principal component that stands apart from the rest, and kept none.'
            )
            return None
        projection, scores = projection_on(wide, shares, found.vectors[:, :count])

    name = "latent"
    while dataset.table.has(name):
        name += "_"
    share = found.values[:count].sum() / found.total
    notes.add(
        f"The term {name} is in every model. It holds {counted(count, 'principal component')} of "
        f"{p:,} standardized columns, with {share:.1%} of their variance. New rows need all those columns."
    )
    used = np.flatnonzero(projection.weights.any(axis=1))
    rescaling = Rescaling.of(found.values[:count] / wide.n_rows, found.total / wide.n_rows, scores.T, counts)
    plan = LatentPlan(
        name,
        tuple(f"{name}[PC{at + 1}]" for at in range(count)),
        (),
        tuple(np.array(wide.names(), dtype=object)[used]),
        Projection(projection.centre[used], projection.weights[used]),
        dataset.fills_holes,
        rescaling,
    )
    return plan, Term(name, plan.column_names, np.ascontiguousarray(rescaling.applied(scores.T)))


def _count_factors(found: Spectrum, n: int, p: int, most: int) -> int:
    """How many eigenvalues lie beyond the edge of the noise, by both of two estimates of that edge.

    One is for independent noise (Johnstone 2001). Correlated or unequal noise reaches further, so the other
    extrapolates the later eigenvalues, which fall in a line against their rank ** (2/3) (Onatski 2010).
    """
    values = found.values
    most = min(most, len(values) - _SLOPE_POINTS // 2)
    if most < 1:
        return 0
    ranks = np.arange(most)
    rows, columns = np.sqrt(n - 1 - ranks), np.sqrt(p - ranks)
    noise = (found.total - np.cumsum(values)[:most] + values[:most]) / (rows * columns) ** 2
    edge = (rows + columns) * (rows + columns + _TRACY_WIDOM_QUANTILE * np.cbrt(1 / rows + 1 / columns))
    slope, top = np.polyfit(np.arange(most, len(values)) ** (2 / 3), values[most:], 1)
    beyond = values[:most] > np.maximum(noise * edge, top - _MARGIN * slope)
    return int(np.flatnonzero(beyond).max(initial=-1)) + 1
