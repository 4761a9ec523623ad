"""Which law of intensity the noise follows, going by the blocks that show it as it is."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import variance
from .blocks import blank_pixels, cut
from .model import NoiseModel
from .spectrum import Table
from .variance import BlockStatistics, Curve

# Chosen, not fitted. benchmarks/noise.py checks them on Gaussian, clipped, shot and speckle noise of known size.
_CLIPPED_SHARE = 0.04
"""A block with more of its pixels at the sample's least or greatest value has lost variance."""
_RISING = 1.3
"""The variance must grow by this factor over the intensity range for the noise to count as shot noise."""
FEW_PHOTONS = 1.5
"""Below this many a pixel, their noise is far from Gaussian."""
_SPARSE_SHARE = 0.1
"""An image is sparse if it has so few in this share of its blocks."""
_PHOTON_SKEWNESS = 0.2
"""Rare photons stand out upwards: 1.5 a pixel have a skewness of 0.8, or under read noise less."""
_FAIR_FIT = 2.5
"""The greatest cost of a law that describes the measured variances."""
CALM = (0.3, 64)
"""The share, and the least count, of the blocks with the least scene from which an even level is taken."""
_SPOILED = 0.9
"""Where scattered holes spoil this share of the blocks, smaller ones are cut."""
_FEWEST_WHOLE = 0.02
"""With a smaller share of blocks that have no flat part, only the borders of flat regions vary: that is no noise."""
_FEWEST_UNCLIPPED = (0.05, 8)
"""A share and a count. Fewer unclipped blocks say less than all of them do."""
_SHOT_LEAD = (0.6, 0.3)
"""A line has a number more to fit with. It must cost under the first share of a constant's cost, less the second."""
_WIDE_RISE, _SPECKLE_LEAD = 4.0, (0.7, 1.1)
"""Speckle's cost over shot noise's, where the variance rises by less and by more than the first factor.

Over a short range a parabola and a line are alike, and shot noise is the commoner.
"""
_BELOW_ZERO = 0.001
"""With this share of the pixels below no photons, the darkest level's variance is read noise."""


@dataclass(frozen=True)
class Law:
    """The variance of the finest frequencies: ``scale * (intensity - zero) ** exponent``."""

    kind: str
    scale: float
    zero: float = 0.0
    darkest: float = 0.0

    def variance(self, intensity: np.ndarray) -> np.ndarray:
        exponent = ("gaussian", "poisson", "speckle").index(self.kind)
        return self.scale * (np.maximum(intensity, self.darkest, dtype=float) - self.zero) ** exponent

    def model(self, means: np.ndarray, planes: np.ndarray, lowest: float = 0.0, span: float = 1.0) -> NoiseModel:
        """The law for the image ``lowest + span * planes``, whose usable blocks have these means."""
        variances = self.variance(means)
        fields: dict[str, Any] = {"kind": self.kind, "sigma": math.sqrt(np.mean(variances)) * span}
        if self.kind == "speckle":
            fields["variation"] = math.sqrt(self.scale)
        elif self.kind == "poisson":
            # One frame fixes only gain * offset - read_noise**2. Counts never fall below the offset; read noise does.
            read = np.mean(planes < self.zero - self.scale / 4) > _BELOW_ZERO
            gain, dark = self.scale * span, self.zero * span + lowest
            offset = self.darkest * span + lowest if read else max(dark, min(lowest, 0.0))
            fields |= {"gain": gain, "offset": offset, "read_noise": math.sqrt(gain * max(offset - dark, 0))}
            fields["sparse"] = self.is_sparse(means, planes)
        return NoiseModel(**fields)

    def _is_dark(self, intensity: np.ndarray) -> np.ndarray:
        return self.variance(intensity) / self.scale < FEW_PHOTONS * self.scale

    def is_sparse(self, means: np.ndarray, planes: np.ndarray, skewness: float = _PHOTON_SKEWNESS) -> bool:
        """Whether the law says that photons are rare in many places, and the pixels there bear it out."""
        if self.kind != "poisson" or np.mean(self._is_dark(means)) <= _SPARSE_SHARE:
            return False
        blocks = cut(planes, 2 * variance.SIDE, overlap=1).astype(float)
        centres = blocks.mean(axis=(1, 2), keepdims=True)
        dark = (blocks - centres)[self._is_dark(centres.ravel())]
        return bool(dark.size and np.mean(dark**3) > skewness * np.mean(dark**2) ** 1.5)


