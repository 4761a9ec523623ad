"""Averaging each pixel over as many frames as its scene stays the same.

In each band the result ``u`` minimises ``sum (u_t - y_t)**2 + (u_(t+1) - u_t)**2 / q_t``, which is the Kalman
smoother of a scene that wanders by ``q``. Where a change is seen, ``q`` is large and the frames on its two sides
stay apart: so nothing shows before it happens, and nothing leaves a trail. The weights are never negative.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics import bands
from ..numerics.bands import Band
from ..numerics.compiler import kernel, subkernel
from ..numerics.filters import blur
from ..numerics.grid import Grid, corner_of
from ..numerics.threads import checkpoint
from . import change, flashes
from .change import Laps, Pace, over_time
from .drift import shifted

REACH = 32
"""Frames. The weight of one that is further away is under 1%."""
_SLOWEST = 0.004
"""The least ``q``, by which the weights fall off over 16 frames."""
_APART = 1e6
_JUDGED = 1
"""The band, from the finest, that says how many frames were drawn on: there signal and noise are most often alike."""
_HANDED_DOWN = 8.0
"""A change of this ``q`` reaches the next finer band half-way. A slow one leaves the fine structure as it is."""
_SUDDEN = 40.0
"""A step of this ``q`` in the coarsest band is one of 1 in all others, even where their structure stays."""
_BUSY = 120.0
"""``q`` over the squared share of the places nearby that change: it reaches 1 where one in eleven does."""
_STEADY = 10.0
"""The count of frames at which the second smoothing has a ``q`` of 1. At a third of it there is next to none."""
_STEADIEST = 0.06
"""Its least ``q``, which keeps it to the nearest few frames."""
_FINER_PACE = 0.25
"""Motion that one band shows is in the next finer one too, even where that is too faint to show it."""


class Fused(NamedTuple):
    """Arrays shaped (colours, T, Z, Y, X), for the frames that were asked for."""

    image: np.ndarray
    flutter: np.ndarray
    """The Wiener estimate of what is new in every frame, and too faint to be seen at any one place."""
    frames: np.ndarray
    """How many frames each pixel drew on, the same for all colours: one over the weight of its own."""
    coarse: np.ndarray
    """``q`` of the coarsest band between those frames, aligned and at every other pixel. It has no axis for colours."""


class _Sums(NamedTuple):
    image: np.ndarray
    flutter: np.ndarray
    frames: np.ndarray


@kernel
def _smooth(values: np.ndarray, q: np.ndarray, first: int, flutter: float, work: np.ndarray, sums: _Sums) -> None:
    """Two sweeps along T of (T, Z, Y, X), which gather what the frames before and after say, and how surely.

    ``q`` is given at every other pixel. The results, from the frame ``first`` on, are added to those ``sums`` that
    are not empty. ``flutter`` is the share of the rest that counts as that.
    """
    count, depth, height, width = values.shape
    one, share = np.float32(1), np.float32(flutter)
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
                                _add(sums.flutter[at, z, y], row, share)
                                _add(sums.flutter[at, z, y], mean, -share)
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


def _work_for(frames: np.ndarray) -> np.ndarray:
    return np.empty((3, max(len(frames), 3), frames.shape[-1] + 1), np.float32)


def _thinned(frames: np.ndarray, places: np.ndarray, grid: Grid, finest: bool) -> list[tuple[np.ndarray, Band]]:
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
    for same in zip(*(_thinned(frames, places, grid, finest=True) for frames, places in clips), strict=True):
        band = same[0][1]
        laps = [Laps.of(places, frames.shape, band.step) for frames, places in clips]
        found.append(change.pace_of([(values, own) for (values, _), own in zip(same, laps, strict=True)], band, grid))
    return found


def _seen(frames: np.ndarray, places: np.ndarray, pace: Sequence[Pace], grid: Grid) -> list[np.ndarray]:
    """``q`` beyond the pace in each band of one colour, at every other pixel, as the camera sees it."""
    (coarse, widest), *middle = _thinned(frames, places, grid, finest=False)
    wide, laps = (
        bands.between(bands.WIDTHS[0], bands.WIDTHS[-1], grid, frames.shape[1]),
        Laps.of(places, frames.shape, 2),
    )
    spots = flashes.small(middle[0][0] + middle[1][0], wide, max(usual.flutter for usual in pace[1:-1]), grid, laps)
    coarse_laps = Laps.of(places, frames.shape, widest.step)
    found, sudden = (change.events(coarse, widest, pace[0], grid, coarse_laps, spans) for spans in (change.SPANS, [1]))
    np.maximum(found, flashes.wide(coarse, widest, pace[0].flutter, grid, coarse_laps), out=found)
    found, sudden = (q.repeat(2, -1).repeat(2, -2)[corner_of(spots.shape)] for q in (found, sudden))
    np.maximum(spots, np.square(sudden / _SUDDEN), out=spots)
    changes = [np.maximum(found, spots)]
    for usual in pace[1:-1]:
        checkpoint()
        values, band = middle.pop(0)
        likely = _handed_down(changes[-1])
        found = np.maximum(change.events(values, band, usual, grid, laps, likely=likely), spots)
        if len(changes) == 1:  # Where changes are seen again and again, those between them are likely too faint to see.
            np.maximum(likely, _busy(np.maximum(found, likely), grid), out=likely)
        likely *= change.unsettled(values, band, grid, laps)
        changes.append(np.maximum(found, likely, out=found))
    return [*changes, _handed_down(changes[-1])]


def _handed_down(q: np.ndarray) -> np.ndarray:
    return q * (q / (q + _HANDED_DOWN))


def _busy(q: np.ndarray, grid: Grid) -> np.ndarray:
    return _BUSY * np.square(over_time(blur(q / (q + 1), 5.0, grid), change.REACH / 2))


def _changes(white: np.ndarray, places: np.ndarray, pace: Sequence[Pace], grid: Grid) -> list[np.ndarray]:
    """``q`` for each band, from the coarsest, at every other pixel of the aligned frames. All colours share it."""
    changes = _seen(white[0], places, pace, grid)
    for frames in white[1:]:
        changes = [np.maximum(*pair) for pair in zip(changes, _seen(frames, places, pace, grid), strict=True)]
    laps, gaps, wander = Laps.of(places, white.shape, 2), np.arange(len(places) - 1), 0.0
    for n, (found, usual) in enumerate(zip(changes, pace, strict=True)):
        wander = max(usual.wander, _FINER_PACE * wander if n > 1 else 0.0)
        found += np.float32(wander + _SLOWEST)
        laps.fill(shifted(found, -laps.places[:-1]), gaps, gaps + 1, _APART)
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
    totals, flutter = np.zeros((len(images), *shape), np.float32), np.zeros((len(white), *shape), np.float32)
    frames = np.zeros(shape, np.float32)
    for c, image in enumerate(images):
        for n, ((values, _), q, usual) in enumerate(
            zip(bands.split(image, grid), changes[::-1], pace[::-1], strict=True)
        ):
            checkpoint()
            sums = _Sums(totals[c], flutter[c % len(white)], frames if (c, n) == (0, _JUDGED) else frames[:0])
            share = usual.flutter / (1 + usual.flutter) if c < len(white) else 0.0
            _smooth(shifted(values, -places), q, wanted.start, share, _work_for(frames), sums)
    for array in (*totals, *flutter, frames):
        shifted(array, places[wanted])
    coarse = changes[0][wanted.start : wanted.stop - 1]
    return Fused(totals[: len(white)], flutter, frames[None], coarse), None if also is None else totals[len(white) :]


def steadied(result: np.ndarray, frames: np.ndarray, coarse: np.ndarray, places: np.ndarray, grid: Grid) -> None:
    """Smooth denoised (T, Z, Y, X) over the nearest frames, in place, where the fusion drew on many ``frames``.

    The fusion's weights have a sharp peak, and a method decides a little differently in each frame. Both flicker.
    The coarsest band is smoothed apart, and not across an event: ``coarse`` may show one where the others stay.
    """
    if len(result) < 2:
        return
    laps, gaps = Laps.of(places, result.shape, 2), np.arange(len(result) - 1)
    drawn = shifted(frames[..., ::2, ::2].copy(), -laps.places)
    q = np.maximum(np.square(np.square(_STEADY / np.minimum(drawn[1:], drawn[:-1]))), _STEADIEST)
    laps.fill(q, gaps, gaps + 1, _APART)
    fine, smooth, none = result.copy(), np.empty_like(result), result[:0]
    for run in bands.runs(result):
        smooth[run] = blur(result[run], bands.WIDTHS[-1], grid)
    fine -= smooth
    result[...] = 0
    for values, own in ((fine, q), (smooth, np.maximum(q, coarse * np.minimum(coarse, 1)))):
        _smooth(shifted(values, -places), own, 0, 0.0, _work_for(result), _Sums(result, none, none))
    shifted(result, places)
