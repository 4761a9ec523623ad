"""A faint lattice, which local estimates break up into worms. It is filtered out first, and added back afterwards.

Planning finds the Bragg peaks in the sample's spectrum. A tile is then filtered in a narrow band about each, which
averages over far more unit cells than a network or a patch can see. A gate keeps the filter from drawing fringes
where there is only noise.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from ...noise.model import Line
from ...numerics.filters import blur

_WIDTH = 16.0
"""The width of the Gaussian, in pixels, over which the filter averages the amplitude and the phase of each peak."""
REACH = round(3 * _WIDTH)
_MOST_PEAKS = 24
_FIELDS = ("period", "angle", "gain")
NUMBERS = tuple(f"lattice_{n}_{field}" for n in range(_MOST_PEAKS) for field in _FIELDS)
_PERIODS = (2.8, 25.0)
"""In pixels. A shorter period is more likely the detector's own, and a longer one is kept by the other estimates."""
_MEAN_WIDTH = 8.0
"""What a blur of this width holds is taken off first, so that it does not leak into the peaks."""
_SMALLEST = 48
"""The side of the smallest crops whose spectrum can show a peak."""
_CHANCE = 1e-6
"""That one frequency of pure noise passes for a peak. A crop has some 8,000."""
_AROUND = 4
"""A peak is compared with the frequencies that are up to so many steps away."""
_GATE = 1.5
"""The gate opens where the filter's output has this many times the power that noise alone would give."""


class Peak(NamedTuple):
    """One plane wave of the lattice."""

    period: float
    """In pixels."""
    angle: float
    """Of its wave vector, in degrees from the X axis towards the Y axis."""
    gain: float
    """The root of the Wiener gain, with which the peak comes out with the power that it truly has."""


def peaks_in(numbers: Mapping[str, float]) -> list[Peak]:
    """The peaks that a plan holds."""
    peaks = (Peak(*(numbers.get(f"lattice_{n}_{field}", 0.0) for field in _FIELDS)) for n in range(_MOST_PEAKS))
    return [peak for peak in peaks if peak.period and peak.gain]


def as_numbers(peaks: Sequence[Peak]) -> dict[str, float]:
    """The same for a plan."""
    return dict(zip(NUMBERS, (value for peak in peaks for value in peak), strict=False))


def find(crops: np.ndarray, lines: Sequence[Line]) -> list[Peak]:
    """The strongest peaks in the mean periodogram of crops shaped (count, Y, X), which have unit white noise.

    ``lines`` is the camera's line noise that was removed. What is left of it is no lattice.
    """
    from scipy.special import gammainccinv  # Slow to import.

    if min(shape := crops.shape[1:]) < _SMALLEST:
        return []
    taper = np.sqrt(np.outer(*map(np.hanning, shape)), dtype=np.float32)
    spectra = fft.fft2((crops - blur(crops, _MEAN_WIDTH)) * taper)
    power = np.mean(spectra.real**2 + spectra.imag**2, axis=0) / np.sum(taper**2)
    least = gammainccinv(len(crops), _CHANCE) / len(crops)
    y, x = np.meshgrid(*map(fft.fftfreq, shape), indexing="ij")
    in_range = np.digitize(np.hypot(y, x), np.divide(1, _PERIODS)) == 1
    candidates = (power > least) & in_range & ((y > 0) | ((y == 0) & (x > 0)))
    for line in lines:
        along, length = (x, shape[1]) if line.along == "rows" else (y, shape[0])
        candidates &= np.abs(np.abs(along) - line.frequency) > 2 / length
    for step in ((0, 1), (1, 0), (1, 1), (1, -1)):
        candidates &= (power > np.roll(power, step, (0, 1))) & (power >= np.roll(power, np.negative(step), (0, 1)))

    found, steps = [], np.arange(-_AROUND, _AROUND + 1)
    for row, column in np.argwhere(candidates):
        around = power[np.ix_((row + steps) % shape[0], (column + steps) % shape[1])]
        # The spectrum of a straight edge or of a camera's rows is a ridge, which a peak must stand above as well.
        ground = max(np.median(around), np.median(around[_AROUND]), np.median(around[:, _AROUND]), 1.0)
        if power[row, column] > least * ground:
            excess = np.maximum(around[_AROUND - 1 : _AROUND + 2, _AROUND - 1 : _AROUND + 2] - ground, 0)
            shifts = [excess.sum(axis=1 - axis) @ (-1, 0, 1) / excess.sum() / shape[axis] for axis in (0, 1)]
            along_y, along_x = y[row, column] + shifts[0], x[row, column] + shifts[1]
            ratio = float(excess.sum() / power.size * 4 * math.pi * _WIDTH**2)  # Of signal to noise, in the band.
            angle = math.degrees(math.atan2(along_y, along_x)) % 180
            period, gain = 1 / math.hypot(along_y, along_x), math.sqrt(ratio / (1 + ratio))
            found.append((ratio, Peak(round(period, 4), round(angle, 2), round(gain, 3))))
    return [peak for _, peak in sorted(found, reverse=True)[:_MOST_PEAKS]]


def waves(block: np.ndarray, peaks: Sequence[Peak]) -> np.ndarray:
    """The lattice in slices whose noise is white with variance 1."""
    height, width = block.shape[-2:]
    shape = [fft.next_fast_len(length + REACH, real=True) for length in (height, width)]
    y, x = fft.fftfreq(shape[0]).astype(np.float32), fft.rfftfreq(shape[1]).astype(np.float32)
    transfer = np.zeros((len(y), len(x)), np.float32)
    for period, angle, gain in peaks:
        for sign in (1 / period, -1 / period):
            centre = sign * math.sin(math.radians(angle)), sign * math.cos(math.radians(angle))
            apart = ((along - at + 0.5) % 1 - 0.5 for along, at in zip((y, x), centre, strict=True))
            band = np.outer(*(np.exp(-2 * (math.pi * _WIDTH * distance) ** 2) for distance in apart))
            np.maximum(transfer, min(gain, 1.0) * band, out=transfer)
    # Beyond the borders there are zeros, since a mirror would turn the lattice. Scaling makes up for them.
    seen = np.outer(_coverage(height), _coverage(width))
    spectrum = fft.rfft2(block - blur(block, _MEAN_WIDTH), shape)
    found = fft.irfft2(spectrum * transfer, shape)[..., :height, :width] / seen
    noise = _GATE * np.mean(transfer**2) / seen
    return found * np.maximum(1 - (noise / np.maximum(blur(found * found, 0.7 * _WIDTH), noise)) ** 2, 0)


def _coverage(length: int) -> np.ndarray:
    """The share of the filter's window that lies inside an axis, at each of its pixels."""
    taps = np.exp(-0.5 * (np.arange(-REACH, REACH + 1, dtype=np.float32) / _WIDTH) ** 2)
    return np.convolve(np.ones(length, np.float32), taps / taps.sum())[REACH:-REACH]
