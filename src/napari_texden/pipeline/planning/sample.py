"""The bounded, deterministic sample that planning looks at."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...arrays.gaps import with_holes
from ...arrays.layout import Layout, Region
from ...arrays.sources import read_regions
from ...noise.blocks import without_huge_values
from ...noise.estimate import Evidence

_PIXELS = 1 << 19
VOLUME_FACTOR = 3
"""Crops of a volume are large, so it takes more pixels to have several."""
_SLICE_CROP = (128, 128)
_VOLUME_CROP = (32, 64, 64)
_PIXELS_TOUCHED = 1 << 26
"""Lazy arrays may load a whole slice for a crop, so crops come from few slices when slices are large."""


class Sample(NamedTuple):
    """Crops shaped (crops, colours, Z, Y, X), as float64 with NaN where there is no data."""

    crops: np.ndarray
    noise: np.ndarray | None = None
    """The same places in the difference of twins or of frames, which shows the noise directly."""
    exact: bool = False
    """Whether ``noise`` comes from twins, and so holds no signal at all."""
    background: np.ndarray | None = None
    """Other crops, with NaN wherever the user has not marked them as empty."""
    neighbours: Callable[[], np.ndarray] | None = None
    """Reads the same places of the next slices. Most runs never need them."""
    fresh: bool = False
    """Whether the stack has already shown that its grain differs from slice to slice, as noise does."""

    def evidence(self, colour: int) -> Evidence:
        """What shows one colour's noise directly."""
        noise, background = (None if crops is None else crops[:, colour] for crops in (self.noise, self.background))
        read = self.neighbours
        return Evidence(noise, self.exact, background, (lambda: read()[:, colour]) if read else None, self.fresh)


