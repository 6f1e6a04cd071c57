"""Let the refit predict from new rows as they were measured, as well as from a matrix."""

import inspect
import pickle
import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.sm_exceptions import ValueWarning

from smisis._core.design import Recipe
from smisis._core.design.frames.frames import as_frame
from smisis._core.matrix import names_several
from smisis._core.results.prediction import row_options
from smisis._core.results.record.record import Record
from smisis._core.results.record.state import from_state, to_state, without_rows
from smisis._support.notes import listed
from smisis._support.versioned import Versioned

_ROW_OPTIONS = ("offset", "exposure", "strata")


def taking_new_rows(refit: Any, record: Record) -> Any:
    """Replace the methods by which the refit predicts, and return it. It keeps statsmodels' own class."""
    results, record = getattr(refit, "_results", refit), without_rows(record)
    for name in ("predict", "get_prediction") if isinstance(results.model, GLM) else ("predict",):
        setattr(refit, name, RefitMethod(results, name, record))
    return refit


class RefitMethod(Versioned, stored_as="RefitMethod"):
    """statsmodels' ``predict`` or ``get_prediction``, made to take new rows as ISISResults.predict does."""

    def __init__(self, results: Any, name: str, record: Record) -> None:
        self._results, self._name, self._record = results, name, record

    def _to_state(self) -> dict[str, Any]:
        functions = {name: one for name, one in self._record.recipe.functions.items() if _pickles(one)}
        stored = to_state(self._record)
        return {"results": self._results, "name": self._name, "state": stored, "functions": functions}

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        return cls(state["results"], state["name"], from_state(state["state"], None, state["functions"]))

    def __call__(self, *args: Any, columns: Any = None, **options: Any) -> Any:
        method = partial(getattr(type(self._results), self._name), self._results)
        options = self._by_name(method, args, options)
        new, recipe = options.get("exog"), self._record.recipe
        if new is None and columns is not None:
            raise ValueError("columns= describes new rows, so pass those as well.")
        if new is None or not options.get("transform", True) or (columns is None and _is_matrix(new, recipe)):
            return method(**options)
        matrix, index = recipe.matrix(new, columns=columns)
        is_labelled = not isinstance(new, np.ndarray)
        options["exog"] = pd.DataFrame(matrix, index, recipe.column_names) if is_labelled else matrix
        given = {name: one for name in _ROW_OPTIONS if (one := options.pop(name, None)) is not None}
        by_stratum = str(options.get("pred_type")).lower() in ("surv", "cumhaz")
        rows = row_options(self._record, new, given, by_stratum)
        if rows.strata is not None:
            options["strata"] = rows.strata
        if rows.offset is None and rows.exposure is None:
            return method(**options)
        offset = 0.0 if rows.offset is None else rows.offset
        offset = offset if rows.exposure is None else offset + np.log(rows.exposure)
        if isinstance(self._results.model, GLM | PHReg | OrderedModel):
            return method(offset=offset, **options)
        return method(**options) + offset  # RLM and QuantReg were fitted to the response less it

    def _by_name(self, method: Any, args: tuple[Any, ...], options: dict[str, Any]) -> dict[str, Any]:
        """All the arguments as keywords.

        statsmodels hands those that its results do not name on to the model, after `params` and `exog`.
        """
        if len(args) == 1 and "exog" not in options and as_frame(args[0]) is not None:
            return options | {"exog": args[0]}  # PHReg takes the times first, but those are never a table
        names = _positional(method) + _positional(self._results.model.predict)[2:]
        if len(args) > len(names):
            raise TypeError(f"{self._name} takes {listed(names)}, but got {len(args)} arguments.")
        return dict(**dict(zip(names, args, strict=False)), **options)


def _positional(function: Any) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [one.name for one in parameters if one.kind is one.POSITIONAL_OR_KEYWORD]


def _pickles(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def _is_matrix(new: Any, recipe: Recipe) -> bool:
    """Whether `new` holds the model's own columns in order, as statsmodels takes them."""
    names, needed, first = recipe.column_names, set(recipe._needed), int(recipe.intercept)
    if isinstance(new, pd.Series):
        if len(names) == 1 and needed.isdisjoint(map(str, new.index)):
            return True  # a column
        new = new.to_frame().T.infer_objects()
    frame = as_frame(new)
    if frame is None and isinstance(new, np.ndarray | list | tuple) and not names_several(new):
        widths = np.shape(new)[1:]
        return recipe.layout is None or widths != (recipe.layout.width,) or widths == (len(names),)
    if frame is None or isinstance(new, Mapping) or frame.shape[1] != len(names):
        return False
    labels = list(map(str, frame.columns))
    if needed <= set(labels):
        # In order, the two readings differ only by a transform or an offset.
        is_built = labels[0] in ("Intercept", "const") if first else recipe.transform is None
        return is_built and labels[first:] == names[first:]
    if not all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return False
    has_ones = first and (frame.iloc[:, 0].dropna() == 1).all()
    if not (has_ones or labels == names or frame.columns.inferred_type == "integer"):
        warnings.warn(
            f"The frame lacks {listed(sorted(needed - set(labels)))}, so its columns were taken by position "
            f"as {listed(names)}. If that is meant, pass .to_numpy().",
            ValueWarning,
            stacklevel=3,
        )
    return True
