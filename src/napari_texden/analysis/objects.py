"""The objects of a mask: cleaning, numbering and splitting them, and matching them with a truth."""

import math
import numbers
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import measure, morphology, segmentation

from ..numerics.threads import checkpoint
from .metrics import marked

MATCHED, MISSED, INVENTED = 1, 2, 3
"""The values of :attr:`Matches.verdicts`."""
_EDGE_BLUR = 1.0
"""Pixels. It takes the grid's steps out of the distance to the edge, where each would pass for a neck."""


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
    if scale and grey is not None:
        widths = scale * (np.divide(spacing[-1], spacing) if spacing else np.ones(len(joined_along(axes))))
        count = labels.max()
        for _, (part, values) in _parts(axes, labels, grey):
            blobs = _blobs(part > 0, values, widths)
            np.copyto(part, count + blobs, where=blobs > 0)
            count += blobs.max()
        labels = segmentation.relabel_sequential(labels)[0]
    if not neck:
        return labels
    count, steps = labels.max(), np.divide(spacing, min(spacing)) if spacing else np.ones(len(joined_along(axes)))
    for _, (part,) in _parts(axes, labels):
        for found in measure.regionprops(part):
            box = tuple(slice(max(side.start - 1, 0), side.stop + 1) for side in found.slice)
            pieces = _split(part[box] == found.label, neck, steps)
            np.copyto(part[box], count + pieces - 1, where=pieces > 1)
            count += pieces.max() - 1
    return labels


def _blobs(inside: np.ndarray, grey: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """A watershed of the Laplacian of Gaussian, from its peaks. An object that holds no peak stays 0."""
    if not inside.any():
        return np.zeros(inside.shape, np.int32)
    known = np.isfinite(grey)
    grey = np.where(known, grey - np.median(grey[known]), 0).astype(np.float32)
    smooth = ndimage.gaussian_filter(grey, widths)
    # Each axis is weighted by its width squared, so that the response is round in physical units.
    response = sum(ndimage.correlate1d(smooth, [-1, 2, -1], axis) * width**2 for axis, width in enumerate(widths))
    highest = ndimage.maximum_filter(response, 2 * np.maximum(np.rint(widths / 2), 1).astype(int) + 1)
    seeds = measure.label(inside & (response == highest) & (response > 0))
    return segmentation.watershed(-response, seeds, mask=inside)


def _split(inside: np.ndarray, neck: float, steps: np.ndarray) -> np.ndarray:
    """One object's pieces, numbered from 1, by a watershed of the distance to its edge."""
    checkpoint()
    whole, faces = inside.astype(np.int32), ndimage.generate_binary_structure(inside.ndim, 1)
    if inside.all():
        return whole
    depth = ndimage.gaussian_filter(ndimage.distance_transform_edt(inside, steps), _EDGE_BLUR / steps) * inside
    if np.count_nonzero(inside & (depth == ndimage.maximum_filter(depth, 3))) < 2:
        return whole
    # Lowering each peak by a share of its height floods those whose way to a higher one never gets that low.
    flooded = morphology.reconstruction(depth * neck, depth)
    seeds = measure.label(morphology.local_maxima(flooded) & inside)
    return segmentation.watershed(-depth, seeds, faces, mask=inside) if seeds.max() > 1 else whole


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
