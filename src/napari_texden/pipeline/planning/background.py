"""Crops of the background that a user has marked as empty."""

import math
from typing import Any

import numpy as np

from ...arrays.layout import as_image
from ...noise.blocks import SIDE, cut
from .sample import Source, as_crops, spread

_SIDE = 96
_MOST_CROPS = 48
_MOST_SLICES = 12
_FEWEST_BLOCKS = 4


def background_of(source: Source, where: Any) -> tuple[np.ndarray, ...]:
    """For each plan, crops with NaN outside the marked part. ``where`` may lack the colour, channel or stack axes."""
    layout = source.layout
    marks = layout.spread_over(as_image(where), "mask")
    found = []
    for plan in range(math.prod(layout.plan_shape)):
        crops = [crop for region, mask in _marked_slices(source, marks, plan) for crop in _crops(source, region, mask)]
        sample = as_crops([crops[n] for n in spread(len(crops), _MOST_CROPS)]) if crops else np.full((1,) * 5, np.nan)
        blocks = cut(sample[:, 0].reshape(-1, *sample.shape[-2:]), SIDE, overlap=2)
        if min(blocks.shape[1:]) < SIDE or np.isfinite(blocks).all(axis=(1, 2)).sum() < _FEWEST_BLOCKS:
            raise ValueError("Too little background is marked. Mark at least 32 x 32 pixels in one piece.")
        if not (blocks.max(axis=(1, 2)) > blocks.min(axis=(1, 2))).any():
            raise ValueError(
                "The marked background is constant, so it shows no noise. Mark a part that is not padding."
            )
        found.append(sample)
    return tuple(found)


def _marked_slices(source: Source, marks: Any, plan: int) -> list[tuple[Any, np.ndarray]]:
    """Some of the slices that have marks, each with its mask. A channel with none takes those of the others."""
    layout = source.layout
    y, x = layout.spatial[-2:]
    across = tuple(axis for axis, letter in enumerate(layout.axes) if letter in "CS")
    marks = np.any(marks, axis=across, keepdims=True) if across else marks
    marked = np.argwhere(np.asarray(np.any(marks, axis=(y, x), keepdims=True)))
    home = layout.slice_of(plan, 0)
    found = []
    for index in marked[spread(len(marked), _MOST_SLICES)].tolist():
        own = tuple(slice(None) if axis in (y, x) else at for axis, at in enumerate(index))
        mask = np.asarray(marks[own]) != 0
        region = [home[axis] if axis in (y, x, *across) else slice(at, at + 1) for axis, at in enumerate(index)]
        found.append((region, mask if y < x else mask.T))
    return found


def _crops(source: Source, region: list[slice], mask: np.ndarray) -> list[np.ndarray]:
    """Squares that cover the marks of one slice, from the corner of their bounding box on."""
    height, width = (min(_SIDE, length) for length in mask.shape)
    top, left = (int(mask.any(axis=axis).argmax()) for axis in (1, 0))
    corners = {
        (min(row, mask.shape[0] - height), min(column, mask.shape[1] - width))
        for row in range(top, mask.shape[0], height)
        for column in range(left, mask.shape[1], width)
    }
    windows = [np.s_[row : row + height, column : column + width] for row, column in sorted(corners)]
    windows = [window for window in windows if mask[window].sum() >= SIDE**2]
    windows = [windows[n] for n in spread(len(windows), _MOST_CROPS)]
    y, x = source.layout.spatial[-2:]
    regions = [tuple({y: w[0], x: w[1]}.get(axis, part) for axis, part in enumerate(region)) for w in windows]
    blocks = source.read(source.image, regions)
    return [np.where(mask[window], block, np.nan) for window, block in zip(windows, blocks, strict=True)]
