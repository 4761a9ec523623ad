"""The noise of a tomographic reconstruction, read where its spectrum holds no specimen.

The noise of each tilt image is nearly white, and back-projection treats every plane across the tilt axis alike. So the
noise's power is a function of the two frequencies across the axis, which holds the ramp filter and the missing wedge.
The detector, binning and dose weighting multiply that by a smooth envelope. The specimen fades with frequency, so both
are fitted far out, and carried on to the low frequencies that the specimen hides. Noise that is drawn with this
spectrum then serves as the difference of two half tomograms would.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..numerics.filters import blur
from ..numerics.grid import Grid
from ..numerics.threads import checkpoint
from . import tilt_axis
from .blocks import blank_pixels
from .model import Tomogram
from .tilt_axis import LEAST_POWER, Frame

SMALLEST = 16
"""A crop with a shorter side cannot resolve the wedge."""
_FEWEST_VOXELS = 1 << 14
"""In fewer, chance alone can look like a wedge."""
# Chosen on simulated reconstructions. benchmarks/tomograms.py checks them against those tomograms' own halves.
_OUTWARDS = 10
"""A frequency's weight in the fit grows with this power of its distance from 0, up to the Nyquist frequency."""
_EQUATOR = 0.08
"""The weight also falls within this frequency along the axis, where a filament along it has all its power."""
_FAINT = 0.03
"""And it falls under this share of the mean power, where rounding and aliases may outweigh the filtered noise."""
_EXCESS = 0.25
"""It is halved where the power passes the model by this share, as on a layer line. A specimen only adds power."""
_SLACK = 1.25
"""The model may pass the smoothed power by this factor, which is chance."""
_MOST_MISFIT = 0.08
"""The model must not pass the power, or fall short of it far out, by a greater share of the noise's variance."""
_LEAST_GAUSSIAN = 0.7
"""What the fit looked at is noise only if the variance that its median implies is this share of the true one."""
_WINDOW = 6.0
"""The width of the Gaussian window in which the noise's local level is measured."""
_AXES = (1, 2, 3)


class Reconstruction(NamedTuple):
    """What some crops show of a tomogram."""

    tomogram: Tomogram
    noise: np.ndarray | None = None
    """Shaped like the crops: new noise with the spectrum and the local level of theirs, if that could be read."""


class _Fit(NamedTuple):
    misfit: float
    power: np.ndarray
    weights: np.ndarray
    """How much each frequency counted."""


def shows_signs(crops: np.ndarray) -> bool:
    """A quick look at a few crops. All reconstructions pass it, and few other volumes."""
    scaled = _scaled(crops)
    return scaled is not None and bool(tilt_axis.candidates(_periodogram(*scaled[:2])))


def recognise(crops: np.ndarray) -> Reconstruction | None:
    """None unless crops shaped (count, Z, Y, X), with NaN where there is no data, are of a noisy reconstruction."""
    if (scaled := _scaled(crops)) is None:
        return None
    data, known, unit = scaled
    usual = _usual(data)
    power = _periodogram(data[usual], known[usual])
    if not (candidates := tilt_axis.candidates(power)):
        return None
    fits = [(_fitted(power, frame), frame, wedge) for frame, wedge in candidates]
    fit, frame, wedge = min(fits, key=lambda found: found[0].misfit)
    gain = np.sqrt(fit.weights / (fit.power + LEAST_POWER * power.mean()))
    level, gaussian = _local_level(_filtered(data, gain), known, usual)
    if gaussian < _LEAST_GAUSSIAN:
        return None
    if fit.misfit >= _MOST_MISFIT:
        return Reconstruction(Tomogram()) if wedge else None
    white = np.random.default_rng(0).standard_normal(data.shape, np.float32)
    noise = _filtered(white, np.sqrt(fit.power * gaussian)) * level * unit
    tomogram = Tomogram(axis="ZYX"[frame.nearest], lean=round(math.hypot(*frame.lean)), wedge=wedge)
    return Reconstruction(tomogram, np.where(known, noise, np.nan))


def _scaled(crops: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.float64] | None:
    """Float32 crops about their own means and 0 in holes or padding, the mask of the other voxels, and their unit."""
    if min(crops.shape[1:]) < SMALLEST:
        return None
    known = np.isfinite(crops) & ~blank_pixels(crops.reshape(-1, *crops.shape[2:])).reshape(crops.shape)
    if np.count_nonzero(known) < _FEWEST_VOXELS:
        return None
    means = np.sum(crops, _AXES, where=known, keepdims=True) / np.maximum(known.sum(_AXES, keepdims=True), 1)
    centred = np.where(known, crops - means, 0)
    unit = centred.std()
    return ((centred / unit).astype(np.float32), known, unit) if unit > 0 else None


def _usual(data: np.ndarray) -> np.ndarray:
    """Which crops have the usual power at fine scales. The others hold gold beads, or the padding at the border."""
    fine = np.sum([np.mean(np.diff(data, axis=axis) ** 2, axis=_AXES) for axis in _AXES], axis=0)
    middle = np.quantile(fine, 0.5, method="higher")
    return (fine >= middle / 1.5) & (fine <= middle * 1.5)


