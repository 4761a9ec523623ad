"""Whether a run did what it should: take the noise away."""

import math

import numpy as np

from ..numerics.filters import blur
from .blocks import pool
from .field import Cells
from .model import Doubt, NoiseModel
from .spectrum import correlation_length

# Chosen, not fitted. benchmarks/kinds.py counts the doubts that they raise.
_LEFT = (0.25, 0.6)
"""Noise is left if the result takes away under this share of it where there is nothing else.

The first holds if the model has its level right: a simple method then leaves some on purpose, to spare a texture.
"""
_UNDERRATED = 1.3
"""With this many times the model's variance in the empty places, it has the level wrong."""
_CELL = 8
"""The side of the squares in which the grain is measured, in correlation lengths."""


def doubt_about(white: np.ndarray, removed: np.ndarray, unusable: np.ndarray, model: NoiseModel) -> Doubt | None:
    """What is wrong with taking ``removed`` from whitened slices."""
    if model.sigma == 0 or model.sparse or not (cells := Cells.of(white, unusable, None)).show_noise:
        return None
    level, taken = np.mean(cells.fine[cells.pure]), np.mean(removed[cells.pure_pixels(white.shape)] ** 2)
    return "noise_left" if taken < _LEFT[int(level > _UNDERRATED)] * level else None


def grain_left(planes: np.ndarray, residual: np.ndarray, model: NoiseModel) -> float:
    """The share of the fine grain's standard deviation that a result has kept, in the calmer half of the slices."""
    length = correlation_length(model.spectrum)
    side = min(round(_CELL * length), *planes.shape[1:])
    image = (planes - planes.mean()) / model.sigma
    before, after = (pool((a - blur(a, 1.5 * length)) ** 2, side) for a in (image, image - residual / model.sigma))
    calm = before <= np.median(before[before > 0] if before.any() else 0)
    return round(min(math.sqrt(after[calm].sum() / (before[calm].sum() or 1.0)), 1.0), 2)
