"""The step ``flatten``: the background that is wider than a given width is taken off each slice.

It is estimated on the image, but subtracted only from the result. Shot noise and shadows depend on the light that was
really there, so the steps between must still see it.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from ...arrays.gaps import with_holes
from ...arrays.layout import Layout
from ...numerics.holes import fill_holes
from ..per_slice import Corner, PerSlice
from ..setup import Setup
from .base import ImageStep, Inputs, Outputs, Read

_CELLS = 4
"""The background is fitted to the means of square cells, of which so many span the width."""
_SPAN = 4
"""Each local parabola spans so many widths. Waves twice that long go almost wholly, and objects of one width stay."""
_HUBER = 2.0
"""A cell that lies more standard deviations than this from the background holds an object, and pulls no further."""
_ROUNDS = 6


class Flatten(ImageStep):
    step: Literal["flatten"] = "flatten"
    option = "flatten"
    adds = {"background": "The background that was removed, less its mean. It is a part of the residual"}

    def forward(self, inputs: Inputs, setup: Setup) -> Inputs:
        layout = Layout(inputs.axes, tuple(inputs.image.shape))
        surface = _Surface(tuple(layout.shape[axis] for axis in layout.spatial), setup.flatten, layout.colour_count)
        background = PerSlice(inputs.image, inputs.axes, surface.fitted, surface.drawn)
        return replace(inputs, ways_back=(*inputs.ways_back, partial(_back, background)))


def _back(array: PerSlice, outputs: Outputs, read: Read) -> Outputs:
    background = read(array).astype(np.float32)
    moved = {"denoised": outputs["denoised"] - background, "residual": outputs["residual"] + background}
    return outputs | moved | {"background": background}


@dataclass(frozen=True)
class _Surface:
    """A robust Savitzky-Golay fit. Its parabolas follow a gradient up to the border, where a blur leaves a rim."""

    shape: tuple[int, ...]
    width: float
    colours: int

    def fitted(self, plane: np.ndarray, corner: Corner) -> np.ndarray:
        """The background of each cell, less its mean over the slice. That of alpha is 0."""
        from scipy import ndimage  # Slow to import.

        finite = np.isfinite(with_holes(plane))
        if corner.get("S", 0) >= self.colours or not finite.any():
            return np.zeros((1, 1))
        sums, counts = np.where(finite, plane, 0), finite
        for axis, length in enumerate(self.shape):
            count = min(max(math.ceil(length * _CELLS / self.width), _CELLS * _SPAN + 1), length)
            starts = np.round(np.arange(count) * length / count).astype(int)
            sums, counts = (np.add.reduceat(array, starts, axis, float) for array in (sums, counts))
        known = counts > 0
        means = sums / np.maximum(counts, 1)
        means -= np.median(means[known])
        fill_holes(means[None, None], ~known[None, None], [0.0])
        background = self._smoothed(ndimage.median_filter(means, _CELLS + 1, mode="nearest"))
        for _ in range(_ROUNDS):
            residual = (means - background) * known
            limit = _HUBER * 1.48 * np.median(np.abs(residual[known]))
            background = self._smoothed(background + residual.clip(-limit, limit))
        cells = background.astype(np.float32)
        return cells - np.float32(np.mean(self.drawn(plane, cells, corner), where=finite, dtype=float))

    def _smoothed(self, cells: np.ndarray) -> np.ndarray:
        from scipy.signal import savgol_filter  # Slow to import.

        for axis in (0, 1, 0, 1):  # The second pass removes the ripples that the first leaves.
            count = cells.shape[axis]
            window = min(max(round(_SPAN * self.width * count / self.shape[axis]) | 1, 5), count - 1 + count % 2)
            cells = savgol_filter(cells, window, min(2, window - 1), axis=axis)
        return cells

    def drawn(self, part: np.ndarray, cells: np.ndarray, corner: Corner) -> np.ndarray:
        """The background at each pixel of a part, linear between the cells' centres and beyond. A gap has none."""
        for axis, letter in enumerate("YX"):
            count = cells.shape[axis]
            at = (corner[letter] + np.arange(part.shape[axis]) + 0.5) * count / self.shape[axis] - 0.5
            before = np.clip(at.astype(int), 0, max(count - 2, 0))
            first, second = (cells.take(before + n, axis, mode="clip") for n in (0, 1))
            cells = first + (second - first) * np.expand_dims(at - before, 1 - axis).astype(np.float32)
        return np.where(np.isfinite(with_holes(part)), cells, np.nan if part.dtype.kind == "f" else 0)
