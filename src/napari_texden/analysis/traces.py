"""Traces: the mean over each of some regions, frame by frame."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import ndimage
from skimage import draw

from ..arrays.layout import Region
from ..arrays.sources import read_regions
from ..pipeline.progress import Progress

Regions = dict[int, dict[int, np.ndarray]]
"""For each region, and each frame in which it is drawn: its pixels' indices along all the other axes, as rows."""
_READ_PIXELS = 1 << 23
_BASELINE = 20
"""The percentile of a trace that is its resting level. That holds while a cell rests in a third of the frames."""


def labelled(labels: Any, to_labels: np.ndarray, within: Region, time: int, progress: Progress) -> Regions:
    """The regions of a label image ``within`` an image. ``to_labels`` is the affine map from the image's indices."""
    found: Regions = {}
    matrix, shape = to_labels[:, :-1], [part.stop - part.start for part in within]
    count, shape[time] = shape[time] if matrix[:, time].any() else 1, 1
    corners = np.array(list(itertools.product(*((0, length - 1) for length in shape))))
    for frame in range(count):
        progress(frame / count)
        first = np.array([frame if axis == time else part.start for axis, part in enumerate(within)])
        offset = matrix @ first + to_labels[:, -1]
        reached = np.floor(corners @ matrix.T + offset + 0.5).astype(int)
        low, high = np.maximum(reached.min(axis=0), 0), np.minimum(reached.max(axis=0) + 1, labels.shape)
        if (low >= high).any() or not (piece := read_regions(labels, [tuple(map(slice, low, high))])[0]).any():
            continue
        seen = _nearest(piece, matrix, offset - low, shape)
        for label, pixels in ndimage.value_indices(seen, ignore_value=0).items():
            found.setdefault(int(label), {})[frame] = np.delete(np.array(pixels) + first[:, None], time, 0)
    return dict(sorted(found.items()))


def _nearest(labels: np.ndarray, matrix: np.ndarray, offset: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The label at each pixel of an image of this shape."""
    grid, indices = np.indices(shape, sparse=True), []
    for weights, start, length in zip(matrix, offset, labels.shape, strict=True):
        place = sum((weight * along for weight, along in zip(weights, grid, strict=True) if weight), start + 0.5)
        indices.append(np.clip(np.floor(place), -1, length).astype(int) + 1)
    return np.ascontiguousarray(np.broadcast_to(np.pad(labels, 1)[tuple(indices)], shape), np.int64)


def outlined(
    outlines: Sequence[tuple[np.ndarray, bool]], shape: Sequence[int], plane: tuple[int, int], time: int
) -> Regions:
    """The pixels within closed outlines and along open ones, as regions that are numbered from 1. They may overlap."""
    found: Regions = {}
    for number, (outline, closed) in enumerate(outlines, 1):
        points = outline[:, list(plane)]
        if closed:
            inside = np.array(draw.polygon(points[:, 0], points[:, 1], [shape[axis] for axis in plane]))
        else:
            ends = itertools.pairwise(np.rint(points).astype(int).tolist())
            inside = np.unique(np.hstack([draw.line(*start, *stop) for start, stop in ends]), axis=1)
        pixels = np.rint(outline[:1].T).astype(int).repeat(inside.shape[1], axis=1)
        pixels[list(plane)], pixels[time] = inside, 0
        pixels = pixels[:, ((pixels >= 0) & (pixels < np.array(shape)[:, None])).all(axis=0)]
        if pixels.size:
            found[number] = {0: np.delete(pixels, time, 0)}
    return found


def traces_of(image: Any, time: int, regions: Regions, progress: Progress) -> dict[int, np.ndarray]:
    """Each region's mean in every frame, with the pixels that it has in the nearest frame in which it is drawn.

    Pixels that are not finite are left out. A last axis that the regions lack holds colours, which are averaged.
    """
    if not regions:
        return {}
    count, every = image.shape[time], [pixels for drawn in regions.values() for pixels in drawn.values()]
    low, high = np.min([p.min(axis=1) for p in every], axis=0), np.max([p.max(axis=1) for p in every], axis=0) + 1
    box = [*map(slice, low.tolist(), high.tolist()), *[slice(0, 3)] * (len(image.shape) - 1 - len(low))]
    traces = {number: np.empty(count) for number in regions}
    for run in _runs(image, time, max(_READ_PIXELS // math.prod(high - low), 1)):
        progress(run.start / count)
        frames = np.moveaxis(read_regions(image, [(*box[:time], run, *box[time:])])[0], time, 0)
        for number, drawn in regions.items():
            at = np.array(list(drawn))
            nearest = at[np.searchsorted((at[1:] + at[:-1]) / 2, np.arange(run.start, run.stop))]
            for frame, first, length in zip(*np.unique(nearest, return_index=True, return_counts=True), strict=True):
                values = frames[first : first + length, *(drawn[frame] - low[:, None])].reshape(length, -1)
                known = np.isfinite(values)
                with np.errstate(invalid="ignore"):
                    traces[number][run][first : first + length] = values.sum(1, float, where=known) / known.sum(1)
    return traces


def relative_change(trace: Any) -> np.ndarray:
    """ΔF/F: the change from the trace's baseline, over that baseline. It is NaN unless the baseline is above 0."""
    trace = np.asarray(trace, float)
    known = trace[np.isfinite(trace)]
    baseline = np.percentile(known, _BASELINE) if known.size else 0.0
    return trace / baseline - 1 if baseline > 0 else np.full(trace.shape, np.nan)


def _runs(image: Any, time: int, wanted: int) -> Iterator[slice]:
    """Runs of about so many frames. They end where a dask array's chunks do, so that none is computed twice."""
    count, start = image.shape[time], 0
    for stop in itertools.accumulate(image.chunks[time] if hasattr(image, "dask") else [1] * count):
        if stop - start >= wanted or stop == count:
            yield slice(start, stop)
            start = stop
