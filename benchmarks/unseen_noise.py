"""Kinds of noise that no network was fitted on, and that ``training/`` must not use.

Each takes a generator and the expected photons at each pixel, and gives one exposure. Its truth is the mean of many.
"""

import io
from collections.abc import Callable

import numpy as np
import PIL.Image
from scipy import fft, ndimage

from training.simulator.drawing import Random, between, frequencies, unit

from . import unseen

Noise = Callable[[Random, np.ndarray], np.ndarray]
_SIDE, _DRAWS = 192, 150


def _size(light: np.ndarray) -> float:
    return np.sqrt(light.mean())


def heavy_tails(rng: Random, light: np.ndarray) -> np.ndarray:
    return light + _size(light) * rng.standard_t(5, light.shape)


def coarse_steps(rng: Random, light: np.ndarray) -> np.ndarray:
    """A digitiser whose step is twice the noise."""
    return np.round(rng.normal(light, _size(light)) / (2 * _size(light)))


def magnitude(rng: Random, light: np.ndarray) -> np.ndarray:
    """Rician noise, as in magnetic resonance and holography."""
    return np.hypot(rng.normal(light, _size(light)), rng.normal(0, _size(light), light.shape))


def binary_frames(rng: Random, light: np.ndarray) -> np.ndarray:
    """The sum of frames from an array of avalanche diodes, each of which sees one photon at most."""
    frames = int(np.ceil(light.max()))
    return rng.binomial(frames, -np.expm1(-light / frames))


def afterpulses(rng: Random, light: np.ndarray) -> np.ndarray:
    """A third of the photons are counted again, one pixel later."""
    counts = rng.poisson(light)
    return counts + np.roll(rng.binomial(counts, 0.33), 1, 1)


def gamma_encoded(rng: Random, light: np.ndarray) -> np.ndarray:
    return rng.poisson(light) ** (1 / 2.2)


def absorbance(rng: Random, light: np.ndarray) -> np.ndarray:
    return -np.log(rng.poisson(light) + 0.5)


def ratio(rng: Random, light: np.ndarray) -> np.ndarray:
    """One noisy channel over another."""
    return rng.poisson(light) / (rng.poisson(2 * light.mean() + 6, light.shape) + 1)


def projected(rng: Random, light: np.ndarray) -> np.ndarray:
    """The maximum over the slices of a stack."""
    return rng.poisson(light / 2, (4, *light.shape)).max(axis=0)


def subtracted(rng: Random, light: np.ndarray) -> np.ndarray:
    """The background was subtracted, and negative values set to 0."""
    return np.maximum(rng.normal(light, _size(light)) - np.quantile(light, 0.3), 0)


def median_filtered(rng: Random, light: np.ndarray) -> np.ndarray:
    noisy = rng.normal(light, 2 * _size(light))
    return np.median([np.roll(noisy, step, (0, 1)) for step in ((0, 0), (0, 1), (1, 0), (0, -1), (-1, 0))], axis=0)


def flicker(rng: Random, light: np.ndarray) -> np.ndarray:
    """Shot noise, and a laser whose power wanders from pixel to pixel along the scan."""
    wander = ndimage.uniform_filter1d(rng.standard_normal(light.size), 9).reshape(light.shape)
    return rng.poisson(light) + 1.2 * _size(light) * wander


def charge_transfer(rng: Random, light: np.ndarray) -> np.ndarray:
    """A damaged CCD, which leaves a faint trail down each column."""
    return ndimage.convolve1d(rng.poisson(light) * 1.0, [0] * 5 + [1, 0.12, 0.1, 0.08, 0.06, 0.04], 0)


def zero_filled(rng: Random, light: np.ndarray) -> np.ndarray:
    """Only the middle square of the spectrum was recorded."""
    passed = np.maximum(np.abs(fft.fftfreq(len(light)))[:, None], frequencies(len(light))[0]) < 0.3
    return fft.irfft2(fft.rfft2(rng.normal(light, 1.6 * _size(light))) * passed, light.shape)


def wavelet_compressed(rng: Random, light: np.ndarray) -> np.ndarray:
    """JPEG 2000 at two bits a pixel."""
    grey, file = rng.poisson(light) * 200 / (light.max() + 3 * np.sqrt(light.max()) + 1), io.BytesIO()
    PIL.Image.fromarray(grey.clip(0, 255).round().astype("u1")).save(
        file, "JPEG2000", quality_layers=[4], irreversible=True
    )
    return np.asarray(PIL.Image.open(file))


NOISES: tuple[Noise, ...] = (
    *(heavy_tails, coarse_steps, magnitude, binary_frames, afterpulses, gamma_encoded, absorbance, ratio, projected),
    *(subtracted, median_filtered, flicker, charge_transfer, zero_filled, wavelet_compressed),
)


def exposure(noise: Noise, rng: Random) -> tuple[np.ndarray, np.ndarray, float]:
    """An unseen specimen at 0.3 to 5 times its shot noise, its truth, and the variance of that truth's own noise."""
    specimen = list(unseen.KINDS.values())[rng.integers(len(unseen.KINDS))]
    light = unit(specimen(rng, _SIDE)) + between(rng, 0.02, 1.5)
    light *= (between(rng, 0.3, 5) / light.std()) ** 2 * light.mean()
    noisy, *others = (noise(rng, light) * 1.0 for _ in range(_DRAWS + 1))
    return noisy, np.mean(others, axis=0), float(np.var(others, axis=0, ddof=1).mean() / _DRAWS)
