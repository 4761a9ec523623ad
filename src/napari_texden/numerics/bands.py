"""Spatial bands between Gaussian blurs, and what white noise is like in them."""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .filters import blur
from .grid import Grid

WIDTHS = (1.0, 2.0, 4.0)
"""The bands lie between blurs of these widths, with the finest above the first and the coarsest below the last."""
COUNT = len(WIDTHS) + 1


class Band(NamedTuple):
    """What white noise of variance 1 is like in one band."""

    variance: float
    area: float
    """The voxels that hold one independent sample of its square."""
    step: int
    """Changes are looked for at every so many pixels."""


@lru_cache(maxsize=32)
def between(inner: float, outer: float, grid: Grid, depth: int) -> Band:
    """The band between two blurs, in frames of so many slices. An ``outer`` of infinity keeps the mean."""
    z, y, x = np.ix_(np.arange(depth) / (2 * depth), *[np.fft.fftfreq(96)] * 2)
    squared = 2 * np.pi**2 * ((z * grid.z) ** 2 + (y * grid.y) ** 2 + (x * grid.x) ** 2)
    power = (np.exp(-squared * inner**2) - (np.exp(-squared * outer**2) if outer < math.inf else 0)) ** 2
    return Band(
        float(power.mean()), float(np.mean(power**2) / power.mean() ** 2), 4 if inner > 3 else 2 if inner else 1
    )


def split(frames: np.ndarray, grid: Grid) -> Iterator[tuple[np.ndarray, Band]]:
    """The bands of (T, Z, Y, X), from the coarsest. They add up to the frames, and each is an array of its own."""
    outer, coarser = math.inf, None
    for inner in (*WIDTHS[::-1], 0.0):
        smooth = blur(frames, inner, grid) if inner else frames
        values = smooth.copy() if coarser is None else np.subtract(smooth, coarser, out=coarser)
        yield values, between(inner, outer, grid, frames.shape[1])
        outer, coarser = inner, smooth
