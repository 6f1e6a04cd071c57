"""`eval_env=`: whose variables a formula sees."""

from collections.abc import Mapping
from numbers import Integral
from types import FrameType
from typing import Any

from patsy import EvalEnvironment


def namespaces(eval_env: Any, caller: FrameType) -> list[Any]:
    """Innermost first."""
    if isinstance(eval_env, EvalEnvironment):
        return [eval_env.namespace]
    if isinstance(eval_env, Mapping):
        return [eval_env]
    depth = 1 if eval_env is None else eval_env
    if isinstance(depth, bool) or not isinstance(depth, Integral) or int(depth) < -1:
        raise TypeError(
            "eval_env must be a dict of variables, a patsy.EvalEnvironment, or a number: 1 for the caller's "
            f"variables, 2 for those of its caller, and -1 for none. Got {eval_env!r}."
        )
    if depth == -1:
        return [{}]
    # statsmodels documents 0 as the caller, but it is 1 that reaches the caller there. Both do here.
    for _ in range(1, int(depth)):
        if caller.f_back is None:
            raise ValueError(f"eval_env={depth} is further out than the outermost caller. Lower it.")
        caller = caller.f_back
    return [caller.f_locals, caller.f_globals]
