"""Separable smoothing and finite differences, with mirrored borders."""

import math
from functools import lru_cache

import numpy as np

from .compiler import kernel, subkernel
from .grid import SLICES, Grid
from .simd import LANES, aligned_zeros, broadcast, load, round_up, splat, store
from .threads import checkpoint

_BLOCK = 4 * LANES
_IDENTITY = np.ones(1, np.float32)


@subkernel
def _weighted_sum(
    source: np.ndarray,
    starts: np.ndarray,
    first: int,
    taps: np.ndarray,
    target: np.ndarray,
    at: int,
    width: int,
) -> None:
    """``target[at + x] = sum(taps[t] * source[starts[first + t] + x])``, four vectors at a time."""
    for x in range(0, width, _BLOCK):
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
    radius, stride = len(taps_x) // 2, plane.shape[1]
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                line[np.uintp(radius + x)] = source[z, y, x]
            for x in range(radius):
                line[x] = source[z, y, columns[x]]
                line[radius + width + x] = source[z, y, columns[radius + width + x]]
            _weighted_sum(line, shifts, np.intp(0), taps_x, plane, y * stride, width)
        for y in range(height):
            _weighted_sum(plane, rows, y, taps_y, line, np.intp(0), width)
            for x in range(width):
                target[z, y, x] = line[x]


@lru_cache(maxsize=256)
def _mirrored(length: int, radius: int) -> np.ndarray:
    return np.pad(np.arange(length), radius, "symmetric")


def _with_slack(shape: tuple[int, ...]) -> np.ndarray:
    """An empty array that a kernel may run over by one block."""
    buffer = np.empty(math.prod(shape) + _BLOCK, np.float32)
    buffer[-_BLOCK:] = 0
    return buffer[:-_BLOCK].reshape(shape)


@kernel
def _correlate_depth(source: np.ndarray, target: np.ndarray, taps: np.ndarray, starts: np.ndarray) -> None:
    plane = source.shape[1] * source.shape[2]
    for z in range(len(source)):
        _weighted_sum(source, starts, z, taps, target, z * plane, plane)


