"""Shrinking one ring of the wave atoms of slices, with the transforms done in vectors.

Within a ring the transform is separable. Each box along Y is transformed first, 32 real columns as 16 complex ones.
That leaves a row for each box and each frequency that is no conjugate of another. Sixteen such rows at a time are then
taken through each box along X, shrunk and taken back, all within the cache.
"""

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from .compiler import kernel, subkernel
from .fourier import POINT, factors, positions, transform
from .simd import LANES, aligned_empty, aligned_zeros, broadcast, load, round_up, splat, store, transpose
from .threads import checkpoint


class Rule(IntEnum):
    """The gain of a coefficient, from its power ``p`` in noise variances and a limit ``t``."""

    HARD = 0
    """1 from ``t`` on, else 0."""
    GARROTE = 1
    """``1 - (t / p)**2`` from ``t`` on: a threshold without the jump."""
    WIENER = 2
    """``p / (p + t)``."""


class Boxes(NamedTuple):
    """Windows along one axis: for each box and each of its samples, a cosine coefficient and its weight."""

    source: np.ndarray
    weight: np.ndarray

    def each(self) -> list["Boxes"]:
        return [Boxes(index[None], weight[None]) for index, weight in zip(self.source, self.weight, strict=True)]


@kernel
def _along_y(
    plane: np.ndarray, rows: np.ndarray, source: np.ndarray, weight: np.ndarray, passes: np.ndarray,
    roots: np.ndarray, places: np.ndarray, work: np.ndarray, back: bool,
) -> None:  # fmt: skip
    """From ``plane`` to ``rows``, or ``back`` add the inverse. Both lie in strips of 32 columns.

    A strip of ``rows`` has four parts: the real and the imaginary one of its first 16 columns, and of its last.
    """
    boxes, size = source.shape
    line, spare, part = work[0], work[1], rows.shape[2] * LANES
    for strip in range(len(plane)):
        columns, target = plane[strip], rows[strip]
        for box in range(boxes):
            if not back:
                for k in range(size):
                    at, window = source[box, k] * POINT, broadcast(weight, box * size + k) * 0.5
                    store(line, k * POINT, load(columns, at) * window)
                    store(line, k * POINT + LANES, load(columns, at + LANES) * window)
                transform(line, passes, roots, spare, back)
            for k in range(size // 2 + 1):
                up, down = places[k] * POINT, places[size - k if k else 0] * POINT
                at = (box * (size // 2 + 1) + k) * LANES
                if back:
                    ax, ay = load(target, at), load(target, at + part)
                    bx, by = load(target, at + 2 * part), load(target, at + 3 * part)
                    store(line, up, ax - by)
                    store(line, up + LANES, ay + bx)
                    store(line, down, ax + by)
                    store(line, down + LANES, bx - ay)
                else:
                    ax, ay, bx, by = load(line, up), load(line, up + LANES), load(line, down), load(line, down + LANES)
                    store(target, at, ax + bx)
                    store(target, at + part, ay - by)
                    store(target, at + 2 * part, ay + by)
                    store(target, at + 3 * part, bx - ax)
            if back:
                transform(line, passes, roots, spare, back)
                for k in range(size):
                    at, window = source[box, k] * POINT, broadcast(weight, box * size + k)
                    store(columns, at, load(columns, at) + load(line, k * POINT) * window)
                    store(columns, at + LANES, load(columns, at + LANES) + load(line, k * POINT + LANES) * window)


@subkernel
def _apply_gain(line: np.ndarray, seen: np.ndarray, size: int, limit: float, rule: int) -> None:
    """A limit of 0 gives a gain of 1."""
    for at in range(0, size * POINT, POINT):
        x, y = load(seen, at), load(seen, at + LANES)
        power = x * x + y * y
        if rule == Rule.WIENER.value:
            gain = 1.0 - limit / (power + (limit + 1e-30))
        elif rule == Rule.GARROTE.value:
            ratio = limit / max(power, limit + 1e-30)
            gain = 1.0 - ratio * ratio
        else:
            gain = min(max((power - limit) * 1e30 + 1.0, 0.0), 1.0)
        store(line, at, load(line, at) * gain)
        store(line, at + LANES, load(line, at + LANES) * gain)


@kernel
def _along_x(
    rows: np.ndarray, source: np.ndarray, weight: np.ndarray, passes: np.ndarray, roots: np.ndarray,
    limits: np.ndarray, rule: int, work: np.ndarray, back: bool,
) -> None:  # fmt: skip
    """Shrink ``rows[0]`` in place by the power of ``rows[-1]``. ``limits`` is shaped (box, row).

    ``back`` is always true. As an argument it has the type of its opposite, so the transform is compiled once.
    """
    (boxes, size), count, height = source.shape, len(rows), rows.shape[3]
    parts, spare, total = 4 * rows.shape[1], work[4], work[5]
    for first in range(0, height, LANES):
        for n in range(count):
            for part in range(parts):
                start, at = ((n * parts + part) * height + first) * LANES, part // 2 * LANES * POINT + part % 2 * LANES
                transpose(rows, start, LANES, work[2 + n], at, POINT)
        for at in range(0, parts * LANES * LANES, LANES):
            store(total, at, splat(0.0))
        for box in range(boxes):
            for n in range(count - 1, -1, -1):
                line, whole = work[n], work[2 + n]
                for k in range(size):
                    at, window = source[box, k] * POINT, broadcast(weight, box * size + k)
                    store(line, k * POINT, load(whole, at) * window)
                    store(line, k * POINT + LANES, load(whole, at + LANES) * window)
                transform(line, passes, roots, spare, not back)
            line = work[0]
            _apply_gain(line, work[count - 1], size, load(limits, box * height + first), rule)
            transform(line, passes, roots, spare, back)
            for k in range(size):
                at, window = source[box, k] * POINT, broadcast(weight, box * size + k)
                store(total, at, load(total, at) + load(line, k * POINT) * window)
                store(total, at + LANES, load(total, at + LANES) + load(line, k * POINT + LANES) * window)
        for part in range(parts):
            at = part // 2 * LANES * POINT + part % 2 * LANES
            transpose(total, at, POINT, rows, (part * height + first) * LANES, LANES)


@kernel
def _window(spectrum: np.ndarray, ring: np.ndarray, plane: np.ndarray, back: bool) -> None:
    """Fill the strips of ``plane`` with the ring's part of a spectrum, or ``back`` add the adjoint of that."""
    height, width = ring.shape
    for y in range(height):
        for strip in range(len(plane)):
            first = strip * POINT
            row, window, piece = spectrum[y, first:], ring[y, first:], plane[strip, y]
            if first + POINT <= width:
                for x in range(0, POINT, LANES):
                    if back:
                        store(row, x, load(row, x) + load(piece, x) * load(window, x))
                    else:
                        store(piece, x, load(row, x) * load(window, x))
            elif back:
                for x in range(width - first):
                    row[x] += piece[x] * window[x]
            else:
                for x in range(POINT):
                    piece[x] = row[x] * window[x] if x < width - first else 0


def _axis(boxes: Boxes) -> tuple[np.ndarray, ...]:
    size = boxes.source.shape[1]
    return boxes.source.astype(np.intp), boxes.weight / np.float32(math.sqrt(size)), *factors(size)


class Ring:
    """The boxes within one ``window``. ``variances`` is shaped (Y box, X box), and 0 for a box that is left alone."""

    def __init__(self, window: np.ndarray, y: Boxes, x: Boxes, variances: np.ndarray) -> None:
        self._window, self._y, self._x = window, (*_axis(y), positions(y.source.shape[1])), _axis(x)
        variances = np.repeat(variances.T, y.source.shape[1] // 2 + 1, axis=1)
        self._rows = variances.shape[1]
        self._variances = np.zeros((len(variances), round_up(self._rows)), np.float32)
        self._variances[:, : self._rows] = variances
        self._longest = max(y.source.shape[1], x.source.shape[1], round_up(window.shape[1], POINT))

    def add_shrunk(self, spectra: list[np.ndarray], rule: Rule, limit: float, result: np.ndarray) -> None:
        """Add the ring's part of the first of the ``spectra``, shrunk by the power of the last."""
        strips, limits = math.ceil(self._window.shape[1] / POINT), self._variances * np.float32(limit)
        plane, work = aligned_empty(strips, len(self._window), POINT), aligned_zeros(6, self._longest * POINT)
        rows = aligned_empty(len(spectra), strips, 4, limits.shape[1], LANES)
        rows[..., self._rows :, :] = 0
        for z, target in enumerate(result):
            checkpoint()
            for spectrum, own in zip(spectra, rows, strict=True):
                _window(spectrum[z], self._window, plane, False)
                _along_y(plane, own, *self._y, work, False)
            _along_x(rows, *self._x, limits, rule.value, work, True)
            plane.fill(0)
            _along_y(plane, rows[0], *self._y, work, True)
            _window(target, self._window, plane, True)
