"""Pickles that name no private module, so that the package's layout is free to change."""

import importlib
from typing import Any, ClassVar, Self

_CLASSES: dict[str, type["Versioned"]] = {}
# By the prefix of a stored name, the module to import for a class that the public calls do not need.
_HOMES = {"sklearn": "smisis.sklearn", "former": "smisis._former.results"}


class Versioned:
    """An object that pickles as ``smisis._rebuild(name, version, state)``.

    The state holds built-in values, NumPy arrays, the user's own objects and other versioned objects. To
    change it, raise `_state_version`, and let `_from_state` go on reading the earlier versions.
    """

    _state_version: ClassVar[int] = 1

    def __init_subclass__(cls, *, stored_as: str | None = None, **kwargs: Any) -> None:
        """`stored_as` is the class's name in pickles, and so can never change."""
        super().__init_subclass__(**kwargs)
        if stored_as is not None:
            _CLASSES[stored_as] = cls

    def _to_state(self) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _from_state(cls, state: dict[str, Any], version: int) -> Self:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        # A user's subclass has no stored name, and goes by its own module as usual.
        name = next((name for name, cls in _CLASSES.items() if cls is type(self)), type(self))
        return rebuild, (name, self._state_version, self._to_state())


def rebuild(name: str | type[Versioned], version: int, state: dict[str, Any]) -> Any:
    if isinstance(name, str) and name not in _CLASSES:
        importlib.import_module(_HOMES.get(name.rpartition(".")[0], "smisis._api"))
    cls = _CLASSES.get(name) if isinstance(name, str) else name
    if cls is None or version > cls._state_version:
        raise ValueError(
            f"This pickle holds a {name} of a later release (version {version}). Upgrade smisis."
        )
    return cls._from_state(state, version)


# Pickles call it as smisis._rebuild, so that name and these arguments must stay.
rebuild.__module__, rebuild.__qualname__ = "smisis", "_rebuild"
