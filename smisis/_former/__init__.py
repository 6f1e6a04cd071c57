"""Opens the pickles of releases that named their private classes in them.

Their modules no longer exist. When `pickle` imports one, it gets a module of shells: classes that only hold
what was stored. The shell of a public object then turns into today's object, made from version 1 of its
state. Only this file is imported until such a pickle is read.
"""

import importlib
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# No module of smisis may take one of these names again.
_PACKAGES = frozenset(
    (
        *("_columns", "_design", "_diagnostics", "_files", "_formula", "_frames", "_inference", "_losses"),
        *("_penalties", "_posterior", "_prediction", "_procedure", "_record", "_reporting", "_results"),
        *("_sample", "_screening", "_selection", "_solvers"),
    )
)
_MODULES = ("_support.former_layout", "_support.marks")


class _Finder:
    """An import hook, which is asked only for modules that nothing else has found."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        top, _dot, rest = name.partition(".")
        if top == "smisis" and (rest.partition(".")[0] in _PACKAGES or rest in _MODULES):
            return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        shells = importlib.import_module("smisis._former.shells")
        vars(module)["__getattr__"] = partial(shells.former_class, module.__name__)


def install() -> None:
    sys.meta_path.append(_Finder())
