"""Cutting an array into tiles. The cuts depend on its shape and the recipe, never on the workers."""

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass

from ...arrays.layout import Layout, Region
from ...numerics.grid import Grid
from ...numerics.simd import round_up
from ..denoiser import Halo

_SLICE_SIDE = 512
_WIDE_HALO = 24
"""With such a halo, a slice that has tiles enough for several cores gets them twice as wide, which wastes less."""
_VOLUME_SIDE = 128
_FRAMES = 80
_MOVIE_VOXELS = 12 << 20
"""The most voxels in a tile of a movie, which holds some ten arrays of its size at once."""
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
    lattice: tuple[int, ...]
    """For each axis, the halo of the part that is denoised, and the multiple to which its edges are rounded."""
    margin: tuple[int, ...]
    margin_lattice: tuple[int, ...]
    """The same for the part that is read."""

    def with_halo(self, region: Region) -> Region:
        """The part of the image that is denoised so that ``region`` can be kept."""
        return tuple(map(_grown, region, self.halo, self.lattice, self.cuts))

    def with_margin(self, region: Region) -> Region:
        """The part of the image that must be read for that."""
        return tuple(map(_grown, region, self.margin, self.margin_lattice, self.cuts))

    def cores(self, region: Region) -> list[Region]:
        """The parts of ``region`` that fall in each tile."""
        spans = []
        for cuts, part in zip(self.cuts, region, strict=True):
            edges = (part.start, *cuts[bisect_right(cuts, part.start) : bisect_left(cuts, part.stop)], part.stop)
            spans.append([slice(start, stop) for start, stop in itertools.pairwise(edges) if start < stop])
        return list(itertools.product(*spans))


def _grown(part: slice, halo: int, lattice: int, cuts: tuple[int, ...]) -> slice:
    return slice(max(part.start - halo, 0) // lattice * lattice, min(round_up(part.stop + halo, lattice), cuts[-1]))


def make_tiling(layout: Layout, halos: Sequence[Sequence[Halo]], grid: Grid) -> Tiling:
    """Tiles that suit the ``halos`` of every step under every plan."""
    every = [one for steps in halos for one in steps]
    reach = max(*(sum(one.reach for one in steps) for steps in halos), *(one.least for one in every))
    alignment = math.lcm(*(one.lattice for one in every))
    sides, halo, lattice = ([value] * len(layout.shape) for value in (1, 0, 1))
    for axis in layout.colours:
        sides[axis] = layout.shape[axis]
    space = layout.spatial[layout.temporal :]
    is_wide = len(layout.spatial) == 2 and math.prod(layout.shape[axis] for axis in space) >= 12 * _SLICE_SIDE**2
    for axis, weight in zip(space, grid[-len(space) :], strict=True):
        halo[axis] = round_up(max(math.ceil(reach * weight), min(reach, 4)), alignment)
        lattice[axis] = alignment
        limit = max(_VOLUME_SIDE, 2 * halo[axis]) if layout.volumetric else max(_SLICE_SIDE, 12 * halo[axis])
        if axis == space[-1] and is_wide and halo[axis] >= _WIDE_HALO:
            limit = max(limit, 2 * _SLICE_SIDE)
        sides[axis] = _even_side(layout.shape[axis], limit, alignment)

    pixels = math.prod(layout.shape[axis] for axis in layout.spatial)
    if layout.temporal:
        time = layout.spatial[0]
        halo[time] = sum(one.frames for one in halos[0]) * layout.lag
        lattice[time] = math.lcm(*(one.frame_lattice for one in every)) * layout.lag
        sides[time] = _even_side(layout.shape[time], _FRAMES * layout.lag, lattice[time])
        _fit_movie(layout, sides, halo, alignment)
    if pixels >= _SHARED_PIXELS and all(sides[axis] >= layout.shape[axis] for axis in layout.spatial):
        longest = max(space, key=layout.shape.__getitem__)
        if layout.shape[longest] >= 4 * halo[longest]:
            sides[longest] = round_up(math.ceil(layout.shape[longest] / 2), alignment)
    if layout.stacked and not (layout.volumetric or layout.temporal):
        axis = max(layout.stacked, key=layout.shape.__getitem__)
        sides[axis] = max(min(_BATCH_PIXELS // pixels, layout.shape[axis] // 2), 1)
    cuts = tuple((*range(0, length, side), length) for length, side in zip(layout.shape, sides, strict=True))
    margin, margin_lattice = list(halo), list(lattice)
    for axis in space:
        margin[axis] = max(halo[axis], *(one.margin * (layout.axes[axis] in "YX") for one in every))
        margin_lattice[axis] = math.lcm(alignment, *(one.margin_lattice for one in every))
    return Tiling(cuts, tuple(halo), tuple(lattice), tuple(margin), tuple(margin_lattice))


def _fit_movie(layout: Layout, sides: list[int], halo: list[int], alignment: int) -> None:
    """Shorten the sides in space until a tile with its halo is small enough to hold."""
    # The limit grows with the lag, since only one frame in ``lag`` is worked on at once.
    limit = _MOVIE_VOXELS * math.sqrt(layout.lag) / layout.colour_count

    def extent(axis: int) -> int:
        return min(sides[axis] + halo[axis] * (1 + (2 * sides[axis] < layout.shape[axis])), layout.shape[axis])

    while math.prod(map(extent, layout.spatial)) > limit:
        longest = max(layout.spatial[1:], key=lambda axis: sides[axis] / max(halo[axis], alignment))
        if sides[longest] <= max(halo[longest], alignment):
            break
        sides[longest] = _even_side(layout.shape[longest], max(sides[longest] - alignment, alignment), alignment)


def _even_side(length: int, limit: int, alignment: int) -> int:
    return round_up(math.ceil(length / math.ceil(length / limit)), alignment)


def within(inner: Region, outer: Region) -> Region:
    """``inner``, counted from the corner of ``outer``."""
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True))


def overlap(first: Region, second: Region) -> Region:
    """What two regions share."""
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True))


def shape_of(region: Region) -> tuple[int, ...]:
    """The shape of a region."""
    return tuple(part.stop - part.start for part in region)
