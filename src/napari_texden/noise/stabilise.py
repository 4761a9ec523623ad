"""Variance stabilisation: intensities to units of the noise, and back without bias."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, polygamma

from ..numerics.compiler import kernel, subkernel
from ..numerics.filters import blur
from .model import NoiseModel
from .spectrum import correlation_length

_KNEE = 3 / 8
"""Anscombe's constant, in photons."""
_ROOT_KNEE = 2 * math.sqrt(_KNEE)
# Chosen, not fitted. benchmarks/kinds.py checks the next three on rare photons and an EMCCD.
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


class _Counting(NamedTuple):
    """Shot noise in photons, which count read noise as photons too."""

    gain: float
    typical: float
    """The photons at the intensity ``level``."""
    dark: float
    knee: float
    root: float
    """The transform of ``typical``."""

    @classmethod
    def of(cls, model: NoiseModel, level: float) -> "_Counting":
        dark, knee = (model.read_noise / model.gain) ** 2, _SPARSE_KNEE if model.sparse else _KNEE
        typical = (float(level) - model.offset) / model.gain + dark
        return cls(float(model.gain), typical, dark, knee, _anscombe.py_func(typical, dark, knee))


@subkernel
def _anscombe(photons: float, dark: float, knee: float) -> float:
    """Below the offset there is only read noise. The root goes on as a straight line, and so blows nothing up."""
    return 2 * math.sqrt(max(photons, dark) + knee) + min(photons - dark, 0.0) * (1 / math.sqrt(dark + knee))


@kernel
def _to_roots(intensities: np.ndarray, level: float, c: _Counting, roots: np.ndarray) -> None:
    for i in range(len(roots)):
        root = _anscombe((intensities[i] - level) * (1 / c.gain) + c.typical, c.dark, c.knee) - c.root
        roots[i] = min(max(root, -LARGEST), LARGEST)


@kernel
def _from_roots(roots: np.ndarray, c: _Counting, sparse: bool, intensities: np.ndarray) -> None:
    """The closed form of the exact unbiased inverse (Mäkitalo and Foi, 2011), or if sparse its second order."""
    least = math.sqrt(c.dark + c.knee)
    for i in range(len(roots)):
        root = roots[i] + c.root
        above = max(root, 2 * least)
        inverse = 1 / above
        if sparse:
            tail = 1 / 4 - c.knee * (1 + inverse * inverse)
        else:
            tail = inverse * (_ROOT_KNEE / 4 + inverse * (inverse * (5 * _ROOT_KNEE / 8) - 11 / 8)) - 1 / 8
        intensities[i] = (above * above / 4 + tail + (root - above) * least - c.typical) * c.gain


def _in_a_row(values: np.ndarray) -> np.ndarray:
    return np.require(values, np.result_type(values.dtype, np.float32), ["C", "W"]).reshape(-1)


def stabilise(image: np.ndarray, model: NoiseModel, level: float) -> np.ndarray:
    """The image as float32 in which the noise has variance 1 and the intensity ``level`` is near 0."""
    with np.errstate(over="ignore"):
        if model.kind == "poisson":
            result = np.empty(image.shape, np.float32)
            _to_roots(_in_a_row(image), float(level), _Counting.of(model, level), result.reshape(-1))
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
        result = np.empty(denoised.shape, np.float32)
        _from_roots(_in_a_row(denoised), _Counting.of(model, level), model.sparse, result.reshape(-1))
        return result
    if model.kind == "speckle":
        return level * np.expm1(denoised * log_moments(model.variation)[1])
    return denoised * model.sigma


def slope(intensity: np.ndarray, model: NoiseModel) -> np.ndarray:
    """The change of intensity that a change of 1 in the stabilised image stands for."""
    size = model.std(intensity)
    return model.gain * np.sqrt((size / model.gain) ** 2 + _SPARSE_KNEE) if model.sparse else size


class LocalStabilisation(NamedTuple):
    """What is left to do for a sparse image. No function of one pixel evens out the noise of rare photons."""

    photons: np.ndarray
    """Their local mean."""
    level: np.ndarray
    """The standard deviation of the stabilised noise, which is under 1 where they are few."""
    even: np.ndarray
    """The image in which it is 1: the plain square root, made straight about that local mean."""


@kernel
def _even_out(
    stable: np.ndarray, mean: np.ndarray, c: _Counting, photons: np.ndarray, sizes: np.ndarray, even: np.ndarray
) -> None:
    root, dark, knee = np.float32(c.root), np.float32(c.dark), np.float32(c.knee)
    for i in range(len(stable)):
        half = max((mean[i] + root) / np.float32(2), np.float32(0))
        count = max(half * half - knee, dark) + np.float32(_RAREST)
        size = np.sqrt(count / (count + knee))
        photons[i], sizes[i] = count, size
        even[i] = np.float32(2) * np.sqrt(count) - root + (stable[i] - mean[i]) / size


def stabilise_locally(stable: np.ndarray, model: NoiseModel, level: float) -> LocalStabilisation | None:
    """The rest of the stabilisation, or None if the image is not sparse."""
    if not model.sparse:
        return None
    mean, counting = blur(stable, SPARSE_WINDOW * correlation_length(model.spectrum)), _Counting.of(model, level)
    found = np.empty((3, *stable.shape), np.float32)
    _even_out(_in_a_row(stable), mean.reshape(-1), counting, *found.reshape(3, -1))
    return LocalStabilisation(*found)
