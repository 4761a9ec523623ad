"""Thresholding into objects and background."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import filters

from ..arrays.layout import Layout, as_image, parse_axes
from ..arrays.sources import as_dask, is_lazy, read_regions
from ..numerics.filters import blur
from ..numerics.threads import checkpoint
from ..pipeline.planning.sample import spread

RULES: dict[str, Any] = {
    "otsu": filters.threshold_otsu,
    "li": filters.threshold_li,
    "yen": filters.threshold_yen,
    "triangle": filters.threshold_triangle,
}
_SAMPLE_PIXELS = 1 << 24
"""One threshold for a larger stack comes from slices spread evenly through it."""


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The outcome of :func:`segment`."""

    mask: Any
    """Boolean, with the image's shape less its colour axis. A dask array for lazy input."""
    threshold: Any
    """A float; an array with one for each slice with ``per_slice``, or else for each channel of a C axis."""
    axes: str
    """The mask's axes."""

    def labels(self) -> np.ndarray:
        """One number for each object. Objects connect through faces, along Z too if there is such an axis."""
        return ndimage.label(np.asarray(self.mask), _neighbours(self.axes, "ZYX"))[0]


def _neighbours(axes: str, letters: str) -> np.ndarray:
    structure = ndimage.generate_binary_structure(len(axes), 1)
    for axis, letter in enumerate(axes):
        if letter not in letters:
            structure.swapaxes(0, axis)[::2] = False
    return structure


@dataclass(frozen=True)
class Segmenter:
    """The steps that one slice goes through."""

    dark_objects: bool = False
    min_size: int = 0
    fill_holes: bool = False
    flatten: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.min_size, numbers.Real) or not self.min_size >= 0:
            raise ValueError(f"min_size is an area in pixels, so it must be 0 or more, not {self.min_size!r}.")
        if self.flatten is not None and not (isinstance(self.flatten, numbers.Real) and 0 < self.flatten <= 1000):
            raise ValueError(f"flatten is a width in pixels, from above 0 to 1000, or None, not {self.flatten!r}.")

    def grey(self, block: np.ndarray) -> np.ndarray:
        """What is thresholded: the mean of the colours of (colours, slices, Y, X), less its background."""
        checkpoint()
        grey = np.where(np.isfinite(block), block, np.nan).mean(axis=0, dtype=float)
        known = ~np.isnan(grey)
        if self.flatten and known.any():
            grey -= grey[known].min()
            weight = np.maximum(blur(known, self.flatten), 1e-12)
            grey -= blur(np.where(known, grey, 0), self.flatten) / weight
        return grey

    def level(self, grey: np.ndarray, rule: str | float) -> float:
        """The threshold that a rule gives. On constant data nothing passes it."""
        if not isinstance(rule, str):
            return float(rule)
        values = grey[~np.isnan(grey)]
        if not values.size or values.min() == values.max():
            return math.nextafter(values[0], -math.inf if self.dark_objects else values[0]) if values.size else math.nan
        lowest, span = values.min(), np.ptp(values)
        if span < 2**16 and (values == values.round()).all():  # Whole numbers get a bin each.
            return float(lowest + RULES[rule]((values - lowest).astype(np.uint16)))
        # On 0..1 no rule depends on the gain or the offset.
        return float(lowest + span * RULES[rule]((values - lowest) / span))

    def mask(self, grey: np.ndarray, level: float) -> np.ndarray:
        """The objects of slices shaped (slices, Y, X)."""
        checkpoint()
        mask, joined = grey <= level if self.dark_objects else grey > level, _neighbours("IYX", "YX")
        if self.fill_holes:
            gaps = ndimage.label(~mask, joined)[0]
            mask |= ~np.isin(gaps, np.concatenate([gaps[:, [0, -1]], gaps[..., [0, -1]]], axis=None))
        if self.min_size > 1:
            objects = ndimage.label(mask, joined)[0]
            mask &= (np.bincount(objects.ravel()) >= self.min_size)[objects]
        return mask


def segment(
    image: Any,
    *,
    threshold: str | float = "otsu",
    dark_objects: bool = False,
    min_size: int = 0,
    fill_holes: bool = False,
    flatten: float | None = None,
    per_slice: bool = False,
    axes: str | None = None,
) -> Segmentation:
    """Threshold an image, slice by slice. NaN is background, and colours are averaged.

    Parameters
    ----------
    threshold : {"otsu", "li", "yen", "triangle"} or float
        A rule, or a value in the image's units (with ``flatten``, above the background).
    dark_objects : bool
        Objects lie at or below the threshold, as in cryo-EM.
    min_size : int
        Drop objects with fewer pixels than this in a slice.
    fill_holes : bool
        Fill what an object encloses in a slice.
    flatten : float, optional
        Subtract a Gaussian blur of this width first. Make it wider than the objects.
    per_slice : bool
        One threshold for each slice, not one for the stack.
    axes : str, optional
        As for :func:`napari_texden.denoise`.
    """
    image = as_image(image)
    if not (threshold in RULES if isinstance(threshold, str) else _is_finite(threshold)):
        raise ValueError(f"threshold must be a finite number or one of {', '.join(RULES)}, not {threshold!r}.")
    steps = Segmenter(dark_objects, min_size, fill_holes, flatten)
    layout = Layout(parse_axes(axes, len(image.shape)), tuple(image.shape), per_slice=per_slice)
    levels = np.array(
        [steps.level(sample_grey(image, layout, steps, index), threshold) for index in np.ndindex(layout.plan_shape)]
    )
    flat = Layout(layout.axes.replace("S", ""), tuple(np.delete(layout.shape, layout.colours).tolist()))

    def mask_of(piece: np.ndarray, region: tuple[slice, ...]) -> np.ndarray:
        mask = np.empty(np.delete(piece.shape, layout.colours), bool)
        flat.put_block(steps.mask(steps.grey(layout.to_block(piece)), levels[layout.plan_index(region)]), mask)
        return mask

    if is_lazy(image):
        chunks = tuple(-1 if letter in "YXS" else 1 for letter in layout.axes)
        mask = (
            as_dask(image, chunks)
            .rechunk(chunks)
            .map_blocks(
                lambda piece, block_info: mask_of(
                    piece, tuple(slice(*ends) for ends in block_info[0]["array-location"])
                ),
                drop_axis=layout.colours,
                meta=np.empty((0,) * len(flat.shape), bool),
            )
        )
    else:
        mask, others = np.empty(flat.shape, bool), layout.planned + layout.stacked
        for index in np.ndindex(*(layout.shape[axis] for axis in others)):
            region = layout.slice_at(dict(zip(others, index, strict=True)))
            mask[tuple(np.delete(np.array(region), layout.colours))] = mask_of(image[region], region)
    return Segmentation(mask, levels.reshape(layout.plan_shape) if layout.planned else float(levels[0]), flat.axes)


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and math.isfinite(value)


def sample_grey(image: Any, layout: Layout, steps: Segmenter, plan: tuple[int, ...]) -> np.ndarray:
    """The grey slices that one threshold is found from: all of them, unless the stack is large."""
    stack = [layout.shape[axis] for axis in layout.stacked]
    pixels = math.prod(layout.shape[axis] for axis in layout.spatial)
    regions = [
        layout.slice_at(dict(zip(layout.planned + layout.stacked, plan + np.unravel_index(n, stack), strict=True)))
        for n in spread(math.prod(stack), max(_SAMPLE_PIXELS // pixels, 1))
    ]
    return np.concatenate([steps.grey(layout.to_block(piece)) for piece in read_regions(image, regions)])
