"""The course of stripes, and a straightened copy of a slice in which they run down the columns.

Only that copy and the stripes are ever interpolated. The image is not.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..numerics.compiler import kernel, subkernel
from ..numerics.threads import checkpoint

_MOST_ROWS = 1024
"""Longer stripes are averaged in pieces, which bounds the time and the memory."""
_TURN, _WRAP = 384, 64
"""The rows for one turn of a ring, and those that are repeated at each end so that it closes."""
_AT_ONCE = 1 << 17


@subkernel
def _cubic(t: float) -> tuple[float, float, float, float]:
    """Keys' weights, with the slope of -0.75 that passes most of the finest stripes."""
    first, last = -0.75 * t * (1 - t) ** 2, -0.75 * t * t * (1 - t)
    third = t * t * (3 - 2 * t) - first
    return first, 1 - first - third - last, third, last


@kernel
def _interpolate(image: np.ndarray, ys: np.ndarray, xs: np.ndarray, out: np.ndarray) -> None:
    height, width = image.shape
    for n in range(len(out)):
        if not (-0.51 <= ys[n] <= height - 0.49 and -0.51 <= xs[n] <= width - 0.49):
            out[n] = np.nan
            continue
        y, x = int(ys[n] + 1) - 1, int(xs[n] + 1) - 1
        if x == xs[n] and y == ys[n]:  # A hole must not spread where nothing is interpolated.
            out[n] = image[y, x]
            continue
        a, b, c, d = _cubic(xs[n] - x)
        xa, xb = np.uintp(max(x - 1, 0)), np.uintp(max(x, 0))
        xc, xd = np.uintp(min(x + 1, width - 1)), np.uintp(min(x + 2, width - 1))
        total = 0.0
        for step, weight in enumerate(_cubic(ys[n] - y)):
            row = np.uintp(min(max(y + step - 1, 0), height - 1))
            total += weight * (a * image[row, xa] + b * image[row, xb] + c * image[row, xc] + d * image[row, xd])
        out[n] = total


def interpolated(image: np.ndarray, ys: np.ndarray, xs: np.ndarray) -> np.ndarray:
    """An image's values between its pixels, and NaN outside it."""
    checkpoint()
    out = np.empty(ys.shape, np.float32)
    _interpolate(np.require(image, np.float32, ["C", "W"]), ys.ravel(), xs.ravel(), out.ravel())
    return out


@dataclass(frozen=True)
class Course:
    """In slices of one shape: straight stripes, ``angle`` degrees anticlockwise from the rows, or rings."""

    shape: tuple[int, ...]
    angle: float = 0.0
    centre: tuple[float, float] | None = None

    def place(self, y: Any, x: Any) -> tuple[np.ndarray, np.ndarray]:
        """How far pixels lie along and across the stripes. Along rings, it is in radians."""
        if self.centre:
            y, x = y - self.centre[0], x - self.centre[1]
            return np.arctan2(y, x), np.sqrt(y * y + x * x)
        sine, cosine = self._turn
        return x * cosine - y * sine, x * sine + y * cosine

    def _pixel(self, along: np.ndarray, across: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.centre:
            return self.centre[0] + across * np.sin(along), self.centre[1] + across * np.cos(along)
        sine, cosine = self._turn
        return across * cosine - along * sine, across * sine + along * cosine

    @property
    def _turn(self) -> tuple[float, float]:
        return round(math.sin(math.radians(self.angle)), 12), round(math.cos(math.radians(self.angle)), 12)

    @property
    def _grid(self) -> tuple[np.ndarray, np.ndarray, int]:
        """The places of the copy's rows and columns, and how many points along the stripes a row averages."""
        last = np.subtract(self.shape, 1)
        along, across = self.place(np.array([0, 0, 1, 1]) * last[0], np.array([0, 1, 0, 1]) * last[1])
        if self.centre:
            nearest, rows = self.place(*np.clip(self.centre, 0, last))[1], np.arange(-_WRAP, _TURN + _WRAP) + 0.5
            points = math.ceil(2 * np.pi * min(across.max(), max(self.shape) / 2) / _TURN)
            return (rows / _TURN * 2 - 1) * np.pi, np.arange(math.floor(nearest), across.max() + 1), points
        points = math.ceil((np.ptp(along) + 1) / _MOST_ROWS)
        rows = np.arange(along.min(), along.max() + points, points) + (points - 1) / 2
        return rows[: math.ceil((np.ptp(along) + 1) / points)], np.arange(across.min(), across.max() + 0.5), points

    @property
    def steps(self) -> np.ndarray:
        """For each column of the copy, the pixels from one row to the next."""
        rows, columns, _ = self._grid
        return ((rows[1] - rows[0]) * (np.maximum(columns, 0.5) if self.centre else np.ones(len(columns)))).astype("f4")

    @property
    def areas(self) -> np.ndarray:
        """How many pixels each point of the copy stands for."""
        return self.steps * (np.abs(self._grid[0]) < (np.pi if self.centre else np.inf))[:, None]

    def straightened(self, image: np.ndarray) -> np.ndarray:
        """The copy of a float32 slice, with NaN where it has no data."""
        rows, columns, points = self._grid
        shifts, parts = ((np.arange(points) + 0.5) / points - 0.5) * (rows[1] - rows[0]), []
        for some in np.array_split(rows, min(len(rows) * len(columns) * points // _AT_ONCE + 1, len(rows))):
            values = interpolated(image, *self._pixel((some[:, None] + shifts)[..., None], columns))
            parts.append(values.mean(axis=1))
        return np.concatenate(parts)

    def bent(self, straight: np.ndarray, corner: tuple[int, ...], shape: tuple[int, ...]) -> np.ndarray:
        """What lies on the copy's grid, for the part of the slice that has this corner and shape."""
        rows, columns, _ = self._grid
        (y, x), parts = (start + np.arange(length) for start, length in zip(corner, shape, strict=True)), []
        for some in np.array_split(y, len(y) * len(x) // _AT_ONCE + 1):
            along, across = self.place(some[:, None], x)
            row = ((along - rows[0]) / (rows[1] - rows[0])).clip(0, len(rows) - 1)
            parts.append(interpolated(straight, row, (across - columns[0]).clip(0, len(columns) - 1)))
        return np.concatenate(parts)
