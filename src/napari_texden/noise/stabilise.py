"""Variance stabilisation: intensities to units of the noise, and back without bias."""

import math

import numpy as np
from scipy.special import digamma, polygamma

from .model import NoiseModel

_KNEE = 3 / 8
"""Anscombe's constant. Below no photons the root goes on as a straight line, so nothing is cut off."""
_ROOT_KNEE = 2 * math.sqrt(_KNEE)
_DARKEST = 1e-6
"""Speckle: the fraction of the typical intensity that stands in for values of 0 and below."""


def log_moments(variation: float) -> tuple[float, float]:
    """The mean and the standard deviation of the logarithm of Gamma noise whose mean is 1."""
    looks = variation**-2
    return float(digamma(looks) - math.log(looks)), math.sqrt(polygamma(1, looks))


def _anscombe(photons: np.ndarray) -> np.ndarray:
    return 2 * np.sqrt(np.maximum(photons, 0) + _KNEE) + np.minimum(photons, 0) / math.sqrt(_KNEE)


def _unbiased_photons(root: np.ndarray) -> np.ndarray:
    """The closed form of the exact unbiased inverse (Mäkitalo and Foi, 2011)."""
    above = np.maximum(root, _ROOT_KNEE)
    inverse = 1 / above
    tail = inverse * (_ROOT_KNEE / 4 + inverse * (inverse * (5 * _ROOT_KNEE / 8) - 11 / 8))
    return above * above / 4 - 1 / 8 + tail + (root - above) * math.sqrt(_KNEE)


def _photons(intensity: np.ndarray | float, model: NoiseModel) -> np.ndarray:
    """The variance in units of one photon's, which counts read noise as photons."""
    return np.subtract(intensity, model.offset - model.read_noise**2 / model.gain, dtype=float) / model.gain


def stabilise(image: np.ndarray, model: NoiseModel, level: float) -> np.ndarray:
    """The image as float32 in which the noise has variance 1 and the intensity ``level`` is near 0."""
    if model.kind == "poisson":
        result = _anscombe(_photons(image, model)) - _anscombe(_photons(level, model))
    elif model.kind == "speckle":
        bias, spread = log_moments(model.variation)
        result = (np.log(np.maximum(image / level, _DARKEST)) - bias) / spread
    elif model.sigma == 0:
        result = np.zeros_like(image)
    else:
        result = image - level
        result /= model.sigma
    return result.astype(np.float32, copy=False)


def restore(denoised: np.ndarray, model: NoiseModel, level: float) -> np.ndarray:
    """The intensity, less ``level``, whose stabilised samples have the mean ``denoised``."""
    if model.kind == "poisson":
        centre = _photons(level, model)
        photons = _unbiased_photons(denoised.astype(float) + _anscombe(centre))
        return ((photons - centre) * model.gain).astype(np.float32)
    if model.kind == "speckle":
        return level * np.expm1(denoised * log_moments(model.variation)[1])
    return denoised * model.sigma
