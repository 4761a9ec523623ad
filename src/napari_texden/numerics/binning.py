"""Making an image smaller: by plain sums, or by cropping its spectrum, which neither aliases nor blurs."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from .filters import blur


def fourier_bin(array: np.ndarray, factor: int, axes: Sequence[int]) -> np.ndarray:
    """One pixel for each ``factor`` along these axes, whose lengths are multiples of it. The mean is kept.

    The spectrum is that of the mirrored image, so that opposite borders do not ring into each other. A new pixel
    lies at the centre of the old ones, and is NaN if none of them is finite.
    """
    axes, known = tuple(axes), np.isfinite(array)
    centre = np.sum(array, axes, float, keepdims=True, where=known) / np.maximum(known.sum(axes, keepdims=True), 1)
    values = np.where(known, array - centre, 0).astype(np.float32)
    if not known.all():  # A hole takes the mean of its new pixel, or of the slice.
        count = _sums(known, factor, axes)
        filler = _sums(values, factor, axes) / np.maximum(count, 1)
        for axis in axes:
            filler = filler.repeat(factor, axis)
        values = np.where(known, values, filler).astype(np.float32)
    for axis in axes:
        low = fft.dct(values, axis=axis, norm="ortho").take(np.arange(values.shape[axis] // factor), axis)
        values = fft.idct(low, axis=axis, norm="ortho") / math.sqrt(factor)
    result = (values + centre).astype(np.float32)
    return result if known.all() else np.where(count > 0, result, np.float32(np.nan))


def _sums(array: np.ndarray, factor: int, axes: Sequence[int]) -> np.ndarray:
    for axis in axes:
        array = np.add.reduceat(array, np.arange(0, array.shape[axis], factor), axis, np.float32)
    return array


def halved(values: np.ndarray) -> np.ndarray:
    """The sums over squares of two pixels along the last two axes. An odd row or column is summed alone."""
    rows = values[..., ::2, :].copy()
    rows[..., : values.shape[-2] // 2, :] += values[..., 1::2, :]
    sums = rows[..., ::2].copy()
    sums[..., : values.shape[-1] // 2] += rows[..., 1::2]
    return sums


def doubled(values: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """Smooth values of such squares at every pixel of ``shape``."""
    whole = np.empty(shape, np.float32)
    whole[..., ::2, ::2], whole[..., ::2, 1::2] = values, values[..., : shape[-1] // 2]
    whole[..., 1::2, :] = whole[..., :-1:2, :]
    return blur(whole, 1.0)
