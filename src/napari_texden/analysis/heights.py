"""Cutting each object at half of its own height over the ground, and noticing objects that one threshold misses."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from skimage.filters import threshold_otsu

from ..notes import Note
from ..numerics.filters import blur
from ..pipeline.planning.sample import middle, spread

_SMOOTHING = 1.0
"""Pixels. Peaks and the ground are read after a blur, so that one noisy pixel is no peak."""
_FLOOR, _LEAST_PEAK, _SURE_PEAK = 3.0, 6.0, 12.0
"""In standard deviations of the ground. What a denoiser leaves of the noise has longer tails than the noise itself."""
_SURE_SIZE, _SEVERAL = 12, 3
"""The pixels of an object that is surely no speck, and how many such must be missed for a warning."""
_PIXELS, _SIDE = 1 << 20, 1024


class Ground(NamedTuple):
    """The background of an image's bright objects. ``sign`` is -1 where dark ones were turned over for it."""

    sign: int
    level: float
    noise: float
    reach: int
    """Pixels from an outline within which its object has about its full height."""

    @classmethod
    def of(cls, grey: np.ndarray, dark_objects: bool) -> "Ground":
        """That of some slices: the lowest mode of their values, and its spread on the side that has no objects."""
        sign = -1 if dark_objects else 1
        smooth = _smooth(sign * grey[spread(len(grey), max(_PIXELS // grey[0].size, 1))])
        values = smooth[~np.isnan(smooth)]
        if not values.size or not np.ptp(values):
            return cls(sign, float(values[0]) if values.size else math.nan, math.inf, 1)
        values = np.sort(values[:: values.size // (1 << 17) | 1])
        # Padding and masked places are at exactly the lowest value, and would pass for a ground without noise.
        padded = np.searchsorted(values, values[0], "right")
        top = parting = threshold_otsu(values) if np.ptp(values) else values[0]
        below = np.searchsorted(values, top, "right")
        values = values[padded:] if padded < below / 2 else values
        for _ in range(20):
            count = max(np.searchsorted(values, top, "right"), 1)
            level, noise = values[count // 2], values[count // 2] - values[int(0.159 * count)]
            top = min(level + _FLOOR * noise, top)
        noise = max(noise, 1e-4 * (values[-1] - level), 1e-6 * abs(level))
        above = smooth > parting
        outline = above & ~ndimage.minimum_filter(above, (1, 3, 3))
        if min(smooth.shape[1:]) < 2:
            return cls(sign, float(level), float(noise), 1)
        slopes = np.hypot(*np.gradient(smooth, axis=(1, 2)))[outline]
        # Half way up an edge that is blurred by a Gaussian, height over slope is 1.25 of the Gaussian's width.
        widths = (smooth[outline] - level)[slopes > 0] / slopes[slopes > 0]
        reach = np.clip(2 * np.median(widths), 2, 50) if widths.size else 2
        return cls(sign, float(level), float(noise), round(reach))

    @property
    def floor(self) -> float:
        """The intensity that every object passes."""
        return self.sign * (self.level + (_FLOOR * self.noise if self.noise < math.inf else 0))

    def cut(self, grey: np.ndarray, depth: float = 0.0, least: float = _LEAST_PEAK) -> np.ndarray:
        """The pixels of some slices that lie above half of the peak near them, if that is ``least`` noise levels high.

        In a volume, ``depth`` is a pixel's width in steps along Z.
        """
        height = self.sign * grey - self.level
        smooth = np.nan_to_num(_smooth(height))
        peak = ndimage.maximum_filter(smooth, (2 * math.ceil(self.reach * depth) + 1, *[2 * self.reach + 1] * 2))
        mask = (height > peak / 2) & (smooth > _FLOOR * self.noise) & (peak > least * self.noise)
        # A bright spot inside an object cuts a moat around itself. Unlike a hole, that is as bright as its outer rim.
        flat = ndimage.generate_binary_structure(3, 1) & (np.arange(3) == 1)[:, None, None]
        gaps, count = ndimage.label(~mask, flat)
        lowest, rim = np.full((2, count + 1), np.inf)
        np.minimum.at(lowest, gaps.ravel(), smooth.ravel())
        beside = ndimage.maximum_filter(gaps, (1, 3, 3))
        np.minimum.at(rim, beside[mask], smooth[mask])
        is_moat = lowest > 0.75 * rim
        is_moat[gaps[:, [0, -1]]] = is_moat[gaps[:, :, [0, -1]]] = False
        return mask | (is_moat[gaps] & ~np.isnan(height))


def _smooth(grey: np.ndarray) -> np.ndarray:
    known = ~np.isnan(grey)
    if not known.any():
        return grey
    least = grey[known].min()  # The blur is in float32.
    smooth = blur(np.where(known, grey - least, 0), _SMOOTHING).astype(float)
    if not known.all():
        smooth = np.where(known, smooth / np.maximum(blur(known, _SMOOTHING), 1e-12), np.nan)
    return smooth + least


def outshone(grey: np.ndarray, level: float, dark_objects: bool, min_size: int) -> tuple[Note, ...]:
    """A doubt if a threshold misses most of the objects that stand clearly out of the ground, in a sample."""
    grey = grey[spread(len(grey), max(_PIXELS // grey[0].size, 1))]
    passing = grey <= level if dark_objects else grey > level
    grey, passing = (a[:, *(middle(slice(0, n), _SIDE) for n in a.shape[1:])] for a in (grey, passing))
    ground = Ground.of(grey, dark_objects)
    if not ground.sign * level > ground.level + _SURE_PEAK * ground.noise:
        return ()
    patches = [ndimage.label(one)[0] for one in ground.cut(grey, least=_SURE_PEAK)]
    found = missed = 0
    for labels, passes in zip(patches, passing, strict=True):
        large = np.bincount(labels.ravel())[1:] >= max(min_size, _SURE_SIZE)
        reached = np.bincount(labels.ravel(), passes.ravel())[1:] > 0
        found, missed = found + int(np.sum(large & reached)), missed + int(np.sum(large & ~reached))
    if missed < max(_SEVERAL, 2 * found):
        return ()
    text = (
        f"The threshold is set by the {'darkest' if dark_objects else 'brightest'} objects, and misses about "
        f"{missed / (missed + found):.0%} of those that stand out from the background."
    )
    return (Note("faint_missed", text, "To cut each at its own height, {local}.", doubt=True),)