@dataclass(frozen=True)
class Source:
    """An image, and what else is known of its noise."""

    image: Any
    layout: Layout
    difference: Any = None
    """Half the difference of the twins whose mean the image is."""
    background: tuple[np.ndarray, ...] | None = None
    """For each plan, crops of marked background."""
    region: Region | None = None
    """The part of the arrays that ``layout`` describes, if not all."""
    zoom: float = 1.0
    """How many times wider than usual the crops of a slice are."""

    def at(self, region: Region) -> "Source":
        """A part of the image. Nothing is read."""
        layout = replace(self.layout, shape=tuple(part.stop - part.start for part in region))
        return Source(self.image, layout, self.difference, None, self._in_arrays(region))

    def one_slice(self, plan: int, number: int) -> "Source":
        """One of the slices that share a plan."""
        return self.at(self.layout.slice_of(plan, number))

    def _in_arrays(self, region: Region) -> Region:
        corner = [part.start for part in self.region or self.layout.whole]
        return tuple(slice(at + part.start, at + part.stop) for at, part in zip(corner, region, strict=True))

    def read(self, array: Any, regions: list[Region]) -> list[np.ndarray]:
        """Regions of the image, or of an array like it, as blocks."""
        return [self.layout.to_block(piece) for piece in read_regions(array, list(map(self._in_arrays, regions)))]

    def places(self, plan: int, sides: tuple[int, ...]) -> list[Region]:
        """Regions of at most this size that are spread over one plan's slices, and together make a usual sample."""
        lengths = [self.layout.shape[axis] for axis in self.layout.spatial]
        fitted = [length // math.ceil(length / side) for length, side in zip(lengths, sides, strict=True)]
        wanted = min(max(_PIXELS * VOLUME_FACTOR // math.prod(fitted), 1), 64)
        return _regions(self.layout, plan, fitted, wanted, min(most_slices(self.layout), wanted))[0]

    def sample(self, plan: int, pixels: int | None = None, crops_only: bool = False) -> Sample:
        """Crops spread over the slices of one plan.

        Crops that are blank say nothing about the noise. They are dropped, and if that leaves few, the search
        widens.
        """
        if self.layout.temporal:
            frames = replace(self.layout, temporal=False)
            if not self.layout.per_slice:
                return replace(self, layout=frames)._sample(plan, pixels, crops_only, self.layout.spatial[0])
            one = self.one_slice(plan, 0)
            return replace(one, layout=replace(one.layout, per_slice=False)).sample(0, pixels, crops_only)
        return self._sample(plan, pixels, crops_only)

    def _sample(self, plan: int, pixels: int | None, crops_only: bool, time: int | None = None) -> Sample:
        layout = self.layout
        sides = crop_sides(layout, self.zoom)
        more = VOLUME_FACTOR if layout.volumetric else round(min(self.zoom, 3) ** 2)
        wanted = min(max((pixels or _PIXELS) * more // math.prod(sides), 1), 512)
        for effort in (1, 4, 16):
            regions, exhaustive = _regions(
                layout, plan, sides, wanted * effort, min(most_slices(layout), wanted) * effort
            )
            crops = self.read(self.image, regions)
            useful = [n for n, crop in enumerate(crops) if _varies(crop)]
            if exhaustive or len(useful) >= wanted / 4:
                break
        chosen = [useful[i] for i in spread(len(useful), wanted)] or [0]
        sample = Sample(as_crops([crops[n] for n in chosen]))
        if crops_only:
            return sample
        taken = [regions[n] for n in chosen]
        if self.difference is not None:
            return Sample(sample.crops, as_crops(self.read(self.difference, taken)), exact=True)
        if time is not None and layout.shape[time] >= 2 * layout.lag:  # What differs between frames is noise, or moved.
            return Sample(sample.crops, (sample.crops - self._beside(taken, time, layout.lag)) / math.sqrt(2))
        return sample._replace(
            background=self.background[plan] if self.background else None, neighbours=self._neighbours(taken)
        )

    def _neighbours(self, regions: list[Region]) -> Callable[[], np.ndarray] | None:
        """A reader of the same regions in the next slices. It prefers T, since frames are more alike than slices."""
        stacked = [axis for axis in self.layout.stacked[::-1] if self.image.shape[axis] > 1]
        stacked.sort(key=lambda axis: self.layout.axes[axis] != "T")
        return cache(lambda: self._beside(regions, stacked[0])) if stacked else None

    def _beside(self, regions: list[Region], axis: int, lag: int = 1) -> np.ndarray:
        """The same regions in the slice that lies ``lag`` earlier along an axis, or later if there is none."""
        moved = [list(self._in_arrays(region)) for region in regions]
        for region in moved:
            at = region[axis].start + (lag if region[axis].start < lag else -lag)
            region[axis] = slice(at, at + 1)
        return as_crops([self.layout.to_block(piece) for piece in read_regions(self.image, list(map(tuple, moved)))])


def pooled(sources: list[Source]) -> Sample:
    """One sample of the usual size from several slices of one stack."""
    samples = [source.sample(0, max(_PIXELS // len(sources), math.prod(_SLICE_CROP))) for source in sources]
    noise = [sample.noise for sample in samples if sample.noise is not None]
    crops = np.concatenate([sample.crops for sample in samples])
    readers = [sample.neighbours for sample in samples if sample.neighbours]
    neighbours = (lambda: np.concatenate([read() for read in readers])) if readers else None
    return Sample(crops, np.concatenate(noise) if noise else None, samples[0].exact, None, neighbours)


def crop_sides(layout: Layout, zoom: float = 1.0) -> list[int]:
    """The size of a crop along each spatial axis."""
    limits = _VOLUME_CROP if layout.volumetric else [round(side * zoom) for side in _SLICE_CROP]
    lengths = [layout.shape[axis] for axis in layout.spatial]
    return [length // math.ceil(length / limit) for length, limit in zip(lengths, limits, strict=True)]


def most_slices(layout: Layout) -> int:
    """How many slices a sample may touch."""
    return max(_PIXELS_TOUCHED // math.prod(layout.shape[axis] for axis in layout.spatial), 4)


def middle(part: slice, side: int) -> slice:
    """At most ``side`` indices from the middle of a span."""
    length = part.stop - part.start
    return slice(part.start + max(length - side, 0) // 2, part.start + min((length + side) // 2, length))


def middles_of(layout: Layout, plan: int, side: int, count: int) -> list[Region]:
    """A square from the middle of each of ``count`` slices, which are spread through one plan's stack."""
    numbers = spread(math.prod(layout.shape[axis] for axis in layout.stacked), min(count, most_slices(layout)))
    wholes = (layout.slice_of(plan, number) for number in numbers)
    return [tuple(middle(part, side) if a in layout.spatial else part for a, part in enumerate(w)) for w in wholes]


def typical_level(crops: np.ndarray) -> float:
    """An intensity in the middle of a colour's range."""
    known = crops[np.isfinite(crops)]
    return float(np.median(known[:: known.size // 4096 + 1])) if known.size else 1.0


def as_crops(blocks: list[np.ndarray]) -> np.ndarray:
    """Blocks of one shape as a sample's array."""
    crops = np.stack([with_holes(block) for block in blocks]).astype(float)
    crops[np.isinf(crops)] = np.nan
    for colour in range(crops.shape[1]):
        crops[:, colour] = without_huge_values(crops[:, colour])
    return crops


def spread(total: int, count: int) -> list[int]:
    """At most ``count`` indices, one from the middle of each equal part of ``range(total)``."""
    count = min(count, total)
    return [(2 * part + 1) * total // (2 * count) for part in range(count)]


def _varies(crop: np.ndarray) -> bool:
    return bool((np.fmax.reduce(crop, axis=(2, 3)) > np.fmin.reduce(crop, axis=(2, 3))).any())


def _regions(layout: Layout, plan: int, sides: list[int], wanted: int, most: int) -> tuple[list[Region], bool]:
    stacked = math.prod(layout.shape[axis] for axis in layout.stacked)
    counts = [layout.shape[axis] // side for axis, side in zip(layout.spatial, sides, strict=True)]
    exhaustive = stacked * math.prod(counts) <= wanted
    if exhaustive:
        places = list(itertools.product(range(stacked), np.ndindex(*counts)))
    else:
        # An additive recurrence covers the cells evenly without lining up with rows or columns.
        slices = spread(stacked, most)
        ratios = np.array([0.8191725134, 0.6710436067, 0.5497004779])
        cells = ((0.5 + np.arange(wanted)[:, None] * ratios[-len(counts) :]) % 1 * counts).astype(int).tolist()
        places = sorted({(slices[n % len(slices)], tuple(cell)) for n, cell in enumerate(cells)})

    regions = []
    for number, cell in places:
        region = list(layout.slice_of(plan, number))
        for axis, side, index in zip(layout.spatial, sides, cell, strict=True):
            region[axis] = slice(index * side, (index + 1) * side)
        regions.append(tuple(region))
    return regions, exhaustive
