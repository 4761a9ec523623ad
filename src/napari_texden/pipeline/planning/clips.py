"""The sample of a movie: a few short clips from the places that have most to show."""

import math

import numpy as np

from ...arrays.layout import Region
from .sample import Source

_FRAMES = 32
_SIDES = (128, 128)
_VOLUME_SIDES = (12, 48, 48)
_CANDIDATES = 9
_VOXELS = 1 << 20


def clips_of(source: Source, plan: int) -> list[np.ndarray]:
    """Blocks shaped (colours, T, Z, Y, X), whose frames have independent noise."""
    lag = source.layout.lag
    sides = _VOLUME_SIDES if source.layout.volumetric else _SIDES
    blocks = runs_of_frames(source, plan, _FRAMES * lag, _VOXELS * lag, sides)
    length = max(blocks[0].shape[1] // lag, 1)
    firsts = range(min(lag, _FRAMES // length, blocks[0].shape[1]))
    return [block[:, first::lag][:, :length] for block in blocks for first in firsts]


def runs_of_frames(source: Source, plan: int, count: int, voxels: int, space: tuple[int, ...]) -> list[np.ndarray]:
    """Blocks of ``count`` frames with sides of at most ``space``: as many as fit into ``voxels``, but at least one."""
    layout = source.layout
    limits = (count, *space[-2 - layout.volumetric :])
    sides = [min(layout.shape[axis], limit) for axis, limit in zip(layout.spatial, limits, strict=True)]
    counts = [layout.shape[axis] // side for axis, side in zip(layout.spatial, sides, strict=True)]
    movies = math.prod(layout.shape[axis] for axis in layout.stacked)
    # An additive recurrence covers the cells evenly, and begins in the middle.
    ratios = np.array([0.8566748839, 0.7338918566, 0.6287067210, 0.5385972572, 0.7548776662][: len(counts) + 1])
    cells = ((0.5 + np.arange(_CANDIDATES)[:, None] * ratios) % 1 * [movies, *counts]).astype(int).tolist()
    regions: list[Region] = []
    for number, *cell in sorted(set(map(tuple, cells))):
        region = list(layout.slice_of(plan, number))
        for axis, side, cells_along, index in zip(layout.spatial, sides, counts, cell, strict=True):
            start = index * side + (layout.shape[axis] - cells_along * side) // 2
            region[axis] = slice(start, start + side)
        regions.append(tuple(region))

    time = layout.spatial[0]
    firsts = [
        (*region[:time], slice(region[time].start, region[time].start + 1), *region[time + 1 :]) for region in regions
    ]
    contrast = [
        np.var(frame[np.isfinite(frame)], dtype=float) if np.isfinite(frame).any() else 0.0
        for frame in source.read(source.image, firsts)
    ]
    order = np.argsort(contrast, kind="stable")[::-1][: max(voxels // math.prod(sides), 1)]
    return source.read(source.image, [regions[n] for n in sorted(order)])
