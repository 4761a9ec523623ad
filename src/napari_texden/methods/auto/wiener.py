"""The best linear filter for a scene that is alike everywhere and far below its noise, such as a micrograph."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import fft

from ...noise.blocks import frequencies

_STEP = 0.01
"""The width of a ring of frequencies, in cycles a pixel. It resolves the first Thon rings."""
_ALIKE = 1.5
"""The largest ratio between the quartiles of the crops' variances. Simulated and public micrographs stay under 1.2."""
NUMBERS = tuple(f"wiener_{ring}" for ring in range(16))


def suits(blocks: Sequence[np.ndarray]) -> bool:
    """Whether the crops have much the same variance. Bright, smooth cells on an empty ground have not."""
    low, high = np.quantile(np.concatenate([block.var(axis=(1, 2)) for block in blocks]), (0.25, 0.75))
    return bool(high < _ALIKE * low)


def learn(blocks: Sequence[np.ndarray]) -> dict[str, float]:
    """The gain in each ring of frequencies, from slices shaped (Z, Y, X) with unit noise."""
    power, count = np.zeros((2, len(NUMBERS)))
    for block in blocks:
        ring = (np.hypot(*frequencies(*block.shape[1:])) / _STEP).astype(int)
        squares = np.square(fft.dctn(block, axes=(1, 2), norm="ortho")).sum(axis=0)
        inside = ring < len(NUMBERS)
        power += np.bincount(ring[inside], squares[inside], len(NUMBERS))
        count += np.bincount(ring[inside], minlength=len(NUMBERS)) * len(block)
    # One standard error is taken off the mean power, so that a ring of noise alone gets a gain of 0.
    gains = np.where(count > 0, 1 - (count + np.sqrt(2 * count)) / np.maximum(power, 1e-9), 1).clip(0, 1)
    return dict(zip(NUMBERS[1:], gains[1:].round(3).tolist(), strict=True))


def gains_in(numbers: Mapping[str, float]) -> tuple[float, ...]:
    """The gains that a plan holds. The mean always passes."""
    return (1.0, *(min(numbers.get(name, 0.0), 1.0) for name in NUMBERS[1:]))


def filtered(spectrum: np.ndarray, gains: Sequence[float], shape: tuple[int, ...]) -> np.ndarray:
    """The low corner of the cosine transform of slices of this shape, through the filter."""
    y, x = (np.arange(part) / (2 * whole) for part, whole in zip(spectrum.shape[-2:], shape, strict=True))
    gain = np.interp(np.hypot(y[:, None], x) / _STEP - 0.5, np.arange(len(gains) + 1), [*gains, 0])
    return spectrum * gain.astype(np.float32)
