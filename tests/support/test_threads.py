import itertools
import threading
import time

import pytest
from threadpoolctl import threadpool_limits

from smisis._support import threads
from smisis._support.threads import thread_map, workers


def blas_threads():
    return {library.num_threads for library in threads._blas().lib_controllers}


def own_thread(_):
    return threading.get_ident()


def stays_on_this_thread():
    return set(thread_map(own_thread, range(4))) == {threading.get_ident()}


def test_results_keep_their_order():
    def slow_first(item):
        time.sleep(0.02 * (item == 0))
        return item**2

    with workers(3):
        assert list(thread_map(slow_first, range(20))) == [item**2 for item in range(20)]
        assert list(thread_map(slow_first, [])) == []


def test_items_run_at_once():
    meeting = threading.Barrier(3, timeout=30)
    with workers(3):
        assert sorted(thread_map(lambda _: meeting.wait(), range(3))) == [0, 1, 2]


def test_look_ahead_is_bounded():
    endless = itertools.count()
    with workers(2):
        assert next(thread_map(abs, endless)) == 0
    assert next(endless) <= 6


def test_when_it_is_serial(monkeypatch):
    assert stays_on_this_thread()
    with workers(2):
        assert list(thread_map(own_thread, [0])) == [threading.get_ident()]
        assert all(thread_map(lambda _: stays_on_this_thread(), range(3)))
        with workers(None):
            assert not stays_on_this_thread()
    with threadpool_limits(1), workers(None):
        assert stays_on_this_thread()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with workers(None):
        assert stays_on_this_thread()


def test_blas_is_held_and_overlapping_fits_leave_no_limit():
    assert blas_threads()
    entered, may_leave = threading.Event(), threading.Event()

    def other_fit():
        with workers(1):
            entered.set()
            may_leave.wait(30)

    with threadpool_limits(2):
        before, other = blas_threads(), threading.Thread(target=other_fit)
        with workers(2):
            assert [blas_threads(), *thread_map(lambda _: blas_threads(), range(2))] == [{1}] * 3
            other.start()
            entered.wait(30)
        may_leave.set()
        other.join()
        assert blas_threads() == before


def test_an_interrupt_stops_work_that_would_never_end():
    def work(item):
        if item == 0:
            raise KeyboardInterrupt
        return list(thread_map(time.sleep, itertools.repeat(0.001)))

    with workers(2), pytest.raises(KeyboardInterrupt):
        list(thread_map(work, range(10)))
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("smisis")]


@pytest.mark.parametrize("n_jobs", [0, 1.5, "2", True])
def test_bad_n_jobs(n_jobs):
    with pytest.raises((TypeError, ValueError), match="n_jobs"), workers(n_jobs):
        pass
