"""A thread pool whose jobs can be stopped between kernel calls."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_TICK_SECONDS = 0.05
_stop: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


class _Abandoned(BaseException):
    """Unwinds a job whose result nobody waits for."""


def checkpoint() -> None:
    """Leave the current job if its pool was stopped. Long computations call this between kernels."""
    stop = _stop.get()
    if stop is not None and stop.is_set():
        raise _Abandoned


def available_cores() -> int:
    """The number of cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Threads that are made on demand and kept: fresh ones start on one core, and short jobs end there.

    A forked process has none of its parent's threads, so it gets a pool of its own.
    """
    return ThreadPoolExecutor(1024, thread_name_prefix="texden")


def parallel_map(
    function: Callable[[T], R], items: Sequence[T], workers: int, tick: Callable[[float], None] | None = None
) -> list[R]:
    """Map ``function`` over ``items`` on ``workers`` threads, keeping the order.

    ``tick`` gets the fraction done, on the calling thread, twenty times a second. An exception from it
    or from a job is raised at once, and the running jobs end at their next :func:`checkpoint`.
    """
    nested = _stop.get() is not None
    if nested or not items or (tick is None and min(workers, len(items)) == 1):
        return [function(item) for item in items]

    results: dict[int, Any] = {}
    stop, lock, queue = threading.Event(), threading.Lock(), enumerate(items)

    def work() -> None:
        _stop.set(stop)
        while not stop.is_set():
            with lock:
                job = next(queue, None)
            if job is None:
                return
            results[job[0]] = function(job[1])

    pool = _pool(os.getpid())
    try:
        pending = {pool.submit(work) for _ in range(min(workers, len(items)))}
        while pending:
            finished, pending = wait(pending, _TICK_SECONDS, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            if tick is not None:
                tick(len(results) / len(items))
    finally:
        stop.set()
    return [results[index] for index in range(len(items))]
