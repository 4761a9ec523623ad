"""The blind network, which denoises raw slices and is given no noise model. ``training/blind.py`` fits it."""

from typing import NamedTuple

import numpy as np

from . import unet
from .filters import blur, correlate
from .grid import corner_of
from .waveatoms import pad_to_lattice

WEIGHTS = "blind-1"
"""Recipes name them. Released weights never change: new ones get the next number, and the old ones stay."""
LATTICE, REACH = 8, 48
"""Tiles must start at multiples of the first, and need the second as their halo."""
_MEAN_WIDTH, _FINE_WIDTH = 8.0, 1.5
"""The network sees what is finer than the first blur, in units of the contrast that is finer than the second."""
_WINDOW, _NARROW_WINDOW = 10.0, 4.0
"""The widths of the Gaussian windows for the root mean square of that contrast, and for its typical size."""
_HIGHEST = 100.0
"""No input is larger, in those units. Only a scene with next to no noise would exceed it."""
_LARGEST = 1e15
"""Its square still fits in float32."""
_SECOND_DIFFERENCE = np.array([-1, 2, -1], np.float32) / np.float32(6**0.5)
_BATCH_PIXELS = 1 << 16


class Features(NamedTuple):
    """Slices as the network sees them. Neither their gain nor their offset shows in ``maps``."""

    maps: np.ndarray
    """Shaped (slices, 5, Y, X)."""
    unit: np.ndarray
    """The local contrast at each pixel, which is the unit of the first map and of the network's output."""

    @classmethod
    def of(cls, slices: np.ndarray) -> "Features":
        """From float32 slices shaped (Z, Y, X), with no holes, whose values are of the order of 1.

        A few sharp spots or lone photons dominate a root mean square, and would hide the noise between them. So
        two further maps use the typical contrast, which such pixels hardly change. The last two show the very
        finest frequencies and their size, where faint white noise shows under a strong scene.
        """
        fine = slices - blur(slices, _FINE_WIDTH)
        unit = np.sqrt(blur(fine * fine, _WINDOW)) + np.float32(1e-12)
        typical = np.square(blur(np.sqrt(np.abs(fine)), _NARROW_WINDOW)) + np.float32(0.003) * unit
        detail = np.clip((slices - blur(slices, _MEAN_WIDTH)) / unit, -_HIGHEST, _HIGHEST)
        finest = correlate(slices, np.ones(1, np.float32), _SECOND_DIFFERENCE, _SECOND_DIFFERENCE)
        faint = np.sqrt(blur(finest * finest, _NARROW_WINDOW)) + np.float32(0.0003) * unit
        maps = detail, np.arcsinh(fine / typical), np.log(typical / unit) + 0.4, finest / faint, np.log(faint / unit)
        return cls(np.stack(maps, axis=1), unit)


class Blind(NamedTuple):
    """What the network makes of slices, in their own units."""

    residual: np.ndarray
    """What it takes for noise."""
    error: np.ndarray
    """The standard error that it expects of its result."""

    @classmethod
    def of(cls, slices: np.ndarray, scale: float = 1.0) -> "Blind":
        """Denoise slices shaped (Z, Y, X) that have no holes. ``scale`` is roughly the size of their values."""
        padded = pad_to_lattice(np.clip(slices / scale, -_LARGEST, _LARGEST).astype(np.float32), (LATTICE, LATTICE))
        step, parts = max(_BATCH_PIXELS // padded[0].size, 1), []
        for first in range(0, len(padded), step):
            maps, unit = Features.of(padded[first : first + step])
            removed, log_variance = unet.run(WEIGHTS, maps).swapaxes(0, 1)
            parts.append(np.stack([removed, np.exp(np.minimum(log_variance, 4) / 2)]) * unit)
        found = np.concatenate(parts, axis=1)[:, *corner_of(slices.shape)]
        return cls(*(found * np.float32(scale)))
