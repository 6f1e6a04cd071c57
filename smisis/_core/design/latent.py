"""Adjust for latent factors (`latent=`) by keeping principal components of the wide columns in every model.

Batch effects and population structure make many columns correlate with the response at once. With the leading
components in the model, a column must explain what they do not, as in Price et al. (2006).
"""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smisis._core.design.formula.coding import TermPlan
from smisis._core.design.formula.dot import numeric_sources
from smisis._core.design.formula.factors import refuse_infinite
from smisis._core.design.frames import cells
from smisis._core.design.frames.table import DataTable
from smisis._core.design.rows.dataset import Dataset
from smisis._core.design.rows.parts import Term
from smisis._core.design.terms import constant_or_empty
from smisis._core.matrix import ColumnSource
from smisis._core.matrix.components import Projection, Rescaling, Spectrum, project, projection_on, spectrum
from smisis._support import plain
from smisis._support.arrays import Array, Floats
from smisis._support.checks import is_number, one_of, whole_number
from smisis._support.notes import Notes, counted
from smisis._support.progress import progress_bar

# "auto" keeps at most so many components, and leaves each of them this many independent rows.
_MOST_FOUND, _ROWS_PER_COMPONENT = 50, 4
_TRACY_WIDOM_QUANTILE = 2.02  # of 99%, for real matrices
_SLOPE_POINTS = 10  # eigenvalues after those, from which the edge of the noise is extrapolated
# The margin above that edge, in multiples of the slope. The eigenvalues curve upwards where columns correlate
# with their neighbours: with a margin of 2, AR(0.5) columns gave components in 4 draws of 10.
_MARGIN = 4


@dataclass(frozen=True)
class LatentPlan(TermPlan):
    """The plan of the term of principal components. It has no parts: it projects the columns `inputs`."""

    inputs: tuple[str, ...]
    projection: Projection
    imputes: bool  # whether a missing input counts as its mean
    rescaling: Rescaling | None = None  # fits stored by an earlier release have none

    @property
    def projected_columns(self) -> tuple[str, ...]:
        return self.inputs

    def evaluate(self, table: DataTable, values: Sequence[Array]) -> Floats:
        """Return the scores W'(x - centre) as (components, rows), for a table that has all the inputs.

        The scores of new rows shrink towards zero when there are many columns, and `rescaling` corrects that.
        """
        total = np.zeros((table.n_rows, len(self.column_names)))
        place = {name: at for at, name in enumerate(self.inputs)}
        for source in numeric_sources(table, self.inputs):
            at = np.array([place.get(name, -1) for name in source.names()])
            for position in source.audit().infinite.tolist():
                if (name := source.name(position)) in place:
                    column = cells.as_numbers(table.column(name), name)
                    refuse_infinite(column[None], np.arange(table.n_rows), table, name)
            weights = np.where((at >= 0)[:, None], self.projection.weights[at], 0.0)  # 0 for other columns
            own = Projection(self.projection.centre[at], weights)
            total += project(source, own, impute=self.imputes)
        return total.T if self.rescaling is None else self.rescaling.applied(total.T)

    def to_state(self, numbers: Mapping[int, int]) -> dict[str, Any]:
        # As base64, since a million columns' weights are slow and large as decimal text.
        arrays = {
            name: base64.b64encode(values.astype("<f8").tobytes()).decode()
            for name, values in self.projection._asdict().items()
        }
        latent: dict[str, Any] = {"inputs": list(self.inputs), "fills_holes": self.imputes, **arrays}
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
        imputes = plain.checked(latent["fills_holes"], bool)
        rescaling = Rescaling.from_state(latent.get("rescaling"), len(names))
        return cls(plain.checked(state["name"], str), names, (), inputs, projection, imputes, rescaling)


def checked_latent(latent: Any) -> int | str:
    """Return the option `latent` as a number of components, 0 for none, or "auto"."""
    if latent is None or is_number(latent):
        return whole_number("latent", latent or 0, 0)
    return one_of("latent", latent, ("auto",), "a number of principal components")


def latent_term(
    dataset: Dataset, wide: ColumnSource, latent: int | str, n_kept: int, counts: Floats, notes: Notes
) -> tuple[LatentPlan, Term] | None:
    """Compute the leading principal components of the standardized `wide` columns, as a plan and a term.

    `latent` is their number, or "auto", which returns None if it finds none. `n_kept` is the number of
    columns that every model has already. `counts` are the rows' frequency weights: a row with 0 takes no part
    in the components, and is scored as a new row.
    """
    options, n = dataset.options, int(round(counts.sum(), 6))
    p = wide.n_columns - len(constant_or_empty(wide))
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
        dataset.imputes_wide,
        rescaling,
    )
    return plan, Term(name, plan.column_names, np.ascontiguousarray(rescaling.applied(scores.T)))


def _count_factors(found: Spectrum, n: int, p: int, most: int) -> int:
    """Estimate the number of factors, up to `most`, from the eigenvalues of n rows of p standardized columns.

    It is the rank of the last eigenvalue that exceeds both of two estimates of the largest that noise gives.
    The first is the Tracy-Widom limit for independent noise (Johnstone 2001),

        s2 (a + b) (a + b + q (1/a + 1/b)^(1/3)),    a = sqrt(n - 1 - k),  b = sqrt(p - k),

    for the eigenvalue after the first k, where s2 is the mean square that those k leave and q is the law's
    99% quantile. Correlated or heteroscedastic noise reaches further. So the second regresses the later
    eigenvalues on rank^(2/3), and takes the intercept plus a margin, after Onatski (2010).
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
