"""Threads over independent pieces of work, with BLAS held to one thread so that the two do not compete.

`thread_map` is a parallel `map`. `in_lockstep` runs pieces of work that pause for a costly service, such as a
pass over the data, so that one run of it can serve them all.
"""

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
from queue import SimpleQueue
from typing import Any, TypeVar

from smisis._support.progress import keep_moving

S = TypeVar("S")
T = TypeVar("T")

_count: ContextVar[int | None] = ContextVar("thread_count", default=None)
# Present inside a worker thread, and set once nobody waits for its result.
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)
_changing_limits = threading.Lock()

_STOP = object()
_coroutine: ContextVar["_Coroutine | None"] = ContextVar("coroutine", default=None)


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
    """Limit BLAS to one thread, and yield the number that it was allowed before.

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
    """Map in order, a few items ahead of the consumer. Inside a worker it starts no more threads."""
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
    """Run `work` so that it starts no threads, and ends at a checkpoint once it is `abandoned`."""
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


class _Coroutine:
    """A coroutine with a stack of its own: a thread that runs only while `resume` waits for it."""

    def __init__(self, work: Callable[[], Any], abandoned: threading.Event) -> None:
        self.outcome: Future[Any] = Future()
        self.request: Any = None
        self.answer: Any = None
        self._resumed: SimpleQueue[None] = SimpleQueue()
        self._paused: SimpleQueue[None] = SimpleQueue()
        self._thread = threading.Thread(
            target=copy_context().run, args=(self._run, work, abandoned), name="smisis", daemon=True
        )
        self._thread.start()

    def _run(self, work: Callable[[], Any], abandoned: threading.Event) -> None:
        _coroutine.set(self)
        try:
            self._await_answer()
            self.outcome.set_result(as_worker(abandoned, work))
        except BaseException as error:
            self.outcome.set_exception(error)
        self._paused.put(None)

    def _await_answer(self) -> Any:
        self._resumed.get()
        if self.answer is _STOP:
            raise CancelledError
        answer, self.answer = self.answer, None
        return answer

    def ask(self, request: Any) -> Any:
        self.request = request
        self._paused.put(None)
        return self._await_answer()

    def resume(self) -> None:
        self._resumed.put(None)
        self._paused.get()

    def stop(self) -> None:
        while self._thread.is_alive():
            self.answer = _STOP
            self._resumed.put(None)
            self._thread.join(0.1)


def is_in_lockstep() -> bool:
    return _coroutine.get() is not None


def ask(request: Any) -> Any:
    """Within `in_lockstep`, wait until all the others have asked too or finished, and return the answer."""
    coroutine = _coroutine.get()
    assert coroutine is not None
    return coroutine.ask(request)


def in_lockstep(
    function: Callable[[S], T], items: Iterable[S], size: int, serve: Callable[[list[Any]], list[Any]]
) -> Iterator[T]:
    """Map over `size` items at a time, whose calls of `ask` are answered together by `serve`.

    Which items ask together does not depend on the number of threads.
    """
    rest, abandoned = deque(items), threading.Event()
    started: deque[_Coroutine] = deque()
    ready: list[_Coroutine] = []
    waiting: list[_Coroutine] = []
    try:
        while rest or started:
            while rest and len(ready) + len(waiting) < size:
                started.append(_Coroutine(partial(function, rest.popleft()), abandoned))
                ready.append(started[-1])
            if not ready:
                for coroutine, answer in zip(waiting, serve([each.request for each in waiting]), strict=True):
                    coroutine.answer = answer
                ready, waiting = waiting, []
            list(thread_map(_Coroutine.resume, ready))
            ready, waiting = [], waiting + [coroutine for coroutine in ready if not coroutine.outcome.done()]
            while started and started[0].outcome.done():
                yield started.popleft().outcome.result()
    finally:
        abandoned.set()
        for coroutine in started:
            coroutine.stop()
