"""Line noise: offsets of whole rows or columns, and ripple along them.

Both are a line in the spectrum: narrow along the rows, and broad across them, since each row has its own offset
or phase. A grating in the scene is a point there, and a straight edge holds few rows. Tracks and transients make a
line too, and :func:`_like_a_cameras` tells them apart.
"""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from scipy import fft

from ..numerics.filters import blur_along
from .model import Line

Along = Literal["rows", "columns"]
# Chosen, not fitted. benchmarks/kinds.py checks them on row offsets, ripple and a grating.
LATTICE = 8
"""Rows are averaged in bins of this many pixels."""
REACH = 128
_WINDOW = 6.0
"""In bins: the width of the Gaussian window along a row."""
_OCTAVES = (0.7, 1.4, 2.8, 5.6, 11.2)
"""Each band across the rows lies between blurs of two of these widths."""
_SHORTEST = 48
"""Shorter rows, or fewer, cannot show a line apart from the scene."""
_LEAST_CONTRAST = 1.5
"""A line has this many times the power beside it, in most crops and in most rows."""
_Z_LINE = 4.5
"""Standard errors by which it must also pass chance, which matters in a small image."""
_BESIDE = np.array([-5, -4, -3, 3, 4, 5])
"""The frequencies beside a line, in cycles a crop."""
_SLOWEST_RIPPLE = 6
"""In cycles a crop."""
_FAINTEST = 0.04
"""A line under this share of the usual step from row to row is not worth removing."""
_ROW_QUANTILE = 0.4
"""The quantile of the rows at which a line must still show. A straight edge of the scene holds fewer."""
_INDEPENDENT = ((0.12, 0.3, 4.0), (0.05, 0.12, 25.0))
"""Bands across the rows, in cycles a row, and the most power that each may have over the finest. Independent rows
give 1, a line scan's transients about 2 and 7, and tracks that are one pixel wide 70 and 300."""
_SKEWED, _SHOT_NOISE = 0.4, 0.25
"""What a camera's offsets stay under: their skewness, and their correlation with the noise along the row. Simulated
tracks and transients have over 0.9 and 0.6."""
_MOST_CROPS = 16


def _oriented(planes: np.ndarray, along: str) -> np.ndarray:
    return planes if along == "rows" else planes.swapaxes(-1, -2)


def remove(planes: np.ndarray, lines: tuple[Line, ...]) -> None:
    """Subtract line noise from slices, in place."""
    for line in lines:
        rows = _oriented(planes, line.along)
        rows -= _line_noise(rows, line)


