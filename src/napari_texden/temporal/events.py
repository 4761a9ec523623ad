"""Giving events back what averaging took: a change that is faint in each pixel is clear in the sum over its shape.

The shapes are spots, and windows on what the movie shows in the mean: cells, dendrites, whatever is there. Each is
weighed under a sparse prior, on all of an event's height: what the result has lost of it, and what it has kept.
The constants were chosen on simulated spikes and transients, in cells of 3 to 16 pixels' radius and in dendrites.
"""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..numerics import blobs, sparse
from ..numerics.bands import runs
from ..numerics.binning import doubled, halved
from ..numerics.compiler import kernel
from ..numerics.filters import blur, correlate
from ..numerics.grid import Grid
from .fusion import smoothed

_ON_STRUCTURE, _PLAIN = (2.5, 5.0, 9.0, 14.0), (4.0, 9.0)
"""The widths of the windows. Plain ones find what does not show in the mean."""
_SPOT_WIDTHS = (1.3, 0.8)
_WIDER, _WHOLE = 1.15, 2.5
"""An event covers a window that is so much wider than its own, and wholly where that is over one in so many."""
_RARE = 0.4
"""Events in a million pixels, beside those that planning saw. By itself it asks about five standard errors."""
_MEAN, _NEAR = 0.06, 0.15
"""``q`` of the mean over time, whose weights fall off over 4 frames, and of the frames that are near an event."""
_GROUND, _FIT = 8.0, 2.5
"""Pixels: the blur under which structure lies on its ground, and that within which the residual is fitted to it."""
_FAINTEST = 0.1
"""In noise levels. Less contrast than this is no structure."""
_FLASH = 1.6
"""In noise levels: how far a flash stands out from the denoised frames beside it. Planning has none of those."""
_STILL, _BRIEF = (2.0, 4.5), (4.0, 2.0)
"""Counts of frames from which to which a kept change counts: on a structure only if it stays, of a spot if not."""
_LACKING = (1.5, 3.0)
"""In standard errors: from what a spot may lack by chance to what it does not."""


class Clip(NamedTuple):
    """One colour of a run of frames, shaped (T, Z, Y, X), in unit noise."""

    noisy: np.ndarray
    result: np.ndarray
    frames: np.ndarray
    """How many frames each pixel drew on."""
    places: np.ndarray
    grid: Grid

    def widths(self, width: float) -> list[float]:
        """Along Z, Y and X of halved frames: those of a window that holds as much as this one does of a slice."""
        return [self.grid.shrink(width) * weight for weight in (self.grid.z, self.grid.y / 2, self.grid.x / 2)]

    def blur(self, halved: np.ndarray, width: float) -> np.ndarray:
        """Halved frames under such a blur."""
        return blur(halved, 1.0, Grid(*self.widths(width)))


