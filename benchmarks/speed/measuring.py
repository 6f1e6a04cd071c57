"""Time and memory of one piece of work. Memory needs Linux."""

import ctypes
import gc
import time
from pathlib import Path
from typing import NamedTuple

_SECONDS_OF_REPEATS = 1.5


class Measure(NamedTuple):
    seconds: float
    megabytes: float  # the peak, beyond what the process held before
    result: object


def _status(field):
    return int(Path("/proc/self/status").read_text().split(f"{field}:")[1].split()[0]) * 1024 / 1e6


def measure(work):
    """The shortest wall time of as many runs as fit in a second and a half. Warm `work` up first."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # or memory freed earlier would be reused unseen
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before, times = _status("VmRSS"), []
    while sum(times) < _SECONDS_OF_REPEATS and len(times) < 30:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return Measure(min(times), max(_status("VmHWM") - before, 0.0), result)


def print_table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def duration(seconds):
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:,.1f} s"
