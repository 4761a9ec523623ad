"""Finite differences, with mirrored borders."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .compiler import kernel, subkernel
from .filters import blur
from .grid import SLICES, Grid
from .simd import LANES, aligned_empty, exp2, load, log2, store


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


def central_difference(array: np.ndarray, axis: int) -> np.ndarray:
    """Half the difference of the two neighbours."""
    result = np.empty_like(array)
    source, target = array.swapaxes(0, axis), result.swapaxes(0, axis)
    step = min(1, len(source) - 1)
    np.subtract(source[2:], source[:-2], out=target[1:-1])
    target[0], target[-1] = source[step] - source[0], source[-1] - source[-1 - step]
    result *= 0.5
    return result


@subkernel
def _row_gradient(image: np.ndarray, z: int, y: int, half_weights: np.ndarray, slope: np.ndarray) -> None:
    """Central differences of one row along Z, Y and X, into the three rows of ``slope``."""
    depth, height, width = image.shape
    along_z, along_y, along_x = half_weights[0], half_weights[1], half_weights[2]
    behind, before, row = image[min(z + 1, depth - 1), y], image[max(z - 1, 0), y], image[z, y]
    below, above = image[z, min(y + 1, height - 1)], image[z, max(y - 1, 0)]
    if along_z:
        for x in range(width):
            slope[0, x] = (behind[x] - before[x]) * along_z
    for x in range(width):
        slope[1, x] = (below[x] - above[x]) * along_y
    for x in range(width - 2):
        slope[2, x + 1] = (row[x + 2] - row[x]) * along_x
    slope[2, 0] = (row[min(1, width - 1)] - row[0]) * along_x
    slope[2, width - 1] = (row[width - 1] - row[max(width - 2, 0)]) * along_x


@kernel
def _squared_slope(
    image: np.ndarray, half_weights: np.ndarray, floor: float, slope: np.ndarray, result: np.ndarray
) -> None:
    for z in range(image.shape[0]):
        for y in range(image.shape[1]):
            _row_gradient(image, z, y, half_weights, slope)
            for x in range(image.shape[2]):
                result[z, y, x] = floor + slope[0, x] ** 2 + slope[1, x] ** 2 + slope[2, x] ** 2


@kernel
def _raise(values: np.ndarray, power: np.ndarray) -> None:
    for at in range(0, values.size, LANES):
        store(values, at, exp2(log2(load(values, at)) * load(power, at)))


@kernel
def _add_products(image: np.ndarray, half_weights: np.ndarray, slope: np.ndarray, total: np.ndarray) -> None:
    for z in range(image.shape[0]):
        for y in range(image.shape[1]):
            _row_gradient(image, z, y, half_weights, slope)
            entry = 0
            for first in range(0 if half_weights[0] else 1, 3):
                for second in range(first, 3):
                    left, right, target = slope[first], slope[second], total[entry, z, y]
                    for x in range(image.shape[2]):
                        target[x] += left[x] * right[x]
                    entry += 1


def _prepared(image: np.ndarray, grid: Grid, scale: float = 1.0) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    half_weights = np.array([0.5 * scale * weight for weight in grid], np.float32)
    return np.require(image, np.float32, ["C", "W"]), half_weights, np.zeros((3, image.shape[-1]), np.float32)


def squared_slope(images: np.ndarray, grid: Grid = SLICES, scale: float = 1.0, floor: float = 0.0) -> np.ndarray:
    """``floor + |scale * grad u|**2`` over the last three axes, by central differences."""
    result = aligned_empty(*images.shape)
    for index in np.ndindex(images.shape[:-3]):
        image, half_weights, slope = _prepared(images[index], grid, scale)
        _squared_slope(image, half_weights, np.float32(floor), slope, result[index])
    return result


def slope_power(image: np.ndarray, power: np.ndarray, grid: Grid, scale: float) -> np.ndarray:
    """``(1 + |scale * grad u|**2) ** power``, for powers from -1/2 to 0 in an array from ``aligned_empty``."""
    result = squared_slope(image, grid, scale, floor=1)
    _raise(result, power)
    return result


def outer_products(images: Sequence[np.ndarray] | np.ndarray, grid: Grid) -> np.ndarray:
    """The upper rows of ``grad u grad u^T``, summed over the images: 3 entries for slices, 6 for a volume."""
    total = np.zeros((6 if grid.z else 3, *images[0].shape), np.float32)
    for image in images:
        _add_products(*_prepared(image, grid), total)
    return total


@lru_cache(maxsize=64)
def noise_slope(width: float, grid: Grid) -> float:
    """The mean square of one component of the gradient of unit white noise that is blurred by ``width``."""
    impulse = np.pad(np.ones((1, 1, 1), np.float32), [(math.ceil(3 * width * w) + 2,) * 2 for w in grid])
    return float(squared_slope(blur(impulse, width, grid), grid).sum() / grid.dimension)
