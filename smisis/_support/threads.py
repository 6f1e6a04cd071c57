"""Threads over independent pieces of work, with BLAS held to one thread so that the two do not fight."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache, partial
from itertools import chain, islice
from numbers import Integral
from typing import Any, TypeVar

from smisis._support.progress import keep_moving

S = TypeVar("S")
T = TypeVar("T")

_count: ContextVar[int | None] = ContextVar("thread_count", default=None)
# Present inside a worker thread, and set once nobody waits for its result.
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
_changing_limits = threading.Lock()


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, and only a loaded library is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _blas_on_one_thread() -> Iterator[int]:
    """Gives the number of threads that BLAS was allowed before.

    Some libraries have a limit for each thread and some one for the process. Either way, only a thread that
    finds no limit sets one, and lifts it again, so that fits which overlap leave none behind.
    """
    with _changing_limits:
        limits = [library.num_threads or 1 for library in _blas().lib_controllers]
        limiter = _blas().limit(limits=1) if max(limits, default=1) > 1 else None
    try:
        yield min(limits, default=usable_cores())
    finally:
        if limiter is not None:
            with _changing_limits:
                limiter.restore_original_limits()


def _resolve(n_jobs: int | None, blas_limit: int) -> int:
    if n_jobs is None:
        setting = os.environ.get("OMP_NUM_THREADS", "")
        limit = min(int(setting), blas_limit) if setting.isdecimal() else blas_limit
        return _count.get() or max(1, min(usable_cores(), limit))
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral):
        raise TypeError(f"n_jobs must be a whole number of threads, -1 or None, not {n_jobs!r}.")
    if n_jobs == 0:
        raise ValueError("n_jobs must be at least 1, or -1 for all cores, or -2 for all but one; not 0.")
    return max(1, usable_cores() + 1 + int(n_jobs)) if n_jobs < 0 else int(n_jobs)


@contextmanager
def workers(n_jobs: int | None) -> Iterator[None]:
    """Let `thread_map` use `n_jobs` threads; outside this context it uses one.

    -1 is all usable cores, and -2 all but one. None is the enclosing setting, or else all cores that
    BLAS may use.
    """
    with _blas_on_one_thread() as blas_limit:
        token = _count.set(_resolve(n_jobs, blas_limit))
        try:
            yield
        finally:
            _count.reset(token)


def thread_count() -> int:
    return _count.get() or 1


def checkpoint() -> None:
    """Call between the steps of long work: it moves the bar, and ends a worker that Ctrl-C left behind."""
    abandoned = _abandoned.get()
    if abandoned is not None and abandoned.is_set():
        raise CancelledError
    keep_moving()


def thread_map(function: Callable[[S], T], items: Iterable[S]) -> Iterator[T]:
    """`map`, in order and a few items ahead of its reader. Inside a worker it starts no more threads."""
    rest = iter(items)
    head = list(islice(rest, 2))
    count = thread_count()
    if count > 1 and len(head) > 1 and _abandoned.get() is None:
        yield from _map_on_pool(function, chain(head, rest), count)
        return
    for item in chain(head, rest):
        checkpoint()
        yield function(item)


def as_worker(abandoned: threading.Event, work: Callable[[], T]) -> T:
    """On a thread that starts no others, and whose checkpoints end it once it is `abandoned`."""
    _abandoned.set(abandoned)
    with _blas_on_one_thread():
        return work()


def _map_on_pool(function: Callable[[S], T], items: Iterator[S], count: int) -> Iterator[T]:
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(count, thread_name_prefix="smisis")

    def submit(item: S) -> Future[T]:
        return pool.submit(copy_context().run, as_worker, abandoned, partial(function, item))

    try:
        pending = deque(map(submit, islice(items, 2 * count)))
        while pending:
            result = pending.popleft().result()
            pending.extend(map(submit, islice(items, 1)))
            yield result
            keep_moving()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
