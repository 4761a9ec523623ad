"""How kernels are compiled and cached."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core import caching, event

# Kernels work in buffers that the caller owns, so they need no reference counting (_nrt).
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


class _Cache(caching.FunctionCache):
    """numba's own first imports all that it could compile. That is slow, and a cached kernel needs none of it."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load_overload(signature, context)
        except (AttributeError, OSError):
            return super().load_overload(signature, context)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code beside the source or in the user's cache folder."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # No folder is writable: every process compiles for itself.
        compiled._cache = _Cache(function)
    return compiled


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
