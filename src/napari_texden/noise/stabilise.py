"""Variance stabilisation: intensities to units of the noise, and back without bias."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, polygamma

from ..numerics.filters import blur
from .model import NoiseModel
from .spectrum import correlation_length

_KNEE = 3 / 8
"""Anscombe's constant, in photons."""
_ROOT_KNEE = 2 * math.sqrt(_KNEE)
_SPARSE_KNEE = 3.0
"""For rare photons the transform stays nearly straight up to this many: their plain mean says most about the light."""
SPARSE_WINDOW = 4.0
"""The width of the blur that tells how rare they are. It holds 200 pixels."""
_RAREST = 0.03
"""Photons a pixel. That blur cannot tell fewer from none."""
_DARKEST = 1e-6
"""Speckle: the fraction of the typical intensity that stands in for values of 0 and below."""
LARGEST = 1e6
"""In noise levels. float32 would lose the noise beside values that lie further out."""


def log_moments(variation: float) -> tuple[float, float]:
    """The mean and the standard deviation of the logarithm of Gamma noise whose mean is 1."""
    looks = variation**-2
    return float(digamma(looks) - math.log(looks)), math.sqrt(polygamma(1, looks))


def _photons(intensity: np.ndarray | float, model: NoiseModel) -> np.ndarray:
    """The variance in units of one photon's, which counts read noise as photons."""
    return np.subtract(intensity, model.offset - model.read_noise**2 / model.gain, dtype=float) / model.gain


def _dark_and_knee(model: NoiseModel) -> tuple[float, float]:
    return (model.read_noise / model.gain) ** 2, _SPARSE_KNEE if model.sparse else _KNEE


def _anscombe(intensity: np.ndarray | float, model: NoiseModel) -> np.ndarray:
    """Below the offset there is only read noise. The root goes on as a straight line, and so blows nothing up."""
    photons, (dark, knee) = _photons(intensity, model), _dark_and_knee(model)
    return 2 * np.sqrt(np.maximum(photons, dark) + knee) + np.minimum(photons - dark, 0) / math.sqrt(dark + knee)


def _unbiased_photons(root: np.ndarray, model: NoiseModel) -> np.ndarray:
    """The closed form of the exact unbiased inverse (Mäkitalo and Foi, 2011), or if sparse its second order."""
    dark, knee = _dark_and_knee(model)
    slope = math.sqrt(dark + knee)
    above = np.maximum(root, 2 * slope)
    inverse = 1 / above
    if model.sparse:
        tail = 1 / 4 - knee * (1 + inverse * inverse)
    else:
        tail = inverse * (_ROOT_KNEE / 4 + inverse * (inverse * (5 * _ROOT_KNEE / 8) - 11 / 8)) - 1 / 8
    return above * above / 4 + tail + (root - above) * slope


def stabilise(image: np.ndarray, model: NoiseModel, level: float) -> np.ndarray:
    """The image as float32 in which the noise has variance 1 and the intensity ``level`` is near 0."""
    with np.errstate(over="ignore"):
        if model.kind == "poisson":
            result = np.clip(_anscombe(image, model) - _anscombe(level, model), -LARGEST, LARGEST)
        elif model.kind == "speckle":
            bias, spread = log_moments(model.variation)
            result = np.clip((np.log(np.maximum(image / level, _DARKEST)) - bias) / spread, -LARGEST, LARGEST)
        elif model.sigma == 0:
            result = np.zeros_like(image)
        else:
            result = image - level
            result /= model.sigma
        return result.astype(np.float32, copy=False)


def restore(denoised: np.ndarray, model: NoiseModel, level: float) -> np.ndarray:
    """The intensity, less ``level``, whose stabilised samples have the mean ``denoised``."""
    if model.kind == "poisson":
        photons = _unbiased_photons(denoised.astype(float) + _anscombe(level, model), model)
        return ((photons - _photons(level, model)) * model.gain).astype(np.float32)
    if model.kind == "speckle":
        return level * np.expm1(denoised * log_moments(model.variation)[1])
    return denoised * model.sigma


def slope(intensity: np.ndarray, model: NoiseModel) -> np.ndarray:
    """The change of intensity that a change of 1 in the stabilised image stands for."""
    size = model.std(intensity)
    return np.sqrt(size**2 + _SPARSE_KNEE * model.gain**2) if model.sparse else size


class Shortfall(NamedTuple):
    """What is left to do for a sparse image. No function of one pixel evens out the noise of rare photons."""

    photons: np.ndarray
    """Their local mean."""
    level: np.ndarray
    """The standard deviation of the stabilised noise, which is under 1 where they are few."""
    even: np.ndarray
    """The image in which it is 1: the plain square root, made straight about that local mean."""


def shortfall(stable: np.ndarray, model: NoiseModel, level: float) -> Shortfall | None:
    """The rest of the stabilisation, or None if the image is not sparse."""
    if not model.sparse:
        return None
    mean, (dark, knee) = blur(stable, SPARSE_WINDOW * correlation_length(model.spectrum)), _dark_and_knee(model)
    root = mean + np.float32(_anscombe(level, model))
    photons = np.maximum(np.maximum(root / 2, 0) ** 2 - knee, dark) + _RAREST
    size = np.sqrt(photons / (photons + knee))
    return Shortfall(photons, size, mean + 2 * np.sqrt(photons) - root + (stable - mean) / size)
