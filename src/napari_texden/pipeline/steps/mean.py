"""The step that restores the local mean, which a method or a nonlinear variance stabilisation may shift."""

from functools import partial

import numpy as np

from ...numerics.filters import blur
from ...temporal.change import over_time
from ..denoiser import Denoiser, Halo, Inner, Tile, TileStep, flat
from .base import Outputs

_WINDOW = 16.0
"""The width of the Gaussian within which the mean is restored. It lets back 0.03% of the noise variance."""
_FRAMES = 2.0
"""Its width along T. Restoring the mean of each frame alone would let back noise that the fusion removed."""


class KeepMean(TileStep):
    def halo(self, denoiser: Denoiser) -> Halo:
        return Halo(least=round(2 * denoiser.grid.shrink(_WINDOW)) * _is_needed(denoiser))

    def run(self, tile: Tile, inner: Inner) -> Outputs:
        denoiser = tile.denoiser
        outputs = inner(tile)
        for name in denoiser.intensities if _is_needed(denoiser) else ():
            (lost,) = denoiser.by_batch(outputs[name], partial(_lost, tile.part((tile.wanted,)), outputs[name]))
            outputs[name] += over_time(lost, _FRAMES) if denoiser.setup.temporal else lost
        return outputs


def _is_needed(denoiser: Denoiser) -> bool:
    linear = all(model.kind == "gaussian" and not model.uneven for model in denoiser.models)
    return not (linear and denoiser.method.keeps_mean(denoiser.parameters))


def _lost(tile: Tile, result: np.ndarray, part: slice) -> list[np.ndarray]:
    """The local mean of the residual, shared out among the unprotected pixels in proportion to their noise level."""
    denoiser = tile.denoiser
    grid = denoiser.grid
    width = grid.shrink(_WINDOW)
    data, result = (flat(array[:, part]) for array in (tile.data, result))
    lost = np.empty(data.shape, np.float32)
    for c, (model, level) in enumerate(zip(denoiser.models, denoiser.plan.levels, strict=True)):
        share = None if tile.prior is None else 1.001 - flat(tile.prior[:, part])[0]
        residual = data[c] - level - result[c]
        if model.kind != "gaussian":
            size = model.std(blur(result[c], 1.0, grid) + level) / model.sigma + 0.03
            share = size if share is None else share * size
        if share is None:
            lost[c] = blur(residual, width, grid)
        else:
            lost[c] = share * blur(residual / blur(share, width, grid), width, grid)
    return [lost]
