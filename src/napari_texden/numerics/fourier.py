"""Fourier transforms inside kernels, of 16 complex lines at once: one in each lane of a vector.

A line of ``n`` points is ``n`` pairs of vectors, the real and the imaginary part. It is transformed in place and not
normalised. The frequencies come out in the order of :func:`positions`, which is the order that the inverse takes.
"""

from functools import lru_cache

import numpy as np

from .compiler import subkernel
from .simd import LANES, broadcast, load, splat, store

POINT = 2 * LANES
"""The distance from one point of a line to the next."""


@lru_cache(maxsize=64)
def factors(length: int) -> tuple[np.ndarray, np.ndarray]:
    """What :func:`transform` needs for a length: each pass's radix and span, and the roots of unity."""
    passes, span = [], length
    for radix in (4, 2, *range(3, length + 1, 2)):
        while span % radix == 0:
            passes.append((radix, span))
            span //= radix
    roots = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    return np.array(passes, np.intp), roots.view(np.float32)


def positions(length: int) -> np.ndarray:
    """The point of a transformed line that holds each frequency."""
    frequency, position = np.arange(length), np.zeros(length, np.intp)
    for radix, span in factors(length)[0]:
        frequency, digit = np.divmod(frequency, radix)
        position += digit * (span // radix)
    return position


@subkernel
def _turned(x: float, y: float, roots: np.ndarray, power: int) -> tuple[float, float]:
    cosine, sine = broadcast(roots, 2 * power), broadcast(roots, 2 * power + 1)
    return x * cosine - y * sine, x * sine + y * cosine


@subkernel
def _radix_four(line: np.ndarray, re: int, im: int, gap: int, roots: np.ndarray, turn: int, back: bool) -> None:
    bx, by = load(line, re + gap), load(line, im + gap)
    dx, dy = load(line, re + 3 * gap), load(line, im + 3 * gap)
    if back:
        bx, by = _turned(bx, by, roots, turn)
        dx, dy = _turned(dx, dy, roots, 3 * turn)
    bx, by, dx, dy = bx + dx, by + dy, bx - dx, by - dy
    cx, cy = load(line, re + 2 * gap), load(line, im + 2 * gap)
    if back:
        cx, cy = _turned(cx, cy, roots, 2 * turn)
    ax, ay = load(line, re), load(line, im)
    ax, ay, cx, cy = ax + cx, ay + cy, ax - cx, ay - cy
    store(line, re, ax + bx)
    store(line, im, ay + by)
    for k, x, y in ((2, ax - bx, ay - by), (1, cx + dy, cy - dx), (3, cx - dy, cy + dx)):
        if not back:
            x, y = _turned(x, y, roots, k * turn)
        store(line, re + k * gap, x)
        store(line, im + k * gap, y)


@subkernel
def _twiddle(line: np.ndarray, re: int, im: int, gap: int, roots: np.ndarray, turn: int, radix: int) -> None:
    for k in range(1, radix):
        x, y = _turned(load(line, re + k * gap), load(line, im + k * gap), roots, k * turn)
        store(line, re + k * gap, x)
        store(line, im + k * gap, y)


@subkernel
def _radix_odd(line: np.ndarray, re: int, im: int, gap: int, roots: np.ndarray, radix: int, spare: np.ndarray) -> None:
    """Points ``k`` and ``radix - k`` share their cosines and sines, so their sums and differences are transformed."""
    length, half = len(roots) // 2, radix // 2
    unit = length // radix
    first_x, first_y = load(line, re), load(line, im)
    x, y = first_x, first_y
    for k in range(1, half + 1):
        ax, bx = load(line, re + k * gap), load(line, re + (radix - k) * gap)
        ay, by = load(line, im + k * gap), load(line, im + (radix - k) * gap)
        at = 2 * POINT * (k - 1)
        store(spare, at, ax + bx)
        store(spare, at + LANES, ay + by)
        store(spare, at + 2 * LANES, ax - bx)
        store(spare, at + 3 * LANES, ay - by)
        x, y = x + (ax + bx), y + (ay + by)
    store(line, re, x)
    store(line, im, y)
    for k in range(1, half + 1):
        x, y, odd_x, odd_y, power = first_x, first_y, splat(0.0), splat(0.0), 0
        for at in range(0, 2 * POINT * half, 2 * POINT):
            power += k * unit
            power -= length if power >= length else 0
            cosine, sine = broadcast(roots, 2 * power), broadcast(roots, 2 * power + 1)
            x, y = x + cosine * load(spare, at), y + cosine * load(spare, at + LANES)
            odd_x, odd_y = odd_x + sine * load(spare, at + 2 * LANES), odd_y + sine * load(spare, at + 3 * LANES)
        store(line, re + k * gap, x - odd_y)
        store(line, im + k * gap, y + odd_x)
        store(line, re + (radix - k) * gap, x + odd_y)
        store(line, im + (radix - k) * gap, y - odd_x)


@subkernel
def transform(line: np.ndarray, passes: np.ndarray, roots: np.ndarray, spare: np.ndarray, back: bool) -> None:
    """Decimation in frequency, or ``back`` the same passes in reverse. ``spare`` is as long as the line."""
    length = len(roots) // 2
    real = LANES if back else 0  # Exchanging the two parts conjugates the transform.
    for number in range(len(passes)):
        which = len(passes) - 1 - number if back else number
        radix, span = passes[which, 0], passes[which, 1]
        count, groups = span // radix, length // span
        gap = count * POINT
        for group in range(groups):
            for n in range(count):
                at, turn = (group * span + n) * POINT, n * groups
                re, im = at + real, at + LANES - real
                if radix == 4:
                    _radix_four(line, re, im, gap, roots, turn, back)
                    continue
                if back and n:
                    _twiddle(line, re, im, gap, roots, turn, radix)
                if radix == 2:
                    for part in range(at, at + POINT, LANES):
                        a, b = load(line, part), load(line, part + gap)
                        store(line, part, a + b)
                        store(line, part + gap, a - b)
                else:
                    _radix_odd(line, re, im, gap, roots, radix, spare)
                if n and not back:
                    _twiddle(line, re, im, gap, roots, turn, radix)
