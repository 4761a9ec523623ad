"""Hot and dead pixels that two exposures share. They are alike in both at every frequency, and so pass for detail."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..numerics.threads import checkpoint

# Chosen, not fitted. The tests check them on simulated defects, sharp spots and single photons.
_SHOULDER = 0.15
"""The least share of a spot's height that its neighbours have, unless its sigma is under half a pixel."""
_BUSY = 5.0
"""A defect stands out by so many times the median of what the pixels around it do."""
_HARMLESS = 0.015
"""Defects with a smaller share of the finest detail's power are left in. They may be the tips of faint spots."""
_COMMON = 2e-4
"""Where this share of the pixels are defects with no shoulders at all, there are faint ones too."""
_FAINT, _SLACK = 0.6, 0.4
"""Those count from this share of the least height, and with shoulders that are higher by this share of it."""
_RING = np.pad(np.zeros((3, 3), bool), 1, constant_values=True)


def stuck_pixels(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Where two slices or volumes on one scale both have a pixel, a cluster or a row that no optics could make."""
    found, harm, power = np.zeros(first.shape, bool), 0.0, 0.0
    slices = list(zip(*(array.reshape(-1, *array.shape[-2:]) for array in (first, second, found)), strict=True))
    if first.ndim == 3:  # A camera's defect is in every slice, and their mean shows a faint one.
        slices.append((first.mean(0), second.mean(0), found))
    for a, b, marks in slices:
        checkpoint()
        heights, defects = _defects(a, b)
        harm += np.sum(heights**2 * ~marks, dtype=float)
        power += sum(np.sum(np.diff(a, 4, axis) ** 2, dtype=float) for axis in (0, 1)) / (2 * math.comb(8, 4))
        marks |= defects
    return found & (harm > _HARMLESS * power)


def _defects(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The heights of two slices' sure defects, with 0 elsewhere, and a mask of all that are taken."""
    mean, change = (a + b) / 2, (a - b) / 2
    # A quantile, and no multiple of sigma: single photons are rare and high, and some fall on one pixel in both.
    least = 2.2 * np.quantile(np.abs(change), 0.99)
    curvature = ndimage.laplace(mean, mode="mirror") / 4
    peak, sharpness = np.abs(curvature), np.abs(ndimage.laplace(curvature, mode="mirror")) / 5
    y, x = np.nonzero(peak > least / 2)
    around = sliding_window_view(np.pad(mean, 2, "reflect"), (5, 5))[y, x]
    around = around - np.median(around[:, _RING], axis=1)[:, None, None]
    around *= np.sign(around[:, 2:3, 2:3])
    near = np.sort(around[:, (1, 2, 2, 3), (2, 1, 3, 2)], axis=1)
    shoulder, base = near[:, 1:3].mean(1), near[:, :2].mean(1)
    top = around[:, 2, 2] - np.abs(change[y, x])  # The lower of the two exposures.
    busy = np.median(sliding_window_view(np.pad(peak, 4, "reflect"), (9, 9))[y, x, ::2, ::2].reshape(-1, 25), axis=1)
    rise = np.where(top - shoulder > _BUSY * busy, top - shoulder, 0)
    # In a cluster, two neighbours are defects too. A spot between four pixels has the share's square beside it.
    cluster = (_SHOULDER * top > np.maximum(least, 2 * busy)) & (abs(base) < _SHOULDER**2 * top)
    sure = (cluster | ((rise > least) & (abs(shoulder) < _SHOULDER * top))) & (near[:, 3] < 2 * top)
    sure &= (near[:, 0] > -top / 2) & (sharpness[y, x] > _SHOULDER * top)  # No gap between spots, and no saddle.
    likely = sure | ((rise > _FAINT * least) & (shoulder < _SHOULDER * top + _SLACK * least))
    heights, marks = np.zeros(a.shape, np.float32), np.zeros(a.shape, bool)
    # Noise can take a faint spot's shoulders below the limit, but seldom down to nothing.
    heights[y, x] = sure * np.maximum(top - np.maximum(np.where(cluster, base, shoulder), 0) / _SHOULDER, 0)
    marks[y, x] = likely if np.sum(sure & (shoulder < 0)) > _COMMON * a.size else sure
    heights[[0, -1]] = heights[:, [0, -1]] = 0  # That may be the flank of a spot beyond the border.
    lines = np.maximum(_lines(mean, least), _lines(mean.T, least)[:, None])
    return np.maximum(heights, lines), marks | (lines > 0)


def _lines(mean: np.ndarray, least: float) -> np.ndarray:
    """For each column, how far it stands out all along if it is a defect, and else 0."""
    steps = np.median(np.diff(mean, axis=1), axis=0)
    outer, rise, fall, other = sliding_window_view(np.pad(steps, 2), 4).T
    height = np.minimum(abs(rise), abs(fall)) * (rise * fall < 0)
    alone = height > max(2 * _BUSY * np.median(abs(steps)), least / 2)
    return height * (alone & (abs(outer - other) / 2 < _SHOULDER * height))
