"""The objects of a mask: cleaning, numbering and splitting them, and matching them with a truth."""

import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import measure, morphology, segmentation

from ..arrays.layout import Region, parse_axes
from ..numerics.threads import checkpoint
from .metrics import marked

MATCHED, MISSED, INVENTED = 1, 2, 3
"""The values of :attr:`Matches.verdicts`."""
_EDGE_BLUR = 1.0
"""Pixels. It takes the grid's steps out of the distance to the edge, where each would pass for a neck."""
_DIP = 0.8
"""Two peaks of the response are two objects if it falls below this share of the lower one between them. The rim of a
large flat object, and the ridge of a long one, have many peaks with less of a dip."""


def spatial_axes(axes: str | None, ndim: int, volumetric: bool | None, spacing: Any) -> str:
    """The axes, checked. Without any, a voxel's three sizes say that the last three are a volume."""
    if axes is None and volumetric is None and ndim > 2 and np.ndim(spacing) == 1 and len(spacing) > 2:
        volumetric = spacing[-3] is not None
    if volumetric and isinstance(axes, str) and "Z" not in axes.upper():
        raise ValueError(f"A volume needs a Z axis, but the axes are {axes!r}. Name that axis Z.")
    return parse_axes(axes, ndim, bool(volumetric))


def joined_along(axes: str) -> str:
    """The axes along which an object goes on."""
    return "ZYX" if "Z" in axes else "YX"


def sizes_along(spacing: Any, axes: str, letters: str) -> tuple[float, ...] | None:
    """The pixel's size along ``letters``, from one size, one for each of them or one for each axis. None if unknown."""
    if spacing is None:
        return None
    sizes = list(spacing) if np.size(spacing) != 1 else list(np.ravel(spacing)) * len(letters)
    if len(sizes) == len(axes):
        sizes = [sizes[axes.index(letter)] for letter in letters]
    if len(sizes) != len(letters):
        raise ValueError(f"spacing needs one size for each of the axes {axes}, or for {letters}, not {spacing!r}.")
    if any(size is None for size in sizes):
        return None
    if not all(isinstance(size, numbers.Real) and 0 < float(size) < math.inf for size in sizes):
        raise ValueError(f"spacing must be positive and finite, not {spacing!r}.")
    return tuple(map(float, sizes))


def connected(mask: np.ndarray, axes: str, letters: str) -> np.ndarray:
    """One number for each group of pixels that touch through faces along ``letters``."""
    checkpoint()
    structure = ndimage.generate_binary_structure(len(axes), 1)
    for axis, letter in enumerate(axes):
        if letter not in letters:
            structure.swapaxes(0, axis)[::2] = False
    return ndimage.label(mask, structure)[0]


def cleaned(mask: np.ndarray, axes: str, letters: str, min_size: float, fill_holes: bool) -> np.ndarray:
    """The mask with its holes filled and then its small objects dropped, both judged along ``letters``."""
    if fill_holes:
        gaps = connected(~mask, axes, letters)
        open_ = np.zeros(gaps.max() + 1, bool)
        for axis in map(axes.index, letters):
            if gaps.shape[axis] > 1 or axes[axis] != "Z":  # A volume of one slice is a slice.
                open_[gaps.take([0, -1], axis)] = True
        mask = mask | ~open_[gaps]
    if min_size > 1:
        objects = connected(mask, axes, letters)
        mask = mask & (np.bincount(objects.ravel()) >= min_size)[objects]
    return mask


def _parts(axes: str, *arrays: np.ndarray) -> Iterator[tuple[tuple[int, ...], list[np.ndarray]]]:
    """The index of each slice or volume, and a view of it in each array."""
    spatial = [axes.index(letter) for letter in joined_along(axes)]
    views = [np.moveaxis(array, spatial, range(-len(spatial), 0)) for array in arrays]
    for index in np.ndindex(views[0].shape[: -len(spatial)]):
        checkpoint()
        yield index, [view[index] for view in views]


def numbered(
    mask: np.ndarray,
    axes: str,
    neck: float = 0.0,
    spacing: Sequence[float] | None = None,
    scale: float | None = None,
    grey: np.ndarray | None = None,
) -> np.ndarray:
    """One number for each object. With ``neck``, each is cut where it narrows below that share of its parts' widths.

    With ``scale``, it is first parted between the bright blobs that ``grey`` shows under a blur of that width.
    """
    labels = connected(mask, axes, joined_along(axes))
    sizes = np.array(spacing or [1.0] * len(joined_along(axes)))
    count = labels.max()
    for _, (part, values) in _parts(axes, labels, labels if grey is None else grey) if scale or neck else ():
        if scale and grey is not None and part.any():
            around = values[(part == 0) & np.isfinite(values)]
            heights = values - (np.median(around) if around.size else np.nanmin(values))
            count = _divide(part, count, partial(_by_brightness, heights, scale * sizes[-1] / sizes))
        if neck:
            count = _divide(part, count, partial(_at_necks, neck, sizes / sizes.min()))
    return labels