def _line_noise(rows: np.ndarray, line: Line) -> np.ndarray:
    length, unit = rows.shape[-1], max(line.spread) or 1.0
    starts = np.arange(0, length, LATTICE)
    sizes = np.diff(starts, append=length)
    detail = ((rows - np.median(rows[..., ::8, :], axis=-2, keepdims=True)) / unit).astype(np.float32)
    phase = 2 * np.pi * line.frequency * np.arange(length)
    carriers = math.sqrt(2) * np.array([np.cos(phase), np.sin(phase)]) if line.frequency else np.ones((1, length))
    carriers = carriers.astype(np.float32)
    binned = np.stack([np.add.reduceat(detail * carrier, starts, -1) for carrier in carriers]) / sizes.astype("f4")

    # Padding and saturation have no line noise, and say nothing of it.
    live = np.maximum.reduceat(rows, starts, -1) > np.minimum.reduceat(rows, starts, -1)
    found = np.zeros_like(binned)
    for width, spread in zip(_OCTAVES, line.spread, strict=False):
        smooth = blur_along(binned, width, 0)
        if spread:
            found += _shared_part(binned - smooth, live, width, (spread / unit) ** 2 / len(carriers))
        binned = smooth
    position = np.clip((np.arange(length) + 0.5) / LATTICE - 0.5, 0, len(starts) - 1)
    left, part = position.astype(int), (position % 1).astype(np.float32)
    full = found[..., left] * (1 - part) + found[..., np.minimum(left + 1, len(starts) - 1)] * part
    return unit * np.einsum("czyx,cx->zyx", full, carriers) * live[..., np.arange(length) // LATTICE]


def _shared_part(band: np.ndarray, live: np.ndarray, width: float, power: float) -> np.ndarray:
    """The Wiener estimate of what the bins of a row share, for a line of this power. Calm bins count most."""
    mean, across = blur_along(band, 0, _WINDOW), 2 * width + 1
    for _ in range(2):
        scatter = blur_along(np.square(band - mean).mean(axis=0), across, 1.0)
        weight = (live + np.float32(1e-6)) / (scatter + np.float32(1e-3 * power))
        total = blur_along(weight, 0, _WINDOW)
        mean = blur_along(weight * band, 0, _WINDOW) / total
    # The scene stays alike along a row for about as far as the band is wide.
    independent = 2 * math.sqrt(math.pi) * _WINDOW / max(width / 2, 1.0)
    error = 1 / (total * independent)
    # Far more than the line's usual power is an edge or a grating.
    scene = np.maximum(blur_along(np.square(mean).mean(axis=0), 2 * across, 0) - 3 * (power + error), 0)
    return mean * (power / (power + error + scene))


def find(planes: np.ndarray, only_noise: bool = False) -> tuple[tuple[Line, ...], tuple[Along, ...]]:
    """The line noise in crops that have no holes, and the directions in which lines are the scene's."""
    if min(planes.shape[-2:]) < _SHORTEST or not len(planes):
        return (), ()
    count = min(len(planes), _MOST_CROPS * 128**2 // planes[0].size + 1)
    planes = planes[np.linspace(0, len(planes) - 1, count, dtype=int)]
    found = [pair for along in ("rows", "columns") for pair in _find_along(_oriented(planes, along), along)]
    kept = dict.fromkeys(line.along for line, cameras in found if not (cameras or only_noise))
    return tuple(line for line, cameras in found if cameras or only_noise), tuple(kept)


def _find_along(rows: np.ndarray, along: Any) -> Iterator[tuple[Line, bool]]:
    count, length = rows.shape[-2] - 1, rows.shape[-1]
    steps = np.diff(rows, axis=-2) * np.sqrt(_taper(length))
    typical = np.square(np.abs(fft.rfft(steps, axis=-1))).mean(axis=1)
    contrast = np.quantile(typical / (_beside(typical, length) + 1e-30), _ROW_QUANTILE, axis=0)
    peaks = [k for k in range(_SLOWEST_RIPPLE, len(contrast)) if contrast[k] == contrast[k - 3 : k + 4].max()]
    for k in [0, *sorted(peaks, key=lambda k: -contrast[k])[:3]]:
        if contrast[k] < _LEAST_CONTRAST:
            continue
        frequency = _refined(steps, k) if k else 0.0
        turns = np.outer(np.arange(length), frequency + np.append(0, _BESIDE) / length)
        along_rows = np.einsum("nyx,xk->nyk", steps, np.exp(-2j * np.pi * turns))
        if not k:  # Real throughout, so that all seven have one distribution.
            along_rows = along_rows.real * np.append(1, np.full(len(_BESIDE), math.sqrt(2)))
        # A straight edge fills the line too, but in few rows. A Gaussian's median square is unsure by 2.3 / root n.
        by_row = np.median(np.square(np.abs(along_rows)), axis=1)
        least = max(_LEAST_CONTRAST, math.exp(_Z_LINE * 2.3 / math.sqrt(count * len(rows))))
        if np.quantile(by_row[:, 0] / (by_row[:, 1:].mean(axis=1) + 1e-30), _ROW_QUANTILE) < least:
            continue
        across = np.abs(fft.fftfreq(count))
        power = np.square(np.abs(fft.fft(along_rows * _taper(count)[:, None], axis=1))) / np.sum(_taper(count) ** 2)
        power *= (2 if k else 1) / (np.sqrt(_taper(length)).sum() * 2 * np.sin(np.pi * across.clip(1e-3)))[:, None] ** 2
        # The median of an exponential distribution is ln 2 times its mean, and passes over a grating.
        fine = power[:, across > 0.2]
        density = np.median(np.median(fine[..., 0], axis=1) / math.log(2) - np.median(fine[..., 1:].mean(2), axis=1))
        if density > (_FAINTEST * np.median(np.abs(np.diff(rows[:4], axis=-2)))) ** 2:
            line = Line.model_construct(along=along, frequency=frequency, spread=_in_octaves(float(density)))
            yield line, _like_a_cameras(rows, power[..., 0], across, bool(k))


def _like_a_cameras(rows: np.ndarray, power: np.ndarray, across: np.ndarray, ripple: bool) -> bool:
    """Whether a line is independent from row to row; and for offsets, symmetric and free of shot noise too.

    What came through the optics is as wide as they are, or as long as its decay; mostly bright; and noisier than
    its ground.
    """
    finest = power[:, across > 0.35].mean(axis=1) + 1e-30
    for low, high, most in _INDEPENDENT:
        if np.median(power[:, (across > low) & (across <= high)].mean(axis=1) / finest) > most:
            return False
    if ripple:
        return True
    means, noise = rows.mean(axis=2, keepdims=True), np.abs(np.diff(rows, axis=2)).mean(axis=2, keepdims=True)
    parts = (means - blur_along(means, 2.0, 0), np.diff(means, axis=1), noise - blur_along(noise, 2.0, 0))
    offsets, steps, noise = ((p - p.mean(1, keepdims=True)) / (p.std(1, keepdims=True) + 1e-30) for p in parts)
    chance = 2.5 / math.sqrt(rows.shape[1] * math.sqrt(len(rows)))  # Crops side by side share their rows.
    skewness = max(abs(np.mean(offsets**3)), abs(np.mean(steps**3)))
    return bool(
        skewness < math.hypot(_SKEWED, math.sqrt(6) * chance)
        and np.mean(offsets * noise) < math.hypot(_SHOT_NOISE, chance)
    )


def _taper(length: int) -> np.ndarray:
    return np.hanning(length + 2)[1:-1].astype(np.float32)


def _beside(power: np.ndarray, length: int) -> np.ndarray:
    index = np.abs(np.arange(power.shape[-1])[:, None] + _BESIDE)
    return power[..., np.minimum(index, length - index)].mean(axis=-1)


def _refined(steps: np.ndarray, k: int) -> float:
    """The frequency near ``k`` cycles a crop that has most power."""
    trials = np.minimum((k + np.linspace(-0.6, 0.6, 25)) / steps.shape[-1], 0.5)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(steps.shape[-1]), trials)).astype(np.complex64)
    power = np.square(np.abs(np.einsum("nyx,xk->nyk", steps[:8], waves))).mean(axis=(0, 1))
    return round(float(trials[power.argmax()]), 4)


def _in_octaves(variance: float) -> tuple[float, ...]:
    """The size in each octave of offsets that are independent from row to row."""
    frequency = np.linspace(0, 0.5, 256)
    passed = np.exp(-2 * (np.pi * frequency) ** 2 * np.cumsum(np.square([0, *_OCTAVES]))[:, None])
    return tuple(np.sqrt(variance * np.mean(np.diff(passed, axis=0) ** 2, axis=1)).tolist())
