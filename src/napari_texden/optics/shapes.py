"""Measuring and trimming a kernel. Every kernel has odd sides, and its centre in the middle."""

from typing import Any

import numpy as np

Pixel = tuple[float, ...]
"""The size of a pixel along (Z,) Y and X."""
_LOST = 0.002
"""The share of the light that trimming may take off along each axis."""


def width_of(profile: np.ndarray, peak: int | None = None) -> float:
    """The full width at half maximum of a profile's peak, in samples."""
    peak = int(profile.argmax()) if peak is None else peak
    half, width = profile[peak] / 2, 0.0
    for side in (profile[peak:], profile[peak::-1]):
        below = np.flatnonzero(side < half)
        at = below[0] if below.size else 0
        width += at - (half - side[at]) / (side[at - 1] - side[at]) if at else len(side) - 0.5
    return float(width)


def widths_of(array: np.ndarray, peak: tuple[int, ...] | None = None) -> tuple[float, ...]:
    """That width along each axis, through the brightest pixel or a given one."""
    peak = peak or tuple(map(int, np.unravel_index(array.argmax(), array.shape)))
    lines: Any = [(*peak[:axis], slice(None), *peak[axis + 1 :]) for axis in range(array.ndim)]
    return tuple(width_of(array[line], at) for line, at in zip(lines, peak, strict=True))


def trimmed(kernel: np.ndarray) -> np.ndarray:
    """A PSF without the margins that hold next to no light, as float32 with a sum of 1."""
    for axis in range(kernel.ndim):
        profile = kernel.sum(axis=tuple(other for other in range(kernel.ndim) if other != axis))
        outside = np.cumsum(profile + profile[::-1])[: len(profile) // 2]
        cut = int(np.searchsorted(outside, _LOST * profile.sum()))
        kernel = kernel.take(range(cut, len(profile) - cut), axis)
    return (kernel / kernel.sum()).astype(np.float32)
