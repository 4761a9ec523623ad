"""Thresholding into objects and background."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from skimage import filters

from ..arrays.layout import Layout, as_image
from ..arrays.sources import as_dask, is_lazy, read_regions
from ..notes import Note, warns
from ..numerics.filters import blur
from ..numerics.threads import checkpoint
from ..pipeline.planning.sample import spread
from . import classes, objects
from .heights import Ground, outshone
from .measuring import table_of
from .projection import projected, without_frames

RULES: dict[str, Any] = {
    "otsu": filters.threshold_otsu,
    "li": filters.threshold_li,
    "yen": filters.threshold_yen,
    "triangle": filters.threshold_triangle,
}
LOCAL = "local"
THRESHOLDS = (*RULES, LOCAL)
_SAMPLE_PIXELS = 1 << 24
"""One threshold for a larger stack comes from slices spread evenly through it."""
_BINS = 256
"""In the histogram of scikit-image's rules."""
_MOST_CHECKED = 4
"""Channels or slices that are searched for missed objects."""
WIDEST_FLATTEN = 1000
USUAL_NECK = 0.95
"""What ``split=True`` stands for. A convex object has no neck, and a rough outline makes none as deep."""


@dataclass(frozen=True, eq=False)
class Segmentation:
    """The outcome of :func:`segment`."""

    mask: Any
    """Boolean, with the image's shape less its colour axis. A dask array for lazy input."""
    threshold: Any
    """A float; an array with one for each slice with ``per_slice``, or else for each channel of a C axis."""
    axes: str
    """The mask's axes."""
    neck: float = 0.0
    """The share of its parts' widths below which an object is split. 0 is never."""
    spacing: tuple[float, ...] | None = None
    """The pixel's size along Z, if there is such an axis, Y and X."""
    layout: Layout | None = field(default=None, repr=False)
    """The image's."""
    notes: tuple[Note, ...] = ()
    """Doubts, each also a ``UserWarning``."""
    split_scale: float | None = None
    """The width in pixels of the blur under which objects are split by their brightness. None is never."""
    _grey: Callable[[], np.ndarray] | None = field(default=None, repr=False)

    def labels(self) -> np.ndarray:
        """One number for each object. Objects connect through faces, along Z too if there is such an axis."""
        grey = self._grey() if self._grey else None
        return objects.numbered(np.asarray(self.mask), self.axes, self.neck, self.spacing, self.split_scale, grey)

    def match(self, truth: Any, where: Any = None, *, labels: np.ndarray | None = None) -> objects.Matches:
        """The objects ``matched``, ``missed`` and ``invented`` inside ``where``, with ``f1`` and their ``verdicts``.

        ``labels`` spares numbering the objects again.
        """
        return objects.match(self.labels() if labels is None else labels, truth, self.axes, where)

    def table(self, raw: Any, unit: str | None = None, *, labels: np.ndarray | None = None) -> pd.DataFrame:
        """Each object's label, centre and size in the units of ``spacing``, and its mean intensity in ``raw``.

        Give the image as it was before denoising, which evens out intensities. ``unit`` names that of ``spacing``.
        :func:`napari_texden.measure` adds the shapes, the other channels and the local background.
        """
        raw, layout = as_image(raw), self.layout or Layout(self.axes, self.mask.shape)
        if tuple(raw.shape) != layout.shape:
            raise ValueError(f"The raw image has shape {tuple(raw.shape)}, but the segmented one had {layout.shape}.")
        return table_of(self.labels() if labels is None else labels, raw, layout.axes, self.spacing, unit, brief=True)


