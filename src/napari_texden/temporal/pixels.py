"""A camera's noisy pixels, which only show over time."""

import numpy as np

from ..numerics.bands import runs
from ..numerics.filters import blur
from .change import REACH, over_time

_NOISY = 2.5
"""A pixel with this many times its neighbours' variance over time is a noisy one."""
_LARGEST = 9.0
"""No squared step counts for more, so that a few events in one pixel do not make it a noisy one."""
_LASTING = 0.3
"""Of a pixel's variance: the square of a difference from its neighbours that lasts, at three standard errors."""


def _neighbours(values: np.ndarray) -> np.ndarray:
    return (blur(values, 0.8) - 0.25 * values) / 0.75  # A quarter of that blur is the pixel itself.


def calm(frames: np.ndarray) -> None:
    """Draw the pixels of (T, Z, Y, X) that flicker far more than their neighbours towards those, in place."""
    if len(frames) < 2 * REACH:
        return
    excess = np.empty_like(frames)
    for run in runs(frames[1:]):
        step = frames[1:][run] - frames[:-1][run]
        excess[:-1][run] = np.minimum(np.square(step - _neighbours(step)) / 2.2, _LARGEST)  # 1 for even noise.
    excess[-1] = excess[-2]
    excess = over_time(excess, REACH)
    for run in runs(frames):
        excess[run] /= np.maximum(_neighbours(excess[run]), 1)  # A blinking spot's neighbours flicker too.
    if not (ever := excess.max(axis=0) > _NOISY).any():
        return
    lone = np.concatenate([(frames[run] - _neighbours(frames[run]))[:, ever] for run in runs(frames)])[:, None, None]
    lasting = over_time(lone, REACH)
    doubt = _LASTING * over_time(np.square(lone - lasting), REACH)
    lone -= lasting * (np.square(lasting) > doubt)
    excess = excess[:, ever]
    frames[:, ever] -= lone[:, 0, 0] * np.where(excess > _NOISY, 1 - 1 / np.maximum(excess, 1) ** 2, 0).astype(
        np.float32
    )
