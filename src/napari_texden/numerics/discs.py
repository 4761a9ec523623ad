"""Statistics of a vector field over discs, as Grasmair's method needs them."""

from functools import lru_cache

import numpy as np

from .compiler import kernel, subkernel
from .filters import BLOCK, weighted_sum
from .simd import LANES, aligned_empty, aligned_zeros, exp2, load, log2, round_up, splat, sqrt, store, widened


@subkernel
def _row_sums(
    plane: np.ndarray, y: int, starts: np.ndarray, ones: np.ndarray, lines: np.ndarray, sums: np.ndarray
) -> None:
    """A disc is a row of columns. So ``lines`` gets the sums of columns of each height, and ``starts`` picks them.

    ``plane`` holds only the rows that are in use: a power of two of them, which take turns.
    """
    mask, stride = len(plane) - 1, plane.shape[1]
    for half in range(len(lines)):
        below, above, at = ((y + half) & mask) * stride, ((y - half) & mask) * stride, half * stride
        if half:
            for x in range(LANES, LANES + len(sums), LANES):
                store(lines, at + x, load(plane, below + x) + load(plane, above + x) + load(lines, at - stride + x))
        else:
            for x in range(LANES, LANES + len(sums), LANES):
                store(lines, x, load(plane, below + x))
    weighted_sum(lines, starts, np.intp(0), ones, sums, np.intp(0), len(sums))


@subkernel
def _clear(planes: np.ndarray, at: int, width: int) -> None:
    for x in range(0, width, LANES):
        store(planes, at + x, splat(0.0))


@kernel
def _mean(
    source: np.ndarray, target: np.ndarray, share: np.ndarray, starts: np.ndarray, ones: np.ndarray,
    planes: np.ndarray, lines: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    depth, height, width = source.shape
    reach, (_, kept, stride) = len(lines) - 1, planes.shape
    for z in range(depth):
        for front in range(-reach, height + reach):
            inner, y = (front & (kept - 1)) * stride + LANES, front - reach
            if 0 <= front < height:
                for x in range(0, width, LANES):
                    store(planes, inner + x, load(source, (z * height + front) * width + x))
            else:
                _clear(planes, inner, width)
            if y >= 0:
                _row_sums(planes[0], y, starts, ones, lines, sums[0])
                for x in range(0, width, LANES):
                    store(target, (z * height + y) * width + x, load(sums, x) * load(share, y * width + x))


@kernel
def _adapt(
    field: np.ndarray, length: np.ndarray, variation: np.ndarray, constants: np.ndarray, share: np.ndarray,
    starts: np.ndarray, ones: np.ndarray, planes: np.ndarray, lines: np.ndarray, sums: np.ndarray,
) -> None:  # fmt: skip
    """Three stages go down the rows together, each a disc's reach behind the last, so that they meet in the cache."""
    depth, height, width = length.shape
    theta, power, low, high = constants[0], constants[1], constants[2], constants[3]
    reach, (_, kept, stride), plane = len(lines) - 1, planes.shape, planes[0].size
    for z in range(depth):
        for front in range(-reach, height + 2 * reach):
            for stage in range(3):
                y = front - stage * reach
                at, inner = (z * height + y) * width, (y & (kept - 1)) * stride + LANES
                if y < 0 or y >= height:
                    for c in range(2 * stage, min(2 * stage + 2, 3)):  # The planes that this stage fills.
                        _clear(planes, c * plane + inner, width)
                elif stage == 0:
                    for x in range(0, width, LANES):
                        inverse = 1.0 / load(length, at + x)
                        store(planes, inner + x, load(field, at + x) * inverse)
                        store(planes, plane + inner + x, load(field, length.size + at + x) * inverse)
                elif stage == 1:
                    for c in range(2):
                        _row_sums(planes[c], y, starts, ones, lines, sums[c])
                    for x in range(0, width, LANES):
                        weight = load(share, y * width + x)
                        a = load(planes, inner + x) - load(sums, x) * weight
                        b = load(planes, plane + inner + x) - load(sums, sums.shape[1] + x) * weight
                        size = sqrt(a * a + b * b)
                        store(variation, at + x, size)
                        update = size * 0.5 + theta
                        if power != 1:
                            update = exp2(log2(update) * power)
                        inside = min(weight * 1e9, 1.0)
                        store(planes, 2 * plane + inner + x, load(length, at + x) * update * inside)
                elif high:
                    _row_sums(planes[2], y, starts, ones, lines, sums[0])
                    for x in range(0, width, LANES):
                        store(length, at + x, min(max(load(sums, x) * load(share, y * width + x), low), high))


@lru_cache(maxsize=16)
def _shares(height: int, width: int, radius: float) -> np.ndarray:
    """One over the number of the disc's pixels that lie inside the slice, and 0 beyond its width."""
    ones = widened(np.ones((height, width), np.float32))
    return widened(1 / Discs(height, width, radius, ones).mean(ones)[:, :width])


class Discs:
    """Means over the part of a disc that lies inside each slice, for a radius of up to 16.

    Its arrays are contiguous, with rows that run on to whole vectors. It keeps its buffers between calls.
    """

    def __init__(self, height: int, width: int, radius: float, shares: np.ndarray | None = None) -> None:
        reach, blocks = int(radius), round_up(width, BLOCK)
        stride, x = blocks + 2 * LANES, np.arange(-reach, reach + 1)
        halves = (np.hypot(x[:, None], x) <= radius).sum(axis=0) // 2
        self._work = (
            _shares(height, width, radius) if shares is None else shares,
            halves * stride + LANES + x,
            np.ones(len(x), np.float32),
            aligned_zeros(3, 1 << (2 * reach).bit_length(), stride),
            aligned_zeros(reach + 1, stride),
            aligned_zeros(2, blocks),
        )

    def mean(self, array: np.ndarray) -> np.ndarray:
        """The mean around each pixel, of an array that is 0 beyond the width."""
        source = array.reshape(-1, *array.shape[-2:])
        target = aligned_empty(*source.shape)
        _mean(source, target, *self._work)
        return target.reshape(array.shape)

    def adapt(
        self, field: np.ndarray, length: np.ndarray, theta: float, power: float, limits: tuple[float, float] | None
    ) -> np.ndarray:
        """Return ``v = |W - mean(W)|`` for ``W = field / length``.

        With ``limits``, ``length`` then becomes ``mean(length * (theta + v / 2)**power)``, cut at them.
        """
        variation = aligned_empty(*length.shape)
        _adapt(field, length, variation, np.array([theta, power, *(limits or (0, 0))], np.float32), *self._work)
        return variation
