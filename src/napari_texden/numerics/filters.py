"""Separable smoothing, with mirrored borders."""

import math
from functools import lru_cache

import numpy as np

from .compiler import kernel, subkernel
from .grid import SLICES, Grid
from .simd import LANES, aligned_zeros, broadcast, load, round_up, splat, store
from .threads import checkpoint

BLOCK = 4 * LANES
_IDENTITY = np.ones(1, np.float32)


@subkernel
def weighted_sum(
    source: np.ndarray,
    starts: np.ndarray,
    first: int,
    taps: np.ndarray,
    target: np.ndarray,
    at: int,
    width: int,
) -> None:
    """``target[at + x] = sum(taps[t] * source[starts[first + t] + x])``, four vectors at a time."""
    for x in range(0, width, BLOCK):
        a = b = c = d = splat(0.0)
        for t in range(len(taps)):
            tap, i = broadcast(taps, t), starts[first + t] + x
            a += tap * load(source, i)
            b += tap * load(source, i + LANES)
            c += tap * load(source, i + 2 * LANES)
            d += tap * load(source, i + 3 * LANES)
        store(target, at + x, a)
        store(target, at + x + LANES, b)
        store(target, at + x + 2 * LANES, c)
        store(target, at + x + 3 * LANES, d)


@kernel
def _correlate(
    source: np.ndarray,
    target: np.ndarray,
    taps_y: np.ndarray,
    taps_x: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    line: np.ndarray,
    plane: np.ndarray,
) -> None:
    depth, height, width = source.shape
    radius, stride = len(taps_x) // 2, len(plane) // height
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                line[np.uintp(radius + x)] = source[z, y, x]
            for x in range(radius):
                line[x] = source[z, y, columns[x]]
                line[radius + width + x] = source[z, y, columns[radius + width + x]]
            weighted_sum(line, shifts, np.intp(0), taps_x, plane, y * stride, width)
        # Down one strip at a time, which stays in the cache. The last runs over into the first, so it goes before it.
        for x in range((width - 1) // BLOCK * BLOCK, -1, -BLOCK):
            for y in range(height):
                weighted_sum(plane[x:], rows, y, taps_y, target, (z * height + y) * width + x, np.intp(BLOCK))


@lru_cache(maxsize=256)
def _mirrored(length: int, radius: int) -> np.ndarray:
    return np.pad(np.arange(length), radius, "symmetric")


def _with_slack(*shape: int) -> np.ndarray:
    """An empty array that starts on a cache line, and that a kernel may run over by one block."""
    size = math.prod(shape)
    buffer = np.empty(size + BLOCK + LANES, np.float32)
    buffer[size:] = 0
    return buffer[(-buffer.__array_interface__["data"][0] // 4) % LANES :][:size].reshape(shape)


@kernel
def _correlate_depth(source: np.ndarray, target: np.ndarray, taps: np.ndarray, starts: np.ndarray) -> None:
    plane = source.shape[1] * source.shape[2]
    for z in range(len(source)):
        weighted_sum(source, starts, z, taps, target, z * plane, plane)


def correlate(array: np.ndarray, taps_z: np.ndarray, taps_y: np.ndarray, taps_x: np.ndarray) -> np.ndarray:
    """Filter the last three axes, each with an odd number of float32 taps."""
    checkpoint()
    height, width = array.shape[-2:]
    stride = round_up(width, BLOCK) + LANES  # Not a power of two, whose rows would share cache sets.
    source, result = np.require(array, np.float32, ["C", "W"]).reshape(-1, height, width), _with_slack(*array.shape)
    rows, columns = _mirrored(height, len(taps_y) // 2) * stride, _mirrored(width, len(taps_x) // 2)
    line, plane = aligned_zeros(stride + len(taps_x)), _with_slack(height * stride)
    _correlate(source, result.reshape(source.shape), taps_y, taps_x, rows, columns, np.arange(len(taps_x)), line, plane)
    if len(taps_z) == 1:
        return result
    target, starts = _with_slack(*array.shape), _mirrored(array.shape[-3], len(taps_z) // 2) * (height * width)
    for volume in np.ndindex(array.shape[:-3]):
        _correlate_depth(result[volume], target[volume], taps_z, starts)
    return target


@lru_cache(maxsize=256)
def gaussian_taps(width: float) -> np.ndarray:
    """Taps that add up to 1, cut at three widths."""
    if width < 0.2:
        return _IDENTITY
    radius = math.ceil(3 * width)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def blur(array: np.ndarray, width: float, grid: Grid = SLICES) -> np.ndarray:
    """A Gaussian blur of standard deviation ``width``, cut at three widths. It keeps the sum."""
    return correlate(array, *(gaussian_taps(width * weight) for weight in grid))


def blur_along(array: np.ndarray, width_y: float, width_x: float) -> np.ndarray:
    """A Gaussian blur of each slice, with a width of its own along Y and along X."""
    return correlate(array, _IDENTITY, gaussian_taps(width_y), gaussian_taps(width_x))
