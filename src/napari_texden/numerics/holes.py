"""Filling missing pixels, so that kernels see finite data."""

from collections.abc import Sequence

import numpy as np


def fill_holes(block: np.ndarray, holes: np.ndarray, fallbacks: Sequence[float]) -> None:
    """Fill the holes of a (colours, Z, Y, X) block in place, slice by slice.

    Each hole takes its mirror image in the nearest known pixel. That keeps the noise's texture, where
    repeating the nearest pixel would draw streaks that a denoiser takes for structure. A slice with no
    known pixel copies the nearest one that has some, or else takes its colour's fallback.
    """
    from scipy.ndimage import distance_transform_edt  # Slow to import, and seldom needed.

    for volume, missing, fallback in zip(block, holes, fallbacks, strict=True):
        blank = missing.all(axis=(1, 2))
        for z in np.flatnonzero(missing.any(axis=(1, 2)) & ~blank):
            plane, hole = volume[z], missing[z]
            nearest = distance_transform_edt(hole, return_distances=False, return_indices=True)[:, hole]
            mirror = np.clip(2 * nearest - np.nonzero(hole), 0, np.array(hole.shape)[:, None] - 1)
            plane[hole] = plane[tuple(np.where(hole[tuple(mirror)], nearest, mirror))]
        known = np.flatnonzero(~blank)
        for z in np.flatnonzero(blank):
            volume[z] = volume[known[np.abs(known - z).argmin()]] if len(known) else fallback
