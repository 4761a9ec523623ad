"""A camera's noisy pixels, which only show over time."""

import numpy as np

from ..numerics.bands import runs
from ..numerics.filters import blur
from .change import REACH, over_time

# Chosen, not fitted. The tests check them on simulated noisy pixels and blinking molecules.
_NOISY = 2.5
"""A pixel with this many times its neighbours' variance over time is a noisy one."""
_LARGEST = 9.0
"""No squared step counts for more, so that a few events in one pixel do not make it a noisy one."""
_LASTING = 0.3
"""Of a pixel's variance: the square of a difference from its neighbours that lasts, at three standard errors."""
_SHARED = (0.08, 0.16)
"""The share of a pixel's steps that its neighbours take too: up to the first by chance, from the second as a spot's."""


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
    around = np.concatenate([_neighbours(frames[run])[:, ever] for run in runs(frames)])[:, None, None]
    own = frames[:, ever][:, None, None]
    lone = own - around
    lasting = over_time(lone, REACH)
    doubt = _LASTING * over_time(np.square(lone - lasting), REACH)
    lone -= lasting * (np.square(lasting) > doubt)
    lone *= _unshared(own, around)
    excess = excess[:, ever]
    frames[:, ever] -= lone[:, 0, 0] * ((excess > _NOISY) * (1 - 1 / np.maximum(excess, 1) ** 2))


def _unshared(own: np.ndarray, around: np.ndarray) -> np.ndarray:
    """1 where pixels flicker alone, and 0 where their neighbours go up and down with them, as in a sharp spot."""
    steps, beside = (np.diff(values, axis=0, prepend=values[:1]) for values in (own, around))
    share = over_time(steps * beside, REACH) / np.maximum(over_time(steps * steps, REACH), 1)
    return np.clip((_SHARED[1] - share) / (_SHARED[1] - _SHARED[0]), 0, 1)
