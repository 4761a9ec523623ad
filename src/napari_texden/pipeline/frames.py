"""Frames that share their noise, as after a sliding average, a recursive filter or interpolation in time.

At the finest scale a difference of two frames holds little but noise. It is as large for neighbours as for frames that
are further apart, unless they share some of that noise. Then it grows with the lag until they share none.
"""

import math

import numpy as np

from ..numerics.significance import Z_CLEAR

MOST_LAG = 32
_CELL = 16
"""Lags are compared within squares of this side, whose median ignores the places that move."""
_LEVEL = 0.92
"""The difference has levelled off where it has this share of its variance at twice the lag."""
_COARSER = 1.05
"""Shared noise makes the difference grow alike at a coarser scale. Moving textures gave 1.1 to 2 times that growth."""


def lag_in(clip: np.ndarray) -> int:
    """How many frames apart the noise of (T, Z, Y, X) is independent. NaN marks where there is no data."""
    longest = min(len(clip) // 2, MOST_LAG)
    if longest < 2 or min(clip.shape[-2:]) < 8:
        return 1
    fine, coarse = finest_bands(clip)
    first, second = _steps(fine, 1), _steps(fine, 2)
    if not (noisy := (first > 0) & (second > 0)).any():
        return 1

    def growth(band: np.ndarray, lag: int, later: int) -> float:
        """The variance of the difference at the later lag, over that at the other."""
        with np.errstate(divide="ignore"):
            return float(np.median(_steps(band, later)[noisy] / _steps(band, lag)[noisy]))

    chance = chance_in(fine.size * noisy.mean())
    if growth(fine, 1, 2) < 1 / _LEVEL + chance:
        return 1
    level = (lag for lag in range(2, longest) if growth(fine, lag, min(2 * lag, longest)) < 1 / _LEVEL)
    lag = next(level, longest)
    if growth(coarse, 1, lag) > (_COARSER + chance / 2) * growth(fine, 1, lag):
        return 1
    return lag if lag < max(longest, 4) else min(len(clip), MOST_LAG)  # It grows on as far as the clip can show.


def finest_bands(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fourth and the second difference along both Y and X, at the same pixels."""
    coarse = np.diff(np.diff(planes, 2, axis=-1), 2, axis=-2)
    return np.diff(np.diff(coarse, 2, axis=-1), 2, axis=-2), coarse[..., 1:-1, 1:-1]


def power_in_cells(band: np.ndarray) -> np.ndarray:
    """The sum of a band's squares within each square of its slices. NaN counts for nothing."""
    squares = np.nan_to_num(np.square(band), copy=False)
    for axis in (-1, -2):
        squares = np.add.reduceat(squares, np.arange(0, squares.shape[axis], _CELL), axis)
    return squares


def chance_in(samples: float) -> float:
    """How far a ratio of two powers in the finest band, each over so many pixels, is surely not 1."""
    return Z_CLEAR * math.sqrt(14 / samples)  # Seven pixels hold one independent sample.


def _steps(band: np.ndarray, lag: int) -> np.ndarray:
    return power_in_cells(band[lag:] - band[:-lag]).mean(axis=0)
