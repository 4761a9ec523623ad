"""What was painted: the boxes to work in, the objects' size, and the parts that take turns to be held out."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...arrays.layout import Layout, Region
from ...pipeline.applying.tiles import shape_of
from ...pipeline.planning.sample import spread
from ..metrics import marked
from ..objects import joined_along, objects_in

PARTS = 16
"""Enough for a standard error, and for several to a fold."""
_FEWEST_CELLS = 4
_DENOISING_HALO = 48
"""About what a method reads around a box. Boxes that are closer than two of these cost less as one."""
_MOST_PIXELS = 1 << 21
"""Of a larger painting a sample is used: more would not change the choice, only the time."""
_TILE_PIXELS = 1 << 18


@dataclass(frozen=True, eq=False)
class Box:
    """A piece of the painting with its surroundings, so that an object at its edge is cleaned up whole."""

    region: Region
    truth: np.ndarray
    where: np.ndarray


@dataclass(frozen=True, eq=False)
class Painting:
    """Painted pixels are listed box by box."""

    layout: Layout
    boxes: list[Box]
    is_object: np.ndarray
    part: np.ndarray
    """Each one's, below ``PARTS``. A part is made of cells that are a few objects wide."""
    diameter: float
    """Of a typical object in a slice, in pixels."""
    steps: np.ndarray
    """The length of a step along each axis, in pixels along X. Infinite where objects do not go on."""

    @classmethod
    def of(cls, truth: Any, where: Any, layout: Layout, sizes: Sequence[float] | None) -> "Painting":
        """``layout`` is that of the mask. Without ``where``, every slice that has paint counts whole."""
        truth, axes = np.asarray(truth), layout.axes
        if truth.shape != layout.shape:
            raise ValueError(f"The truth has shape {truth.shape}, but it must match the image's, {layout.shape}.")
        paint = marked(truth)
        if not paint.any():
            raise ValueError("The truth is empty. Paint a few objects first.")
        if where is None:
            where = np.broadcast_to(paint.any(layout.spatial, keepdims=True), paint.shape)
        where = marked(where, paint.shape)
        paint &= where
        if not paint.any():
            raise ValueError("No painted object lies inside where.")
        if np.count_nonzero(paint) == np.count_nonzero(where):
            raise ValueError("All of the painted region is object. It must hold some background, left at 0, too.")

        letters = joined_along(axes)
        lengths = dict(zip(letters, sizes or (1.0,) * len(letters), strict=True))
        steps = np.array([lengths.get(letter, math.inf) / lengths["X"] for letter in axes])
        tight = _boxes_around(paint, layout.whole, np.where([c in "YX" for c in axes], math.inf, 0))
        areas = np.concatenate([_areas(truth[box], where[box], axes) for box in tight])
        # The object that a painted pixel typically lies in. Slivers at the region's edge hardly count.
        diameter = 2 * math.sqrt(np.quantile(areas, 0.5, weights=areas, method="inverted_cdf") / math.pi)

        halo = np.ceil(diameter / steps).astype(int)
        cores = _sample(_boxes_around(where, layout.whole, 2 * (diameter + _DENOISING_HALO) / steps), paint)
        boxes = []
        for core in cores:
            region = widened(core, halo, layout.shape)
            margins = [(a.start - b.start, b.stop - a.stop) for a, b in zip(core, region, strict=True)]
            boxes.append(Box(region, truth[region], np.pad(where[core], margins)))
        is_object = np.concatenate([paint[box.region][box.where] for box in boxes])
        return cls(layout, boxes, is_object, _parts(boxes, is_object, 2 * diameter / steps), diameter, steps)

    def pixels(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """The painted pixels of an array for each box."""
        return np.concatenate([array[box.where] for array, box in zip(arrays, self.boxes, strict=True)])

    def typical_size(self, volumetric: bool) -> float:
        """The pixels of a round object of the typical diameter, in a slice or in the volume."""
        area = math.pi * self.diameter**2 / 4
        if not volumetric:
            return area
        z = self.layout.axes.index("Z")
        return area * float(np.clip(2 / 3 * self.diameter / self.steps[z], 1, self.layout.shape[z]))


def widened(region: Region, halo: Any, shape: tuple[int, ...]) -> Region:
    """A region with a halo along each axis, inside the array."""
    sides = zip(region, halo, shape, strict=True)
    return tuple(slice(max(side.start - int(more), 0), min(side.stop + int(more), n)) for side, more, n in sides)


def _areas(truth: np.ndarray, where: np.ndarray, axes: str) -> np.ndarray:
    return np.bincount(objects_in(truth, axes.replace("Z", "I"), where).ravel())[1:]


def _boxes_around(mask: np.ndarray, box: Region, gaps: np.ndarray) -> list[Region]:
    """Tight boxes that cover a mask, cut wherever it leaves a band of at least ``gaps`` empty along some axis."""
    sides = list(box)
    for axis, gap in enumerate(gaps):
        others = tuple(other for other in range(mask.ndim) if other != axis)
        used = sides[axis].start + np.flatnonzero(mask[tuple(sides)].any(others))
        runs = [slice(int(run[0]), int(run[-1]) + 1) for run in np.split(used, 1 + np.flatnonzero(np.diff(used) > gap))]
        if len(runs) > 1:
            return [b for run in runs for b in _boxes_around(mask, (*sides[:axis], run, *sides[axis + 1 :]), gaps)]
        sides[axis] = runs[0]
    return [tuple(sides)]


def _sample(boxes: list[Region], paint: np.ndarray) -> list[Region]:
    """The boxes; or if they are too large, tiles of them that range from those with most paint to those with least."""
    total = sum(math.prod(shape_of(box)) for box in boxes)
    if total <= _MOST_PIXELS:
        return boxes
    tiles: list[Region] = []
    for box in boxes:
        lengths = np.array(shape_of(box))
        counts = np.ones_like(lengths)
        while np.prod(lengths / counts) > _TILE_PIXELS:
            counts[np.argmax(lengths / counts)] += 1
        cuts = (
            np.linspace(side.start, side.stop, n + 1).astype(int).tolist() for side, n in zip(box, counts, strict=True)
        )
        tiles += itertools.product(*([slice(*ends) for ends in itertools.pairwise(along)] for along in cuts))
    tiles.sort(key=lambda tile: -np.count_nonzero(paint[tile]))
    chosen = spread(len(tiles), math.ceil(len(tiles) * _MOST_PIXELS / total))
    return [tiles[n - chosen[0]] for n in chosen]


def _parts(boxes: list[Box], is_object: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Deal cells out to the parts, those with most paint first. Cells shrink until a few of them have paint."""
    while True:
        cells, count = [], 0
        for box in boxes:
            indices = [
                (np.arange(n) / max(side, 1)).astype(int) for n, side in zip(box.where.shape, sides, strict=True)
            ]
            numbers = np.ravel_multi_index(np.ix_(*indices), [index[-1] + 1 for index in indices])
            cells.append(count + numbers[box.where])
            count += numbers.max() + 1
        cell = np.concatenate(cells)
        paint = np.bincount(cell, is_object)
        if np.count_nonzero(paint) >= _FEWEST_CELLS or sides.max() <= 1:
            return (np.argsort(np.lexsort((-np.bincount(cell), -paint))) % PARTS)[cell]
        sides = sides / 2
