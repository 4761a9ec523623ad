"""How kernels are compiled and cached."""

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
    depth = 0

    def on_start(self, event: event.Event) -> None:
        self.depth += 1

    def on_end(self, event: event.Event) -> None:
        self.depth -= 1


_watcher = _Watcher()
event.register("numba:compile", _watcher)


def is_compiling() -> bool:
    """Whether some thread is compiling now, which happens only the first time a kernel is used."""
    return _watcher.depth > 0
