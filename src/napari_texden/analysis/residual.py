"""What a residual says when there is no clean image. It should look like the noise, and like nothing else."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..noise import field, lines, transform
from ..noise.blocks import frequencies
from ..noise.model import NoiseModel
from ..noise.spectrum import amplitude, whiten
from ..numerics.holes import fill_holes
from ..pipeline.planning.sample import typical_level

_LAGS = ((0, 1), (1, 0), (1, 1), (0, 2), (2, 0))
_FLOOR = 0.1
"""Frequencies with less of the noise's power are not raised further: a model knows them only roughly."""
_SIDE = 128
"""Of the slice for which a model's spectrum is worked out."""


def residual_scores(
    noisy: np.ndarray, denoised: np.ndarray, models: Sequence[NoiseModel | Sequence[NoiseModel]]
) -> tuple[float, float]:
    """The residual's size over the expected noise's, and its structure, for (channels, slices, Y, X).

    Each channel has a model, or one for each slice. The structure is the root mean square correlation between
    nearby pixels, once the noise's own is taken out. Pure noise scores 1 and 0. Defects do not count.
    """
    scores, weights = [], []
    for image, result, own in zip(noisy, denoised, models, strict=True):
        first = 0
        for model, run in itertools.groupby([own] * len(image) if isinstance(own, NoiseModel) else own):
            part = slice(first, first := first + len(list(run)))
            if model.sigma and (found := _scores(image[part], result[part], model)):
                scores.append(found)
                weights.append(part.stop - part.start)
    size, structure = np.average(scores, axis=0, weights=weights) if scores else (math.nan, math.nan)
    return float(size), float(structure)


def _scores(image: np.ndarray, result: np.ndarray, model: NoiseModel) -> tuple[float, float] | None:
    known = np.isfinite(image) & np.isfinite(result)
    if not known.any():
        return None
    mended, level = image.astype(float, order="C"), typical_level(image)
    fill_holes(mended[None], ~known[None], [level])
    known.flat[transform.repair(mended, model, level)] = False
    result = np.where(known, result, level)
    residual, expected = np.where(known, image, level).astype(float) - result, model.std(result)
    if model.defects:
        lines.remove(residual, model.defects.lines)
    if model.uneven:
        even = transform.Levelled.of(mended, model.model_copy(update={"uneven": None}), level).even
        residual = residual / field.local_level(even, model)
    size = math.sqrt(np.mean(residual[known] ** 2) / (np.mean(expected[known] ** 2) or math.inf))
    even = np.where(known, residual, 0) / np.maximum(expected, 0.2 * model.sigma)
    model = model.model_copy(update={"floor": max(model.floor, _FLOOR)})
    white = whiten(even.astype(np.float32), model, volume=False)
    if not (power := float(np.sum(white**2))):
        return size, 0.0
    height, width = white.shape[1:]
    products = [np.sum(white[:, y:, x:] * white[:, : max(height - y, 0), : max(width - x, 0)]) for y, x in _LAGS]
    return size, math.sqrt(np.mean((np.divide(products, power) - _left_by_whitening(model)) ** 2))


def _left_by_whitening(model: NoiseModel) -> np.ndarray:
    """The correlation of whitened noise at each lag. It has some where the floor stops the whitening."""
    if not model.spectrum:
        return np.zeros(len(_LAGS))
    power = (amplitude(model.spectrum, (_SIDE, _SIDE)) / amplitude(model.spectrum, (_SIDE, _SIDE), model.floor)) ** 2
    waves = np.cos(np.pi * np.outer(range(3), np.arange(_SIDE) + 0.5) / _SIDE)
    return np.array([waves[y] @ power @ waves[x] for y, x in _LAGS]) / power.sum()


def _ring_means(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    ring = (np.hypot(*frequencies(*power.shape)) * 64).astype(int).ravel()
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
    size = amplitude(model.spectrum, (_SIDE, _SIDE)) if model.spectrum else np.ones((_SIDE, _SIDE))
    return _ring_means(np.square(size * model.sigma, dtype=float))
