"""The gaps between a detector's modules, which files mark with their integer type's largest value."""

from typing import Any

import numpy as np

_SHORTEST = 12
"""Pixels in a row or a column. Fewer may be hot, or a cosmic ray's."""


def gaps_in(block: np.ndarray) -> np.ndarray | None:
    """Where slices have gaps, or None if nowhere. Light can saturate 8 or 16 bits, so there a gap must be a cliff.

    Saturated light has a slope that leads up to it, through the upper half of the range.
    """
    if block.dtype.kind not in "iu" or not block.size or block.max() < (top := np.iinfo(block.dtype).max):
        return None
    found = block == top
    if block.dtype.itemsize > 2:
        return found
    from scipy import ndimage  # Slow to import, and seldom needed.

    for index in map(tuple, np.argwhere(found.sum(axis=(-2, -1)) > 0)):
        marked, below = found[index], block[index] <= top // 2
        runs = [ndimage.minimum_filter1d(marked, _SHORTEST, axis, mode="constant") for axis in (0, 1)]
        if not np.any(runs):
            marked[...] = False
            continue
        regions, count = ndimage.label(marked)
        cliff, slope = (ndimage.maximum_filter(side, 3) for side in (below, ~below & ~marked))
        long, cliffs, slopes = (
            np.bincount(regions[part], minlength=count + 1) for part in (runs[0] | runs[1], cliff, slope)
        )
        marked &= ((long > 0) & (cliffs > 2 * slopes))[regions]
    return found if found.any() else None


def with_holes(array: Any, plane: tuple[int, int] = (-2, -1)) -> Any:
    """A NumPy or dask array with NaN in its gaps, for arithmetic that would spread them. ``plane`` is Y and X."""
    if array.dtype.kind not in "iu":
        return array
    dtype = np.result_type(array.dtype, np.float32)
    if hasattr(array, "dask"):
        return array.map_blocks(lambda block: with_holes(block, plane).astype(dtype), dtype=dtype)
    if (gaps := gaps_in(np.moveaxis(array, plane, (-2, -1)))) is None:
        return array
    return np.where(np.moveaxis(gaps, (-2, -1), plane), dtype.type(np.nan), array)
