"""patsy's stateful transforms, made safe for missing values and fit to be stored."""

from typing import Any

import numpy as np
import patsy

from smisis._support import limits, plain
from smisis._support.arrays import Array, Indices

# The stored name of each thing that a transform learns, and the attribute that patsy keeps it in.
_MOMENTS = {"count": "current_n", "mean": "current_mean", "squares": "current_M2"}
_CUBIC = {"knots": "_all_knots", "constraints": "_constraints"}
_FIELDS = {
    patsy.center: {"count": "_count", "sum": "_sum"},
    patsy.standardize: _MOMENTS,
    patsy.bs: {"degree": "_degree", "knots": "_all_knots"},
    patsy.cr: _CUBIC,
    patsy.cc: _CUBIC,
    patsy.te: {"constraints": "_constraints"},
}


def is_stateful(function: Any) -> bool:
    return hasattr(function, "__patsy_stateful_transform__")


class Transform:
    """One call of a stateful transform. It sees only those of `rows` on which its arguments are present."""

    def __init__(self, function: Any, rows: Indices | None, state: dict[str, Any] | None) -> None:
        self._function = function
        self._rows = rows
        self.state = state  # None until it has learnt

    def __call__(self, *arguments: Any, **options: Any) -> Array:
        if not arguments and "x" in options:
            arguments = (options.pop("x"),)
        n_data = len(arguments) if self._function is patsy.te else 1
        data = [np.asarray(argument, dtype=np.float64) for argument in arguments[:n_data]]
        n_rows = len(data[0])
        rows = np.arange(n_rows) if self._rows is None else self._rows
        for values in data:
            if np.isinf(values[rows]).any():
                raise ValueError("its argument is infinite in some row")
            rows = rows[~np.isnan(values[rows]).any(axis=tuple(range(1, values.ndim)))]
        if not len(rows):
            return np.full(n_rows, np.nan)
        arguments = (*(values[rows] for values in data), *arguments[n_data:])
        if self.state is None:
            self.state = self._learn(arguments, options)
        # Training rows too go through the stored state, so a stored fit repeats them to the last bit.
        worker = self._function.__patsy_stateful_transform__()
        fields = _FIELDS.get(self._function) or {
            name: name for name in self.state if not name.startswith("__")
        }
        vars(worker).update({attribute: plain.decode(self.state[name]) for name, attribute in fields.items()})
        try:
            present = np.asarray(worker.transform(*arguments, **options), dtype=np.float64)
        except NotImplementedError:
            raise ValueError(
                "some values lie outside the range that the spline was fitted on; fit with a wider "
                "lower_bound= and upper_bound=, or use cr(), which extends linearly"
            ) from None
        result = np.full((n_rows, *present.shape[1:]), np.nan)
        result[rows] = present
        return result

    def _learn(self, arguments: tuple[Any, ...], options: dict[str, Any]) -> dict[str, Any]:
        if self._function in _FIELDS and isinstance(options.get("df"), int | float):
            limits.refuse_past(limits.FACTOR_LEVELS, options["df"], "df", "Use fewer knots")
        worker = self._function.__patsy_stateful_transform__()
        worker.memorize_chunk(*arguments, **options)
        worker.memorize_finish()
        fields = _FIELDS.get(self._function) or {name: name for name in vars(worker)}
        return {name: plain.encode(getattr(worker, attribute)) for name, attribute in fields.items()}
