"""Statistics of a vector field over discs, as Grasmair's method needs them."""

from functools import lru_cache

import numpy as np

from .compiler import kernel
from .filters import BLOCK, weighted_sum
from .simd import aligned_zeros, round_up


@kernel
def _mean(
    source: np.ndarray, target: np.ndarray, share: np.ndarray, starts: np.ndarray, ones: np.ndarray,
    planes: np.ndarray, lines: np.ndarray,
) -> None:  # fmt: skip
    depth, height, width = source.shape
    reach, plane, line = (planes.shape[1] - height) // 2, planes[0], lines[0]
    for z in range(depth):
        for y in range(height):
            row = plane[y + reach, reach:]
            for x in range(width):
                row[x] = source[z, y, x]
        for y in range(height):
            weighted_sum(plane[y:], starts, np.intp(0), ones, line, np.intp(0), width)
            for x in range(width):
                target[z, y, x] = line[x] * share[y, x]


@kernel
def _variation(
    field: np.ndarray, length: np.ndarray, target: np.ndarray, share: np.ndarray, starts: np.ndarray,
    ones: np.ndarray, planes: np.ndarray, lines: np.ndarray,
) -> None:  # fmt: skip
    depth, height, width = length.shape
    reach = (planes.shape[1] - height) // 2
    for z in range(depth):
        for y in range(height):
            for c in range(2):
                row = planes[c, y + reach, reach:]
                for x in range(width):
                    row[x] = field[c, z, y, x] / length[z, y, x]
        for y in range(height):
            for c in range(2):
                weighted_sum(planes[c][y:], starts, np.intp(0), ones, lines[c], np.intp(0), width)
            first, second = planes[0, y + reach, reach:], planes[1, y + reach, reach:]
            for x in range(width):
                a, b = first[x] - lines[0, x] * share[y, x], second[x] - lines[1, x] * share[y, x]
                target[z, y, x] = np.sqrt(a * a + b * b)


@lru_cache(maxsize=16)
def _shares(height: int, width: int, radius: float) -> np.ndarray:
    """One over the number of the disc's pixels that lie inside the slice."""
    ones = np.ones((1, height, width), np.float32)
    return 1 / Discs(height, width, radius, ones[0]).mean(ones)[0]


class Discs:
    """Means over the part of a disc that lies inside each slice. It keeps its buffers between calls."""

    def __init__(self, height: int, width: int, radius: float, shares: np.ndarray | None = None) -> None:
        reach = int(radius)
        stride = round_up(width, BLOCK) + round_up(2 * reach)
        y, x = np.mgrid[: 2 * reach + 1, : 2 * reach + 1]
        starts = (y * stride + x)[np.hypot(y - reach, x - reach) <= radius]
        self._work = (
            _shares(height, width, radius) if shares is None else shares,
            starts,
            np.ones(len(starts), np.float32),
            aligned_zeros(2, height + 2 * reach, stride),
            aligned_zeros(2, stride),
        )

    def mean(self, array: np.ndarray) -> np.ndarray:
        """The mean around each pixel."""
        source = np.ascontiguousarray(array).reshape(-1, *array.shape[-2:])
        target = np.empty_like(source)
        _mean(source, target, *self._work)
        return target.reshape(array.shape)

    def variation(self, field: np.ndarray, length: np.ndarray) -> np.ndarray:
        """``|W - mean(W)|`` for ``W = field / length``. The field's rows may run on beyond the width."""
        target = np.empty_like(length)
        _variation(field, length, target, *self._work)
        return target