def _divide(labels: np.ndarray, count: int, pieces_of: Callable[[np.ndarray, Region], np.ndarray]) -> int:
    """Give each object's further pieces the numbers after ``count``, in place, and return the last."""
    for found in measure.regionprops(labels):
        checkpoint()
        box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in found.slice)
        pieces = pieces_of(labels[box] == found.label, box)
        np.copyto(labels[box], count + pieces - 1, where=pieces > 1)
        count += pieces.max() - 1
    return count


def _by_brightness(heights: np.ndarray, widths: np.ndarray, inside: np.ndarray, box: Region) -> np.ndarray:
    """By the Laplacian of Gaussian of the light, which is dimmed towards the outline so that the shape counts too."""
    depth = 1.0 if inside.all() else ndimage.distance_transform_edt(inside, 1 / widths)
    light = np.where(inside, np.fmax(heights[box], 0), 0) * np.sqrt(depth, dtype=np.float32)
    smooth = ndimage.gaussian_filter(light, widths, mode="nearest")
    # Each axis is weighted by its width squared, so that the response is round in physical units.
    response = sum(ndimage.correlate1d(smooth, [-1, 2, -1], axis) * width**2 for axis, width in enumerate(widths))
    return _basins(np.asarray(response), inside, _DIP)


def _at_necks(neck: float, steps: np.ndarray, inside: np.ndarray, _: Region) -> np.ndarray:
    if inside.all():
        return inside.astype(np.int32)
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(inside, steps), _EDGE_BLUR / steps)
    return _basins(depth, inside, neck)


def _basins(height: np.ndarray, inside: np.ndarray, share: float) -> np.ndarray:
    """One object's pieces, numbered from 1: a watershed from the peaks between which it falls below ``share``."""
    whole, tops = inside.astype(np.int32), height.clip(0) * inside
    if np.count_nonzero((tops > 0) & (tops == ndimage.maximum_filter(tops, 3))) < 2:
        return whole
    # Lowering each peak by a share of its height floods those whose way to a higher one never gets that low.
    flooded = morphology.reconstruction(tops * share, tops)
    seeds = measure.label(morphology.local_maxima(flooded) & inside)
    return segmentation.watershed(-height, seeds, mask=inside) if seeds.max() > 1 else whole


@dataclass(frozen=True, eq=False)
class Matches:
    """How found objects pair up with true ones. A pair shares over half of its union, so nothing is in two."""

    matched: int
    missed: int
    invented: int
    overlap: float
    """The sum of the pairs' IoU."""
    verdicts: np.ndarray = field(repr=False)
    """Labels to show: 1 on found objects that match, 2 on true ones that were missed, 3 on invented ones.

    A missed object lies on top of what was found in its place.
    """

    @property
    def f1(self) -> float:
        """``2 matched / (2 matched + missed + invented)``. No objects at all score 1."""
        total = 2 * self.matched + self.missed + self.invented
        return 2 * self.matched / total if total else 1.0

    def __str__(self) -> str:
        return f"F1 {self.f1:.4f} ({self.matched} matched, {self.missed} missed, {self.invented} invented)"


def objects_in(labels: Any, axes: str, where: np.ndarray | None = None) -> np.ndarray:
    """A number for each patch of one value inside ``where``. In a mask of one value, patches join through faces."""
    labels = np.asarray(labels)
    mask = marked(labels) if where is None else marked(labels) & where
    values, codes = np.unique(labels[mask], return_inverse=True)
    if len(values) < 2:
        return connected(mask, axes, joined_along(axes))
    objects, count = np.zeros(mask.shape, np.int32), 0
    objects[mask] = codes + 1
    for _, (part,) in _parts(axes, objects):
        patches, more = measure.label(part, return_num=True)
        np.copyto(part, patches + count, where=patches > 0)
        count += more
    return objects


def match(labels: np.ndarray, truth: Any, axes: str, where: Any = None) -> Matches:
    """Pair objects with those of a truth. With ``where``, both are first cut to that region."""
    if np.shape(truth) != labels.shape:
        raise ValueError(f"The truth has shape {np.shape(truth)}, but it must match the mask's, {labels.shape}.")
    where = None if where is None else marked(where, labels.shape)
    found, true = objects_in(labels, axes, where), objects_in(truth, axes, where)
    found_sizes, true_sizes, both = np.bincount(found.ravel()), np.bincount(true.ravel()), (found > 0) & (true > 0)
    pairs, shared = np.unique(found[both].astype(np.int64) * len(true_sizes) + true[both], return_counts=True)
    ours, theirs = np.divmod(pairs, len(true_sizes))
    iou = shared / (found_sizes[ours] + true_sizes[theirs] - shared)
    good = iou > 0.5
    of_found, missed = np.full(len(found_sizes), INVENTED, np.uint8), np.ones(len(true_sizes), bool)
    of_found[ours[good]], missed[theirs[good]] = MATCHED, False
    of_found[0], missed[0] = 0, False
    verdicts = np.where(missed[true], np.uint8(MISSED), of_found[found])
    return Matches(int(good.sum()), int(missed.sum()), int(sum(of_found == INVENTED)), float(iou[good].sum()), verdicts)
