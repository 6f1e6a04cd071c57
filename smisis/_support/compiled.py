"""The one way that numba is called: cached on disk, free of the GIL, compiled on first use."""

import os
import stat
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import config, event

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorize, but NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}


class _CompileNotice(event.Listener):
    """Explains the first wait. numba raises this event only when its cache lacks the code."""

    def __init__(self) -> None:
        self._given = False

    def on_start(self, happening: event.Event) -> None:
        dispatcher = happening.data["dispatcher"]
        if self._given or not str(dispatcher.py_func.__module__).startswith("smisis."):
            return
        self._given = True
        later = "later runs reuse it" if dispatcher.stats.cache_path else "set NUMBA_CACHE_DIR to keep it"
        if sys.stderr is not None:
            print(f"smisis: compiling code for this machine; {later}.", file=sys.stderr, flush=True)

    def on_end(self, happening: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())


@cache
def _private_temporary_directory() -> str | None:
    """Cached code is run, so a directory that somebody else could write to will not do."""
    user = os.getuid() if hasattr(os, "getuid") else None  # on Windows each user has their own
    with suppress(OSError):
        path = Path(tempfile.gettempdir(), "smisis-cache" if user is None else f"smisis-cache-{user}")
        path.mkdir(mode=0o700, exist_ok=True)
        found = path.lstat()
        if user is None or (
            stat.S_ISDIR(found.st_mode) and found.st_uid == user and not found.st_mode & 0o022
        ):
            return str(path)
    return None


def _enable_caching(dispatcher: Any) -> None:
    # numba tries NUMBA_CACHE_DIR, the install, and then the user's cache directory.
    with suppress(RuntimeError):
        dispatcher.enable_caching()
        return
    if fallback := _private_temporary_directory():
        settings: Any = config
        usual, settings.CACHE_DIR = settings.CACHE_DIR, fallback
        try:
            with suppress(RuntimeError):
                dispatcher.enable_caching()
        finally:
            settings.CACHE_DIR = usual


@cache
def _borrowed_files(module: str) -> frozenset[str]:
    """The source files of the compiled functions that `module` imports, and of those that they import."""
    compiled = (
        value for value in vars(sys.modules[module]).values() if type(value).__module__[:6] == "numba."
    )
    lenders = {str(value.__module__) for value in compiled} - {module}
    return frozenset().union(
        *(
            {str(sys.modules[name].__file__)} | _borrowed_files(name)
            for name in lenders
            if name[:7] == "smisis."
        )
    )


@cache
def _fingerprint(files: frozenset[str]) -> str:
    with suppress(OSError):
        return f"{zlib.crc32(b''.join(Path(file).read_bytes() for file in sorted(files))):x}"
    return ""


def kernel(function: F) -> F:
    dispatcher = numba.njit(nogil=True, fastmath=_FAST_MATH, error_model="numpy")(function)
    if dispatcher is not function:  # it is under NUMBA_DISABLE_JIT
        # numba notices a change only in the function's own file, so the others go into the cache's name.
        name = function.__qualname__
        if borrowed := _borrowed_files(function.__module__):
            function.__qualname__ = f"{name}_{_fingerprint(borrowed)}"
        _enable_caching(dispatcher)
        function.__qualname__ = name
    return cast(F, dispatcher)
