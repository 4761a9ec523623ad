"""Filters made from the noise's spectrum: whitening, its inverse, and the bands in which noise is measured."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from .blocks import frequencies
from .model import NoiseModel

Table = tuple[tuple[float, ...], ...]
# Chosen, not fitted. benchmarks/kinds.py checks them on filtered noise.
_FINE, _MIDDLE = (0.35, 0.55), (0.08, 0.2)
"""Each band fades in between these shares of the noise's variance, counted from frequency 0 outwards."""
_FAINT = 0.1
"""Frequencies with under this share of the noise's usual power count for less: much else ends up there."""
_REFERENCE_SIDE = 128


def _resampled(table: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A table of power over cosine frequencies, at those of another shape, by interpolating its logarithm."""
    log = np.log(table, dtype=np.float32)
    for axis, (known, wanted) in enumerate(zip(table.shape, shape, strict=True)):
        position = np.minimum(np.arange(wanted) * known / wanted, known - 1)
        below = position.astype(int)
        part = np.expand_dims(position - below, tuple(range(1, table.ndim - axis))).astype(np.float32)
        log = log.take(below, axis) * (1 - part) + log.take(np.minimum(below + 1, known - 1), axis) * part
    return np.exp(log)


@lru_cache(maxsize=16)
def amplitude(table: tuple, shape: tuple[int, ...], floor: float = 0.0) -> np.ndarray:
    """The noise's standard deviation in each coefficient of a cosine transform of this shape. Its RMS is 1.

    With ``floor``, the power never falls below that from one frequency to a higher one.
    """
    values = np.array(table)
    whole = _resampled(values, (_REFERENCE_SIDE if values.ndim < 3 else _REFERENCE_SIDE // 2,) * values.ndim)
    values = highest = values / whole.mean()
    for axis in range(values.ndim):
        highest = np.maximum.accumulate(highest, axis)
    return np.sqrt(_resampled(np.maximum(values, np.minimum(highest, floor)), shape))


def _filter(block: np.ndarray, model: NoiseModel, volume: bool, operation: np.ufunc) -> np.ndarray:
    filters: list[tuple[np.ndarray, tuple[int, ...]]] = []
    if volume and model.volume_spectrum:
        filters.append((amplitude(model.volume_spectrum, block.shape[-3:], model.floor), (-3, -2, -1)))
    else:
        if model.spectrum:
            filters.append((amplitude(model.spectrum, block.shape[-2:], model.floor), (-2, -1)))
        if volume and model.z_spectrum:
            filters.append((amplitude(model.z_spectrum, block.shape[-3:-2])[:, None, None], (-3,)))
    for size, axes in filters:
        block = fft.idctn(operation(fft.dctn(block, axes=axes), size), axes=axes, overwrite_x=True)
    return block


def whiten(block: np.ndarray, model: NoiseModel, volume: bool) -> np.ndarray:
    """Filter a stabilised block so that its noise is white, with variance 1."""
    return _filter(block, model, volume, np.divide)


def colour(block: np.ndarray, model: NoiseModel, volume: bool) -> np.ndarray:
    """Undo :func:`whiten`."""
    return _filter(block, model, volume, np.multiply)


class Bands(NamedTuple):
    """Weights on the squares of cosine coefficients. Under noise, each weighted mean is the noise's variance."""

    fine: np.ndarray
    """The outer part of the noise's own spectrum, where a signal has least."""
    middle: np.ndarray
    """Further in. A signal shows there first."""


@lru_cache(maxsize=16)
def bands(table: Table | None, shape: tuple[int, ...], fine_from: tuple[float, float] = _FINE) -> Bands:
    """The bands for slices of this shape, under noise with this spectrum."""
    power = amplitude(table, shape) ** 2 if table else np.ones(shape, np.float32)
    ring = (np.hypot(*frequencies(*shape)) * _REFERENCE_SIDE).astype(int)
    rings = np.bincount(ring.ravel(), power.ravel())
    inside = ((np.cumsum(rings) - rings / 2) / rings.sum()).astype(np.float32)
    fine, outer = (np.clip((inside - start) / (stop - start), 0, 1) for start, stop in (fine_from, _MIDDLE))
    even = power / (power + _FAINT * np.mean(power**2)) ** 2
    even[0, 0] = 0
    weights = (window[ring] * even for window in (fine**2, (outer - fine) ** 2))
    return Bands(*(weight / (np.mean(weight * power) or 1) for weight in weights))


def correlation_length(table: Table | None) -> float:
    """The side of the square of pixels that holds one independent sample of the noise."""
    return float(np.sqrt(np.mean(amplitude(table, (_REFERENCE_SIDE,) * 2) ** 4))) if table else 1.0