@dataclass(frozen=True)
class Segmenter:
    """The steps that one slice goes through."""

    dark_objects: bool = False
    min_size: int = 0
    fill_holes: bool = False
    flatten: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.min_size, numbers.Real) or not self.min_size >= 0:
            raise ValueError(f"min_size is a number of pixels, so it must be 0 or more, not {self.min_size!r}.")
        if self.flatten is not None and not (_is_finite(self.flatten) and 0 < self.flatten <= WIDEST_FLATTEN):
            raise ValueError(
                f"flatten is a width in pixels, from above 0 to {WIDEST_FLATTEN}, or None, not {self.flatten!r}."
            )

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
        level = RULES[rule](scaled := (values - lowest) / span)
        if rule == "otsu":
            # That is the middle of the lower class's last bin. Before an empty bin, its upper half would become specks.
            edge = level + 0.5 / _BINS
            level = level if np.any((scaled > edge) & (scaled <= edge + 1 / _BINS)) else edge
        return float(lowest + span * level)

    def mask(self, grey: np.ndarray, level: float) -> np.ndarray:
        """The pixels that pass a threshold."""
        return grey <= level if self.dark_objects else grey > level


def without_colours(layout: Layout) -> Layout:
    """The layout of an image's mask."""
    return Layout(layout.axes.replace("S", ""), tuple(np.delete(layout.shape, layout.colours).tolist()))


