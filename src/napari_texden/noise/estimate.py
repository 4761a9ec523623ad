"""Blind estimation of one channel's noise model from a sample."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import correlation, variance
from .blocks import blank_pixels, cut, without_hot_pixels
from .model import NoiseModel
from .variance import BlockStatistics, Curve

_CLIPPED_SHARE = 0.04
"""A block with more of its pixels at the sample's least or greatest value has lost variance."""
_RISING = 1.3
"""The variance must grow by this factor over the intensity range for the noise to count as shot noise."""
_DEPTH = 8
_RESOLUTION = 1e-6
"""Variation below this fraction of the sample's range is rounding, not noise."""


@dataclass(frozen=True)
class Estimate:
    """A model, and the measured variance against intensity that it was fitted to."""

    model: NoiseModel
    intensity: np.ndarray
    variance: np.ndarray


def estimate(crops: np.ndarray, kind: str = "auto", *, volume: bool = False) -> Estimate:
    """Estimate the noise of crops shaped (count, Z, Y, X), with NaN where there is no data.

    ``kind`` is ``auto``, a kind of model, or ``white`` for Gaussian noise with no correlation.
    """
    known = crops[np.isfinite(crops)]
    if kind == "speckle" and known.size and known.min() <= 0:
        raise ValueError("The speckle model needs a positive image. Add an offset, or choose another model.")
    nothing = Estimate(NoiseModel(), np.empty(0), np.empty(0))
    if not known.size or known.min() == known.max():
        return nothing

    # On 0..1, float32 is enough and no result depends on the offset or the gain.
    lowest, span = float(known.min()), float(np.ptp(known))
    planes = ((crops - lowest) / span).astype(np.float32).reshape(-1, *crops.shape[-2:])
    planes = without_hot_pixels(planes)
    blocks, unusable = _usable(planes)
    curve = Curve.of(blocks) if len(blocks) else None
    if curve is None or not len(curve.variance) or curve.variance.max() < _RESOLUTION**2:
        return nothing

    model = _choose(curve, blocks, kind, origin=-lowest / span)
    scale, shape, along_z = 1.0, None, None
    if kind != "white":
        planes[unusable] = np.nan
        scale, shape = _correlation(planes, model)
        if volume:
            along_z = correlation.depth_spectrum(_columns(planes.reshape(crops.shape), model))
    typical = math.sqrt(scale * np.mean(model.variance(blocks.mean))) * span
    if typical == 0:
        return nothing
    fields: dict[str, Any] = {"kind": model.kind, "sigma": typical}
    if model.kind == "speckle":
        fields["variation"] = math.sqrt(model.scale * scale)
    elif model.kind == "poisson":
        gain, dark = model.scale * scale * span, model.zero * span + lowest
        # One frame fixes only gain * offset - read_noise**2. A detector's offset is not below its darkest value.
        offset = max(dark, min(lowest, 0.0))
        fields |= {"gain": gain, "offset": offset, "read_noise": math.sqrt(gain * (offset - dark))}
    found = NoiseModel(**fields, spectrum=_rounded(shape), z_spectrum=_rounded(along_z))
    return Estimate(found, curve.intensity * span + lowest, curve.variance * scale * span**2)


@dataclass(frozen=True)
class _Law:
    """The variance of the finest frequencies: ``scale * (intensity - zero) ** exponent``."""

    kind: str
    scale: float
    zero: float = 0.0
    darkest: float = 0.0

    def variance(self, intensity: np.ndarray) -> np.ndarray:
        exponent = ("gaussian", "poisson", "speckle").index(self.kind)
        return self.scale * (np.maximum(intensity, self.darkest) - self.zero) ** exponent


def _usable(planes: np.ndarray) -> tuple[BlockStatistics, np.ndarray]:
    """The blocks that show the noise as it is, and the pixels that do not."""
    pieces = cut(planes, variance.SIDE)
    missing = np.isnan(planes)
    side = variance.SIDE
    while side > 2 and np.isnan(pieces).any(axis=(1, 2)).mean() > 0.9:  # Scattered holes spoil large blocks.
        side //= 2
        pieces = cut(planes, side)
    varied = pieces.max(axis=(1, 2)) > pieces.min(axis=(1, 2))
    if not varied.any():
        return BlockStatistics(*np.empty((4, 0))), missing
    blocks = BlockStatistics.of(pieces[varied])

    def share(pixels: np.ndarray) -> np.ndarray:
        return cut(pixels, side)[varied].mean(axis=(1, 2))

    blank, floor, ceiling = blank_pixels(planes), planes == np.nanmin(planes), planes == np.nanmax(planes)
    at_floor = share(floor) > _CLIPPED_SHARE
    if _counts_photons(blocks, at_floor, float(np.nanmin(planes))):
        blank &= ~floor
        at_floor[:] = False
    whole = share(blank) == 0
    if whole.sum() < 0.02 * len(blocks):  # Only the borders of flat regions vary: a drawing.
        whole[:] = False
    unclipped = whole & ~at_floor & (share(ceiling) <= _CLIPPED_SHARE)
    return blocks[unclipped if unclipped.sum() >= max(0.05 * whole.sum(), 8) else whole], missing | blank


