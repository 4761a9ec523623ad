"""Noise that changes from slice to slice: a signature of a slice's noise that is quick to take."""

from collections.abc import Sequence

import numpy as np

from ..numerics.significance import Z_CERTAIN
from .blocks import SIDE, cut, frequencies, power, weighted, without_hot_pixels
from .model import NoiseModel, Signature
from .spectrum import bands, correlation_length

# Chosen, not fitted. benchmarks/kinds.py checks them on bleach-corrected, dark, interleaved and tilted slices.
SMALLEST = 96 * 96
"""Pixels. A smaller slice cannot carry a model of its own. The local level follows its noise instead."""
PIXELS = 1 << 16
"""How much of a slice a signature needs."""
_FINEST = (0.7, 0.85)
"""The very finest band fades in between these shares of the noise's variance."""
_TOLERANCE = 0.2
"""Of the log variance: a tenth of the standard deviation, which costs little."""
_FEWEST_BLOCKS = 8
"""A slice with fewer blocks that vary is blank."""
_MOST_ODD = 0.25
"""With a greater share of odd slices, the pooled model describes none of them."""


def signature(crops: np.ndarray, model: NoiseModel) -> Signature | None:
    """The log of the variance over the model's at fine frequencies along Y and X, and of the finest over those.

    The last holds no law of intensity, which could explain away another level.
    It is None for a slice that shows no noise.
    """
    if min(crops.shape[-2:]) < SIDE or not np.isfinite(crops).any() or model.sigma == 0:
        return None
    lowest = np.nanmin(crops)
    planes = np.clip((crops - lowest) / model.sigma, 0, 1e12).astype(np.float32).reshape(-1, *crops.shape[-2:])
    blocks = cut(without_hot_pixels(planes), SIDE, overlap=1)
    blocks = blocks[blocks.max(axis=(1, 2)) > blocks.min(axis=(1, 2))]
    if len(blocks) < _FEWEST_BLOCKS:
        return None
    expected = np.square(model.std(blocks.mean(axis=(1, 2), dtype=float) * model.sigma + lowest) / model.sigma)
    (fine, middle), (y, x), squares = bands(model.spectrum, (SIDE, SIDE)), frequencies(SIDE, SIDE), power(blocks)
    parts = 2 * fine * (y > x), 2 * fine * (x > y), bands(model.spectrum, (SIDE, SIDE), _FINEST).fine, middle
    found = np.array([weighted(squares, part / SIDE**2) for part in parts])
    flattest = np.argsort(found[3] / (found[0] + found[1] + 1e-30), kind="stable")[: len(blocks) // 2]
    # The darkest blocks count for less: the law is least sure there, and so little noise hardly matters.
    weights = 1 / (expected[flattest] + expected.mean() + 1e-12)
    ratios = found[:3, flattest] @ weights / max(expected[flattest] @ weights, 1e-12)
    along_y, along_x, finest = np.log(ratios + 1e-12).tolist()
    return round(along_y, 3), round(along_x, 3), round(finest - (along_y + along_x) / 2, 3)


def departs(found: Signature | None, usual: Signature, model: NoiseModel, pixels: int) -> bool:
    """Whether a slice of so many pixels differs from the usual one by more than chance and what does not matter."""
    if found is None:
        return False
    # Each band has an eighth of the flatter blocks' coefficients. Rare photons scatter more than Gaussian noise.
    scatter = 2 + (model.gain / model.sigma) ** 2 * 8
    chance = correlation_length(model.spectrum) * np.sqrt(scatter * 8 / min(pixels, PIXELS))
    return bool((np.abs(np.subtract(found, usual)) > np.hypot(_TOLERANCE, Z_CERTAIN * chance)).any())


def usual_of(signatures: Sequence[Signature | None], model: NoiseModel, pixels: int) -> Signature | None:
    """The signature that most of the sampled slices have, or None if there is no such one."""
    known = [found for found in signatures if found is not None] or [(0.0, 0.0, 0.0)]
    usual: Signature = tuple(np.median(known, axis=0).round(3).tolist())
    odd = np.mean([departs(found, usual, model, pixels) for found in known])
    return usual if odd <= _MOST_ODD else None