def _ramp(values: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    return np.clip((values - ends[0]) / (ends[1] - ends[0]), 0, 1)


def _window(width: float) -> np.ndarray:
    """Its top is flat, as a cell's is."""
    along = np.arange(-round(2 * width), round(2 * width) + 1, dtype=np.float32)
    return np.exp(-((along / max(1.35 * width, 0.1)) ** 4) / 2)


@kernel
def _add_sums(
    noisy: np.ndarray, result: np.ndarray, first: int, mean: np.ndarray, local: tuple[Any, ...], sums: np.ndarray
) -> None:
    """For the frames from ``first`` on. What shows in one alone is a flash, and joins the shapes in ``mean``."""
    (ground, still, least), along, plain, energy, zero = local, sums[0], sums[1], sums[2], np.float32(0)
    for n, z, y in np.ndindex(mean.shape[:3]):
        t, usual = first + n, mean[n, z, y]
        before, here, after = result[max(t - 1, 0), z, y], result[t, z, y], result[min(t + 1, len(result) - 1), z, y]
        for x in range(len(here)):
            at, rise, fall = (n, z, y >> 1, np.uintp(x >> 1)), here[x] - before[x], here[x] - after[x]
            flash = max(min(rise, fall), min(max(rise, fall), zero))
            flash *= min(max(abs(flash) - least, zero), np.float32(1))
            change = noisy[t, z, y, x] - here[x] + flash + still[at] * (here[x] - usual[x] - flash)
            shape = max(usual[x] - ground[at], zero) + np.float32(_FAINTEST)
            along[at] += shape * change
            plain[at] += change
            energy[at] += shape * shape
            usual[x] += flash


def _sums(clip: Clip, run: slice, mean: np.ndarray, flash: float = np.inf) -> np.ndarray:
    """Over squares of two pixels: the change along the structure and along a plain, and the energies of those two."""
    small = mean[..., ::2, ::2].copy()
    ground, sums = clip.blur(small, _GROUND), np.zeros((4, *small.shape), np.float32)
    for _ in range(2):
        ground = clip.blur(np.minimum(small, ground), _GROUND)
    still = _ramp(1 / blur(1 / clip.frames[run, :, ::2, ::2], 1.5), _STILL)
    _add_sums(clip.noisy, clip.result, run.start, mean, (ground, still, np.float32(flash)), sums)
    sums[3] = halved(np.ones_like(mean[:1]))
    return sums


def _odds(clip: Clip, sums: np.ndarray, rate: float) -> list[np.ndarray]:
    """For each window, the odds of an event at every other pixel."""
    kinds, odds = len(_ON_STRUCTURE + _PLAIN) * len(sparse.AMPLITUDES) * 2, []  # Dips are as likely as peaks.
    for change, energy, sizes in ((sums[0], sums[2], _ON_STRUCTURE), (sums[1], sums[3, :1], _PLAIN)):
        for widths in map(clip.widths, sizes):
            taps = [_window(width) for width in widths]
            t = blobs.even_out(correlate(change, *taps), [1.3 * width for width in widths])
            t /= np.sqrt(correlate(energy, *map(np.square, taps)))
            odds.append(sparse.odds_at(t, 4e-6 * (_RARE + rate) / kinds))
    return odds


def rate_in(clips: Sequence[Clip]) -> float:
    """Events in a million pixels, by expectation-maximisation. One alone may be chance, and is not counted."""
    totals, rate = [], 0.0
    for clip in clips:
        mean = smoothed(clip.result, _MEAN, clip.places)
        totals += [np.minimum(sum(_odds(clip, _sums(clip, run, mean[run]), rate)), 1e20) for run in runs(mean)]
    for _ in range(3):
        odds = (total * (1 + rate / _RARE) for total in totals)
        count = sum(float(np.sum(own / sparse.normaliser(own, clips[0].widths(_ON_STRUCTURE[1])))) for own in odds)
        rate = 1e6 * max(count - 1, 0) / sum(clip.noisy.size for clip in clips)
    return rate


def _covered(clip: Clip, sums: np.ndarray, rate: float, strength: float) -> np.ndarray:
    """The probability that an event covers each place. Windows compete, and then again for what the winners left."""
    sums[:2] /= strength
    covered = np.zeros_like(sums[0])
    for _ in range(2):
        odds = _odds(clip, sums, rate)
        total, found = sum(odds[1:], odds[0]), np.zeros_like(covered)
        for own, widths in zip(odds, map(clip.widths, _ON_STRUCTURE + _PLAIN), strict=True):
            extent = (np.minimum(_WHOLE * _window(_WIDER * width), 1) for width in widths)
            found += correlate(own / sparse.normaliser(total, widths), *extent)
        covered += np.minimum(found, 1) * (1 - covered)
        sums[:2] *= np.maximum(1 - found, 0)
    return covered


def _fitted(clip: Clip, run: slice, mean: np.ndarray) -> list[np.ndarray]:
    """The slope and the offset by which the residual follows the mean around every other pixel: a guided filter."""
    lost, count = clip.noisy[run] - clip.result[run], clip.blur(halved(np.ones_like(mean[:1])), _FIT)
    x, y, xx, xy = (clip.blur(halved(one), _FIT) / count for one in (mean, lost, mean * mean, mean * lost))
    slope = (xy - x * y) / (np.maximum(xx - x * x, 1e-6 * xx) + 2 * _FAINTEST**2)
    return [clip.blur(one, 0.8 * _FIT) for one in (slope, y - slope * x)]


def give_back(clip: Clip, rate: float, process: float, strength: float) -> None:
    """Mend a clip's result in place. ``rate`` is what :func:`rate_in` found, ``process`` the finest band's ``q``."""
    mean, places = smoothed(clip.result, _MEAN, clip.places), np.rint(clip.places / 2).astype(int)
    sums = (_sums(clip, run, mean[run], _FLASH * (1 + process) ** 0.5) for run in runs(mean))
    event = np.concatenate([_covered(clip, own, rate, strength) for own in sums])
    if event.max() > 0.01:
        fits = np.concatenate([_fitted(clip, run, mean[run]) for run in runs(mean)], axis=1)
        # Averaging has spread an event's light to the frames around it, whose mean residual shows that.
        near = smoothed(event, _NEAR, places)
        beside = np.minimum(5 * near, 1) * (1 - event) / (1.1 - near)
        for fit in fits:
            fit[...] = event * fit + beside * smoothed((1 - event) * fit, _NEAR, places)
        for run in runs(mean):
            slope, offset = (doubled(fit[run], mean[run].shape) for fit in fits)
            clip.result[run] += slope * mean[run] + offset


def draw_spots(clip: Clip, strength: float) -> None:
    for run, width in itertools.product(runs(clip.result), _SPOT_WIDTHS):
        noisy, result, brief = clip.noisy[run], clip.result[run], _ramp(clip.frames[run], _BRIEF)
        widths = [width * weight for weight in clip.grid]
        lost, kept = blobs.lost(noisy, result, widths) / strength, None
        if brief.any():
            kept = sparse.bumps_in(blobs.matched(result, widths), widths) * brief
            kept *= _ramp(np.abs(lost), _LACKING) / strength
        result += strength * sparse.missing_spots(lost, kept, np.sign(lost), sparse.RARE, widths)