@warns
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
    split: bool | float = False,
    spacing: Sequence[float | None] | None = None,
    volumetric: bool | None = None,
    project: str | None = None,
    split_scale: float | None = None,
) -> Segmentation:
    """Threshold an image, slice by slice. NaN is background, and colours are averaged.

    Parameters
    ----------
    threshold : {"otsu", "li", "yen", "triangle", "local"} or float
        A rule, or a value in the image's units (with ``flatten``, above the background). ``"local"`` cuts each
        object at half of its own height over the background. The result's ``threshold`` is then the floor under all.
    dark_objects : bool
        Objects lie at or below the threshold, as in cryo-EM.
    min_size : int
        Drop objects with fewer pixels than this in a slice, or in a volume.
    fill_holes : bool
        Fill what an object encloses in a slice, or in a volume.
    flatten : float, optional
        Subtract a Gaussian blur of this width first. Make it wider than the objects.
    per_slice : bool
        One threshold for each slice, not one for the stack.
    axes : str, optional
        As for :func:`napari_texden.denoise`.
    split : bool or float
        Part touching objects in ``labels()``, where their neck is narrower than this share of the smaller one's
        width. True is 0.95, and a larger share splits more. The mask stays as it is.
    spacing : sequence of float, optional
        The pixel's size, for each axis or for (Z,) Y and X. Splitting and the table go by it.
    volumetric : bool, optional
        Judge holes and sizes in 3D. By default they are if there is a Z axis, and a split or ``spacing`` is given
        or the threshold is local.
    project : {"mean", "activity"}, optional
        Find a movie's objects once for all its frames: in their mean, or in how much each place changes over time.
        The mask then has no axis of frames.
    split_scale : float, optional
        Part touching objects in ``labels()`` by their brightness: each distinct peak of the Laplacian of Gaussian of
        this width, in pixels along X, gets one. About half an object's radius suits. A smaller one splits more.

    Warns
    -----
    UserWarning
        If a rule is given an image that shows no two classes, such as an empty well, or if a few bright objects
        make it miss most of the others.
    """
    image = as_image(image)
    if not (threshold in THRESHOLDS if isinstance(threshold, str) else _is_finite(threshold)):
        raise ValueError(f"threshold must be a finite number or one of {', '.join(THRESHOLDS)}, not {threshold!r}.")
    steps = Segmenter(dark_objects, min_size, fill_holes, flatten)
    if not isinstance(split, bool | np.bool_) and not (_is_finite(split) and 0 <= split < 1):
        raise ValueError(f"split must be True, False or a share from 0 to below 1, not {split!r}.")
    if split_scale is not None and not (_is_finite(split_scale) and 0 < split_scale <= WIDEST_FLATTEN):
        raise ValueError(
            f"split_scale is a width in pixels, above 0 and at most {WIDEST_FLATTEN}, not {split_scale!r}."
        )
    given = Layout(axes := objects.spatial_axes(axes, len(image.shape), volumetric, spacing), tuple(image.shape))
    if project is not None:
        image, (axes, spacing) = projected(image, axes, project), without_frames(axes, spacing)
    layout = Layout(axes, tuple(image.shape), per_slice=per_slice)
    sizes = objects.sizes_along(spacing, layout.axes, objects.joined_along(layout.axes))
    if volumetric is None:
        volumetric = "Z" in layout.axes and (bool(split or split_scale) or spacing is not None or threshold == LOCAL)
    levels, uniform, grounds = np.empty(math.prod(layout.plan_shape)), 0, []
    missed: tuple[Note, ...] = ()
    checked = spread(len(levels), _MOST_CHECKED) if threshold in RULES else []
    for n, index in enumerate(np.ndindex(layout.plan_shape)):
        grey = sample_grey(image, layout, steps, index)
        grounds += [Ground.of(grey, dark_objects)] if threshold == LOCAL else []
        levels[n] = grounds[n].floor if grounds else steps.level(grey, threshold)
        doubt = outshone(grey, levels[n], dark_objects, min_size) if n in checked else ()
        uniform += isinstance(threshold, str) and not doubt and classes.is_one(grey, levels[n])
        missed = missed or doubt
    notes = classes.notes_on(uniform, len(levels), "slices" if per_slice else "channels") + missed
    # A slice that only grazes an object must be cut at that object's height, so a volume is then taken whole.
    deep = bool(grounds and volumetric and not per_slice)
    layout, depth = replace(layout, volumetric=deep), deep * (sizes[-1] / sizes[0] if sizes else 1.0)
    flat, letters = without_colours(layout), "ZYX" if volumetric else "YX"

    def clean(mask: np.ndarray) -> np.ndarray:
        return objects.cleaned(mask, flat.axes, letters, min_size, fill_holes)

    def mask_of(piece: np.ndarray, region: tuple[slice, ...] = (), block_info: Any = None) -> np.ndarray:
        region = region or tuple(slice(*ends) for ends in block_info[0]["array-location"])
        mask = np.empty(np.delete(piece.shape, layout.colours), bool)
        grey, plan = steps.grey(layout.to_block(piece)), layout.plan_index(region)
        flat.put_block(grounds[plan].cut(grey, depth) if grounds else steps.mask(grey, levels[plan]), mask)
        return mask if volumetric else clean(mask)

    if is_lazy(image):
        chunks, meta = (
            tuple(-1 if c in "YXS" + "Z" * deep else 1 for c in layout.axes),
            np.empty((0,) * len(flat.shape), bool),
        )
        mask = as_dask(image, chunks).rechunk(chunks).map_blocks(mask_of, drop_axis=layout.colours, meta=meta)
        if volumetric and (fill_holes or min_size > 1):
            mask = mask.rechunk({flat.axes.index("Z"): -1}).map_blocks(clean, dtype=bool)
    else:
        mask = np.empty(flat.shape, bool)
        for plan, number in np.ndindex(len(levels), math.prod(layout.shape[axis] for axis in layout.stacked)):
            region = layout.slice_of(plan, number)
            mask[tuple(np.delete(np.array(region), layout.colours))] = mask_of(image[region], region)
        mask = clean(mask) if volumetric else mask
    found = levels.reshape(layout.plan_shape) if layout.planned else float(levels[0])
    neck = USUAL_NECK if split == 1 else float(split)
    heights = partial(heights_of, image, axes, steps) if split_scale else None
    return Segmentation(mask, found, flat.axes, neck, sizes, given, notes, split_scale, heights)


def heights_of(image: Any, axes: str, steps: Segmenter) -> np.ndarray:
    """What is thresholded, with the mask's shape, and turned over if the objects are dark."""
    flat = without_colours(layout := Layout(axes, tuple(image.shape)))
    grey = np.empty(flat.shape, np.float32)
    flat.put_block(steps.grey(layout.to_block(np.asarray(image))), grey)
    return -grey if steps.dark_objects else grey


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
