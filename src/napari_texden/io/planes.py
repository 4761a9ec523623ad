"""Images that are decoded plane by plane: at once if they are small, and else by dask."""

import itertools
import math
import platform
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.layout import Region
from ..arrays.limits import check_piece
from ..arrays.sources import as_dask, is_lazy
from ..arrays.stamps import ReadError, Stamp

LARGEST_LOADED = 1 << 27
"""Bytes. A larger image is mapped, or decoded piece by piece."""
_CHUNK_SIDE = 2048
_VENDOR = ("czifile", "hdf5plugin", "liffile", "nd2", "oiffile", "pylibCZIrw", "rsciio")

Fetch = Callable[[list[int], Region], Iterable[np.ndarray]]
"""Yields one window of each of some planes, which are counted in C order. It must pickle, to reach a worker."""


@contextmanager
def explained(path: Path, part: str = "") -> Iterator[None]:
    """Turn what a decoder raises into an error with the file's name and the cause."""
    try:
        yield
    except Exception as error:  # Decoders raise all kinds of error on a damaged file.
        if isinstance(error, ReadError | Warning) or (isinstance(error, OSError) and error.filename is not None):
            raise
        cause = "it does not fit in memory" if isinstance(error, MemoryError) else str(error).rstrip(".")
        cause = _lacking(error) if isinstance(error, ImportError) else cause
        if not cause.startswith(("it ", "its ")):
            cause = f"it is truncated or damaged ({cause or type(error).__name__})"
        raise ReadError(f"Cannot read {path}{part}: {cause}.") from error


def _lacking(error: ImportError) -> str:
    library = (error.name or "").split(".")[0]
    if library in ("czifile", "pylibCZIrw") and (platform.system(), platform.machine()) == ("Darwin", "x86_64"):
        return "it needs pylibCZIrw, which has no build for Intel Macs. Export it as OME-TIFF"
    if isinstance(error, ModuleNotFoundError) and library in _VENDOR:
        return f"it needs {library}, from the 'vendor' extra: pip install 'napari-texden[vendor]'"
    return f"it needs a library that does not load ({error})"


@contextmanager
def dispensable(path: Path, what: str) -> Iterator[None]:
    """For reading metadata. If that fails, the rest of the block is skipped with a warning, as the pixels are whole."""
    try:
        yield
    except Warning:
        raise
    except Exception as error:
        cause = "missing" if isinstance(error, LookupError) else str(error).rstrip(".") or type(error).__name__
        warnings.warn(f"The {what} of {path.name} could not be read ({cause}).", stacklevel=1)


@contextmanager
def reopened(stamp: Stamp) -> Iterator[Path]:
    """A file's path, for reading some more of it."""
    with stamp.held() as path, explained(path):
        yield path


@dataclass(frozen=True)
class _Planes:
    fetch: Fetch
    shape: tuple[int, ...]
    dtype: np.dtype
    depth: int
    """How many axes count planes."""

    def read(self, region: Region) -> np.ndarray:
        spans = [range(length)[part] for length, part in zip(self.shape, region, strict=True)]
        strides = [math.prod(self.shape[axis + 1 : self.depth]) for axis in range(self.depth)]
        numbers = [int(np.dot(index, strides)) for index in itertools.product(*spans[: self.depth])]
        values = np.empty((len(numbers), *map(len, spans[self.depth :])), self.dtype)
        for place, plane in zip(values, self.fetch(numbers, region[self.depth :]), strict=True):
            place[...] = plane.reshape(place.shape)
        return values.reshape(tuple(map(len, spans)))


def from_planes(
    fetch: Fetch, stack: tuple[int, ...], plane: tuple[int, ...], dtype: Any, piece: tuple[int, ...] | None = None
) -> Any:
    """An array of shape ``stack + plane``. ``piece`` is the least that can be decoded, by default a whole plane."""
    source, piece = _Planes(fetch, stack + plane, np.dtype(dtype), len(stack)), piece or plane
    check_piece(math.prod(piece) * source.dtype.itemsize)
    if math.prod(source.shape) * source.dtype.itemsize <= LARGEST_LOADED:
        return source.read(tuple(slice(0, length) for length in source.shape))
    import dask.array as da

    chunks = grouped(source.shape, (1,) * len(stack) + piece, _CHUNK_SIDE)
    meta = np.empty((0,) * len(chunks), dtype)
    return da.from_array(source, chunks, name=False, getitem=_Planes.read, meta=meta)


def grouped(shape: tuple[int, ...], piece: tuple[int, ...], side: int) -> tuple[int, ...]:
    """Chunks of whole pieces, with about ``side`` squared pixels where the pieces have fewer."""
    chunks = [min(size, length) for size, length in zip(piece, shape, strict=True)]
    for axis in reversed(range(len(shape))):
        times = side**2 // math.prod(chunks)
        if math.prod(chunks[axis + 1 :]) <= 4:  # X, perhaps before colours: leave room for Y.
            times = min(times, side // chunks[axis])
        chunks[axis] = min(shape[axis], chunks[axis] * max(times, 1))
    return tuple(chunks)


def mapped_over(data: Any, function: Callable[[np.ndarray], np.ndarray]) -> Any:
    """A function of each pixel's value, which may add a last axis. Large data stays out of memory."""
    if not is_lazy(data):
        return function(np.asarray(data))
    data, sample = as_dask(data, "auto"), function(np.zeros((1,) * data.ndim, data.dtype))
    added = list(range(data.ndim, sample.ndim))
    return data.map_blocks(function, chunks=(*data.chunks, *sample.shape[data.ndim :]), new_axis=added, meta=sample[:0])
