"""Spots that blink or move. A method takes them for noise, since it is planned for the pixels where nothing happens."""

import math

import numpy as np

from ..numerics import blobs
from ..numerics.bands import runs
from ..numerics.compiler import kernel, subkernel
from ..numerics.filters import blur
from ..numerics.grid import Grid

_WIDTHS = (1.3, 0.8)
_LIKELY, _CERTAIN = 5.0, 6.0
"""A spot's height in standard errors."""
_CHANCE = 1.5
"""What a spot may lack by chance, in standard errors."""
_FEW, _MANY = 2.0, 4.0
"""Up to the first count of frames, what the result holds of a spot is its own frame's. From the second, none is."""
_TAIL = (_CERTAIN**2 - 1) / 6
"""How far a skewness of 1 moves those heights, by the Cornish-Fisher expansion."""
_CELL, _CELLS = 4, 4.0
"""The noise's skewness is measured in squares of this side, over a blur of so many of them."""


def draw(noisy: np.ndarray, result: np.ndarray, frames: np.ndarray, grid: Grid, strength: float) -> None:
    """Give spots that are clear in their own frame their height again, in place. All are shaped (T, Z, Y, X)."""
    for run in runs(result):
        skewness = _skewness(noisy[run], result[run], grid)
        for width in _WIDTHS:
            widths = [width * weight for weight in grid]
            lost, kept = blobs.lost(noisy[run], result[run], widths), blobs.matched(result[run], widths)
            voxels = math.prod(
                max(1.5 * math.sqrt(math.pi) * along, 1) for along in widths
            )  # So many share a skewness.
            margins, lacking = skewness * np.float32(_TAIL / math.sqrt(voxels)), np.zeros_like(lost)
            if _mark(lost, kept, frames[run], margins, blobs.ground_offsets(widths), strength, lacking):
                result[run] += blobs.matched(lacking, widths)


def _skewness(noisy: np.ndarray, result: np.ndarray, grid: Grid) -> np.ndarray:
    """Of the residual, in each cell. Where photons are few, chance makes high spots."""
    sums = np.zeros((2, *noisy.shape[:2], *(-(-length // _CELL) for length in noisy.shape[2:])), np.float32)
    _add_powers(noisy, result, sums)
    squares, cubes = blur(sums, _CELLS, Grid(0, grid.y, grid.x))
    return cubes / np.maximum(squares, 1)


@kernel
def _add_powers(noisy: np.ndarray, result: np.ndarray, sums: np.ndarray) -> None:
    for t, z, y in np.ndindex(noisy.shape[:3]):
        squares, cubes = sums[0, t, z, y // _CELL], sums[1, t, z, y // _CELL]
        for x in range(noisy.shape[3]):
            lost = noisy[t, z, y, x] - result[t, z, y, x]
            squares[x // _CELL] += lost * lost
            cubes[x // _CELL] += lost * lost * lost


@kernel
def _mark(
    lost: np.ndarray,
    kept: np.ndarray,
    frames: np.ndarray,
    margins: np.ndarray,
    offsets: np.ndarray,
    unit: float,
    lacking: np.ndarray,
) -> bool:
    """Set what each spot is ``lacking`` at its peak, from the matched residual and result. False if there is none."""
    found, chance = False, _CHANCE * unit
    for t, z, y in np.ndindex(lost.shape[:3]):
        for x in range(lost.shape[3]):
            own = lost[t, z, y, x]
            if abs(own) > chance:
                sign, brief = np.sign(own), min((_MANY - frames[t, z, y, x]) / (_MANY - _FEW), 1)
                height = abs(own) + (brief * _bump(kept[t], z, y, x, offsets, sign) if brief > 0 else 0)
                margin = max(sign * margins[t, z, y // _CELL, x // _CELL], 0)
                sure = ((height - margin) / unit - _LIKELY) / (_CERTAIN - _LIKELY)
                if sure > 0 and _is_peak(lost[t], kept[t], z, y, x, sign):
                    lacking[t, z, y, x], found = min(sure, 1) * (own - chance * chance / own), True
    return found


@subkernel
def _bump(kept: np.ndarray, z: int, y: int, x: int, offsets: np.ndarray, sign: float) -> float:
    """How far a place stands out in every direction. A ridge or an edge has one in which it does not."""
    (depth, height, width), least = kept.shape, np.inf
    for n in range(len(offsets)):
        dz, dy, dx = offsets[n, 0], offsets[n, 1], offsets[n, 2]
        before = kept[max(z - dz, 0), max(y - dy, 0), min(max(x - dx, 0), width - 1)]
        after = kept[min(z + dz, depth - 1), min(y + dy, height - 1), min(max(x + dx, 0), width - 1)]
        least = min(least, sign * (kept[z, y, x] - (before + after) / 2))
    return max(least, 0)


@subkernel
def _is_peak(lost: np.ndarray, kept: np.ndarray, z: int, y: int, x: int, sign: float) -> bool:
    """In the noisy frame, which is the same in every tile."""
    (depth, height, width), here = lost.shape, sign * (lost[z, y, x] + kept[z, y, x])
    for k in range(max(z - 1, 0), min(z + 2, depth)):
        for j in range(max(y - 2, 0), min(y + 3, height)):
            for i in range(max(x - 2, 0), min(x + 3, width)):
                if sign * (lost[k, j, i] + kept[k, j, i]) > here:
                    return False
    return True
