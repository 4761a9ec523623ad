"""Crops made ready for Monte Carlo SURE: whitened, weighted, and perturbed by a probe that is like their noise."""

import math
from dataclasses import dataclass

import numpy as np

from ...noise.blocks import blank_pixels
from ...noise.law import FEW_PHOTONS
from ...noise.spectrum import correlation_length
from ...noise.stabilise import slope, stabilise
from ...noise.transform import Whitened
from ...numerics.differences import forward_difference
from ...numerics.filters import blur
from ...numerics.once import once
from ..denoiser import Denoiser
from ..steps.repair import HOLE, REPLACED, repaired

NUDGE = 0.05
"""The probe's size in noise levels. It adds to the noise, so a larger one biases the choice towards smooth."""
_MARGIN = 4
_SWAPPED = 0.16
"""The share of the pixels, in every other row, that take a neighbour's count where photons are rare."""
_SWAP_SIDE = 6
"""Swapped squares grow by so many pixels for each pixel of correlation length, so that few photons straddle a rim."""
_SWAP_BLUR, _SWAP_KEPT = 2.0, 0.94
"""What is swapped is the difference from a blur of this width, which has this share of the noise's variance."""


@dataclass(frozen=True)
class Batch:
    """Crops side by side along Z."""

    whitened: Whitened
    nudged: np.ndarray
    """The white crops with a little of the probe added."""
    weighted_probe: np.ndarray
    noise_energy: float
    total_weight: float
    valid: np.ndarray
    """How many pixels of the sample each one stands for."""
    weight: np.ndarray
    """Each valid pixel's noise variance over the typical one, so that errors count as they do in intensities."""

    @property
    def white(self) -> np.ndarray:
        return self.whitened.white

    @once
    def given(self) -> tuple[np.ndarray, np.ndarray]:
        """What a method is given for ``white`` and for ``nudged``."""
        return self.whitened.softened(self.white), self.whitened.softened(self.nudged)

    @classmethod
    def of(
        cls, denoiser: Denoiser, block: np.ndarray, shares: np.ndarray, seed: int, twin: np.ndarray | None, trust: bool
    ) -> "Batch":
        """Prepare crops, each of which stands for ``shares`` of the sample's.

        ``twin`` is half the difference of two exposures, which is a better probe than any model gives. Unless the
        method may ``trust`` the model's level, the probe follows the level that is measured at each place.
        """
        data, flaws = repaired(denoiser, block)
        valid, weight = _weights(denoiser, data, (flaws != HOLE) & (flaws != REPLACED))
        weight *= valid * shares
        whitened = denoiser.whitened(data)
        rng = np.random.default_rng(seed)
        if twin is not None:
            probe = whitened.whiten(_stable_change(denoiser, data, np.nan_to_num(twin) * valid))
        else:
            probe = rng.integers(0, 2, block.shape).astype(np.float32) * 2 - 1
            pairs = zip(denoiser.plan.noise, denoiser.models, strict=True)
            probe *= np.reshape([seen.sigma / used.sigma if used.sigma else 0 for seen, used in pairs], (-1, 1, 1, 1))
            if not trust and not any(model.floor for model in denoiser.models):  # Filtered noise has no fine scale.
                probe *= _local_level(whitened.white)
        energy = float(np.sum(whitened.colour(probe) ** 2 * weight))
        nudge = NUDGE * probe
        for c, part in enumerate(whitened.parts):
            if part.photons is not None and part.local is not None:
                rare = part.photons < FEW_PHOTONS
                length = correlation_length(denoiser.models[c].spectrum)
                swap, scale = _swap(whitened.white[c], weight[c] * rare * part.local**2, length, rng)
                nudge[c] = np.where(rare, swap, nudge[c])
                probe[c] = np.where(rare, swap * NUDGE * scale, probe[c])
        weighted = whitened.colour(probe) * weight
        return cls(whitened, whitened.white + nudge, weighted, energy, float(weight.sum()), valid * shares, weight)


def _weights(denoiser: Denoiser, data: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    weight = np.ones(data.shape, np.float32)
    for c, (model, level) in enumerate(zip(denoiser.plan.noise, denoiser.plan.levels, strict=True)):
        if model.kind == "gaussian":
            valid[c] &= ~blank_pixels(data[c]) & (model.sigma > 0)
        else:
            weight[c] = (slope(blur(data[c] - level, 3.0) + level, model) / model.sigma) ** 2
    if min(data.shape[-2:]) >= 8 * _MARGIN:
        valid &= np.pad(np.ones(np.array(data.shape[-2:]) - 2 * _MARGIN, bool), _MARGIN)
    return valid, weight


def _stable_change(denoiser: Denoiser, data: np.ndarray, twin: np.ndarray) -> np.ndarray:
    """Half the difference of the twins, once each is repaired and stabilised as their mean is."""
    first, second = (
        np.stack([stabilise(*colour) for colour in zip(exposure, denoiser.models, denoiser.plan.levels, strict=True)])
        for exposure in (repaired(denoiser, data + sign * twin / 2)[0] for sign in (1, -1))
    )
    return first - second


def _swap(white: np.ndarray, weight: np.ndarray, length: float, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """A probe for rare photons, and the factor that gives it the noise's energy.

    A small probe shows nothing of what a method does to a photon that stands alone. This one takes whole photons
    away and adds them, by giving a few pixels a neighbour's count. Filtered photons are ``length`` wide, and
    move in squares.
    """
    side = 1 + round(_SWAP_SIDE * max(length - 1.1, 0))
    detail = white - blur(white, _SWAP_BLUR * length)
    chosen = rng.random((len(white), *(-(-n // side) for n in white.shape[1:]))) < _SWAPPED
    chosen[:, ::2] = False  # A pixel that gives never takes.
    chosen = chosen.repeat(side, 1).repeat(side, 2)[:, : white.shape[1], : white.shape[2]]
    swap = (np.roll(detail, (side, 2 * side), (1, 2)) - detail) * chosen
    return swap, float(np.sum(weight * detail**2) / _SWAP_KEPT / max(np.sum(weight * swap**2), 1e-30))


def _local_level(white: np.ndarray) -> np.ndarray:
    """The noise's standard deviation at each place, where it may differ from 1."""
    dy, dx = forward_difference(white, -2), forward_difference(white, -1)
    finest = blur(np.abs(forward_difference(dx, -2)), 6.0) * math.sqrt(math.pi / 8)
    coarser = blur(np.abs(dy) + np.abs(dx), 6.0) * math.sqrt(math.pi / 16)
    # Both measure white noise alike. Where the coarser one is larger, the excess over 1 is texture.
    whiteness = np.minimum(1.1 * finest / (coarser + 1e-6), 1)
    return np.maximum(finest * whiteness**4, np.minimum(finest, 1))
