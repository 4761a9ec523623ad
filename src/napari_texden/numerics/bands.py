"""Spatial bands between Gaussian blurs, and what white noise is like in them."""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .filters import blur, gaussian_taps
from .grid import Grid

WIDTHS = (1.0, 2.0, 4.0)
"""The bands lie between blurs of these widths, with the finest above the first and the coarsest below the last."""
COUNT = len(WIDTHS) + 1
_SIDE = 48
"""Frequencies along Y and X at which a band is sampled."""
_RUN_PIXELS = 1 << 18


class Band(NamedTuple):
    """What white noise of variance 1 is like in one band."""

    variance: float
    area: float
    """The voxels that hold one independent sample of its square."""
    step: int
    """Changes are looked for at every so many pixels."""


def _steps(width: float) -> list[float]:
    """The blurs that make one of this width, one after the other."""
    reached = (0.0, *(less for less in WIDTHS if less < width), width) if width in WIDTHS else (0.0, width)
    return [math.sqrt(b * b - a * a) for a, b in itertools.pairwise(reached)]


def _passed(width: float, grid: Grid, depth: int) -> np.ndarray:
    """The share of each frequency that a blur lets through."""
    passed = np.full((depth, _SIDE, _SIDE), float(width < math.inf))
    frequencies = np.ix_(np.arange(depth) / depth, *[(np.arange(_SIDE) + 0.5) / _SIDE] * 2)
    for step in _steps(width) if width < math.inf else ():
        for frequency, weight in zip(frequencies, grid, strict=True):
            taps = gaussian_taps(step * weight)
            passed *= np.sum(np.cos(np.pi * frequency[..., None] * (np.arange(len(taps)) - len(taps) // 2)) * taps, -1)
    return passed


@lru_cache(maxsize=32)
def between(inner: float, outer: float, grid: Grid, depth: int) -> Band:
    """The band between two blurs, in frames of so many slices. An ``outer`` of infinity keeps the mean."""
    power = (_passed(inner, grid, depth) - _passed(outer, grid, depth)) ** 2
    return Band(
        float(power.mean()), float(np.mean(power**2) / power.mean() ** 2), 4 if inner > 3 else 2 if inner else 1
    )


def summed_variance(inner: float, outer: float, grid: Grid, depth: int, places: np.ndarray) -> float:
    """The variance of the sum of that band over some places, each a row and a column."""
    power = ((_passed(inner, grid, depth) - _passed(outer, grid, depth)) ** 2).mean(axis=0)
    y, x = np.ix_(*[(np.arange(_SIDE) + 0.5) / _SIDE] * 2)
    sums = [sum(np.exp(1j * np.pi * (dy * y + sign * dx * x)) for dy, dx in places) for sign in (1, -1)]
    return float(np.mean(power * np.square(np.abs(sums))))


def runs(frames: np.ndarray) -> list[slice]:
    """Runs of (T, Z, Y, X) that are short enough for the cache."""
    size = max(_RUN_PIXELS // frames[0].size, 1)
    return [slice(first, first + size) for first in range(0, len(frames), size)]


def split(frames: np.ndarray, grid: Grid) -> Iterator[tuple[np.ndarray, Band]]:
    """The bands of (T, Z, Y, X), which add up to it, from the finest.

    To save memory, each band takes the place of the one before, and the last that of ``frames``.
    """
    values = np.empty_like(frames)
    for (inner, outer), step in zip(itertools.pairwise((0.0, *WIDTHS)), _steps(WIDTHS[-1]), strict=True):
        for run in runs(frames):
            smooth = blur(frames[run], step, grid)
            np.subtract(frames[run], smooth, out=values[run])
            frames[run] = smooth
        yield values, between(inner, outer, grid, frames.shape[1])
    yield frames, between(WIDTHS[-1], math.inf, grid, frames.shape[1])
