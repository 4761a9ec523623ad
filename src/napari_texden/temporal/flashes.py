"""Changes that are too brief and too small in extent to show in a pooled mean square: one sample must prove each.

Like those of :mod:`.change`, they are given as ``q`` at each gap of a decimated band, as the camera sees it.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..numerics import blobs
from ..numerics.bands import WIDTHS, Band, between, runs, summed_variance
from ..numerics.compiler import kernel
from ..numerics.filters import blur
from ..numerics.grid import Grid
from .change import POINT, SPANS, Wraps, over_time, squared_steps
from .drift import shifted

# Chosen, not fitted. benchmarks/repeats.py checks them on real and simulated movies.
_WIDE = (WIDTHS[-1], 2 * WIDTHS[-1])
"""The blurs under which a faint glow is looked for."""
_BRIEF, _LEFT = 2.0, 0.74
"""A frame is compared with a blur over so many frames. That leaves this share of the noise's variance."""
_HALF_LINE, _DIRECTIONS = 4, 8
"""A line is summed over so many decimated pixels each way, in so many directions."""
_LINE = 30.0
"""What :data:`.change.POINT` is for the best of those directions."""

Lines = tuple[np.ndarray, np.ndarray]
"""For each direction: its rows and columns from a corner, and what makes the squared sum comparable to one sample's."""


def small(values: np.ndarray, band: Band, irregular: float, grid: Grid, wraps: Wraps) -> np.ndarray:
    """Where a spot comes or goes, or a spot or a line shows in one frame alone. The band is that between all blurs."""
    decimated, lines = Grid(grid.z * band.step, grid.y, grid.x), _lines(band, grid, values.shape[1])
    widths = [WIDTHS[0] * weight for weight in grid]  # Not decimated, since the first sample lies on the border itself.
    return blur(_pointwise(values, band.variance * (1 + irregular), wraps, SPANS, widths, lines), 1.0, decimated)


def wide(values: np.ndarray, band: Band, irregular: float, grid: Grid, wraps: Wraps) -> np.ndarray:
    """Where a faint glow shows for a few frames in the coarsest band."""
    decimated, found = Grid(grid.z * band.step, grid.y, grid.x), np.zeros_like(values[1:])
    for width in _WIDE:
        more = math.sqrt(width**2 - WIDTHS[-1] ** 2) / band.step
        smooth = shifted(blur(wraps.as_seen(values.copy()), more, decimated), -wraps.places) if more else values
        variance = between(width, math.inf, grid, values.shape[1]).variance * (1 + irregular)
        own = _pointwise(smooth, variance, wraps, SPANS[:-1], [width / band.step * weight for weight in decimated])
        np.maximum(found, blur(own, width / band.step, decimated), out=found)
    return found


def _pointwise(
    values: np.ndarray,
    variance: float,
    wraps: Wraps,
    spans: Sequence[int],
    widths: Sequence[float],
    lines: Lines | None = None,
) -> np.ndarray:
    """``widths`` are those of the blur that made the values, and that left more noise at the borders."""
    found = np.zeros_like(values[1:])
    for squares, products in squared_steps(values, variance, wraps, spans):
        blobs.even_out(squares, widths, 2)
        for run in runs(found):
            np.maximum(found[run], (squares[run] - POINT) * (POINT / products[run]), out=found[run])
    if len(values) < 3:
        return found
    flash, frames, reach = over_time(values, _BRIEF), np.arange(len(values)), round(2 * _BRIEF)
    np.subtract(values, flash, out=flash)
    wraps.as_seen(wraps.fill(flash, np.maximum(frames - reach, 0), np.minimum(frames + reach, len(values) - 1), 0.0))
    for run in runs(flash):
        squares = np.square(flash[run])
        if lines is not None:
            padded = np.pad(flash[run], [(0, 0)] * 2 + [(_HALF_LINE, _HALF_LINE)] * 2)
            _along_lines(padded, *lines, np.empty(squares.shape[-1], np.float32), squares)
        flash[run] = (blobs.even_out(squares, widths, 2) / np.float32(_LEFT * variance) - POINT) * POINT
    np.maximum(found, flash[1:], out=found)
    return np.maximum(found, flash[:-1], out=found)


@lru_cache(maxsize=32)
def _lines(band: Band, grid: Grid, depth: int) -> Lines:
    angles, along = np.arange(_DIRECTIONS) * np.pi / _DIRECTIONS, np.arange(-_HALF_LINE, _HALF_LINE + 1)
    places = np.rint(along[:, None] * np.stack([np.sin(angles), np.cos(angles)], axis=1)[:, None]).astype(int)
    variances = np.array([summed_variance(WIDTHS[0], WIDTHS[-1], grid, depth, line * band.step) for line in places])
    return places + _HALF_LINE, (band.variance / variances * POINT / _LINE).astype(np.float32)


@kernel
def _along_lines(
    padded: np.ndarray, places: np.ndarray, scales: np.ndarray, total: np.ndarray, squares: np.ndarray
) -> None:
    """Raise ``squares`` to those of the sums along the lines."""
    for t, z, y in np.ndindex(squares.shape[:3]):
        out = squares[t, z, y]
        for n in range(len(places)):
            total[:] = 0
            for k in range(places.shape[1]):
                row = padded[t, z, y + places[n, k, 0], places[n, k, 1] :]
                for x in range(len(total)):
                    total[x] += row[x]
            scale = scales[n]
            for x in range(len(total)):
                out[x] = max(out[x], total[x] * total[x] * scale)
