"""Values as JSON can hold them, and back, with their types."""

import math
from typing import Any

import numpy as np
import pandas as pd

_READERS: dict[str, Any] = {
    "float": float,
    "tuple": tuple,
    "dict": dict,
    "array": np.array,
    "interval": lambda parts: pd.Interval(*parts),
    "timestamp": pd.Timestamp,
    "timedelta": pd.Timedelta,
}


def label(value: Any) -> bool | int | float | str:
    """Convert a level to the form in which it is stored and matched. Dates and the like become text."""
    if isinstance(value, np.bool_ | np.number | np.str_):
        value = value.item()
    return value if type(value) in (bool, int, float, str) else str(value)


def encode(value: Any) -> Any:
    """Convert numbers, text, intervals, times and containers of them for JSON, or raise TypeError."""
    if isinstance(value, np.floating | float):
        return float(value) if math.isfinite(value) else {"float": str(float(value))}
    if isinstance(value, np.bool_ | np.integer | np.str_):
        return value.item()
    if value is None or type(value) in (bool, int, str):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, tuple | range):
        return {"tuple": [encode(item) for item in value]}
    if isinstance(value, dict):
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, np.ndarray | pd.Index):
        return {"array": encode(value.tolist())}
    if isinstance(value, pd.Interval):
        return {"interval": encode([value.left, value.right, value.closed])}
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return {type(value).__name__.lower(): value.isoformat()}
    raise TypeError(f"A {type(value).__name__} cannot be stored as plain data.")


def decode(state: Any) -> Any:
    """Undo `encode`."""
    if isinstance(state, list):
        return [decode(item) for item in state]
    if not isinstance(state, dict):
        return state
    ((tag, content),) = state.items()
    return _READERS[tag](decode(content))


def checked(value: Any, kind: Any) -> Any:
    """Return a stored value, after checking its type."""
    if not isinstance(value, kind):
        raise TypeError(f"found a {type(value).__name__} where it does not belong")
    return value


def texts(values: Any) -> tuple[str, ...]:
    return tuple(checked(value, str) for value in checked(values, list))


def labels(values: Any) -> tuple[Any, ...]:
    return tuple(checked(value, bool | int | float | str) for value in checked(decode(values), list))