def _counts_photons(blocks: BlockStatistics, at_floor: np.ndarray, floor: float) -> bool:
    """Whether the many pixels at the least value caught no photon, and are not clipped or padding."""
    dark = blocks[at_floor]
    if len(dark) <= 0.01 * len(blocks) or np.mean(dark.coarse < 2 * dark.fine) < 0.2:  # Edges, not photons.
        return False
    curve = Curve.of(blocks)
    return len(curve.variance) > 0 and curve.fit_scale(curve.intensity - floor)[1] < 2.5


def _choose(curve: Curve, blocks: BlockStatistics, kind: str, origin: float) -> _Law:
    """The law of this kind that fits best, or the simplest kind that fits. ``origin`` is intensity 0."""
    darkest = float(curve.intensity[0])
    constant = _Law("gaussian", float(blocks.calm(0.3, 64).fine.mean()))
    if kind in ("white", "gaussian"):  # If the variance does follow the intensity, the calmest blocks are too quiet.
        return _Law("gaussian", float(np.mean(_choose(curve, blocks, "auto", origin).variance(blocks.mean))))
    flat_cost = curve.fit_scale(np.ones_like(curve.variance))[1]

    speckle, speckle_cost = None, math.inf
    if origin < 0:
        scale, speckle_cost = curve.fit_scale((curve.intensity - origin) ** 2)
        speckle = _Law("speckle", scale, origin, darkest)
    shot, shot_cost = None, math.inf
    if len(curve.variance) >= 3 and np.ptp(curve.intensity) > 0:
        gain, zero, shot_cost = curve.fit_line()
        shot = _Law("poisson", gain, zero, darkest)
    rise = np.divide(*shot.variance(curve.intensity[[-1, 0]])) if shot else 1.0

    if kind == "speckle" and speckle:
        return speckle
    if kind == "poisson" and rise <= _RISING:
        # No slope shows. If the intensities can be counts, say that they are; if not, it is all read noise.
        zero = origin if darkest > origin else darkest - 1e3
        counts = _Law("poisson", curve.fit_scale(curve.intensity - zero)[0], zero, darkest)
        if shot is None or np.divide(*counts.variance(curve.intensity[[-1, 0]])) <= _RISING:
            return counts
    if shot is None or (kind == "auto" and (rise <= _RISING or shot_cost > 0.6 * flat_cost - 0.3)):
        return constant
    if kind == "auto" and blocks.rise_is_texture(
        shot.variance(blocks.mean) > _RISING * shot.variance(np.array(darkest))
    ):
        return constant
    # Over a short range a parabola and a line are alike, and shot noise is the commoner.
    if kind == "auto" and speckle and speckle_cost < min(shot_cost * (1.1 if rise > 4 else 0.7), 2.5):
        return speckle
    return shot


def _normalised(blocks: np.ndarray, law: _Law) -> np.ndarray:
    """The blocks that have no holes, in units of their own noise. The darkest hardly matter, so they go."""
    inner = tuple(range(1, blocks.ndim))
    means = blocks.mean(axis=inner, keepdims=True)
    whole = np.isfinite(means).ravel()
    spread = np.sqrt(law.variance(means[whole]))
    bright = (spread >= 0.4 * spread.mean()).ravel() if whole.any() else whole[whole]
    return ((blocks[whole] - means[whole]) / spread)[bright].astype(np.float32)


def _correlation(planes: np.ndarray, law: _Law) -> tuple[float, np.ndarray | None]:
    """The noise variance over that of the finest frequencies, and the spectrum's shape."""
    if law.scale == 0:
        return 1.0, None
    spectrum = correlation.plane_spectrum(_normalised(cut(planes, correlation.SIDE), law))
    if spectrum is None:
        return 1.0, None
    return float(spectrum.mean()), spectrum / spectrum.mean()


def _columns(crops: np.ndarray, law: _Law) -> np.ndarray:
    count, depth = crops.shape[:2]
    side = min(_DEPTH, depth)
    blocks = cut(crops, variance.SIDE)
    blocks = blocks.reshape(count, depth, -1, *blocks.shape[1:])[:, : depth // side * side]
    columns = blocks.reshape(-1, side, *blocks.shape[2:]).swapaxes(1, 2)
    return _normalised(columns.reshape(-1, side, *blocks.shape[3:]), law)


def _rounded(values: np.ndarray | None) -> Any:
    """Four digits keep a recipe short, and the same whatever the order of the sums."""
    return None if values is None else np.vectorize(lambda value: float(f"{value:.4g}"))(values).tolist()
