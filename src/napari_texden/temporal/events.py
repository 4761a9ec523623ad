"""Giving brief events back what a method took: it is planned for the many pixels where nothing happens."""

import math

import numpy as np

from ..numerics import blobs
from ..numerics.bands import between, runs
from ..numerics.filters import blur
from ..numerics.grid import Grid

_WIDTHS = (2.5, 1.3)
_LOST = 4.5
"""A mean square of the blurred residual, over the noise's, from which it is more and more surely no noise."""
_OUTLINE = 0.5
"""A flash gets back all that a blur of this width keeps, since one frame alone cannot show where it ends."""
_STANDS_OUT = 4.0
"""A flash's squared steps are over the noise's, and over this many times those just before and after it."""


def give_back(noisy: np.ndarray, result: np.ndarray, moving: np.ndarray, grid: Grid, strength: float) -> None:
    """Mend frames shaped (T, Z, Y, X) in place, as far as ``moving`` is 1."""
    busy = [run for run in runs(result) if moving[run].any()]
    for run in busy:
        for width in _WIDTHS:
            lost, noise = blur(noisy[run] - result[run], width, grid), between(width, math.inf, grid, noisy.shape[1])
            squares = blobs.even_out(np.square(lost), [width * weight for weight in grid], 2)
            squares = blur(squares, width, grid) / np.float32(noise.variance * strength**2)
            result[run] += lost * moving[run] * np.clip(squares / _LOST - 1, 0, 1)

    steps = np.zeros((len(result) + 3, *result.shape[1:]), np.float32)
    for run in runs(result[1:]) if busy and len(result) > 1 else ():
        steps[2:-2][run] = blur(np.square(result[1:][run] - result[:-1][run]), _WIDTHS[0], grid)
    for run in busy:
        before, rise, fall, after = (steps[n : n + len(result)][run] for n in range(4))
        flash = np.minimum(rise, fall) / (strength**2 + _STANDS_OUT * np.maximum(before, after)) - 1
        if flash.max() > 0:
            result[run] += blur(noisy[run] - result[run], _OUTLINE, grid) * np.clip(flash, 0, 1)
