"""Shrinkage of waves in space and time: a Fourier transform in windows that overlap by half along T, Y and X.

A fibre, a drifting edge or a still texture falls into few of these waves. The windows are sines, whose squares add up
to 1. Along Y and X the frequencies are odd multiples of half a cycle, so that a window's mean falls into the two lowest
waves and leaks into no other. Only waves of over four pixels are taken: finer ones would be three quarters of the work,
and gain next to nothing. The transforms are products of small matrices, several times faster than so short an FFT.

A wave's gain is ``o / (1 + o)``. The odds ``o`` go as the square of the guide's power in it times the power that the
guide has left in the waves around it: where that is over the noise's, the guide has lost something.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from .compiler import kernel, subkernel
from .matrices import product
from .simd import LANES, aligned_zeros, load, round_up, splat, store, widened
from .threads import checkpoint

HOP, FRAME_HOP = 16, 8
"""Pixels and frames from one window to the next."""
_SIDE, _FRAMES = 2 * HOP, 2 * FRAME_HOP
_ALONG_X, _ALONG_Y = HOP // 2, HOP
"""The frequencies that are taken. The negative ones along X are the conjugates of the others."""
_ROW = 2 * LANES
_WINDOWS = _ROW // _ALONG_X
"""So many windows lie side by side in a strip, whose waves along X fill a row."""
_WIDTH = (_WINDOWS + 1) * HOP
_WAVES = _ALONG_Y * _ROW
_PART = _WAVES + _ROW
"""From a frame's real parts to its imaginary ones. Not a power of two, whose rows would share cache sets."""
# Chosen, not fitted. benchmarks/repeats.py checks the next three on movies.
_AROUND = (6 / 16, 4 / 16, 1 / 16)
"""The weights of a wave and of its neighbours along each axis, in the power that is left."""
_HALF_GAIN = 0.7
"""The product of the two powers, in noise variances, at which half of a wave passes."""
_POWER_FLOOR = 0.1
"""Added to the guide's power, so that a wave which it has lost altogether can come back."""
_LARGEST_PRODUCT = 1e9
"""A product whose square float32 still holds."""


class _Matrices(NamedTuple):
    """White noise has the variance 1 in each wave. Those for X multiply from the right."""

    x: np.ndarray
    x_back: np.ndarray
    x_pool: np.ndarray
    y: np.ndarray
    y_back: np.ndarray
    y_pool: np.ndarray
    t: np.ndarray
    t_back: np.ndarray
    t_pool: np.ndarray


def _waves(frequencies: np.ndarray, hop: int) -> np.ndarray:
    phase = np.pi * (np.arange(2 * hop) + 0.5) / hop
    return np.exp(1j * np.outer(frequencies, phase)) * np.sin(phase / 2) / np.sqrt(hop)


def _as_real(matrix: np.ndarray) -> np.ndarray:
    """A complex matrix, for vectors that hold real and imaginary parts in turn."""
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])


def _pool(count: int, period: int) -> np.ndarray:
    apart = np.abs((np.arange(count)[:, None] - np.arange(count) + period / 2) % period - period / 2)
    weights = np.interp(apart, range(len(_AROUND) + 1), (*_AROUND, 0))
    return weights / weights.sum(axis=1, keepdims=True)


@cache
def _matrices() -> _Matrices:
    one = _waves(np.arange(_ALONG_X) + 0.5, HOP)
    strip = np.concatenate([np.pad(one, ((0, 0), (n * HOP, _WIDTH - _SIDE - n * HOP))) for n in range(_WINDOWS)])
    x, x_pool = np.concatenate([strip.real, strip.imag]), np.kron(np.eye(_WINDOWS), _pool(_ALONG_X, _SIDE))
    x_back = np.pad(x, ((0, 0), (0, -_WIDTH % _ROW)))
    y = _as_real(_waves(np.arange(_ALONG_Y) + (1 - _ALONG_Y) / 2, HOP))
    y = np.concatenate([y[::2], y[1::2]])
    t = _as_real(_waves(np.arange(_FRAMES), FRAME_HOP))
    matrices = x.T, x_back, x_pool.T, y, y.T / 2, _pool(_ALONG_Y, _SIDE), t, t.T / 2, _pool(_FRAMES, _FRAMES)
    return _Matrices(*map(widened, matrices))


