"""Cutting a sample into small blocks, and finding the pixels that say nothing about the noise."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

_RUN = 16
"""This many equal pixels in a line are padding, a mask or saturation."""
_ENOUGH_BLOCKS = 2048


def blank_pixels(planes: np.ndarray) -> np.ndarray:
    """Where pixels lie in a long run of equal values, along a row or a column."""
    blank = np.zeros(planes.shape, bool)
    for axis in (-1, -2):
        lines = planes.swapaxes(axis, -1)
        if lines.shape[-1] < _RUN:
            continue
        run = lines[..., 1:] == lines[..., :-1]
        for shift in (1, 2, 4, 7):  # 15 equal steps in a row
            run = run[..., shift:] & run[..., :-shift]
        for start in range(_RUN if run.any() else 0):
            blank.swapaxes(axis, -1)[..., start : start + run.shape[-1]] |= run
    return blank


def without_hot_pixels(planes: np.ndarray) -> np.ndarray:
    """A copy in which each lone pixel far outside its eight neighbours is replaced by one of them."""
    if min(planes.shape[-2:]) < 3:
        return planes.copy()
    padded = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "reflect")
    extremes = []
    for pick in (np.maximum, np.minimum):
        sides = pick(padded[..., :-2], padded[..., 2:])
        row = pick(sides, padded[..., 1:-1])
        extremes.append(pick(pick(row[:, :-2], row[:, 2:]), sides[:, 1:-1]))
    highest, lowest = extremes
    span = highest - lowest
    # Where counts are very low most spans are 0 and one photon stands alone. The others know its size.
    spans = span.ravel()[::7]
    spans = spans[spans > 0]
    if not spans.size:
        return planes.copy()
    slack = 1.5 * (span + np.quantile(spans, 0.75))
    return np.where((planes > highest + slack) | (planes < lowest - slack), padded[:, 1:-1, :-2], planes)


def cut(planes: np.ndarray, side: int) -> np.ndarray:
    """Blocks shaped (count, rows, columns). Those of a small sample overlap, to get more of them."""
    rows, columns = (min(side, length) for length in planes.shape[-2:])
    overlap = 1 if planes.size >= _ENOUGH_BLOCKS * side * side else 2
    windows = sliding_window_view(planes, (rows, columns), axis=(-2, -1))
    return windows[..., :: max(rows // overlap, 1), :: max(columns // overlap, 1), :, :].reshape(-1, rows, columns)


def power(blocks: np.ndarray) -> np.ndarray:
    """The squares of the blocks' orthonormal cosine coefficients: white noise has its variance in each."""
    return np.square(fft.dctn(blocks, axes=(-2, -1), norm="ortho"))


@lru_cache(maxsize=16)
def frequencies(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Each coefficient's frequency along Y and X, in cycles a pixel."""
    y, x = np.meshgrid(np.arange(rows) / (2 * rows), np.arange(columns) / (2 * columns), indexing="ij")
    return y, x


def calmest(activity: np.ndarray, fraction: float, at_least: int) -> np.ndarray:
    """The indices of the blocks with the least activity."""
    return np.argsort(activity, kind="stable")[: max(round(fraction * len(activity)), at_least)]
