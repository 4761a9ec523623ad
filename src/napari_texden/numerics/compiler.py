"""How kernels are compiled and cached."""

import hashlib
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, event

# Kernels work in buffers that the caller owns, so they need no reference counting (_nrt).
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
    "_nrt": False,
}
_SHARED_SOURCES = (__file__, str(Path(__file__).with_name("simd.py")))
"""These reach kernels without being named in them: by the options above, and by the operators of vectors."""


class _Cache(caching.FunctionCache):
    """numba's own first imports all that it could compile. That is slow, and a cached kernel needs none of it."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load_overload(signature, context)
        except (AttributeError, OSError):
            return super().load_overload(signature, context)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        """numba's own looks only at the kernel's file, and so misses an upgrade of what it takes from others."""
        digest = hashlib.sha256()
        for part in _ingredients(self._py_func, set()):
            digest.update(part)
        return (*super()._index_key(signature, codegen), digest.hexdigest())


@cache
def _source(name: str) -> bytes:
    """A digest of a module's file. A frozen program may have none, and there numba looks at the program instead."""
    with suppress(OSError):
        return hashlib.sha256(Path(name).read_bytes()).digest()
    return b""


def _ingredients(value: Any, seen: set[int]) -> Iterator[bytes]:
    """What is compiled into a kernel: the options, the vectors, the subkernels that it calls, and their constants."""
    value = getattr(value, "py_func", value)
    if isinstance(value, np.ndarray | np.generic):
        yield value.tobytes()
    elif isinstance(value, int | float | str):
        yield repr(value).encode()
    elif isinstance(value, tuple):
        yield from (part for item in value for part in _ingredients(item, seen))
    elif isinstance(value, FunctionType) and id(value) not in seen:
        seen.add(id(value))
        yield from map(_source, (value.__code__.co_filename, *_SHARED_SOURCES))
        names = _names_in(value.__code__)
        used = [value.__globals__.get(name) for name in names]
        for module in [one for one in used if isinstance(one, ModuleType) and one.__name__ != "numpy"]:
            used += [vars(module).get(name) for name in names]
        used += [cell.cell_contents for cell in value.__closure__ or ()]
        yield from _ingredients((*used, value.__defaults__), seen)


def _names_in(code: CodeType) -> list[str]:
    inner = (name for one in code.co_consts if isinstance(one, CodeType) for name in _names_in(one))
    return [*code.co_names, *inner]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and keep the machine code beside the source or in the user's cache folder."""
    compiled: Any = numba.njit(**_OPTIONS)(function)
    # numba's own hook imports every installed extension of numba. Compiling does that too, and loading needs none.
    compiled._compilation_chain_init_hook = lambda: None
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