@subkernel
def _shrink(left: np.ndarray, seen: np.ndarray, power: np.ndarray, pooled: np.ndarray, m: _Matrices) -> None:
    """Turn the waves of what the guide has ``left`` into the change to those that it has ``seen``."""
    zero = np.intp(0)
    for t in range(_FRAMES):
        for k in range(0, _WAVES, LANES):
            real, imaginary = load(left, 2 * t * _PART + k), load(left, (2 * t + 1) * _PART + k)
            store(power, t * _PART + k, real * real + imaginary * imaginary)
    product((m.t_pool, zero, _FRAMES), (power, zero, _PART), (pooled, zero, _PART), (_FRAMES, _FRAMES, _WAVES), False)
    for t in range(_FRAMES):
        first, second = (power, zero, _ROW), (pooled, t * _PART, _ROW)
        product((m.y_pool, zero, _ALONG_Y), second, first, (_ALONG_Y, _ALONG_Y, _ROW), False)
        product(first, (m.x_pool, zero, _ROW), second, (_ALONG_Y, _ROW, _ROW), False)
        for k in range(0, _WAVES, LANES):
            i, j = 2 * t * _PART + k, (2 * t + 1) * _PART + k
            real, imaginary = load(seen, i), load(seen, j)
            root = min(
                (real * real + imaginary * imaginary + _POWER_FLOOR) * load(pooled, t * _PART + k),
                splat(_LARGEST_PRODUCT),
            )
            lost = _HALF_GAIN**2 / (root * root + _HALF_GAIN**2)
            store(left, i, load(left, i) - (load(left, i) + real) * lost)
            store(left, j, load(left, j) - (load(left, j) + imaginary) * lost)
    for part in range(2 * _FRAMES):  # The local mean stays the guide's.
        for k in range(_WAVES // 2 - _ROW, _WAVES // 2 + _ROW, _ALONG_X):
            left[part * _PART + k] = 0


@kernel
def _refine(
    pixels: np.ndarray, rows: np.ndarray, waves: np.ndarray, work: np.ndarray, change: np.ndarray, m: _Matrices
) -> None:
    """One strip of windows. ``pixels`` holds the residual and the guide, and ``rows`` those and the change along X."""
    (_, count, height, _), zero, line = pixels.shape, np.intp(0), 2 * _ROW
    product((pixels, zero, _WIDTH), (m.x, zero, line), (rows, zero, line), (2 * count * height, _WIDTH, line), False)
    rows[2] = 0
    across, along = (_ALONG_Y, 2 * _SIDE, _ROW), (2 * _FRAMES, 2 * _FRAMES, _WAVES)
    for top in range(0, height - HOP, HOP):
        for n in range(2):
            for part in range(2 * count):
                source = rows, ((n * count + part // 2) * height + top) * line, _ROW
                half = m.y, part % 2 * _ALONG_Y * 2 * _SIDE, 2 * _SIDE
                product(half, source, (waves[n], part * _PART, _ROW), across, False)
        waves[2] = 0
        for at in range(0, 2 * (count - FRAME_HOP) * _PART, 2 * FRAME_HOP * _PART):
            for n in range(2):
                product((m.t, zero, 2 * _FRAMES), (waves[n], at, _PART), (work[n], zero, _PART), along, False)
            _shrink(work[0], work[1], work[2], work[3], m)
            product((m.t_back, zero, 2 * _FRAMES), (work[0], zero, _PART), (waves[2], at, _PART), along, True)
        for part in range(2 * count):
            target = rows, ((2 * count + part // 2) * height + top) * line, _ROW
            half = m.y_back, part % 2 * _ALONG_Y, 2 * _ALONG_Y
            product(half, (waves[2], part * _PART, _ROW), target, (2 * _SIDE, _ALONG_Y, _ROW), True)
    width = change.shape[2]
    changed, shape = (rows, 2 * count * height * line, line), (count * height, line, width)
    product(changed, (m.x_back, zero, width), (change, zero, width), shape, False)


@kernel
def _gather(
    noisy: np.ndarray, guide: np.ndarray, frames: np.ndarray, rows: np.ndarray, columns: np.ndarray, pixels: np.ndarray
) -> None:
    """Fill ``pixels`` with the residual and the guide at these indices."""
    for t in range(len(frames)):
        for y in range(len(rows)):
            source, seen = noisy[frames[t], rows[y]], guide[frames[t], rows[y]]
            for x in range(_WIDTH):
                at = np.uintp(columns[x])
                pixels[0, t, y, x], pixels[1, t, y, x] = source[at] - seen[at], seen[at]


def _add_lattice(noisy: np.ndarray, guide: np.ndarray, early: int, before: int, total: np.ndarray) -> None:
    """For windows that start ``early`` frames and ``before`` pixels outside the mirrored borders."""
    (count, height, width), matrices = noisy.shape, _matrices()
    frames, lines = round_up(early + count + FRAME_HOP, FRAME_HOP), round_up(before + height + HOP, HOP)
    widths = ((early, frames - early - count), (before, lines - before - height), (before, _WIDTH))
    t, y, x = (np.pad(np.arange(n), pair, "symmetric") for n, pair in zip(noisy.shape, widths, strict=True))
    pixels, rows = aligned_zeros(2, frames, lines, _WIDTH), aligned_zeros(3, frames, lines, 2 * _ROW)
    waves, work = aligned_zeros(3, 2 * frames * _PART), aligned_zeros(4, 2 * _FRAMES * _PART)
    change = aligned_zeros(frames, lines, matrices.x_back.shape[1])
    for start in range(-before, width, _WINDOWS * HOP):
        checkpoint()
        _gather(noisy, guide, t, y, x[start + before :], pixels)
        _refine(pixels, rows, waves, work, change, matrices)
        inside = slice(max(-start, 0), min(width - start, _WIDTH))
        total[..., max(start, 0) : start + _WIDTH] += change[early : early + count, before : before + height, inside]


def refinement(noisy: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """What shrinking the waves of frames (T, Y, X) with unit noise gives, less their ``guide``.

    It is the mean over two lattices of windows, the second half a hop from the first.
    """
    total = np.zeros(noisy.shape, np.float32)
    _add_lattice(noisy, guide, FRAME_HOP, HOP, total)
    _add_lattice(noisy, guide, FRAME_HOP + FRAME_HOP // 2, HOP + HOP // 2, total)
    total /= 2
    return total
