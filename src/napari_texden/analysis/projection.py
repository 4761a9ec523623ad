"""A movie as one image to find its objects in: its mean, or its activity."""

from collections.abc import Iterator
from typing import Any, Literal, get_args

import numpy as np

from ..arrays.layout import Layout, frame_axis
from ..arrays.sources import read_regions
from ..numerics.threads import checkpoint

Projection = Literal["mean", "activity"]
_READ_PIXELS = 1 << 22


def time_axis(axes: str) -> int:
    """The axis of the frames."""
    if not set("TIZ") & set(axes):
        raise ValueError(f"project takes the frames of a movie together, but the axes are {axes!r}.")
    return frame_axis(axes)


def projected(image: Any, axes: str, how: str) -> np.ndarray:
    """The image without its axis of frames. It is read a few frames at a time, and NaN is left out.

    The activity is the standard deviation over time that a pixel shares with its four neighbours, once a linear trend
    is taken out. So neither bleaching counts, nor the shot noise of a cell that is bright and still.
    """
    if how not in get_args(Projection):
        raise ValueError(f"project must be 'mean', 'activity' or None, not {how!r}.")
    time = time_axis(axes)
    count, shape = image.shape[time], tuple(np.delete(image.shape, time))
    if how == "activity" and count < 3:
        raise ValueError(f"The activity needs at least 3 frames, but the movie has {count}.")
    sums = np.zeros((5, *shape))
    for times, frames in _runs(image, axes, time):
        known = np.isfinite(frames)
        frames = np.where(known, frames, 0)
        sums += [part.sum(0) for part in (known, frames, known * times, known * times**2, frames * times)]
    seen, total, moment, inertia, tilt = sums
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, middle = total / seen, moment / seen
        slope = np.where(seen > 1, (tilt - middle * total) / (inertia - middle * moment), 0)
    if how == "mean":
        return mean
    plane = [(axes[:time] + axes[time + 1 :]).index(letter) for letter in "YX"]
    shared, pairs = np.zeros((2, *shape))
    for times, frames in _runs(image, axes, time):
        changes = frames - mean - slope * (times - middle)
        changes = np.where(np.isfinite(changes), changes, 0)
        for axis in plane:
            first, second = ((slice(None),) * axis + (part,) for part in (slice(None, -1), slice(1, None)))
            products = (changes[:, *first] * changes[:, *second]).sum(0)
            for side in (first, second):
                shared[side] += products
                pairs[side] += len(frames)
    return np.where(seen > 0, np.sqrt(shared.clip(0) / pairs.clip(1)), np.nan)


def _runs(image: Any, axes: str, time: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The numbers of some frames, and those frames, both along the first axis."""
    whole, count = Layout(axes, tuple(image.shape)).whole, image.shape[time]
    step = max(int(_READ_PIXELS * count // np.prod(image.shape, dtype=float)), 1)
    for start in range(0, count, step):
        checkpoint()
        run = slice(start, min(start + step, count))
        frames = np.moveaxis(read_regions(image, [(*whole[:time], run, *whole[time + 1 :])])[0], time, 0)
        yield np.arange(run.start, run.stop, dtype=float).reshape(-1, *[1] * (frames.ndim - 1)), frames.astype(float)


def without_frames(axes: str, spacing: Any) -> tuple[str, Any]:
    """The axes of a projection, and its pixel size. ``spacing`` is as :func:`napari_texden.segment` takes it."""
    time = time_axis(axes)
    if np.ndim(spacing) == 1 and len(spacing) == len(axes):
        spacing = (*spacing[:time], *spacing[time + 1 :])
    return axes[:time] + axes[time + 1 :], spacing
