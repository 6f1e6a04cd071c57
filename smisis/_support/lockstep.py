"""Pieces of work that pause for a costly service, so that one run of it can serve them all."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from contextvars import ContextVar, copy_context
from functools import partial
from queue import SimpleQueue
from typing import Any

from smisis._support.threads import S, T, as_worker, thread_map

_STOP = object()
_member: ContextVar["_Member | None"] = ContextVar("member", default=None)


class _Member:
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
        _member.set(self)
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
    return _member.get() is not None


def ask(request: Any) -> Any:
    """From work that `in_lockstep` runs: wait until all the others have asked too, or finished."""
    member = _member.get()
    assert member is not None
    return member.ask(request)


def in_lockstep(
    function: Callable[[S], T], items: Iterable[S], size: int, serve: Callable[[list[Any]], list[Any]]
) -> Iterator[T]:
    """`map`, on `size` items at a time. `serve` gives an answer for each request.

    Which items ask together does not depend on the number of threads.
    """
    rest, abandoned = deque(items), threading.Event()
    started: deque[_Member] = deque()
    ready: list[_Member] = []
    waiting: list[_Member] = []
    try:
        while rest or started:
            while rest and len(ready) + len(waiting) < size:
                started.append(_Member(partial(function, rest.popleft()), abandoned))
                ready.append(started[-1])
            if not ready:
                for member, answer in zip(waiting, serve([each.request for each in waiting]), strict=True):
                    member.answer = answer
                ready, waiting = waiting, []
            list(thread_map(_Member.resume, ready))
            ready, waiting = [], waiting + [member for member in ready if not member.outcome.done()]
            while started and started[0].outcome.done():
                yield started.popleft().outcome.result()
    finally:
        abandoned.set()
        for member in started:
            member.stop()
