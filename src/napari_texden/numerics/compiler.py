"""How kernels are compiled and cached."""

import threading
import time
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

# Kernels work in buffers that the caller owns, so they need no reference counting (_nrt).
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code beside the source or in the user's cache folder."""
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable: every process compiles for itself.
        return numba.njit(**_OPTIONS)(function)


def subkernel(function: Callable[..., Any]) -> Any:
    """A piece of a kernel, which Python never calls and which is cached as part of its caller."""
    options: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


class _Watcher(event.Listener):
    """Whether, and for how long in all, any thread is within one kind of numba's events."""

    def __init__(self, kind: str) -> None:
        self.depth, self.seconds, self._since, self._lock = 0, 0.0, 0.0, threading.Lock()
        event.register(kind, self)

    def on_start(self, event: event.Event) -> None:
        with self._lock:
            self._since = self._since if self.depth else time.perf_counter()
            self.depth += 1

    def on_end(self, event: event.Event) -> None:
        with self._lock:
            self.depth -= 1
            self.seconds += 0 if self.depth else time.perf_counter() - self._since


_compiling, _compiling_or_loading = _Watcher("numba:compile"), _Watcher("numba:compiler_lock")


def is_compiling() -> bool:
    """Whether some thread is compiling now, which happens only the first time a kernel is used."""
    return _compiling.depth > 0


def working_clock() -> float:
    """Seconds on a clock that does not count compiling kernels, or loading them."""
    return time.perf_counter() - _compiling_or_loading.seconds