def _correlate_planes(array: np.ndarray, taps_y: np.ndarray, taps_x: np.ndarray) -> np.ndarray:
    checkpoint()
    height, width = array.shape[-2:]
    stride = round_up(width, _BLOCK) + LANES  # Not a power of two, whose rows would share cache sets.
    source = np.require(array, np.float32, ["C", "W"]).reshape(-1, height, width)
    target = _with_slack(source.shape)
    rows = _mirrored(height, len(taps_y) // 2) * stride
    columns = _mirrored(width, len(taps_x) // 2)
    line, plane = aligned_zeros(stride + len(taps_x)), aligned_zeros(height, stride)
    _correlate(source, target, taps_y, taps_x, rows, columns, np.arange(len(taps_x)), line, plane)
    return target.reshape(array.shape)


def correlate(array: np.ndarray, taps_z: np.ndarray, taps_y: np.ndarray, taps_x: np.ndarray) -> np.ndarray:
    """Filter the last three axes, each with an odd number of float32 taps."""
    result = _correlate_planes(array, taps_y, taps_x)
    if len(taps_z) == 1:
        return result
    depth, height, width = array.shape[-3:]
    target, starts = _with_slack(array.shape), _mirrored(depth, len(taps_z) // 2) * (height * width)
    for volume in np.ndindex(array.shape[:-3]):
        _correlate_depth(result[volume], target[volume], taps_z, starts)
    return target


@lru_cache(maxsize=256)
def _gaussian_taps(width: float) -> np.ndarray:
    if width < 0.2:
        return _IDENTITY
    radius = math.ceil(3 * width)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / width) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def blur(array: np.ndarray, width: float, grid: Grid = SLICES) -> np.ndarray:
    """A Gaussian blur of standard deviation ``width``, cut at three widths. It keeps the sum."""
    return correlate(array, *(_gaussian_taps(width * weight) for weight in grid))


def disc_mean(array: np.ndarray, radius: float) -> np.ndarray:
    """The mean of each slice over the part of a disc that lies inside it."""
    return _disc_sum(array, radius) / _disc_area(array.shape[-2], array.shape[-1], radius)


@lru_cache(maxsize=8)
def _disc_area(height: int, width: int, radius: float) -> np.ndarray:
    return _disc_sum(np.ones((height, width), np.float32), radius)


def _disc_sum(array: np.ndarray, radius: float) -> np.ndarray:
    checkpoint()
    reach, (height, width) = int(radius), array.shape[-2:]
    stride = round_up(width, _BLOCK) + round_up(2 * reach)
    source = np.require(array, np.float32, ["C", "W"]).reshape(-1, height, width)
    target = np.empty_like(source)
    y, x = np.mgrid[: 2 * reach + 1, : 2 * reach + 1]
    starts = (y * stride + x)[np.hypot(y - reach, x - reach) <= radius]
    plane, line = aligned_zeros(height + 2 * reach, stride), aligned_zeros(stride)
    _sum_at(source, target, starts, np.ones(len(starts), np.float32), reach, line, plane)
    return target.reshape(array.shape)


@kernel
def _sum_at(
    source: np.ndarray,
    target: np.ndarray,
    starts: np.ndarray,
    taps: np.ndarray,
    reach: int,
    line: np.ndarray,
    plane: np.ndarray,
) -> None:
    depth, height, width = source.shape
    for z in range(depth):
        for y in range(height):
            for x in range(width):
                plane[y + reach, np.uintp(x + reach)] = source[z, y, x]
        for y in range(height):
            _weighted_sum(plane[y:], starts, np.intp(0), taps, line, np.intp(0), width)
            for x in range(width):
                target[z, y, x] = line[x]


def forward_difference(array: np.ndarray, axis: int) -> np.ndarray:
    """The next value minus this one; zero at the far border."""
    result = np.empty_like(array)
    source, target = array.swapaxes(0, axis), result.swapaxes(0, axis)
    np.subtract(source[1:], source[:-1], out=target[:-1])
    target[-1] = 0
    return result


def backward_difference(array: np.ndarray, axis: int) -> np.ndarray:
    """Minus the adjoint of :func:`forward_difference`: one term of the divergence."""
    result = array.copy()
    source, target = array.swapaxes(0, axis), result.swapaxes(0, axis)
    target[-1] = 0
    target[1:] -= source[:-1]
    return result


def central_difference(array: np.ndarray, axis: int, weight: float = 1.0) -> np.ndarray:
    """Half the difference of the two neighbours, times ``weight``."""
    result = np.empty_like(array)
    source, target = array.swapaxes(0, axis), result.swapaxes(0, axis)
    step = min(1, len(source) - 1)
    np.subtract(source[2:], source[:-2], out=target[1:-1])
    target[0], target[-1] = source[step] - source[0], source[-1] - source[-1 - step]
    result *= 0.5 * weight
    return result


def gradient(array: np.ndarray, grid: Grid = SLICES) -> list[np.ndarray]:
    """Central differences along each coupled axis, in the order Z, Y, X."""
    return [central_difference(array, axis - 3, weight) for axis, weight in enumerate(grid) if weight > 0]


def squared_norm(components: list[np.ndarray]) -> np.ndarray:
    """The sum of the squares of a vector field's components."""
    total = components[0] * components[0]
    for component in components[1:]:
        total += component * component
    return total


@lru_cache(maxsize=64)
def noise_slope(width: float, grid: Grid) -> float:
    """The mean square of one component of the gradient of unit white noise that is blurred by ``width``."""
    impulse = np.pad(np.ones((1, 1, 1), np.float32), [(math.ceil(3 * width * w) + 2,) * 2 for w in grid])
    return float(squared_norm(gradient(blur(impulse, width, grid), grid)).sum() / grid.dimension)
