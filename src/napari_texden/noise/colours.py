"""Noise that colour samples share, as in a grey image stored as RGB, or after demosaicing."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import fft

from .blocks import calmest, cut, frequencies
from .model import NoiseModel

# Chosen, not fitted. benchmarks/kinds.py checks them on grey stored as RGB.
_SIDE = 8
_FINE = 0.35
"""Cycles a pixel. Above, a calm block holds little but noise; below, it shows how calm it is."""
_CALM, _FEWEST_BLOCKS = 0.25, 16
"""The share of the blocks that is used. It is small, since any scene that is left is shared by the colours too."""
_SHARED = 0.3
"""A weaker correlation is hardly worth removing, and may be the scene's."""
_FLOOR = 1e-3
"""The least variance of a mixture of colours, so that one with no noise is not blown up."""


def correlation(colours: np.ndarray) -> np.ndarray | None:
    """The noise's correlation between the colours of (colours, slices, Y, X), or None if there is little."""
    blocks = np.stack([cut(planes, _SIDE) for planes in colours])
    blocks = blocks[:, np.isfinite(blocks).all(axis=(0, 2, 3)) & (np.ptp(blocks, axis=(2, 3)) > 0).all(axis=0)]
    if blocks.shape[1] < _FEWEST_BLOCKS or min(blocks.shape[2:]) < _SIDE // 2:
        return None
    radius, waves = np.hypot(*frequencies(*blocks.shape[2:])), fft.dctn(blocks, axes=(2, 3))
    fine, coarse = waves[:, :, radius >= _FINE], waves[:, :, (radius > 0) & (radius < _FINE)]
    activity = np.square(coarse).mean(axis=2)
    calm = calmest((activity / np.median(activity, axis=1, keepdims=True)).sum(axis=0), _CALM, _FEWEST_BLOCKS)
    products = np.einsum("jnf,knf->jk", fine[:, calm], fine[:, calm])
    sizes = np.sqrt(np.diag(products))
    if not sizes.all():
        return None
    found = np.clip(products / np.outer(sizes, sizes), -1, 1).round(3)
    return found if np.abs(found - np.eye(len(found))).max() > _SHARED else None


def mixing(models: Sequence[NoiseModel]) -> tuple[np.ndarray, np.ndarray] | None:
    """The matrix that makes the colours' noise independent, strongest mixture first, and its inverse."""
    rows = tuple(model.shared or () for model in models)
    return _mixing(rows) if len(rows) > 1 and all(len(row) == len(rows) for row in rows) else None


@lru_cache(maxsize=16)
def _mixing(rows: tuple[tuple[float, ...], ...]) -> tuple[np.ndarray, np.ndarray]:
    variances, directions = np.linalg.eigh(np.array(rows))
    sizes, directions = np.sqrt(np.maximum(variances[::-1], _FLOOR)), directions[:, ::-1]
    return (directions / sizes).T.astype(np.float32), (directions * sizes).astype(np.float32)
