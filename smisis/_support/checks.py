"""Checks of single arguments and of optional dependencies, with messages that name the remedy."""

import difflib
import importlib
import math
from collections.abc import Sequence
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def positive_number(name: str, value: Any) -> float:
    return number_between(name, value, 0, math.inf)


def number_between(name: str, value: Any, low: float, high: float, *, closed: bool = False) -> float:
    """Check for a finite number strictly between the limits, unless `closed` allows them too."""
    if is_number(value) and math.isfinite(value) and (low <= value <= high if closed else low < value < high):
        return float(value)
    if high == math.inf:
        rule = f"of at least {low:g}" if closed else f"above {low:g}"
    else:
        rule = f"from {low:g} to {high:g}" if closed else f"strictly between {low:g} and {high:g}"
    raise ValueError(f"{name} must be a number {rule}, not {value!r}.")


def whole_number(name: str, value: Any, least: int) -> int:
    if is_number(value) and isinstance(value, Integral) and int(value) >= least:
        return int(value)
    raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def flag(name: str, value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"{name} must be True or False, not {value!r}.")


def as_generator(rng: Any) -> np.random.Generator:
    """Make a generator of our own, which can spawn. Drawing its seed advances the user's generator."""
    try:
        return np.random.default_rng(np.random.default_rng(rng).integers(2**63, size=2))
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a whole number of at least 0, a numpy.random.Generator or None, not {rng!r}."
        ) from None


def one_of(name: str, value: Any, choices: Sequence[str], others: str = "") -> str:
    """Check for one of the `choices`, in any case. `others` describes what else the caller allows."""
    if isinstance(value, str) and value.lower() in choices:
        return value.lower()
    listed = ", ".join(map(repr, choices)) + (f", or {others}" if others else "")
    raise ValueError(f"{name} must be one of {listed}; not {value!r}.{suggestion(value, choices)}")


def suggestion(value: Any, choices: Sequence[str]) -> str:
    nearest = difflib.get_close_matches(str(value).lower(), choices, n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra of smisis brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}, which could not be imported. "
            f"Install smisis with its extra smisis[{extra}]; in a clone: pip install '.[{extra}]'."
        ) from error
