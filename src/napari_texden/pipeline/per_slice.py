"""An image with a correction that must be worked out on each whole slice, and yet can be read piece by piece."""

import itertools
import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..arrays.layout import Region
from ..arrays.sources import as_dask, read_regions
from ..numerics.threads import parallel_map
from .progress import Progress

Corner = dict[str, int]
"""Where a piece begins, by the letter of each axis."""
_CACHE_BYTES = 1 << 28
_CHUNK = 2048
_LOCKS = [threading.Lock() for _ in range(61)]
"""The tiles of one slice wait for its summary, so that they do not each compute it."""


@dataclass(eq=False)
class PerSlice:
    """A lazy array whose pieces all draw on one summary of their slice, and so have no seams.

    ``summarise(plane, corner)`` reduces one colour of a whole slice to a small array. ``draw(part, summary, corner)``
    returns the values for a part of that plane. Neither may hold the image, as dask sends them to its workers.
    """

    image: Any
    axes: str
    summarise: Callable[[np.ndarray, Corner], np.ndarray]
    draw: Callable[[np.ndarray, np.ndarray, Corner], np.ndarray]
    _summaries: OrderedDict[tuple[int, ...], np.ndarray] = field(default_factory=OrderedDict)
    chunks = None  # This attribute marks an array that must not be loaded whole.

    def __post_init__(self) -> None:
        self.shape = tuple(self.image.shape)
        self.dtype = np.result_type(self.image.dtype, np.float32)

    def _sides(self, side: int) -> tuple[int, ...]:
        return tuple(min(n, side) if letter in "YX" else 1 for letter, n in zip(self.axes, self.shape, strict=True))

    def _summary(self, corner: tuple[int, ...]) -> np.ndarray:
        corner = tuple(0 if letter in "YX" else at for letter, at in zip(self.axes, corner, strict=True))
        with _LOCKS[hash(corner) % len(_LOCKS)]:
            if (summary := self._summaries.get(corner)) is None:
                whole = read_regions(self.image, [_region(corner, self._sides(max(self.shape)))])[0]
                summary = self._summaries[corner] = _on_plane(self.summarise, self.axes, None, whole, corner=corner)
                if len(self._summaries) * summary.nbytes > _CACHE_BYTES:
                    self._summaries.popitem(last=False)
        return summary

    def __getitem__(self, region: Region) -> np.ndarray:
        return load(self, region)


def load(array: Any, region: Region, workers: int = 1, tick: Progress | None = None) -> np.ndarray:
    """A region of any array. That of a :class:`PerSlice` is worked out on several threads."""
    if not isinstance(array, PerSlice):
        return read_regions(array, [region])[0]
    raw = load(array.image, region, workers, tick)
    result = np.empty(raw.shape, array.dtype)
    sides = array._sides(_CHUNK)

    def draw(start: tuple[int, ...]) -> None:
        piece = _region(start, sides)
        corner = tuple(part.start + at for part, at in zip(region, start, strict=True))
        result[piece] = _on_plane(
            array.draw, array.axes, array.dtype, raw[piece], array._summary(corner), corner=corner
        )

    parallel_map(draw, list(itertools.product(*map(range, [0] * raw.ndim, raw.shape, sides))), workers, tick)
    return result


def lazily(array: Any, chunks: Any) -> Any:
    """Any array as a dask array. One that has no chunks of its own is cut into ``chunks``."""
    if not isinstance(array, PerSlice):
        return as_dask(array, chunks)
    raw, whole = (lazily(array.image, sides).rechunk(sides) for sides in map(array._sides, (_CHUNK, max(array.shape))))
    meta = np.empty((0,) * raw.ndim, array.dtype)
    summaries = whole.map_blocks(partial(_on_plane, array.summarise, array.axes, None), meta=meta)
    summaries = summaries.blocks[:]  # Otherwise dask fuses the two stages, and summarises a slice for each chunk.
    return raw.map_blocks(partial(_on_plane, array.draw, array.axes, array.dtype), summaries, meta=meta)


def uncorrected(array: Any) -> Any:
    """The array that lies under any corrections."""
    return uncorrected(array.image) if isinstance(array, PerSlice) else array


def _region(corner: tuple[int, ...], sides: tuple[int, ...]) -> Region:
    return tuple(slice(at, at + side) for at, side in zip(corner, sides, strict=True))


def _on_plane(
    function: Any, axes: str, dtype: Any, piece: np.ndarray, *more: Any, corner: Any = None, block_info: Any = None
) -> np.ndarray:
    """Call a function on the (Y, X) plane of a piece. With a ``dtype``, its result gets the piece's axes again."""
    corner = corner or [start for start, _ in block_info[0]["array-location"]]
    order = slice(None, None, 1 if axes.index("Y") < axes.index("X") else -1)
    sides = [n for letter, n in zip(axes, piece.shape, strict=True) if letter in "YX"]
    plane = piece.reshape(sides).transpose((0, 1)[order])
    result = function(plane, *more, dict(zip(axes, corner, strict=True)))
    return result if dtype is None else result.transpose((0, 1)[order]).reshape(piece.shape).astype(dtype, copy=False)
