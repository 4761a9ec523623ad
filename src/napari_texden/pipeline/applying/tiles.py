"""Cutting an array into tiles. The cuts depend on its shape and the recipe, never on the workers."""

import itertools
import math
from bisect import bisect_left, bisect_right
from dataclasses import dataclass

from ...arrays.layout import Layout, Region
from ...numerics.grid import Grid
from ...numerics.simd import round_up
from .. import movie

_SLICE_SIDE = 512
_VOLUME_SIDE = 128
_FRAMES = 80
_MOVIE_VOXELS = 12 << 20
"""A tile of a movie holds some ten arrays of its size at once."""
_BATCH_PIXELS = 1 << 17
"""Small slices go through a method together, so that Python's overhead is shared."""
_SHARED_PIXELS = 1 << 17
"""A slice of this size is cut in two even if it fits in one tile, so that two cores can share it."""


@dataclass(frozen=True)
class Tiling:
    """Where each axis is cut, and how far a tile reaches beyond its cuts."""

    cuts: tuple[tuple[int, ...], ...]
    """For each axis, the edges of the tiles from 0 to its length."""
    halo: tuple[int, ...]

    def cores(self, region: Region) -> list[Region]:
        """The parts of ``region`` that fall in each tile."""
        spans = []
        for cuts, part in zip(self.cuts, region, strict=True):
            edges = (part.start, *cuts[bisect_right(cuts, part.start) : bisect_left(cuts, part.stop)], part.stop)
            spans.append([slice(start, stop) for start, stop in itertools.pairwise(edges) if start < stop])
        return list(itertools.product(*spans))


def make_tiling(layout: Layout, reach: int, alignment: int, grid: Grid) -> Tiling:
    """Tiles with a halo of ``reach`` pixels, whose inner and outer edges are multiples of ``alignment``."""
    sides, halo = [1] * len(layout.shape), [0] * len(layout.shape)
    for axis in layout.colours:
        sides[axis] = layout.shape[axis]
    space = layout.spatial[layout.temporal :]
    for axis, weight in zip(space, grid[-len(space) :], strict=True):
        halo[axis] = round_up(max(math.ceil(reach * weight), min(reach, 4)), alignment)
        limit = max(_VOLUME_SIDE, 2 * halo[axis]) if layout.volumetric else max(_SLICE_SIDE, 12 * halo[axis])
        sides[axis] = _even_side(layout.shape[axis], limit, alignment)

    pixels = math.prod(layout.shape[axis] for axis in layout.spatial)
    if layout.temporal:
        _fit_movie(layout, sides, halo, alignment)
    if pixels >= _SHARED_PIXELS and all(sides[axis] >= layout.shape[axis] for axis in layout.spatial):
        longest = max(space, key=layout.shape.__getitem__)
        if layout.shape[longest] >= 4 * halo[longest]:
            sides[longest] = round_up(math.ceil(layout.shape[longest] / 2), alignment)
    if layout.stacked and not (layout.volumetric or layout.temporal):
        axis = max(layout.stacked, key=layout.shape.__getitem__)
        sides[axis] = max(min(_BATCH_PIXELS // pixels, layout.shape[axis] // 2), 1)
    cuts = tuple((*range(0, length, side), length) for length, side in zip(layout.shape, sides, strict=True))
    return Tiling(cuts, tuple(halo))


def _fit_movie(layout: Layout, sides: list[int], halo: list[int], alignment: int) -> None:
    """Cut along T, and cut space further until a tile with its halo is small enough to hold."""
    time, *space = layout.spatial
    sides[time] = _even_side(layout.shape[time], _FRAMES * layout.lag, movie.LATTICE * layout.lag)
    halo[time] = movie.HALO * layout.lag
    limit = (
        _MOVIE_VOXELS * math.sqrt(layout.lag) / layout.colour_count
    )  # Only one frame in ``lag`` is worked on at once.

    def extent(axis: int) -> int:
        return min(sides[axis] + halo[axis] * (1 + (2 * sides[axis] < layout.shape[axis])), layout.shape[axis])

    while math.prod(map(extent, layout.spatial)) > limit:
        longest = max(space, key=lambda axis: sides[axis] / max(halo[axis], alignment))
        if sides[longest] <= max(halo[longest], alignment):
            break
        sides[longest] = _even_side(layout.shape[longest], max(sides[longest] - alignment, alignment), alignment)


def _even_side(length: int, limit: int, alignment: int) -> int:
    return round_up(math.ceil(length / math.ceil(length / limit)), alignment)


def grow(region: Region, halo: tuple[int, ...], layout: Layout, alignment: int) -> Region:
    """A region with its halo, out to the lattice and inside the array."""
    grown = list(region)
    for axis in layout.spatial:
        step = movie.LATTICE * layout.lag if layout.axes[axis] == "T" else alignment
        start = max(region[axis].start - halo[axis], 0) // step * step
        grown[axis] = slice(start, min(round_up(region[axis].stop + halo[axis], step), layout.shape[axis]))
    return tuple(grown)


def within(inner: Region, outer: Region) -> Region:
    """``inner``, counted from the corner of ``outer``."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True))


def overlap(first: Region, second: Region) -> Region:
    """What two regions share."""
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True))


def shape_of(region: Region) -> tuple[int, ...]:
    """The shape of a region."""
    return tuple(part.stop - part.start for part in region)
