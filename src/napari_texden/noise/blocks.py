"""Cutting a sample into small blocks, and finding the pixels that say nothing about the noise."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from ..numerics.holes import fill_holes
from ..numerics.matrices import times
from ..numerics.simd import widened

SIDE = 16
"""Of the blocks in which a spectrum is measured, unless the noise is correlated over many pixels."""
_USUAL, _ROW = ((8, 8), (16, 16)), 32
"""Blocks for which a matrix, on so many values at a time, is several times faster than the FFT."""
_RUN = 16
"""This many equal pixels in a line are padding, a mask or saturation."""
_ENOUGH_BLOCKS = 2048
_HUGE = 1e4
"""A value that lies so many times further from the median than the usual one would swamp any sum that it is in."""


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


def without_huge_values(crops: np.ndarray) -> np.ndarray:
    """Crops of floats with NaN for such values: themselves, or a copy."""
    some = crops.ravel()[:: crops.size // 4099 + 1]
    some = some[np.isfinite(some)]
    middle = np.median(some) if some.size else 0.0
    if not (distances := np.abs(some[some != middle] - middle)).size:
        return crops
    limit = _HUGE * np.median(distances)
    huge = (crops > middle + limit) | (crops < middle - limit)
    return np.where(huge, np.nan, crops) if huge.any() else crops


def filled(planes: np.ndarray) -> np.ndarray:
    """Slices on 0..1 with no NaN: themselves, or a copy."""
    holes = np.isnan(planes)
    if holes.any():
        planes = planes.copy()
        fill_holes(planes[None], holes[None], [0.5])
    return planes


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


def cut(planes: np.ndarray, side: int, overlap: int = 0) -> np.ndarray:
    """Blocks shaped (count, rows, columns). Those of a small sample overlap, to get more of them."""
    rows, columns = (min(side, length) for length in planes.shape[-2:])
    overlap = overlap or (1 if planes.size >= _ENOUGH_BLOCKS * side * side else 2)
    windows = sliding_window_view(planes, (rows, columns), axis=(-2, -1))
    return windows[..., :: max(rows // overlap, 1), :: max(columns // overlap, 1), :, :].reshape(-1, rows, columns)


def cut_volumes(crops: np.ndarray, side: int) -> np.ndarray:
    """Cubes shaped (count, slices, rows, columns) from crops shaped (count, Z, Y, X). They overlap by half."""
    shape = tuple(min(side, length) for length in crops.shape[1:])
    steps = (slice(None, None, max(length // 2, 1)) for length in shape)
    windows = sliding_window_view(crops, shape, axis=(1, 2, 3))[:, *steps]
    count = math.prod(windows.shape[:4])
    return windows[np.unravel_index(np.arange(0, count, count // _ENOUGH_BLOCKS + 1), windows.shape[:4])]


def power(blocks: np.ndarray) -> np.ndarray:
    """The squares of the blocks' orthonormal cosine coefficients: white noise has its variance in each."""
    if blocks.shape[1:] not in _USUAL or blocks.dtype != np.float32:
        return np.square(fft.dctn(blocks, axes=range(1, blocks.ndim), norm="ortho"))
    side, coefficients = blocks.shape[1], blocks - blocks[:, :1, :1]  # So that an even block has exactly no detail.
    for _ in range(2):
        coefficients = times(coefficients.reshape(-1, _ROW), _cosines(side)).reshape(blocks.shape).swapaxes(1, 2)
    coefficients[:, 0, 0] += blocks[:, 0, 0] * side
    return np.square(coefficients, order="C")


@lru_cache(maxsize=len(_USUAL))
def _cosines(side: int) -> np.ndarray:
    return widened(np.kron(np.eye(_ROW // side), fft.dct(np.eye(side), norm="ortho")))


@lru_cache(maxsize=16)
def frequencies(rows: int, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Each coefficient's frequency along Y and X, in cycles a pixel."""
    y, x = np.meshgrid(np.arange(rows) / (2 * rows), np.arange(columns) / (2 * columns), indexing="ij")
    return y, x


def calmest(activity: np.ndarray, fraction: float, at_least: int) -> np.ndarray:
    """The indices of the blocks with the least activity."""
    return np.argsort(activity, kind="stable")[: max(round(fraction * len(activity)), at_least)]


def pool(planes: np.ndarray, side: int) -> np.ndarray:
    """The means of whole squares of this side."""
    rows, columns = (length // side for length in planes.shape[-2:])
    cropped = planes[:, : rows * side, : columns * side].reshape(len(planes), rows, side, columns * side)
    return cropped.mean(axis=2, dtype=np.float32).reshape(len(planes), rows, columns, side).mean(axis=3)


def weighted(squares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The sum of each block's squares under these weights."""
    return np.einsum("nf,f->n", squares.reshape(len(squares), weights.size), weights.ravel().astype(squares.dtype))


def smoothed(spectrum: np.ndarray) -> np.ndarray:
    """A table of power with its logarithm smoothed a little along every axis."""
    log = np.log(np.maximum(spectrum, 1e-9 * spectrum.mean()))
    for axis in range(log.ndim):
        padded = np.moveaxis(np.pad(log, [(int(a == axis),) * 2 for a in range(log.ndim)], "edge"), axis, 0)
        log = np.moveaxis((padded[:-2] + 4 * padded[1:-1] + padded[2:]) / 6, 0, axis)
    return np.exp(log)


def rounded(values: np.ndarray | None) -> Any:
    """Nested tuples. Four digits keep a recipe short, and the same whatever the order of the sums."""
    if values is None:
        return None
    return tuple(map(rounded, values)) if values.ndim > 1 else tuple(float(f"{value:.4g}") for value in values)
