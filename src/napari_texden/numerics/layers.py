"""The layers of a convolutional network, on float32 maps shaped (images, rows, columns, channels).

A 3 x 3 convolution is Winograd's minimal filtering F(4 x 4, 3 x 3) (Lavin and Gray, 2016). It needs a quarter of the
multiplications of the direct one, which onnxruntime uses, and gives the same result to about one part in 100,000.
"""

import math
from typing import NamedTuple

import numpy as np

from .compiler import kernel, subkernel
from .simd import LANES, aligned_zeros, broadcast, load, round_up, splat, store

_GROUP = 6
"""So many pixels share each vector of weights that is loaded. Their sums fill twelve of AVX2's sixteen registers."""
_TILES = 4 * _GROUP
"""So many tiles are transformed at a time. Their buffers then stay in the second-level cache."""
_SPREAD = np.array(
    [[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]],
) / 24  # fmt: skip
"""Evaluates a filter of three taps at the points 0, 1, -1, 2, -2 and infinity, with the interpolation's divisors."""
SET, RECTIFY, ADD = 0, 1, 2
"""What a layer does with its output: store it, store its positive part, or add it to what is there."""


def maps(*shape: int) -> np.ndarray:
    """Unset maps that start on a cache line, with room after them for a group of pixels to read past their end."""
    size = math.prod(shape)
    buffer = np.empty(size + 4 * _GROUP * shape[-1] + 2 * LANES, np.float32)
    start = (-buffer.ctypes.data // 4) % LANES
    buffer[start + size :] = 0
    return buffer[start : start + size].reshape(shape)


class Layer(NamedTuple):
    """Weights shaped (..., vectors of outputs, inputs, LANES), and a bias of as many whole vectors."""

    weights: np.ndarray
    bias: np.ndarray

    @classmethod
    def of(cls, matrices: np.ndarray, bias: np.ndarray) -> "Layer":
        """From matrices shaped (..., inputs, outputs). Further outputs of 0 fill the last vector."""
        *leading, inputs, outputs = matrices.shape
        filled = np.zeros((*leading, inputs, round_up(outputs)), np.float32)
        filled[..., :outputs] = matrices
        layer = cls(
            aligned_zeros(*leading, round_up(outputs) // LANES, inputs, LANES), aligned_zeros(round_up(outputs))
        )
        layer.weights[...] = filled.reshape(*leading, inputs, -1, LANES).swapaxes(-3, -2)
        layer.bias[:outputs] = bias
        return layer

    @classmethod
    def for_windows(cls, kernels: np.ndarray, bias: np.ndarray) -> "Layer":
        """For :func:`windows`, from kernels shaped (outputs, inputs, rows, columns)."""
        return cls.of(kernels.transpose(2, 3, 1, 0).reshape(-1, len(kernels)), bias)

    @classmethod
    def for_3x3(cls, kernels: np.ndarray, bias: np.ndarray) -> "Layer":
        """For :func:`convolve_3x3`, from the same."""
        spread = np.einsum("ay,oiyb->abio", _SPREAD, np.einsum("oiyx,bx->oiyb", kernels, _SPREAD))
        return cls.of(spread.reshape(36, *spread.shape[2:]), bias)

    @classmethod
    def for_doubling(cls, kernels: np.ndarray, bias: np.ndarray) -> "Layer":
        """For :func:`add_doubled`, from the kernels of a transposed convolution, shaped (inputs, outputs, 2, 2)."""
        return cls.of(kernels.transpose(2, 0, 3, 1).reshape(2, len(kernels), -1), np.tile(bias, 2))


@subkernel
def _put(out: np.ndarray, at: int, value: np.ndarray, mode: int) -> None:
    if mode == RECTIFY:
        value = max(value, splat(0.0))
    elif mode == ADD:
        value = value + load(out, at)
    store(out, at, value)


@subkernel
def _multiply(
    x: np.ndarray,
    source: tuple[int, int, int, int, int],
    weights: np.ndarray,
    first: int,
    start: np.ndarray,
    out: np.ndarray,
    target: tuple[int, int, int],
    mode: int,
) -> None:
    """One vector of outputs for a row of pixels, from the weights at ``first`` and the sum ``start``.

    ``source`` has the first pixel's index and the step to the next. Each reads so many runs, so far apart, of such a
    length. ``target`` has the first output's index, the step to the next, and their number.
    """
    at, step, runs, apart, length = source
    to, stride, count = target
    for pixel in range(0, count, _GROUP):
        a = b = c = d = e = f = start
        for run in range(runs):
            i, w = at + pixel * step + run * apart, first + run * length * LANES
            for n in range(length):
                weight = load(weights, w + n * LANES)
                a += weight * broadcast(x, i + n)
                b += weight * broadcast(x, i + n + step)
                c += weight * broadcast(x, i + n + 2 * step)
                d += weight * broadcast(x, i + n + 3 * step)
                e += weight * broadcast(x, i + n + 4 * step)
                f += weight * broadcast(x, i + n + 5 * step)
        o, left = to + pixel * stride, count - pixel
        _put(out, o, a, mode)
        if left > 1:
            _put(out, o + stride, b, mode)
        if left > 2:
            _put(out, o + 2 * stride, c, mode)
        if left > 3:
            _put(out, o + 3 * stride, d, mode)
        if left > 4:
            _put(out, o + 4 * stride, e, mode)
        if left > 5:
            _put(out, o + 5 * stride, f, mode)


@kernel
def _windows(
    x: np.ndarray, weights: np.ndarray, bias: np.ndarray, out: np.ndarray, side: int, stride: int, row: int, mode: int
) -> None:
    """``out`` is shaped (images, rows, rows within one, columns, outputs), and ``row`` says which of those is made."""
    images, height, width, inputs = x.shape
    _, rows, within, columns, outputs = out.shape
    for image in range(images):
        for y in range(rows):
            source = (
                (image * height + y * stride) * width * inputs,
                stride * inputs,
                side,
                width * inputs,
                side * inputs,
            )
            to = ((image * rows + y) * within + row) * columns * outputs
            for k in range(0, outputs, LANES):
                first = k * side * side * inputs
                _multiply(x, source, weights, first, load(bias, k), out, (to + k, outputs, columns), mode)


def windows(x: np.ndarray, layer: Layer, side: int, stride: int, mode: int = SET) -> np.ndarray:
    """A direct convolution with no padding."""
    rows, columns = ((n - side) // stride + 1 for n in x.shape[1:3])
    out = maps(len(x), rows, columns, len(layer.bias))
    _windows(x, *layer, out[:, :, None], side, stride, 0, mode)
    return out


def add_doubled(x: np.ndarray, layer: Layer, out: np.ndarray) -> None:
    """Add a transposed convolution, which gives each pixel 2 x 2 of ``out``."""
    for row in range(2):
        _windows(x, layer.weights[row], layer.bias, out.reshape(*x.shape[:2], 2, x.shape[2], -1), 1, 1, row, ADD)


@subkernel
def _evaluate(x: np.ndarray, at: int, step: int, out: np.ndarray, to: int, stride: int) -> None:
    """Winograd's input transform of six vectors."""
    a, b, c = load(x, at), load(x, at + step), load(x, at + 2 * step)
    d, e, f = load(x, at + 3 * step), load(x, at + 4 * step), load(x, at + 5 * step)
    store(out, to, a * 4.0 + (e - c * 5.0))
    store(out, to + 5 * stride, b * 4.0 + (f - d * 5.0))
    even, odd = e - c * 4.0, d - b * 4.0
    store(out, to + stride, even + odd)
    store(out, to + 2 * stride, even - odd)
    even, odd = e - c, (d - b) * 2.0
    store(out, to + 3 * stride, even + odd)
    store(out, to + 4 * stride, even - odd)


@subkernel
def _interpolate(x: np.ndarray, at: int, step: int, out: np.ndarray, to: int, stride: int) -> None:
    """Winograd's output transform, from six vectors to four."""
    b, c, d, e = load(x, at + step), load(x, at + 2 * step), load(x, at + 3 * step), load(x, at + 4 * step)
    near_sum, near, far_sum, far = b + c, b - c, d + e, d - e
    store(out, to, load(x, at) + near_sum + far_sum)
    store(out, to + stride, near + far * 2.0)
    store(out, to + 2 * stride, near_sum + far_sum * 4.0)
    store(out, to + 3 * stride, near + far * 8.0 + load(x, at + 5 * step))


@subkernel
def _corner(tile: int, height: int, width: int) -> tuple[int, int, int]:
    """The image of a tile of 4 x 4 outputs, and its top row and left column."""
    across, down = (width + 3) // 4, (height + 3) // 4
    return tile // (across * down), tile // across % down * 4, tile % across * 4


@subkernel
def _take_tile(x: np.ndarray, tile: int, square: np.ndarray, out: np.ndarray, to: int, plane: int) -> None:
    """Transform the 6 x 6 pixels that a tile reads, with zeros beyond the map, into 36 planes."""
    _, height, width, inputs = x.shape
    image, top, left = _corner(tile, height, width)
    origin = ((image * height + top - 1) * width + left - 1) * inputs
    for c in range(0, inputs, LANES):
        if 0 < top < height - 4 and 0 < left < width - 4:
            for i in range(6):
                _evaluate(x, origin + i * inputs + c, width * inputs, square, i * LANES, 6 * LANES)
        else:
            for j in range(6):
                for i in range(6):
                    inside = 0 < top + j <= height and 0 < left + i <= width
                    value = load(x, origin + (j * width + i) * inputs + c) if inside else splat(0.0)
                    store(square, (6 * j + i) * LANES, value)
            for i in range(6):
                _evaluate(square, i * LANES, 6 * LANES, square, i * LANES, 6 * LANES)
        for j in range(6):
            _evaluate(square, 6 * j * LANES, LANES, out, to + 6 * j * plane + c, plane)


@subkernel
def _give_tile(
    x: np.ndarray, at: int, plane: int, square: np.ndarray, bias: np.ndarray, out: np.ndarray, tile: int, mode: int
) -> None:
    """Transform 36 planes back into a tile's pixels."""
    _, height, width, outputs = out.shape
    image, top, left = _corner(tile, height, width)
    for k in range(0, outputs, LANES):
        for i in range(6):
            _interpolate(x, at + i * plane + k, 6 * plane, square, i * LANES, 6 * LANES)
        for j in range(min(4, height - top)):
            _interpolate(square, 6 * j * LANES, LANES, square, 30 * LANES, LANES)
            to = ((image * height + top + j) * width + left) * outputs + k
            for i in range(min(4, width - left)):
                _put(out, to + i * outputs, load(square, (30 + i) * LANES) + load(bias, k), mode)


@kernel
def _convolve_3x3(
    x: np.ndarray,
    weights: np.ndarray,
    bias: np.ndarray,
    out: np.ndarray,
    mode: int,
    work: np.ndarray,
    square: np.ndarray,
) -> None:
    images, height, width, inputs = x.shape
    outputs, plane = out.shape[3], work.shape[1]
    tiles = images * ((height + 3) // 4) * ((width + 3) // 4)
    for first in range(0, tiles, _TILES):
        count = min(_TILES, tiles - first)
        for n in range(count):
            _take_tile(x, first + n, square, work, plane + n * inputs, plane)
        for point in range(36):  # Each plane's products go into the plane before it, which is still in the cache.
            for k in range(0, outputs, LANES):
                source, target = ((point + 1) * plane, inputs, 1, 0, inputs), (point * plane + k, outputs, count)
                _multiply(work, source, weights, (point * outputs + k) * inputs, splat(0.0), work, target, SET)
        for n in range(count):
            _give_tile(work, n * outputs, plane, square, bias, out, first + n, mode)


def convolve_3x3(x: np.ndarray, layer: Layer, mode: int = SET, out: np.ndarray | None = None) -> np.ndarray:
    """A convolution that keeps the size, by padding with zeros. The channels must fill whole vectors."""
    out = maps(*x.shape[:3], len(layer.bias)) if out is None else out
    # The extra vector keeps the planes from falling on the same sets of the cache.
    work = aligned_zeros(37, _TILES * max(x.shape[3], out.shape[3]) + LANES)
    _convolve_3x3(x, *layer, out, mode, work, aligned_zeros(36, LANES))
    return out
