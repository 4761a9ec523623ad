"""Whether a run did what it should: take the noise away."""

import numpy as np

from .field import Cells
from .model import Doubt, NoiseModel

# Chosen, not fitted. benchmarks/kinds.py counts the doubts that they raise.
_LEFT = (0.25, 0.6)
"""Noise is left if the result takes away under this share of it where there is nothing else.

The first holds if the model has its level right: a simple method then leaves some on purpose, to spare a texture.
"""
_UNDERRATED = 1.3
"""With this many times the model's variance in the empty places, it has the level wrong."""


def doubt_about(white: np.ndarray, removed: np.ndarray, unusable: np.ndarray, model: NoiseModel) -> Doubt | None:
    """What is wrong with taking ``removed`` from whitened slices."""
    if model.sigma == 0 or model.sparse or not (cells := Cells.of(white, unusable, None)).show_noise:
        return None
    level, taken = np.mean(cells.fine[cells.pure]), np.mean(removed[cells.pure_pixels(white.shape)] ** 2)
    return "noise_left" if taken < _LEFT[int(level > _UNDERRATED)] * level else None
