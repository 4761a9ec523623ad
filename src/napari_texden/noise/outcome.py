"""Whether a run did what it should: take the noise away, and nothing else."""

import numpy as np

from ..numerics.filters import blur
from .field import Cells
from .model import Doubt, NoiseModel
from .spectrum import colour, correlation_length

_LEFT = (0.25, 0.6)
"""Noise is left if the result takes away under this share of it where there is nothing else.

The first holds if the model has its level right: a simple method then leaves some on purpose, to spare a texture.
"""
_UNDERRATED = 1.3
"""With this many times the model's variance in the empty places, it has the level wrong."""
_FILTERED = 1.3
"""From this correlation length on, the scene shares the noise's frequencies and may have been measured as noise."""
_STRUCTURED = 0.7
"""The quantile of the result's slopes above which its lines have a direction."""


def doubt_about(
    white: np.ndarray, removed: np.ndarray, unusable: np.ndarray, model: NoiseModel, most_lost: float
) -> Doubt | None:
    """What is wrong with taking ``removed`` from whitened slices. ``most_lost`` bounds :func:`_following`."""
    if model.sigma == 0:
        return None
    length = correlation_length(model.spectrum)
    if not model.measured and length > _FILTERED and min(white.shape[-2:]) > 8 * length:
        residual, result = (colour(image, model, False) for image in (removed, white - removed))
        if _following(residual, result, length) > most_lost:
            return "structure_removed"
    if model.sparse or not (cells := Cells.of(white, unusable, None)).show_noise:
        return None
    level, taken = np.mean(cells.fine[cells.pure]), np.mean(removed[cells.pure_pixels(white.shape)] ** 2)
    return "noise_left" if taken < _LEFT[int(level > _UNDERRATED)] * level else None


def _following(residual: np.ndarray, result: np.ndarray, length: float) -> float:
    """How far the residual's grain runs along the result's lines: 0 for noise, and 1 for a copy of them."""
    (grain, _), (lines, energy) = (_directions(image, length) for image in (residual, result))
    chosen = energy > np.quantile(energy, _STRUCTURED)
    return float(np.sum((grain * lines)[:, chosen]) / (np.sum(lines[:, chosen] ** 2) + 1e-30))


def _directions(slices: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray]:
    """The slopes' local direction, at twice its angle and less that of the whole, and their energy."""
    dy, dx = np.gradient(blur(slices, length / 4), axis=(-2, -1))
    energy = blur(dx * dx + dy * dy, 1.5 * length) + 1e-9
    directions = np.stack([blur(part, 1.5 * length) / energy for part in (dx * dx - dy * dy, 2 * dx * dy)])
    return directions - directions.mean(axis=(1, 2, 3), keepdims=True), energy
