"""The one way that numba is called: cached on disk, free of the GIL, compiled on first use.

numba's own cache raises an error on a damaged file and where no folder is writable, and runs stale code after
a change to a function in another file. This module makes up for all three.
"""

import atexit
import gc
import os
import stat
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending
from numba.core import config, event

from smisis._support.threads import usable_cores

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered so that they vectorize, but NaN and infinity keep their meaning.
# A loop over a short array must not both store and sum. LLVM vectorizes it only if its arrays happen to lie
# far enough apart, so the order of the sum, and its last bits, would change from one call to the next.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}
_AHEAD = "SMISIS_NO_HELPER"
_inner_functions: set[int] = set()


class _Compiling(event.Listener):
    """Explains the first wait, and shortens it. numba raises this event only if its cache lacks the code."""

    def __init__(self) -> None:
        self._has_begun = False
        self._paused_by: Any = None

    def on_start(self, happening: event.Event) -> None:
        dispatcher = happening.data["dispatcher"]
        if not str(dispatcher.py_func.__module__).startswith("smisis."):
            return
        if gc.isenabled():  # the compiler makes so many objects that collecting takes a tenth of its time
            gc.disable()
            self._paused_by = dispatcher
        if self._has_begun:
            return
        self._has_begun, is_cached = True, bool(dispatcher.stats.cache_path)
        later = "later runs reuse it" if is_cached else "set NUMBA_CACHE_DIR to keep it"
        if sys.stderr is not None:
            print(f"smisis: compiling code for this machine; {later}.", file=sys.stderr, flush=True)
        if is_cached:
            _compile_ahead()

    def on_end(self, happening: event.Event) -> None:
        if happening.data["dispatcher"] is self._paused_by:
            self._paused_by = None
            gc.enable()


def _compile_ahead() -> None:
    """Start a process that fills the cache with the later kernels, as numba compiles one at a time."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if usable_cores() < 2 or not is_python or _AHEAD in os.environ:
        return
    environment = os.environ | {_AHEAD: "1", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    with suppress(OSError):
        process = subprocess.Popen([sys.executable, "-P", "-m", "smisis._ahead"], env=environment, **quiet)
        atexit.register(process.wait)
        atexit.register(process.kill)  # the last registered runs first


event.register("numba:compile", _Compiling())


@cache
def _private_temporary_directory() -> str | None:
    """Make a folder for the cache that nobody else can write to, since cached code is run."""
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


class _ForgivingCache:
    """numba's cache of one function. A damaged file or a full disk costs a compilation, and not the fit."""

    def __init__(self, inner: Any) -> None:
        self._inner = inner

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *key: Any) -> Any:
        try:
            return self._inner.load_overload(*key)
        except Exception:  # unpickling can raise anything
            with suppress(OSError):
                self._inner.flush()  # an empty index, so that the new code can be saved
            return None

    def save_overload(self, *entry: Any) -> None:
        with suppress(Exception):  # it reads the index too
            self._inner.save_overload(*entry)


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
    """Find the source files of the compiled functions that `module` imports, directly or not."""
    values = vars(sys.modules[module]).values()
    compiled = (
        value for value in values if type(value).__module__[:6] == "numba." or id(value) in _inner_functions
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


def _is_interpreted() -> bool:
    return bool(getattr(config, "DISABLE_JIT", False))


def intrinsic(plain: Callable[..., Any]) -> Callable[[Any], Any]:
    """Declares code written in LLVM. `plain` does the same in Python, for NUMBA_DISABLE_JIT."""
    return lambda generator: plain if _is_interpreted() else extending.intrinsic(generator)


def _interpreted(function: F) -> F:
    @wraps(function)
    def quietly(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):  # as compiled code is
            return function(*arguments)

    return cast(F, quietly)


def inner(function: F) -> F:
    """Declares a function that only kernels call. It needs no way in from Python, and so compiles sooner."""
    _inner_functions.add(id(function))
    return cast(F, extending.register_jitable(**_OPTIONS)(function))


def kernel(function: F) -> F:
    """Compile a function that Python calls, on first use, and cache its code."""
    if _is_interpreted():
        return _interpreted(function)
    options: dict[str, Any] = {"nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
    dispatcher: Any = numba.njit(**options)(function)
    # numba notices a change only in the function's own file, so the others go into the cache's name.
    name = function.__qualname__
    if borrowed := _borrowed_files(function.__module__):
        function.__qualname__ = f"{name}_{_fingerprint(borrowed)}"
    _enable_caching(dispatcher)
    function.__qualname__ = name
    dispatcher._cache = _ForgivingCache(dispatcher._cache)
    return cast(F, dispatcher)