def usable(
    planes: np.ndarray, spectrum: Table | None, noise: np.ndarray | None = None
) -> tuple[BlockStatistics, np.ndarray]:
    """The blocks that show the noise as it is, and the pixels that do not. ``noise`` may show it alone."""
    side, missing = len(spectrum or ()) or variance.SIDE, np.isnan(planes)
    pieces = cut(planes, side)
    while side > 2 and np.isnan(pieces).any(axis=(1, 2)).mean() > _SPOILED:
        side //= 2
        pieces = cut(planes, side)
    varied = pieces.max(axis=(1, 2)) > pieces.min(axis=(1, 2))
    if not varied.any():
        return BlockStatistics(*np.empty((4, 0))), missing
    if noise is not None:
        varied &= np.isfinite(shown := cut(noise, side)).all(axis=(1, 2))
        pieces = shown + (pieces - shown).mean(axis=(1, 2), keepdims=True)
    blocks = BlockStatistics.of(pieces[varied], spectrum)

    def share(pixels: np.ndarray) -> np.ndarray:
        return cut(pixels, side)[varied].mean(axis=(1, 2))

    blank, floor, ceiling = blank_pixels(planes), planes == np.nanmin(planes), planes == np.nanmax(planes)
    whole = share(blank) == 0
    if whole.sum() < _FEWEST_WHOLE * len(blocks):
        whole[:] = False
    unclipped = whole & (share(floor) <= _CLIPPED_SHARE) & (share(ceiling) <= _CLIPPED_SHARE)
    enough = max(_FEWEST_UNCLIPPED[0] * whole.sum(), _FEWEST_UNCLIPPED[1])
    return blocks[unclipped if unclipped.sum() >= enough else whole], missing | blank


def choose(curve: Curve, blocks: BlockStatistics, kind: str, origin: float) -> Law:
    """The law of this kind that fits best, or the simplest kind that fits. ``origin`` is intensity 0."""
    darkest = float(curve.intensity[0])
    constant = Law("gaussian", float(blocks.calm(*CALM).fine.mean()))
    if kind in ("white", "gaussian"):  # If the variance does follow the intensity, the calmest blocks are too quiet.
        return Law("gaussian", float(np.mean(choose(curve, blocks, "auto", origin).variance(blocks.mean))))
    flat_cost = curve.fit_scale(np.ones_like(curve.variance))[1]

    speckle, speckle_cost = None, math.inf
    if origin < 0:
        scale, speckle_cost = curve.fit_scale((curve.intensity - origin) ** 2)
        speckle = Law("speckle", scale, origin, darkest)
    shot, shot_cost = None, math.inf
    if len(curve.variance) >= 3 and np.ptp(curve.intensity) > 0:
        gain, zero, shot_cost = curve.fit_line()
        shot = Law("poisson", gain, zero, darkest)
    rise = np.divide(*shot.variance(curve.intensity[[-1, 0]])) if shot else 1.0

    if kind == "speckle" and speckle:
        return speckle
    if kind == "poisson" and rise <= _RISING:
        # No slope shows. If the intensities can be counts, say that they are; if not, it is all read noise.
        zero = origin if darkest > origin else darkest - 1e3
        counts = Law("poisson", curve.fit_scale(curve.intensity - zero)[0], zero, darkest)
        if shot is None or np.divide(*counts.variance(curve.intensity[[-1, 0]])) <= _RISING:
            return counts
    if shot is None or (kind == "auto" and (rise <= _RISING or shot_cost > _SHOT_LEAD[0] * flat_cost - _SHOT_LEAD[1])):
        return constant
    bright = shot.variance(blocks.mean) > _RISING * shot.variance(np.array(darkest))
    if kind == "auto" and blocks.rise_is_texture(bright):
        return constant
    if kind == "auto" and speckle and speckle_cost < min(shot_cost * _SPECKLE_LEAD[int(rise > _WIDE_RISE)], _FAIR_FIT):
        return speckle
    return shot
