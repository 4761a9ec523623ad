"""A run's stripes: found on a few slices, and taken from each slice before its noise is measured."""

import itertools
import math
import threading
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ..arrays.gaps import with_holes
from ..arrays.layout import Layout, Region
from ..arrays.sources import as_dask, read_regions
from ..numerics import networks
from ..numerics.threads import parallel_map
from ..stripes import separating, survey
from ..stripes.course import Course
from ..stripes.model import SMALLEST, Asked, Stripes
from .planning.sample import Source, spread
from .progress import Progress

Index = tuple[int, ...]
_SURVEYED, _GLANCED = 1536, 512
"""The side of the middle part that is looked at, if the stripes are to go and if not."""
_MOST_AVERAGED = 64
_CACHE_BYTES = 1 << 28
_CHUNK = 2048
_LOCKS = [threading.Lock() for _ in range(61)]
"""So that the tiles of one slice wait for its stripes, and do not each work them out."""


def _channels(image: Any, axes: str) -> range:
    return range(image.shape[axes.index("C")] if "C" in axes else 1)


def _slices(image: Any, axes: str, channel: int, side: int, most: int = _MOST_AVERAGED) -> list[Region]:
    """The middle of some slices of a channel, spread through the stack."""
    layout = Layout(axes, tuple(image.shape))
    count = math.prod(layout.shape[axis] for axis in layout.stacked)
    middle = {a: slice(max(n - side, 0) // 2, min((n + side) // 2, n)) for a, n in enumerate(layout.shape)}
    wholes = (layout.slice_of(channel, n) for n in spread(count, min(most, Source(image, layout).most_slices)))
    return [tuple(middle[a] if a in layout.spatial else part for a, part in enumerate(whole)) for whole in wholes]


def _mean(image: Any, axes: str, regions: list[Region]) -> np.ndarray:
    """The mean of slices, shaped (colours, Y, X). They are read one by one."""
    total: Any = 0
    for region in regions:
        block = with_holes(Layout(axes, tuple(image.shape)).to_block(read_regions(image, [region])[0])[:, 0])
        with np.errstate(invalid="ignore"):
            total += block.astype(np.result_type(block.dtype, np.float32), copy=False) / len(regions)
    return total


def find(image: Any, axes: str, asked: Asked, bin: int) -> tuple[Stripes | None, ...]:
    """For each channel, the stripes to remove, or else those that are plain to see."""
    shape = np.array([image.shape[axes.index(letter)] for letter in "YX"])
    if isinstance(asked, tuple):
        if not (np.abs(np.divide(asked, bin) - shape / 2) <= 1.5 * shape.max()).all():
            raise ValueError(f"The rings' centre, {asked}, lies far outside the image. Give its row and its column.")
        asked = (asked[0] / bin, asked[1] / bin)
    if asked != "off" and not networks.available():
        raise ValueError("Removing stripes needs onnxruntime, which cannot be imported. Install it.")

    def grey(regions: list[Region]) -> np.ndarray:
        return _mean(image, axes, regions).mean(axis=0)

    def moved(found: Stripes | None, side: int) -> Stripes | None:
        centre = found and found.centre and tuple((np.maximum(shape - side, 0) // 2 + found.centre).tolist())
        return found and found.model_copy(update={"centre": centre})

    def to_remove(channel: int) -> Stripes | None:
        regions = _slices(image, axes, channel, _SURVEYED)
        planes = [grey([regions[n]]) for n in spread(len(regions), 3)]
        halves = [grey(regions[: len(regions) // 2]), grey(regions[len(regions) // 2 :])] if len(regions) > 2 else []
        corner = np.maximum(shape - _SURVEYED, 0) // 2
        own: Any = tuple(np.subtract(asked, corner).tolist()) if isinstance(asked, tuple) else asked
        return moved(survey.survey(planes, halves, own), _SURVEYED)

    def seen(channel: int) -> Stripes | None:
        return moved(survey.seen_in(grey(_slices(image, axes, channel, _GLANCED, 1))), _GLANCED)

    return tuple(
        (to_remove(channel) if asked != "off" else None) or seen(channel) for channel in _channels(image, axes)
    )


@dataclass(frozen=True)
class _Remover:
    """Works on pieces of one colour of one slice, which keep all their axes. It holds no image, for dask's sake."""

    axes: str
    shape: tuple[int, ...]
    found: tuple[Stripes | None, ...]
    shared: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)
    """By channel and colour, the stripes in the mean of the stack."""

    def _in_plane(self, values: Sequence[int]) -> Index:
        return tuple(values[self.axes.index(letter)] for letter in "YX")

    def _flat(self, piece: np.ndarray) -> np.ndarray:
        return np.moveaxis(piece, self._in_plane(range(piece.ndim)), (-2, -1))[(0,) * (piece.ndim - 2)]

    def _at(self, corner: Index) -> tuple[Stripes | None, tuple[int, int]]:
        channel, colour = (corner[self.axes.index(letter)] if letter in self.axes else 0 for letter in "CS")
        found = self.found[channel % len(self.found)]
        able = colour < Layout(self.axes, self.shape).colour_count and min(self._in_plane(self.shape)) >= SMALLEST
        return found if able and found and found.strength else None, (channel, colour)

    def pattern(self, whole: np.ndarray, corner: Index) -> np.ndarray:
        found, key = self._at(corner)
        return separating.pattern_of(self._flat(whole), found, self.shared.get(key)) if found else np.empty(0)

    def drawn(self, piece: np.ndarray, pattern: np.ndarray, corner: Index) -> np.ndarray:
        stripes = np.zeros(piece.shape, np.float32)
        if found := self._at(corner)[0]:
            shape, corner = self._in_plane(self.shape), self._in_plane(corner)
            self._flat(stripes)[...] = separating.drawn(pattern, found, shape, self._flat(piece), corner)
        return stripes


def _with_corner(function: Any, *blocks: np.ndarray, block_info: Any) -> np.ndarray:
    return function(*blocks, tuple(start for start, _ in block_info[0]["array-location"]))


class Destriped:
    """An image less its stripes, read by region. Each slice's stripes are worked out whole, so tiles have no seam."""

    chunks = None
    """It marks an array that must not be loaded whole."""

    def __init__(self, image: Any, axes: str, found: tuple[Stripes | None, ...]) -> None:
        self.shape, self.dtype = tuple(image.shape), np.result_type(image.dtype, np.float32)
        self._image, self._axes, self._remover = image, axes, _Remover(axes, self.shape, found)
        self._patterns: OrderedDict[Index, np.ndarray] = OrderedDict()
        for channel in _channels(image, axes):
            if (
                (stripes := found[channel % len(found)])
                and stripes.persistent
                and (regions := _slices(image, axes, channel, max(self.shape)))[2:]
            ):
                for colour, plane in enumerate(_mean(image, axes, regions)):
                    course = Course(plane.shape, stripes.angle, stripes.centre)
                    straight = separating.straightened(plane, course, stripes.dark)
                    self._remover.shared[channel, colour] = separating.separated(straight, course, stripes)[0]

    def _pattern(self, corner: Index) -> np.ndarray:
        corner = tuple(0 if letter in "YX" else at for letter, at in zip(self._axes, corner, strict=True))
        with _LOCKS[hash(corner) % len(_LOCKS)]:
            if (pattern := self._patterns.get(corner)) is None:
                whole = tuple(slice(at, at + n) for at, n in zip(corner, self._sides(max(self.shape)), strict=True))
                pattern = self._patterns[corner] = self._remover.pattern(read_regions(self._image, [whole])[0], corner)
                if len(self._patterns) * pattern.nbytes > _CACHE_BYTES:
                    self._patterns.popitem(last=False)
        return pattern

    def _sides(self, side: int) -> tuple[int, ...]:
        return tuple(min(n, side) if letter in "YX" else 1 for letter, n in zip(self._axes, self.shape, strict=True))

    def parts(self, region: Region, workers: int = 1, tick: Progress | None = None) -> tuple[np.ndarray, np.ndarray]:
        """A region of the image, and its stripes. They are NaN in holes and gaps."""
        raw = read_regions(self._image, [region])[0]
        stripes, sides = np.empty(raw.shape, np.float32), self._sides(_CHUNK)

        def draw(start: Index) -> None:
            piece = tuple(slice(at, at + n) for at, n in zip(start, sides, strict=True))
            corner = tuple(part.start + at for part, at in zip(region, start, strict=True))
            stripes[piece] = self._remover.drawn(raw[piece], self._pattern(corner), corner)

        parallel_map(draw, list(itertools.product(*map(range, [0] * raw.ndim, raw.shape, sides))), workers, tick)
        return raw, stripes

    def __getitem__(self, region: Region) -> np.ndarray:
        return np.subtract(*self.parts(region), dtype=self.dtype)

    def lazy_parts(self) -> tuple[Any, Any]:
        """:meth:`parts` of the whole, as dask arrays. Only a slice's small pattern outlives the task that reads it."""
        raw, whole = (as_dask(self._image, s).rechunk(s) for s in map(self._sides, (_CHUNK, max(self.shape))))
        meta = np.empty((0,) * raw.ndim, np.float32)
        patterns = whole.map_blocks(partial(_with_corner, self._remover.pattern), meta=meta)
        patterns = patterns.blocks[:]  # Or dask fuses the two steps, and works a slice out anew for each of its chunks.
        return raw, raw.map_blocks(partial(_with_corner, self._remover.drawn), patterns, meta=meta)


def with_stripes(outputs: list[Any], raw: Any, stripes: Any) -> list[Any]:
    """The outputs of a run on an image less its stripes, as those of the image itself. Gaps pass through."""
    denoised, residual, *maps = outputs
    if raw.dtype.kind != "f" and (not isinstance(stripes, np.ndarray) or np.isnan(stripes).any()):
        gaps = np.isnan(stripes)
        denoised = np.where(gaps, raw.astype(np.float32), denoised)
        residual, stripes, *maps = (np.where(gaps, np.float32(0), array) for array in (residual, stripes, *maps))
    residual += stripes
    return [denoised, residual, *maps, stripes]
