"""Pickles name the modules and attributes of the release that wrote them. This leads those to today's.

Results need none of it: they are stored as a versioned state. Models and the parts of results do.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from smisis._support.notes import Note, Notes

_MOVED = {
    **{f"_design.{name}": f"_frames.{name}" for name in ("cells", "frames", "table")},
    **{
        f"_design.{name}": f"_formula.{name}"
        for name in ("algebra", "coding", "dot", "expressions", "factors", "scope", "syntax", "transforms")
    },
    **{f"_design.{name}": f"_sample.{name}" for name in ("parts", "responses")},
    "_design.options": "_sample.row_options",
    "_design.sample": "_sample.dataset",
    "_design.messages": "_support.former_layout",
    "_results.path": "_results.penalized_path",
    "_results.record": "_record.record",
    **{f"_results.{name}": f"_reporting.{name}" for name in ("splits", "tables")},
}
# Only the `model` of a result named these, and with them the search's working state, which is gone.
_RETIRED = ("smisis._results.fitted", "smisis._results.state")


class _Finder:
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name in _RETIRED:
            raise ImportError(
                "This pickle holds `results.model` on its own, from smisis 0.1, and cannot be opened. The "
                "results themselves can: load those and take their model, or fit again.",
                name=name,
            )
        is_former = name.startswith("smisis.") and name.removeprefix("smisis.") in _MOVED
        return ModuleSpec(name, self) if is_former else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = vars(importlib.import_module(f"smisis.{_MOVED[module.__name__.removeprefix('smisis.')]}"))
        vars(module).update({name: value for name, value in home.items() if not name.startswith("__")})
        if module.__name__ == "smisis._design.sample":
            vars(module)["Sample"] = home["Dataset"]


def install() -> None:
    sys.meta_path.append(_Finder())


class Remarks(Notes):
    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_notes" not in state:
            state = vars(Notes(Note("data", text, text in state["alerts"]) for text in state["notes"]))
        vars(self).update(state)


def upgrade_design(design: Any) -> None:
    """Of a model that release 0.1 pickled."""
    for holder in (design, design._terms, design._sample):
        for former, name in (("_sample", "_dataset"), ("remarks", "notes")):
            if former in vars(holder):
                setattr(holder, name, vars(holder).pop(former))
    vars(design).update(notes=design._terms.notes, _latent=0, _smooth=False)
