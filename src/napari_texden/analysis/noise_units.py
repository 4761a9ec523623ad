"""The residual in units of the local noise, in which shot noise no longer traces the specimen."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage

from ..noise.model import NoiseModel
from ..pipeline.recipe import Recipe, layout_for

_LEAST = 0.2
"""Of the typical noise level. Where the model expects still less, rounding and read noise are what is there."""
_WINDOW = 16.0
"""Pixels. Wide enough that a lost detail hardly raises the level that it is measured against."""


def in_noise_units(
    residual: Any, denoised: Any, recipe: Recipe, shape: Sequence[int] | None = None, corner: Sequence[int] = ()
) -> Any:
    """The residual over the noise that the recipe expects at each pixel. Lazy arrays stay lazy.

    For a piece of a result, give the ``shape`` of the whole, and the ``corner`` at which the piece starts.
    """
    layout = layout_for(recipe, tuple(shape or residual.shape))

    def scaled(removed: np.ndarray, kept: np.ndarray, block_info: Any = None) -> np.ndarray:
        start = [at for at, _ in block_info[0]["array-location"]] if block_info else corner or [0] * removed.ndim
        piece, result = replace(layout, shape=removed.shape), np.zeros(removed.shape, np.float32)
        for index in np.ndindex(piece.plan_shape):
            position = dict(zip(layout.planned, index, strict=True))
            plan = layout.plan_index(layout.slice_at({axis: start[axis] + at for axis, at in position.items()}))
            one, models = piece.slice_at(position), recipe.plans[plan % len(recipe.plans)].noise
            colours = map(_scaled, piece.to_block(removed[one]), piece.to_block(kept[one]), models)
            piece.put_block(np.stack(list(colours)), result[one])
        return result

    if isinstance(residual, np.ndarray):
        return scaled(residual, denoised)
    meta = np.empty((0,) * residual.ndim, np.float32)
    return residual.map_blocks(scaled, denoised.rechunk(residual.chunks), dtype=np.float32, meta=meta)


def _scaled(residual: np.ndarray, denoised: np.ndarray, model: NoiseModel) -> np.ndarray:
    """One colour's slices. A level that the model leaves open, by place or by slice, is measured."""
    scaled = residual / np.maximum(model.std(denoised), _LEAST * model.sigma or np.inf).astype(np.float32)
    if model.uneven or (model.slices and model.slices.usual is None):
        power = ndimage.gaussian_filter(np.nan_to_num(scaled) ** 2, (0, _WINDOW, _WINDOW))
        scaled /= np.sqrt(np.maximum(power, np.finfo(np.float32).tiny))
    return scaled
