"""Where and how fast a scene changes between one frame and the next.

A change is given as ``q``, the variance of the scene's step from frame to frame over that of the noise. If the
scene is such a random walk, the squared difference between the means of ``a`` frames before and ``b`` frames after is
``1 + q a b / 3`` times what noise alone gives.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..numerics.bands import Band, runs
from ..numerics.compiler import kernel
from ..numerics.filters import blur
from ..numerics.grid import Grid
from .drift import shifted

# Chosen, not fitted. benchmarks/repeats.py checks them on real and simulated movies.
SPANS = (1, 3, 8)
"""Frames on each side. A long span sees a faint change, and a short one says when it is."""
REACH = max(SPANS)
_SAMPLES = 24
"""Independent samples that are pooled for one decision."""
_POOLED = 4.0
"""Noise alone all but never takes their mean square past this."""
_POOLED_GIVEN_COARSE = 1.5
"""Enough where a coarser band has seen a change."""
_DILUTION = 3.0
"""Pooling dilutes such a change, which lies at an outline, by about this much."""
POINT = 25.0
"""The same for one sample, whose tail is long where photons are few. It finds a spot that pooling would dilute."""
_IRREGULAR_QUANTILE = 0.15
"""What changes at random even in this share of the places does so everywhere."""
_MOTION_FRAMES = 6.0
"""The frames over which a structure must stay. They give 500 independent samples, with those pooled in space."""
_MOTION_ERROR = 0.1
"""The standard error that is left in their mean square."""
_MOTION_RATIOS = (0.25, 0.6)
"""What changes over what stays. Up to the first a structure is still, and from the second it moves."""
_CACHED = 2048
_SPORADIC = 2.0
"""A gap with this many times the usual change, over a whole clip, is an event and no part of the pace."""


class Pace(NamedTuple):
    """The local level model (a random walk plus noise) of one band of a scene, in units of its noise's variance."""

    process: float
    """The variance of the walk's step: ``q`` at the median place."""
    irregular: float
    """The variance of what is new in every frame."""


def over_time(frames: np.ndarray, width: float) -> np.ndarray:
    """A Gaussian blur along T of (..., T, Z, Y, X)."""
    return blur(frames.reshape(*frames.shape[:-3], -1, frames.shape[-1]), width, Grid(1, 0, 0)).reshape(frames.shape)


