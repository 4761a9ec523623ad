"""The step that stabilises the noise's variance and whitens it, and takes the result back to intensities."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...noise import transform
from ...noise.stabilise import restore
from ..denoiser import Denoiser, Halo, Inner, Tile, TileStep, flat
from .base import Outputs


class Whiten(TileStep):
    """The steps inside it work on white noise of variance 1."""

    def halo(self, denoiser: Denoiser) -> Halo:
        return Halo(reach=max(map(transform.reach, denoiser.models)))

    def run(self, tile: Tile, inner: Inner) -> Outputs:
        denoiser = tile.denoiser

        @lru_cache(maxsize=1)  # For a movie, whitening a batch of frames again costs less than keeping them all.
        def whitened(start: int, stop: int) -> transform.Whitened:
            return denoiser.whitened(flat(tile.data[:, start:stop]))

        def wanted(part: slice) -> transform.Whitened:
            return whitened(tile.wanted.start + part.start, tile.wanted.start + part.stop)

        def back(part: slice) -> list[np.ndarray]:
            return [restored(denoiser, wanted(part), flat(outputs[name][:, part])) for name in denoiser.intensities]

        (white,) = denoiser.by_batch(tile.data, lambda part: [whitened(part.start, part.stop).white])
        outputs = inner(replace(tile, data=white, whitened=wanted))
        del white
        return outputs | dict(zip(denoiser.intensities, denoiser.by_batch(outputs["denoised"], back), strict=True))


def restored(denoiser: Denoiser, whitened: transform.Whitened, estimate: np.ndarray) -> np.ndarray:
    """An estimate of a whitened block in intensities, less each colour's level."""
    colours = zip(whitened.stable_for(estimate), denoiser.models, denoiser.plan.levels, strict=True)
    return np.stack([restore(*colour) for colour in colours])
