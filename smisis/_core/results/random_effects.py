"""A mixed model's variance components and random effects, and those effects for new rows."""

import warnings
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ValueWarning

from smisis._core.design.frames.table import DataTable
from smisis._core.design.latent import LatentPlan
from smisis._core.design.random.effects import PredictedEffects
from smisis._core.design.random.labels import labels_of
from smisis._core.design.random.marks import NO_MARK, marks_of
from smisis._core.design.random.placement import Placement, Samples
from smisis._core.matrix import as_source
from smisis._core.matrix.components import Projection
from smisis._core.results.record.components import MixedRecord, VarianceComponent
from smisis._core.results.record.record import Record, Unavailable
from smisis._support.arrays import Floats
from smisis._support.ids import as_text, is_row_numbers, near_miss, pair
from smisis._support.notes import Notes, counted, listed

_MOST_ABSENT = 0.1  # the share of the columns behind kinship=True that new rows may lack


class MixedAttributes:
    """What the results of a fit with `kinship` or `random` have."""

    _record: Record

    def _mixed(self, name: str) -> MixedRecord:
        if self._record.mixed is None:
            raise Unavailable(
                f"This fit has no {name}, since it has no random effects. Give kinship= or random=."
            )
        return self._record.mixed

    @property
    def vcomp(self) -> pd.Series:
        """The variance components by name: "kinship", and each random intercept's column.

        As in statsmodels' MixedLM, the residual variance is `scale`. For other families than the Gaussian
        they are on the scale of the link.

        Examples
        --------
        >>> import numpy as np
        >>> import smisis
        >>> data = smisis.datasets.simulate("linear1", n=400, p=100, rng=0)
        >>> data["family"] = np.arange(400) // 4
        >>> data["y"] += 2 * np.random.default_rng(1).normal(size=100)[data["family"]]
        >>> res = smisis.isis("y ~ . + (1 | family)", data)
        >>> bool(2 < res.vcomp["family"] < 6), len(res.random_effects)
        (True, 100)
        """
        return pd.Series({each.name: each.variance for each in self._mixed("vcomp").components}, name="vcomp")

    @property
    def heritability(self) -> float:
        """The share that `kinship` explains of the variance that the model's terms leave.

        For proportions and counts it is on the scale of the link.

        Examples
        --------
        >>> import numpy as np
        >>> import smisis
        >>> rng = np.random.default_rng(0)
        >>> X = rng.normal(size=(500, 500))
        >>> y = X @ rng.normal(size=500) / np.sqrt(500) + rng.normal(size=500)
        >>> bool(0.3 < smisis.ISIS(y, X, kinship=True).fit().heritability < 0.7)
        True
        """
        if (share := self._mixed("heritability").heritability) is None:
            raise Unavailable("This fit has no heritability, which needs kinship=. See vcomp.")
        return share

    @property
    def random_effects(self) -> pd.Series:
        """The predicted random effects: by label for a random intercept, and by row for `kinship`.

        With several components the index has two levels, and ``random_effects["family"]`` picks one.
        """
        rows = self._record.rows

        def of(own: PredictedEffects) -> pd.Series:
            return pd.Series(
                own.effects, rows.index if rows and own.kind != "labels" else own.labels, copy=True
            )

        found = {each.name: of(each.predicted) for each in self._mixed("random_effects").components}
        if len(found) == 1:
            return next(each.rename(name) for name, each in found.items())
        flat = {name: each.set_axis(each.index.to_flat_index()) for name, each in found.items()}
        return pd.concat(flat, names=["component", "label"]).rename("random_effects")


def effects_of_new_rows(record: Record, new: Any, columns: Any, random: Any) -> Floats | float:
    """Sum the random effects that the new rows allow, and warn of the others. See `ISISResults.predict`."""
    is_flag = random is None or isinstance(random, bool | np.bool_)
    if record.mixed is None or (is_flag and random is not None and not random):
        if not is_flag:
            raise ValueError("random= gives labels for a random intercept, and this fit has none.")
        return 0.0
    table, total = record.recipe.table(new, columns), np.zeros(1)
    given = {} if is_flag else _given_labels(record.mixed, table, random)
    for component in record.mixed.components:
        try:
            if component.variance and component.predicted.kind == "labels":
                total = total + _by_label(component, table, given.get(component.name))
            elif component.variance and component.predicted.kind == "matrix":
                total = total + _by_id(component.predicted, table, new)
            elif component.variance:
                total = total + _by_columns(record, new, columns)
        except ValueError as error:
            text = f"The random effect {component.name!r} cannot be predicted for these rows. {error}"
            if random is not None and is_flag:
                raise ValueError(text) from None
            _warn(f"{text} It is left out; random=False asks for the fixed effects alone.")
    return total[:, None]


