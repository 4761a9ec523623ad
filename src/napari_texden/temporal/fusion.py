"""Averaging each pixel over as many frames as its scene stays the same.

In each band the result ``u`` minimises ``sum (u_t - y_t)**2 + (u_(t+1) - u_t)**2 / q_t``, which is the Kalman
smoother of a random walk with steps of variance ``q``. Where a change is seen, ``q`` is large and the frames on its
two sides stay apart: so nothing shows before it happens, and nothing leaves a trail. The weights are never negative.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics import bands
from ..numerics.bands import Band
from ..numerics.compiler import kernel, subkernel
from ..numerics.grid import Grid, corner_of
from ..numerics.threads import checkpoint
from . import change, flashes
from .change import Pace, Wraps
from .drift import shifted

# Chosen, not fitted. benchmarks/repeats.py checks them on real and simulated movies.
REACH = 32
"""Frames. The weight of one that is further away is under 1%."""
_SLOWEST = 0.004
"""The least ``q``, by which the weights fall off over 16 frames."""
APART = 1e6
"""A ``q`` across which nothing is averaged."""
_COUNTED_BAND = 1
"""The band, from the finest, that says how many frames were drawn on: there signal and noise are most often alike."""
_PROPAGATION = 5.0
"""A change of this ``q`` reaches the next finer band half-way. A slow one leaves the fine structure as it is."""
_STEADY = 10.0
"""The count of frames at which the second smoothing has a ``q`` of 1. At a third of it there is next to none."""
_STEADIEST = 0.06
"""Its least ``q``, which keeps it to the nearest few frames."""
_FINER_PACE = 0.25
"""Motion that one band shows is in the next finer one too, even where that is too faint to show it."""


class Fused(NamedTuple):
    """Arrays shaped (colours, T, Z, Y, X), for the frames that were asked for."""

    image: np.ndarray
    irregular: np.ndarray
    """The Wiener estimate of what is new in every frame, and too faint to be seen at any one place."""
    frames: np.ndarray
    """How many frames each pixel drew on, the same for all colours: one over the weight of its own."""


@kernel
def _smooth(values: np.ndarray, q: np.ndarray, first: int, gain: float, work: np.ndarray, sums: Fused) -> None:
    """Two sweeps along T of (T, Z, Y, X), which gather what the frames before and after say, and how surely.

    ``q`` is given at every other pixel. The results, from the frame ``first`` on, are added to those ``sums`` that
    are not empty. ``gain`` is the share of the rest that is irregular.
    """
    count, depth, height, width = values.shape
    one, share = np.float32(1), np.float32(gain)
    total, weight, link = work[2, 0], work[2, 1], work[2, 2]
    for z in range(depth):
        for y in range(height):
            for sweep in range(2):
                total[:], weight[:] = 0, 0
                for n in range(count):
                    t = count - 1 - n if sweep else n
                    row, at = values[t, z, y], t - first
                    if 0 <= at < len(sums.image):
                        mean, drawn = work[0, at], work[1, at]
                        if sweep:
                            for x in range(width):
                                drawn[x] += weight[x] + one
                                mean[x] = (mean[x] + total[x] + row[x]) / drawn[x]
                            _add(sums.image[at, z, y], mean, one)
                            if share:
                                _add(sums.irregular[at, z, y], row, share)
                                _add(sums.irregular[at, z, y], mean, -share)
                            if len(sums.frames):
                                _add(sums.frames[at, z, y], drawn, one)
                        else:
                            for x in range(width):
                                mean[x], drawn[x] = total[x], weight[x]
                    if n < count - 1:
                        gap = q[t - sweep, z, y // 2]
                        for x in range(len(gap)):
                            link[2 * x] = link[2 * x + 1] = gap[x]
                        for x in range(width):
                            passed = one / (one + link[x] * (weight[x] + one))
                            total[x], weight[x] = (total[x] + row[x]) * passed, (weight[x] + one) * passed


@subkernel
def _add(target: np.ndarray, source: np.ndarray, factor: np.float32) -> None:
    for x in range(len(target)):
        target[x] += factor * source[x]


def _add_smoothed(values: np.ndarray, q: np.ndarray, first: int, gain: float, sums: Fused) -> None:
    _smooth(values, q, first, gain, np.empty((3, max(len(sums.image), 3), values.shape[-1] + 1), np.float32), sums)


def _decimated(frames: np.ndarray, places: np.ndarray, grid: Grid, finest: bool) -> list[tuple[np.ndarray, Band]]:
    """The aligned bands of (T, Z, Y, X) at the places where changes are looked for, from the coarsest."""
    found: dict[Band, np.ndarray] = {}
    for run in bands.runs(frames):
        for values, band in itertools.islice(bands.split(frames[run].copy(), grid), not finest, None):
            few = shifted(values, -places[run])[..., :: band.step, :: band.step]
            if band not in found:
                found[band] = np.empty((len(frames), *few.shape[1:]), np.float32)
            found[band][run] = few
    return [(values, band) for band, values in reversed(found.items())]


def paces(clips: Sequence[tuple[np.ndarray, np.ndarray]], grid: Grid) -> list[Pace]:
    """Each band's pace, from the coarsest. A clip is frames shaped (T, Z, Y, X), and the scene's places in them."""
    found = []
    for same in zip(*(_decimated(frames, places, grid, finest=True) for frames, places in clips), strict=True):
        band = same[0][1]
        wraps = [Wraps.of(places, frames.shape, band.step) for frames, places in clips]
        found.append(change.pace_of([(values, own) for (values, _), own in zip(same, wraps, strict=True)], band, grid))
        if len(found) == 2:  # In the coarsest band, a mere level would pass for a scene that lasts.
            lasting = np.mean([np.mean(values[1:] * values[:-1], dtype=float) for values, _ in same]) / band.variance
            if found[-1].irregular > max(lasting, 1):  # The frames have less in common than not: each stands alone.
                return [Pace(APART, 0.0)] * bands.COUNT
    return found


def _seen(frames: np.ndarray, places: np.ndarray, pace: Sequence[Pace], grid: Grid) -> list[np.ndarray]:
    """``q`` beyond the pace in each band of one colour, at every other pixel, as the camera sees it."""
    (coarse, widest), *middle = _decimated(frames, places, grid, finest=False)
    wide = bands.between(bands.WIDTHS[0], bands.WIDTHS[-1], grid, frames.shape[1])
    wraps, coarse_wraps = (Wraps.of(places, frames.shape, step) for step in (2, widest.step))
    spots = flashes.small(middle[0][0] + middle[1][0], wide, max(usual.irregular for usual in pace[1:-1]), grid, wraps)
    found = change.events(coarse, widest, pace[0], grid, coarse_wraps)
    np.maximum(found, flashes.wide(coarse, widest, pace[0].irregular, grid, coarse_wraps), out=found)
    changes = [np.maximum(found.repeat(2, -1).repeat(2, -2)[corner_of(spots.shape)], spots)]
    for usual in pace[1:-1]:
        checkpoint()
        values, band = middle.pop(0)
        likely = _propagated(changes[-1])
        found = np.maximum(change.events(values, band, usual, grid, wraps, likely=likely), spots)
        likely *= change.motion(values, band, grid, wraps)
        changes.append(np.maximum(found, likely, out=found))
    return [*changes, _propagated(changes[-1])]


def _propagated(q: np.ndarray) -> np.ndarray:
    return q * (q / (q + _PROPAGATION))


def _changes(white: np.ndarray, places: np.ndarray, pace: Sequence[Pace], grid: Grid) -> list[np.ndarray]:
    """``q`` for each band, from the coarsest, at every other pixel of the aligned frames. All colours share it."""
    changes = _seen(white[0], places, pace, grid)
    for frames in white[1:]:
        changes = [np.maximum(*pair) for pair in zip(changes, _seen(frames, places, pace, grid), strict=True)]
    wraps, gaps, process = Wraps.of(places, white.shape, 2), np.arange(len(places) - 1), 0.0
    for n, (found, usual) in enumerate(zip(changes, pace, strict=True)):
        process = max(usual.process, _FINER_PACE * process if n > 1 else 0.0)
        found += np.float32(process + _SLOWEST)
        wraps.fill(shifted(found, -wraps.places[:-1]), gaps, gaps + 1, APART)
    return changes


def fuse(
    white: np.ndarray,
    places: np.ndarray,
    pace: Sequence[Pace],
    grid: Grid,
    wanted: slice,
    also: np.ndarray | None = None,
) -> tuple[Fused, np.ndarray | None]:
    """Fuse (colours, T, Z, Y, X), in which the scene lies at ``places``. ``also`` is averaged with the same weights.

    Both arrays are used up.
    """
    count, shape = white.shape[1], (wanted.stop - wanted.start, *white.shape[2:])
    changes = _changes(white, places, pace, grid) if count > 1 else [np.ones((1, 1, 1, 1), np.float32)] * len(pace)
    images = [*white, *(() if also is None else also)]
    totals, irregular = np.zeros((len(images), *shape), np.float32), np.zeros((len(white), *shape), np.float32)
    frames = np.zeros(shape, np.float32)
    for c, image in enumerate(images):
        for n, (values, _) in enumerate(bands.split(image, grid)):
            checkpoint()
            q, usual = changes[-1 - n], pace[-1 - n]
            sums = Fused(totals[c], irregular[c % len(white)], frames if (c, n) == (0, _COUNTED_BAND) else frames[:0])
            share = usual.irregular / (1 + usual.irregular) if c < len(white) else 0.0
            _add_smoothed(shifted(values, -places), q, wanted.start, share, sums)
    for array in (*totals, *irregular, frames):
        shifted(array, places[wanted])
    return Fused(totals[: len(white)], irregular, frames[None]), None if also is None else totals[len(white) :]


def smoothed(values: np.ndarray, q: np.ndarray | float, places: np.ndarray) -> np.ndarray:
    """(T, Z, Y, X) smoothed along T as the scene drifts, by one ``q`` or by one for each gap and every other pixel."""
    wraps, gaps, none = Wraps.of(places, values.shape, 2), np.arange(len(values) - 1), values[:0]
    q, result = np.full(values[1:, :, ::2, ::2].shape, q, np.float32), np.zeros(values.shape, np.float32)
    wraps.fill(shifted(q, -wraps.places[:-1]), gaps, gaps + 1, APART)
    aligned = shifted(values.copy(), -places) if places.any() else values
    _add_smoothed(aligned, q, 0, 0.0, Fused(result, none, none))
    return shifted(result, places)


def steadied(result: np.ndarray, frames: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Denoised (T, Z, Y, X) smoothed over the nearest frames, where the fusion drew on many ``frames``.

    The fusion's weights have a sharp peak, and a method decides a little differently in each frame. Both flicker.
    """
    drawn = np.minimum(frames[1:, :, ::2, ::2], frames[:-1, :, ::2, ::2])
    return smoothed(result, np.maximum(np.square(np.square(_STEADY / drawn)), _STEADIEST), places)
