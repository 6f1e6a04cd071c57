"""One progress bar, for the outermost piece of work, once it has lasted long enough to need one."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_DELAY_SECONDS = 2.0


class Bar:
    """Counts steps from any thread, and draws them after the delay."""

    def __init__(self, label: str, total: int | None, *, visible: bool) -> None:
        self._label = label
        self._total = total
        self._visible = visible
        self._done = 0
        self._started = time.monotonic()
        self._lock = threading.Lock()
        self._meter: Any = None

    def advance(self, steps: int = 1) -> None:
        if not self._visible:
            keep_moving()
            return
        with self._lock:
            self._done += steps
            if self._meter is not None:
                self._meter.update(steps)
            elif time.monotonic() - self._started >= _DELAY_SECONDS:
                self._meter = self._draw()

    def _draw(self) -> Any:
        from tqdm import tqdm

        # miniters=0 lets a step of zero redraw the clock.
        meter = tqdm(desc=self._label, total=self._total, leave=False, miniters=0, smoothing=0, unit=" steps")
        meter.start_t -= time.monotonic() - self._started
        meter.update(self._done)
        meter.refresh()
        return meter

    def close(self) -> None:
        if self._meter is not None:
            self._meter.close()


_setting: ContextVar[bool | None] = ContextVar("progress_setting", default=None)
_shown: ContextVar[Bar | None] = ContextVar("shown_bar", default=None)


def _someone_is_watching() -> bool:
    if type(sys.stderr).__module__.startswith("ipykernel"):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # no stderr, or a closed one
        return False


@contextmanager
def showing_progress(setting: bool | None) -> Iterator[None]:
    """Show bars always, never, or (None) as the enclosing setting says, else in terminals and notebooks."""
    if setting not in (None, True, False):
        raise TypeError(f"progress must be True, False or None, not {setting!r}.")
    token = _setting.set(_setting.get() if setting is None else bool(setting))
    try:
        yield
    finally:
        _setting.reset(token)


@contextmanager
def progress_bar(label: str, total: int | None = None) -> Iterator[Bar]:
    """A bar to `advance`. Inside another bar it only keeps that one's clock running."""
    setting = _setting.get()
    visible = _shown.get() is None and (_someone_is_watching() if setting is None else setting)
    bar = Bar(label, total, visible=visible)
    token = _shown.set(bar if visible else _shown.get())
    try:
        yield bar
    finally:
        _shown.reset(token)
        bar.close()


def keep_moving() -> None:
    """Let the bar appear, or its clock run, in the middle of a long step."""
    bar = _shown.get()
    if bar is not None:
        bar.advance(0)
