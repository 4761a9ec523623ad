"""The bounded, deterministic sample that planning looks at."""

import itertools
import math
from typing import Any

import numpy as np

from ...arrays.layout import Layout, Region
from ...arrays.sources import read_regions

_PIXELS = 1 << 19
VOLUME_FACTOR = 3
"""Crops of a volume are large, so it takes more pixels to have several."""
_SLICE_CROP = (128, 128)
_VOLUME_CROP = (32, 64, 64)
_PIXELS_TOUCHED = 1 << 26
"""Lazy arrays may load a whole slice for a crop, so crops come from few slices when slices are large."""


def take_sample(image: Any, layout: Layout, plan: int) -> np.ndarray:
    """Crops spread over the slices of one plan, shaped (crops, colours, Z, Y, X), as float64.

    Crops that are blank say nothing about the noise. They are dropped, and if that leaves few, the search
    widens.
    """
    limits = _VOLUME_CROP if layout.volumetric else _SLICE_CROP
    lengths = [layout.shape[axis] for axis in layout.spatial]
    sides = [length // math.ceil(length / limit) for length, limit in zip(lengths, limits, strict=True)]
    wanted = min(_PIXELS * (VOLUME_FACTOR if layout.volumetric else 1) // math.prod(sides), 512)
    for effort in (1, 4, 16):
        regions, exhaustive = _regions(layout, plan, sides, wanted, effort)
        crops = [layout.to_block(piece) for piece in read_regions(image, regions)]
        useful = [crop for crop in crops if _varies(crop)]
        if exhaustive or len(useful) >= wanted / 4:
            break
    chosen = useful or crops[:1]
    sample = np.stack([chosen[i] for i in spread(len(chosen), wanted)]).astype(float)
    sample[np.isinf(sample)] = np.nan
    return sample


def spread(total: int, count: int) -> list[int]:
    """At most ``count`` indices, one from the middle of each equal part of ``range(total)``."""
    count = min(count, total)
    return [(2 * part + 1) * total // (2 * count) for part in range(count)]


def _varies(crop: np.ndarray) -> bool:
    return bool((np.fmax.reduce(crop, axis=(2, 3)) > np.fmin.reduce(crop, axis=(2, 3))).any())


def _regions(layout: Layout, plan: int, sides: list[int], wanted: int, effort: int) -> tuple[list[Region], bool]:
    stack_shape = [layout.shape[axis] for axis in layout.stacked]
    counts = [layout.shape[axis] // side for axis, side in zip(layout.spatial, sides, strict=True)]
    slice_pixels = math.prod(layout.shape[axis] for axis in layout.spatial)
    most_slices = min(max(_PIXELS_TOUCHED // slice_pixels, 4), wanted) * effort
    slices = spread(math.prod(stack_shape), most_slices)
    exhaustive = math.prod(stack_shape + counts) <= wanted * effort
    if exhaustive:
        places = list(itertools.product(range(math.prod(stack_shape)), np.ndindex(*counts)))
    else:
        # An additive recurrence covers the cells evenly without lining up with rows or columns.
        ratios = np.array([0.8191725134, 0.6710436067, 0.5497004779][-len(counts) :])
        cells = ((0.5 + np.arange(wanted * effort)[:, None] * ratios) % 1 * counts).astype(int).tolist()
        places = sorted({(slices[n % len(slices)], tuple(cell)) for n, cell in enumerate(cells)})

    regions = []
    for number, cell in places:
        indices = np.unravel_index(plan, layout.plan_shape) + np.unravel_index(number, stack_shape)
        region = list(layout.slice_at(dict(zip(layout.planned + layout.stacked, indices, strict=True))))
        for axis, side, index in zip(layout.spatial, sides, cell, strict=True):
            region[axis] = slice(index * side, (index + 1) * side)
        regions.append(tuple(region))
    return regions, exhaustive