def _periodogram(data: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The crops' mean power at all frequencies, under a sine window. Its mean is their variance."""
    tapers = [np.sin(np.pi * (np.arange(n, dtype=np.float32) + 0.5) / n) for n in data.shape[1:]]
    window = reduce(np.multiply.outer, tapers)
    level = np.sum(data * window, axis=_AXES, keepdims=True) / window.sum()
    power = np.mean(np.abs(fft.fftn((data - level) * window, axes=_AXES)) ** 2, axis=0)
    return power / np.sum(window**2 * known.mean(axis=0, dtype=np.float32)) + np.float32(1e-12)


def _smoothed(power: np.ndarray) -> np.ndarray:
    for axis in range(3):
        power = (np.roll(power, 1, axis) + power + np.roll(power, -1, axis)) / 3
    return power


def _filtered(data: np.ndarray, gain: np.ndarray) -> np.ndarray:
    checkpoint()
    return fft.irfftn(fft.rfftn(data, axes=_AXES) * gain[..., : gain.shape[-1] // 2 + 1], data.shape[1:], _AXES)


def _envelope_terms(frame: Frame, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The terms of the envelope's logarithm, and the ridge on each. What is constant along the axis needs no term.

    The first alone is a Gaussian blur, and the next three let it bend, as sampling does near the Nyquist frequency. The
    rest are dose weighting, which grows with the tilt, differently to either side, and with the critical exposure's
    power of the frequency (Grant and Grigorieff, 2015). The untilted image's direction is the one with the most power.
    """
    along, across = frame.along**2, frame.u**2 + frame.v**2
    doubled = (frame.v + 1j * frame.u) ** 2 / (across + 1e-9)
    untilted = np.sum(doubled * power.ravel() * (frame.along > _EQUATOR / 2))
    tilt = np.clip(np.angle(doubled * untilted.conj()) / 2, -1.1, 1.1)
    bent, damage = 2 * (along + across) ** 2, (4 * (along + across)) ** 0.78 / 4
    blurs = [along, 4 * along**2, 16 * along**3, bent]
    doses = [damage * np.abs(tilt), damage * tilt, damage * tilt**2, bent * np.abs(tilt)]
    return np.array(blurs + doses), 1e-6 * np.array([0.01, 1, 1, 10, 1, 1, 1, 1])


def _fitted(power: np.ndarray, frame: Frame) -> _Fit:
    """The noise's power, by reweighted least squares on its logarithm."""
    terms, ridge = _envelope_terms(frame, power)
    seen, smooth = (values.ravel() / power.mean() for values in (power, _smoothed(power)))
    outwards = np.minimum(2 * np.sqrt(frame.along**2 + frame.u**2 + frame.v**2), 1) ** _OUTWARDS
    weights = prior = outwards * np.minimum(frame.along / _EQUATOR, 1) ** 2 / (1 + (_FAINT / smooth) ** 4) + 1e-15
    columns = [*terms, np.log(seen + LEAST_POWER / 10)]
    for _ in range(3):
        checkpoint()
        centred = np.array([column - frame.mean_along(column, weights) for column in columns], float)
        products = np.einsum("jn,kn->jk", centred * weights, centred) / weights.sum()
        factors = np.linalg.solve(products[:-1, :-1] + np.diag(ridge), products[:-1, -1])
        envelope = np.exp(np.clip(np.einsum("j,jn->n", factors, terms), -30, 30))
        model = envelope * frame.mean_along(seen / envelope, weights)
        ratio = _smoothed((seen / (model + LEAST_POWER / 10)).reshape(power.shape)).ravel()
        weights = prior / (1 + (np.maximum(ratio - _SLACK, 0) / _EXCESS) ** 2)
    model, prior = (model * power.mean()).astype(np.float32).reshape(power.shape), prior.reshape(power.shape)
    return _Fit(_misfit(power, model, prior), np.minimum(model, _SLACK * _smoothed(power)), prior)


def _misfit(power: np.ndarray, model: np.ndarray, weights: np.ndarray) -> float:
    """The larger of two shares: of the model that passes the power, and of the power that it misses far out."""
    power, model = (_smoothed(_smoothed(values)) for values in (power, model))
    over = np.maximum(model - _SLACK * power, 0).sum() / model.sum()
    return float(max(over, np.average(np.maximum(1 - _SLACK * model / power, 0), weights=weights)))


def _local_level(band: np.ndarray, known: np.ndarray, usual: np.ndarray) -> tuple[np.ndarray, float]:
    """Of crops filtered to what the fit saw: each voxel's level over the usual, and how Gaussian they are, up to 1."""
    inside = np.zeros(band.shape, np.float32)  # The filter wraps around, so it sees a step at each face of a crop.
    inside[:, 2:-2, 2:-2, 2:-2] = known[:, 2:-2, 2:-2, 2:-2]
    squares = band**2 * inside
    total, count = (np.stack([blur(crop, _WINDOW, Grid(1.0)) for crop in part]) for part in (squares, inside))
    local = total / (count + 1e-9) + 1e-30
    counted = (inside > 0) & usual[:, None, None, None]
    if not counted.any():
        return local, 0.0
    evened = squares[counted] / local[counted]
    gaussian = np.median(evened[::7]) / 0.455 / (evened.mean() + 1e-30)  # A unit Gaussian's median square is 0.455.
    return np.sqrt(np.minimum(local / local[counted].mean(), 2)), min(float(gaussian), 1.0)
