"""The classes that stand in for those of earlier releases while a pickle is read."""

import importlib
from collections.abc import Callable
from functools import cache
from typing import Any

from smisis._former.results import STATES
from smisis._support.versioned import rebuild

# These store only their public attributes, so today's classes read them as they are.
_UNCHANGED = (
    *("Cox", "ExponentialLoss", "Hinge", "Huber", "LAD", "Loss", "Multinomial", "Quantile"),
    *("AdaptiveLasso", "ElasticNet", "Lasso", "MCP", "SCAD", "Permutation"),
)
_NAMED_TUPLES = (
    *("Components", "Foreseen", "Picks", "Projection", "Rescaling", "Standardized", "Steps", "Variable"),
    *("RiskSets", "Shape", "_Coefficient", "_Details", "_inference.likelihood_ratio.Profile"),
)
_FUNCTIONS = ("_as_family_takes", "_mean", "_path_through")


class Shell:
    """The attributes of an object of an earlier release, without its behaviour."""

    def __init__(self, *_: Any) -> None:
        raise TypeError(f"{type(self).__module__} is gone. It can be imported only for the sake of pickles.")

    def evaluate(self) -> None:
        """The one method that pickles name, which `Expression` had."""


class _TupleShell(tuple[Any, ...]):
    """The fields of a named tuple."""

    def __new__(cls, *fields: Any) -> "_TupleShell":
        return super().__new__(cls, fields)


@cache
def former_class(module: str, name: str) -> type:
    """The class that reads what `module` pickled under `name`."""
    if not (name.lstrip("_")[:1].isupper() or name in _FUNCTIONS):
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    if name in _UNCHANGED:
        return getattr(importlib.import_module("smisis"), name)
    if name == "_Shared":  # in the `attrs` of a frame that `read_table` made
        return dict
    full_name = f"{module.removeprefix('smisis.')}.{name}"
    if name in _NAMED_TUPLES or full_name in _NAMED_TUPLES:
        return type(name, (_TupleShell,), {"__module__": module})
    if full_name not in STATES:
        return type(name, (Shell,), {"__module__": module})
    stored_as, to_state = STATES[full_name]
    bases = (Shell, list) if name == "Table" else (Shell,)  # statsmodels' tables are lists
    return type(name, bases, {"__module__": module, "__setstate__": _becoming(stored_as, to_state)})


def _becoming(stored_as: str, to_state: Callable[[Any], dict[str, Any]]) -> Callable[..., None]:
    """A `__setstate__` that turns the shell into today's object.

    `pickle` has handed out the shell by then, so it must be changed in place.
    """

    def become(shell: Any, attributes: dict[str, Any]) -> None:
        vars(shell).update(attributes)
        made = rebuild(stored_as, 1, to_state(shell))
        vars(shell).clear()
        vars(shell).update(vars(made))
        if isinstance(shell, list):
            shell[:] = made
        shell.__class__ = type(made)

    return become