class Wraps(NamedTuple):
    """How often each decimated row and column of aligned frames has wrapped around, shaped (T, 1, Y or 1, X or 1).

    Across a wrap-around, a pixel shows another part of the scene.
    """

    rows: np.ndarray
    columns: np.ndarray
    places: np.ndarray
    """Where the scene lies, in decimated pixels."""

    @classmethod
    def of(cls, places: np.ndarray, shape: tuple[int, ...], step: int) -> "Wraps":
        rows, columns = ((np.arange(0, n, step) + at[:, None]) // n for n, at in zip(shape[-2:], places.T, strict=True))
        return cls(rows[:, None, :, None], columns[:, None, None, :], np.rint(places / step).astype(int))

    def fill(self, values: np.ndarray, first: np.ndarray, last: np.ndarray, value: float) -> np.ndarray:
        """Set ``values[n]``, in place, wherever the frames ``first[n]`` and ``last[n]`` show different parts."""
        for wraps in (self.rows, self.columns):
            if wraps.any():
                np.copyto(values, value, where=wraps[first] != wraps[last])
        return values

    def as_seen(self, values: np.ndarray) -> np.ndarray:
        """Aligned values back on the camera, in place. There a blur does not carry them from border to border."""
        return shifted(values, self.places[: len(values)])


@kernel
def _differences(band: np.ndarray, span: int, variance: float, squares: np.ndarray) -> None:
    """For (T, pixels). Each frame is taken less the one before the gap, so that a high level costs no precision."""
    for gap in range(1, len(band)):
        a, b, out, last = min(span, gap), min(span, len(band) - gap), squares[gap - 1], band[gap - 1]
        for first in range(0, len(out), _CACHED):
            part = out[first : first + _CACHED]
            part[:] = 0
            for t in range(gap - a, gap + b):
                weight, row, level = np.float32(1 / b if t >= gap else -1 / a), band[t, first:], last[first:]
                for x in range(len(part)):
                    part[x] += weight * (row[x] - level[x])
            scale = np.float32(a * b / ((a + b) * variance))
            for x in range(len(part)):
                part[x] *= part[x] * scale


def squared_steps(
    band: np.ndarray, variance: float, wraps: Wraps, spans: Sequence[int] = SPANS
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each span: the squared difference across each gap over the noise's, as the camera sees it, and ``a b``."""
    count, gap = len(band), np.arange(1, len(band))
    squares = np.empty((count - 1, *band.shape[1:]), np.float32)
    for span in spans:
        start, stop = np.maximum(gap - span, 0), np.minimum(gap + span, count)
        _differences(band.reshape(count, -1), span, variance, squares.reshape(count - 1, -1))
        products = ((gap - start) * (stop - gap)).astype(np.float32).reshape(-1, 1, 1, 1)
        yield wraps.as_seen(wraps.fill(squares, start, stop - 1, 1.0)), products


def _pool(squares: np.ndarray, band: Band, grid: Grid, factor: float = 1.0) -> np.ndarray:
    coarse = Grid(grid.z * band.step, grid.y, grid.x)
    return blur(squares, factor * coarse.shrink(math.sqrt(_SAMPLES * band.area / (4 * math.pi)) / band.step), coarse)


def _usual(squares: np.ndarray, band: Band) -> np.ndarray:
    """The mean over the gaps, without the sporadic ones. A small clip has few samples, and so needs more proof."""
    means, samples = squares.mean(axis=(1, 2, 3)), squares[0].size * band.step**2 / band.area
    return squares[~(means > np.median(means) * (_SPORADIC + POINT / samples))].mean(axis=0, keepdims=True)


def pace_of(clips: list[tuple[np.ndarray, Wraps]], band: Band, grid: Grid) -> Pace:
    """The pace of one band, from decimated clips of it."""
    near, slow = [], []
    for clip, wraps in clips:
        (first, _), _, (last, products) = (
            (_pool(_usual(squares, band), band, grid, 1.5), products)
            for squares, products in squared_steps(clip, band.variance, wraps)
        )
        near.append(first.ravel())
        slow.append((last - first).ravel() * 3 / max(products.mean() - 1, 1))
    process = max(float(np.median(np.concatenate(slow))), 0.0)
    calm = float(np.quantile(np.concatenate(near), _IRREGULAR_QUANTILE)) * 1.04  # Chance puts that 4% low.
    irregular = max(calm - 1 - process / 2, 0.0)
    return Pace(process / (1 + irregular), irregular)


def events(
    values: np.ndarray, band: Band, pace: Pace, grid: Grid, wraps: Wraps, likely: np.ndarray | None = None
) -> np.ndarray:
    """``q`` at each gap of a decimated band, where it is surely over its pace. Less proof will do up to ``likely``."""
    found = np.zeros((len(values) - 1, *values.shape[1:]), np.float32)
    for squares, products in squared_steps(values, band.variance * (1 + pace.irregular), wraps):
        for run in runs(found):
            pooled, scale = _pool(squares[run], band, grid), 3 / products[run]
            np.maximum(found[run], (pooled - _POOLED) * scale, out=found[run])
            if likely is not None:
                hinted = np.minimum((pooled - _POOLED_GIVEN_COARSE) * (_DILUTION * scale), likely[run])
                np.maximum(found[run], hinted, out=found[run])
    return found


def motion(values: np.ndarray, band: Band, grid: Grid, wraps: Wraps) -> np.ndarray:
    """At each gap of a decimated band: 0 where it holds a structure that stays, and 1 where it moves or holds none.

    A cell that flashes keeps its fine structure, and one that moves does not. The coarse bands look alike for both.
    """
    lag, count = SPANS[1], len(values)
    if count <= lag:
        return np.ones((count - 1, *values.shape[1:]), np.float32)
    first = np.clip(np.arange(count - 1) - lag // 2, 0, count - 1 - lag)
    shared = wraps.as_seen(wraps.fill(values[first] * values[first + lag], first, first + lag, 0.0))
    ((squares, _),) = squared_steps(values, band.variance, wraps, [lag])
    shared, squares = (_pool(over_time(power, _MOTION_FRAMES), band, grid) for power in (shared, squares))
    for run in runs(squares):
        changing = (np.maximum(squares[run] - 1, 0) + _MOTION_ERROR) * np.float32(band.variance)
        ratio = changing / np.maximum(shared[run], changing / _MOTION_RATIOS[1])
        squares[run] = np.maximum(ratio - _MOTION_RATIOS[0], 0) / (_MOTION_RATIOS[1] - _MOTION_RATIOS[0])
    return squares