def _given_labels(mixed: MixedRecord, table: DataTable, random: Any) -> dict[str, pd.Series]:
    names = [each.name for each in mixed.components if each.predicted.kind == "labels"]
    by_name = (
        {str(name): each for name, each in random.items()}
        if isinstance(random, dict | pd.DataFrame)
        else None
    )
    if (by_name is None and len(names) != 1) or not set(by_name or ()) <= set(names):
        raise ValueError(
            f"random= takes True, False, or the new rows' labels or their column's name. This fit's random "
            f"intercepts are {listed(names) or 'none'}; for several, give a dict by those names."
        )
    return {
        name: table.column(each) if isinstance(each, str) else table.per_row(each, "random")
        for name, each in ({names[0]: random} if by_name is None else by_name).items()
    }


def _by_label(component: VarianceComponent, table: DataTable, labels: pd.Series | None) -> Floats:
    """A label that the fit has not seen has an effect of 0, which is its best prediction."""
    known = component.predicted
    if labels is None:
        if not known.columns:
            raise ValueError("Pass their labels as random=.")
        if absent := [name for name in known.columns if not table.has(name)]:
            raise ValueError(f"They lack the column {listed(absent)}.")
        labels = labels_of(known.columns, table)
    own, levels = as_text(labels), as_text(known.labels)
    if ((places := pair(own, levels).rows) < 0).all() and own.notna().any():
        _warn(
            f"No label of {component.name!r} in the new rows ({listed(list(own.dropna().unique()))}) is "
            f"among the fit's ({listed(known.labels)}), so all get an effect of 0. "
            f"{near_miss(own, levels) or 'If they are all new, random=False predicts without the effects.'}"
        )
    return np.append(known.effects, 0.0)[places]


def _by_id(known: PredictedEffects, table: DataTable, new: Any) -> Floats:
    samples = Samples(as_text(known.ids), as_text(known.families) if known.families else None)
    found = samples.of_new_rows(table, known.columns[0] if known.columns else None)
    if known.marks:
        is_array = isinstance(new, np.ndarray) and new.ndim == 2 and new.dtype.kind in "biuf"
        _require_same_rows(known, found, DataTable(None, as_source(new)) if is_array else table)
    elif found is not None and found.by.is_bare and _look_like_row_numbers(found.by.ids, samples):
        found = None
    if found is None:
        where = f"a column {known.columns[0]!r} or " if any(known.columns) else ""
        raise ValueError(
            "None has an id that the kinship matrix has, and row numbers count as no ids. Fit with a matrix "
            f'that holds the new samples too, and give its ids in {where}an index named "id".'
        )
    if lacking := int((found.places < 0).sum()):
        _warn(f"The kinship matrix lacks {counted(lacking, 'new row')}, which are taken as unrelated to all.")
    return np.append(known.by_id, 0.0)[found.places]


def _look_like_row_numbers(numbers: pd.Index, samples: Samples) -> bool:
    return is_row_numbers(numbers) or ("0" in numbers and "0" not in samples.ids)


def _require_same_rows(known: PredictedEffects, found: Placement | None, table: DataTable) -> None:
    """A row number finds its sample unless the fit's row of that number has other values."""
    cause = "these rows have none of them"
    if found is not None:
        fitted = np.append(known.marks, NO_MARK)[found.places]
        is_marked = fitted != NO_MARK
        if not is_marked.any():
            if not is_row_numbers(found.by.ids):
                return
            cause = "these rows are numbered afresh"
        elif (marks := marks_of(table, known.marked)) is None:
            cause = f"without {listed(known.marked) or 'columns of numbers'} its rows cannot be recognized"
        elif (marks == fitted)[is_marked].all():
            return
        else:
            cause = "its rows of those numbers have other values"
    raise ValueError(
        f"The fit knows the samples of the kinship matrix by row number alone, and {cause}. Fit with a "
        "matrix that holds the new samples too, and label it and the rows by the same ids."
    )


def _by_columns(record: Record, new: Any, columns: Any) -> Floats:
    """A few absent columns count as their means, as a missing value does."""
    recipe = record.polygenic
    if recipe is None:
        raise ValueError('Under transform="rank" that would take every column of the training rows.')
    try:
        return recipe.matrix(new, columns=columns)[0][:, 0]
    except ValueError:
        table, (plan,) = recipe.table(new, columns), cast(tuple[LatentPlan], recipe.terms)
        table = recipe.layout.with_fitted_alleles(table, Notes()) if recipe.layout else table
        is_present = np.array([table.has(name) for name in plan.inputs])
        if is_present.all() or recipe.transform:
            raise
    inputs = np.array(plan.inputs, dtype=object)
    absent = list(inputs[~is_present])
    lack = f"{len(absent):,} of the {len(inputs):,} columns behind kinship=True: {listed(absent)}."
    if len(absent) > _MOST_ABSENT * len(inputs):
        raise ValueError(f"They lack {lack} Give those too, or fit on the columns that both have.")
    _warn(f"The new rows lack {lack} In the random effect, each counts as its mean.")
    projection = Projection(*(each[is_present] for each in plan.projection))
    plan = replace(plan, inputs=tuple(inputs[is_present]), projection=projection)
    return replace(recipe, terms=(plan,)).matrix(new, columns=columns)[0][:, 0]


def _warn(text: str) -> None:
    warnings.warn(text, ValueWarning, stacklevel=5)
