"""Matched filters for Gaussian blobs, in white noise of variance 1. Widths are along Z, Y and X."""

import math
from collections.abc import Sequence

import numpy as np

from .filters import correlate, gaussian_taps

APART = 3.5
"""In widths: how far from a blob its ground is read."""


def matched(block: np.ndarray, widths: Sequence[float]) -> np.ndarray:
    """The correlation with a blob of unit norm."""
    taps = [gaussian_taps(width) for width in widths]
    return correlate(block, *(values / np.linalg.norm(values) for values in taps))


def lost(noisy: np.ndarray, estimate: np.ndarray, widths: Sequence[float]) -> np.ndarray:
    """The matched residual, with variance 1 at the borders too, where mirroring counts the same noise twice."""
    return even_out(matched(noisy - estimate, widths), widths)


def even_out(blurred: np.ndarray, widths: Sequence[float], power: float = 1.0) -> np.ndarray:
    """Scale blurred noise, or a ``power`` of it, in place, so that it is no larger at the borders."""
    for axis, width in enumerate(widths, -len(widths)):
        rows = np.moveaxis(blurred, axis, -1)
        near = min(math.ceil(3 * width), rows.shape[-1])
        if near:
            factors = (1 + np.exp(-(((np.arange(near, dtype=np.float32) + 0.5) / width) ** 2))) ** (-power / 2)
            rows[..., :near] *= factors
            rows[..., -near:] *= factors[::-1]
    return blurred


def ground_offsets(widths: Sequence[float]) -> np.ndarray:
    """Steps along Z, Y and X from a blob to its ground, one for each direction."""
    far = np.rint(APART * np.array(widths)).astype(int)
    slant = np.rint(APART * np.array(widths) / math.sqrt(2)).astype(int)
    offsets = [(0, 0, far[2]), (0, far[1], 0), (0, slant[1], slant[2]), (0, slant[1], -slant[2])]
    return np.array(offsets + [(far[0], 0, 0)] * bool(far[0]))
