"""What two images are multiplied by before they are correlated. Any edge that both have passes for detail."""

import math

import numpy as np
from scipy import ndimage
from scipy.signal.windows import tukey

from ..numerics.significance import Z_LIKELY

# Chosen, not fitted. The tests check them on simulated pairs of known resolution.
_FADE, _FADED_SHARE = 32, 1 / 8
"""The images fade over so many pixels, or this share of a long axis. A short fade still spreads their coarse detail
over the fine."""
_SOFT_EDGE = 6
"""Pixels, added around a mask that has none."""
_WIDTH = 2.0
"""Opposite borders are compared under a blur of this width."""
_QUIET = 0.25
"""A map's borders differ by less than this share of its variance. A crop of a larger scene has about 2."""


def weight_of(
    first: np.ndarray, second: np.ndarray, known: np.ndarray, mask: np.ndarray | None
) -> tuple[np.ndarray, str]:
    """The weight of each pixel of two images around 0, and its convention in words."""
    weight, words = np.ones(first.shape, np.float32), []
    if mask is not None:
        soft = ((mask > 0) & (mask < 1)).any() or mask.all()
        weight *= mask if soft else 1 - _rise(ndimage.distance_transform_edt(mask == 0), _SOFT_EDGE)
        words.append("masked" if soft else f"masked with a soft edge of {_SOFT_EDGE} pixels")
    if (wide := ndimage.binary_erosion(~known, border_value=1)).any():
        distance = np.maximum(ndimage.distance_transform_edt(~wide) - 1, 0)
        weight *= _rise(distance, np.clip(distance.max(), 1, _FADE))
        words.append("faded at missing regions")
    if _is_cut(first * weight, second * weight):
        for taper in np.ix_(*(tukey(n + 2, 2 * max(_FADE / n, _FADED_SHARE))[1:-1] for n in first.shape)):
            weight *= taper
        words.append("faded at the borders")
    if not weight.any():
        raise ValueError("Too many pixels are NaN, infinite or masked to measure a resolution.")
    return weight, ", ".join(words) or "unmasked"


def _rise(distance: np.ndarray, length: float) -> np.ndarray:
    return np.sin(np.pi / 2 * np.minimum(distance / length, 1)) ** 2


def _is_cut(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether the borders cut through the scene, so that the transform, which joins opposite ones, sees a step."""
    least = 0.0
    if first.shape == first.shape[:1] * 3:  # A map, for which the unmasked figure is the one that is quoted.
        least = _QUIET * np.mean(math.prod(ndimage.gaussian_filter(one, _WIDTH) for one in (first, second)))
    for axis, length in enumerate(first.shape):
        faces = (np.moveaxis(one, axis, 0)[[-2, -1, 0, 1]].astype(float) for one in (first, second))
        a, b = (ndimage.gaussian_filter(np.diff(four, axis=0), _WIDTH, axes=range(1, first.ndim)) for four in faces)
        before, across, after = (a * b).reshape(3, -1).mean(1)
        samples = max(first.size / length / (math.sqrt(2 * math.pi) * _WIDTH) ** (first.ndim - 1), 1)
        chance = Z_LIKELY * np.mean((a[1] - b[1]) ** 2) / 2 / math.sqrt(samples)
        if across > max(2 * max(before, after, 0) + chance, least):
            return True
    return False
