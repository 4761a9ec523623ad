"""Whitening: the filter that removes the noise's correlation, and the one that brings it back."""

from functools import lru_cache

import numpy as np
from scipy import fft

from .model import NoiseModel

REACH = 8
"""Pixels over which whitening and colouring matter."""


def _interpolation(known: int, wanted: int) -> np.ndarray:
    """The matrix that takes values at ``known`` cosine frequencies to ``wanted`` ones."""
    position = np.arange(wanted) * known / wanted
    return np.stack([np.interp(position, np.arange(known), row) for row in np.eye(known)], axis=1)


@lru_cache(maxsize=16)
def plane_amplitude(spectrum: tuple[tuple[float, ...], ...], height: int, width: int) -> np.ndarray:
    """The noise's standard deviation in each coefficient of a slice's cosine transform; its RMS is 1."""
    table = np.log(spectrum)
    size = len(table)

    def power(rows: int, columns: int) -> np.ndarray:
        return np.exp(np.einsum("yk,xk->yx", _interpolation(size, rows) @ table, _interpolation(size, columns)))

    return np.sqrt(power(height, width) / power(128, 128).mean()).astype(np.float32)


def _depth_amplitude(spectrum: tuple[float, ...], depth: int) -> np.ndarray:
    power, whole = (np.exp(_interpolation(len(spectrum), n) @ np.log(spectrum)) for n in (depth, 128))
    return np.sqrt(power / whole.mean()).astype(np.float32)[:, None, None]


def _filter(block: np.ndarray, model: NoiseModel, volume: bool, operation: np.ufunc) -> np.ndarray:
    filters = []
    if model.spectrum is not None:
        filters.append((plane_amplitude(model.spectrum, *block.shape[-2:]), (-2, -1)))
    if volume and model.z_spectrum is not None:
        filters.append((_depth_amplitude(model.z_spectrum, block.shape[-3]), (-3,)))  # type: ignore[arg-type]
    for amplitude, axes in filters:
        block = fft.idctn(operation(fft.dctn(block, axes=axes), amplitude), axes=axes, overwrite_x=True)
    return block


def whiten(block: np.ndarray, model: NoiseModel, volume: bool) -> np.ndarray:
    """Filter a stabilised block so that its noise is white, with variance 1."""
    return _filter(block, model, volume, np.divide)


def colour(block: np.ndarray, model: NoiseModel, volume: bool) -> np.ndarray:
    """Undo :func:`whiten`."""
    return _filter(block, model, volume, np.multiply)
