"""Line noise: offsets of whole rows or columns, and ripple along them.

Both are a line in the spectrum: narrow along the rows, and broad across them, since each row has its own offset
or phase. A grating in the scene is a point there, and a straight edge holds few rows.
"""

import math
from typing import Any

import numpy as np
from scipy import fft

from ..numerics.filters import blur_along
from .model import Line

LATTICE = 8
"""Rows are averaged in bins of this many pixels."""
REACH = 128
_WINDOW = 6.0
"""In bins: the width of the Gaussian window along a row."""
_OCTAVES = (0.7, 1.4, 2.8, 5.6, 11.2)
"""Each band across the rows lies between blurs of two of these widths."""
_SHORTEST = 48
"""Shorter rows, or fewer, cannot show a line apart from the scene."""
_STANDS_OUT = 2.0
"""A line has this many times the power beside it, in most crops, at most frequencies across it and in most rows."""
_SURE = 4.5
"""Standard errors by which it must also pass chance, which matters in a small image."""
_BAND_STANDS_OUT = 6.0
"""Bands that are several rows wide look more like a scene's own, and need this many times."""
_BESIDE = np.array([-5, -4, -3, 3, 4, 5])
"""The frequencies beside a line, in cycles a crop."""
_SLOWEST_RIPPLE = 6
"""In cycles a crop."""
_FAINTEST = 0.04
"""A line under this share of the usual step from row to row is not worth removing."""
_RULED = 0.4
"""Stripes hold over this share of the variance of the steps across them. White noise has a tenth of that."""
_MOST_ROWS = 0.4
"""The quantile of the rows at which a line must still show. A straight edge of the scene holds fewer."""
_PASSED, _FEWEST_FREQUENCIES = 0.3, 16
"""A band is where its response is over the first share of its peak. A median over so many passes over a grating."""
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


def are_left(planes: np.ndarray, lines: tuple[Line, ...]) -> bool:
    """Whether slices from which these lines were removed are still ruled by stripes in their direction."""
    for along in {line.along for line in lines if not line.frequency}:
        steps = np.diff(_oriented(planes, along), axis=-2)
        if np.mean(blur_along(steps, 0, LATTICE) ** 2) > _RULED * np.mean(steps**2):
            return True
    return False


def find(planes: np.ndarray) -> tuple[Line, ...]:
    """The line noise in crops that have no holes."""
    if min(planes.shape[-2:]) < _SHORTEST or not len(planes):
        return ()
    planes = planes[
        np.linspace(0, len(planes) - 1, min(len(planes), _MOST_CROPS * 128**2 // planes[0].size + 1), dtype=int)
    ]
    return tuple(line for along in ("rows", "columns") for line in _find_along(_oriented(planes, along), along))


def _find_along(rows: np.ndarray, along: Any) -> list[Line]:
    count, length = rows.shape[-2] - 1, rows.shape[-1]
    steps = np.diff(rows, axis=-2) * np.sqrt(_taper(length))
    waves = fft.rfft(steps, axis=-1)
    typical = np.square(np.abs(waves)).mean(axis=1)
    beside = _beside(typical, length)
    contrast = np.quantile(typical / (beside + np.finfo(np.float32).tiny), 0.4, axis=0)
    peaks = [k for k in range(_SLOWEST_RIPPLE, len(contrast)) if contrast[k] == contrast[k - 3 : k + 4].max()]
    lines = []
    for k in [0, *sorted(peaks, key=lambda k: -contrast[k])[:3]]:
        if contrast[k] < (1 + _STANDS_OUT) / 2:
            continue
        frequency = _refined(steps, k) if k else 0.0
        turns = np.outer(np.arange(length), frequency + np.append(0, _BESIDE) / length)
        along_rows = np.einsum("nyx,xk->nyk", steps, np.exp(-2j * np.pi * turns))
        if not k:  # Real throughout, so that all seven have one distribution.
            along_rows = along_rows.real * np.append(1, np.full(len(_BESIDE), math.sqrt(2)))
        # A straight edge fills the line too, but in few rows. A Gaussian's median square is unsure by 2.3 / root n.
        squares = np.square(np.abs(along_rows))
        by_row, chance = np.median(squares, axis=1), math.exp(_SURE * 2.3 / math.sqrt(count * len(rows)))
        if np.quantile(by_row[:, 0] / (by_row[:, 1:].mean(axis=1) + 1e-30), _MOST_ROWS) < max(
            (1 + _STANDS_OUT) / 2, chance
        ):
            continue
        usual = np.median(by_row[:, 0] / (squares[..., 0].mean(axis=1) + 1e-30)) / (math.log(2) if k else 0.455)
        across = np.square(np.abs(fft.fft(along_rows * _taper(count)[:, None], axis=1))) / np.sum(_taper(count) ** 2)
        scale = (2 if k else 1) / np.sqrt(_taper(length)).sum() ** 2
        spread = _spread(across * scale * min(1.5 * usual, 1))
        if math.hypot(*spread) > _FAINTEST * np.median(np.abs(np.diff(rows[:4], axis=-2))) and (
            spread[0] > spread[2] or not k
        ):
            lines.append(Line.model_construct(along=along, frequency=frequency, spread=spread))
    return lines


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


def _spread(across: np.ndarray) -> tuple[float, ...]:
    """A line's size in each octave, from the power of the rows' steps: (crops, frequency across, line and beside)."""
    frequency = np.abs(fft.fftfreq(across.shape[1]))
    across = across / np.maximum(2 * np.sin(np.pi * frequency), 1e-3)[:, None] ** 2
    spread: list[float] = []
    passed, density = np.ones_like(frequency), 0.0
    for width in _OCTAVES:
        kept = passed * np.exp(-2 * (np.pi * width * frequency) ** 2)
        response, passed = (passed - kept) ** 2, kept
        band = (response > _PASSED * response.max()) & (frequency > 3 / len(frequency))
        if band.sum() >= _FEWEST_FREQUENCIES:  # Slower bands go on like the last.
            line, beside = across[:, band, 0], across[:, band, 1:].mean(axis=-1)
            # The median of an exponential distribution is ln 2 times its mean.
            contrast = np.quantile(np.median(line / (beside + 1e-30), axis=1), 0.25) / math.log(2)
            # Mirror frequencies and the taper leave a quarter of the band independent.
            chance = math.exp(_SURE / math.log(2) / math.sqrt(band.sum() / 4 * len(line)))
            clear = contrast > max(chance, _STANDS_OUT if any(spread) or not spread else _BAND_STANDS_OUT)
            measured = max(float(np.median(np.median(line, axis=1) / math.log(2) - np.median(beside, axis=1))), 0)
            density = measured if clear else min(measured, density)
        spread.append(math.sqrt(density * response.mean()))
    return tuple(spread)
