"""What a residual says when there is no clean image. It should look like the noise, and like nothing else."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..noise.model import NoiseModel
from ..noise.spectrum import amplitude, whiten

_LAGS = ((0, 1), (1, 0), (1, 1), (0, 2), (2, 0))


def residual_scores(noisy: np.ndarray, denoised: np.ndarray, models: Sequence[NoiseModel]) -> tuple[float, float]:
    """The residual's size over the expected noise's, and its structure, for (channels, slices, Y, X).

    The structure is the root mean square correlation between nearby pixels, once the noise's own is
    taken out. Pure noise scores 1 and 0.
    """
    sizes, structures = [], []
    for image, result, model in zip(noisy, denoised, models, strict=True):
        with np.errstate(invalid="ignore"):
            residual = np.subtract(image, result, dtype=float)
        known = np.isfinite(residual)
        if model.sigma == 0 or not known.any():
            continue
        expected = model.std(np.where(known, result, 0))
        sizes.append(math.sqrt(np.mean(residual[known] ** 2) / (np.mean(expected[known] ** 2) or math.inf)))
        even = np.where(known, residual, 0) / np.maximum(expected, 0.2 * model.sigma)
        white = whiten(even.astype(np.float32), model, volume=False)
        height, width = white.shape[1:]
        products = [np.sum(white[:, y:, x:] * white[:, : max(height - y, 0), : max(width - x, 0)]) for y, x in _LAGS]
        structures.append(math.sqrt(np.mean(np.square(products, dtype=float))) / (float(np.sum(white**2)) or math.inf))
    return (float(np.mean(sizes)), float(np.mean(structures))) if sizes else (math.nan, math.nan)


def _ring_means(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    height, width = power.shape
    radius = np.hypot(np.arange(height)[:, None] / (2 * height), np.arange(width) / (2 * width))
    ring = (radius * 64).astype(int).ravel()
    count = np.bincount(ring)[:32]
    used = np.flatnonzero(count)
    return (used + 0.5) / 64, np.bincount(ring, power.ravel())[used] / count[used]


def radial_spectrum(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies in cycles a pixel, and the slices' mean power at each. White noise gives its variance."""
    known = np.isfinite(planes)
    centred = np.where(known, planes - (planes[known].mean() if known.any() else 0), 0)
    power = np.square(fft.dctn(centred, axes=(-2, -1), norm="ortho")).reshape(-1, *planes.shape[-2:])
    return _ring_means(power.mean(axis=0) / max(known.mean(), 1e-9))


def model_spectrum(model: NoiseModel) -> tuple[np.ndarray, np.ndarray]:
    """The same for a noise model."""
    size = amplitude(model.spectrum, (128, 128)) if model.spectrum else np.ones((128, 128))
    return _ring_means(np.square(size * model.sigma, dtype=float))
