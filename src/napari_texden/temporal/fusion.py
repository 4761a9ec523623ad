"""Averaging each pixel over as many frames as its scene stays the same.

In each band the result ``u`` minimises ``sum (u_t - y_t)**2 + (u_(t+1) - u_t)**2 / q_t``, which is the Kalman
smoother of a scene that wanders by ``q``. Where a change is seen, ``q`` is large and the frames on its two sides
stay apart: so nothing shows before it happens, and nothing leaves a trail. The weights are never negative.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..numerics import bands
from ..numerics.compiler import kernel
from ..numerics.filters import blur
from ..numerics.grid import Grid
from ..numerics.threads import checkpoint
from . import change
from .change import Laps, Pace, over_time
from .drift import shifted

REACH = 32
"""Frames. The weight of one that is further away is under 1%."""
_SLOWEST = 0.004
"""The least ``q``, by which the weights fall off over 16 frames."""
_APART = 1e6
_JUDGED = 1
"""The band that says how many frames were drawn on: where signal and noise are most often alike in size."""
_HANDED_DOWN = (2.0, 20.0)
"""A change of this ``q`` reaches the next finer band half-way: from any band, and from the coarsest.

A slow change of brightness leaves the fine structure as it is, where motion or an event does not.
"""
_NOISY = 2.5
"""A pixel with this many times its neighbours' variance over time is a noisy one of the camera."""
_BUSY = 60.0
"""``q`` over the squared share of the places nearby that change: it reaches 1 where an eighth of them do."""
_STEADY = 10.0
"""The count of frames at which the second smoothing has a ``q`` of 1. At a third of it there is next to none."""
_STEADIEST = 0.15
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


@kernel
def _smooth(
    values: np.ndarray, q: np.ndarray, first: int, work: np.ndarray, result: np.ndarray, frames: np.ndarray
) -> None:
    """Two sweeps along T of (T, Z, Y, X), which gather what the frames before and after say, and how surely.

    ``q`` is given at every other pixel. The results hold the frames from ``first`` on.
    """
    count, depth, height, width = values.shape
    one = np.float32(1)
    kept, total, weight, link = work[0], work[1, 0], work[1, 1], work[1, 2]
    for z in range(depth):
        for y in range(height):
            for sweep in range(2):
                total[:], weight[:] = 0, 0
                for n in range(count):
                    t = count - 1 - n if sweep else n
                    row, at = values[t, z, y], t - first
                    if 0 <= at < len(result):
                        out, held = result[at, z, y], kept[at]
                        if sweep:
                            drawn = frames[at, z, y]
                            for x in range(width):
                                drawn[x] = held[x] + weight[x] + one
                                out[x] = (out[x] + total[x] + row[x]) / drawn[x]
                        else:
                            for x in range(width):
                                out[x], held[x] = total[x], weight[x]
                    if n < count - 1:
                        gap = q[t - sweep, z, y // 2]
                        for x in range(width):
                            link[x] = gap[x >> 1]
                        for x in range(width):
                            passed = one / (one + link[x] * (weight[x] + one))
                            total[x], weight[x] = (total[x] + row[x]) * passed, (weight[x] + one) * passed


def paces(clips: Sequence[tuple[np.ndarray, np.ndarray]], grid: Grid) -> list[Pace]:
    """Each band's pace, from the coarsest. A clip is frames shaped (T, Z, Y, X), and the scene's places in them."""
    found = []
    for same in zip(*(bands.split(frames, grid) for frames, _ in clips), strict=True):
        band = same[0][1]
        thinned = [
            (change.thinned(shifted(values, -places), band), Laps.of(places, values.shape, band.step))
            for (values, _), (_, places) in zip(same, clips, strict=True)
        ]
        found.append(change.pace_of(thinned, band, grid))
    return found


def _changes(white: np.ndarray, places: np.ndarray, pace: Sequence[Pace], grid: Grid) -> list[np.ndarray]:
    """``q`` for each band, from the coarsest, at every other pixel. All colours share it."""
    seen: list[np.ndarray] = []
    laps, gaps = Laps.of(places, white.shape, 2), np.arange(len(places) - 1)
    for frames in white:
        middle, own = [], []
        for (values, band), usual in zip(bands.split(frames, grid), pace[:-1], strict=False):
            checkpoint()
            shifted(values, -places)
            found = change.events(
                change.thinned(values, band), band, usual, grid, Laps.of(places, values.shape, band.step)
            )
            if band.step > 2:
                found = found.repeat(2, -2).repeat(2, -1)[..., : -(-values.shape[-2] // 2), : -(-values.shape[-1] // 2)]
            else:
                middle.append(change.thinned(values, band).copy())
            own.append(found)
        wide = bands.between(bands.WIDTHS[0], bands.WIDTHS[-1], grid, frames.shape[1])
        spots = change.spots(sum(middle[1:], middle[0]), wide, max(usual.flutter for usual in pace[1:-1]), grid, laps)
        seen = [np.maximum(np.maximum(found, spots), seen[n] if seen else 0) for n, found in enumerate(own)]

    changes, wander, handed = [], 0.0, np.zeros_like(seen[0])
    for n, usual in enumerate(pace):
        found = np.maximum(seen[n], handed) if n < len(seen) else handed
        if n == 1:  # Where changes are seen again and again, those between them are likely too faint to see.
            found = np.maximum(found, _BUSY * over_time(blur(found / (found + 1), 5.0, grid), change.REACH / 2) ** 2)
        wander = max(usual.wander, _FINER_PACE * wander if n > 1 else 0.0)
        changes.append(found + np.float32(wander + _SLOWEST))
        laps.fill(changes[-1], gaps, gaps + 1, _APART)
        handed = found * (found / (found + _HANDED_DOWN[n == 0]))
    return changes


def fuse(
    white: np.ndarray,
    places: np.ndarray,
    pace: Sequence[Pace],
    grid: Grid,
    wanted: slice,
    also: np.ndarray | None = None,
) -> tuple[Fused, np.ndarray | None]:
    """Fuse (colours, T, Z, Y, X), in which the scene lies at ``places``. ``also`` is averaged with the same weights."""
    count, shape = white.shape[1], (wanted.stop - wanted.start, *white.shape[2:])
    images = [*white, *(() if also is None else also)]
    totals, flutter = np.zeros((len(images), *shape), np.float32), np.zeros((len(white), *shape), np.float32)
    smooth, drawn, frames = (np.ones(shape, np.float32) for _ in range(3))
    work = np.empty((2, max(shape[0], 3), shape[-1]), np.float32)
    changes = _changes(white, places, pace, grid) if count > 1 else [np.ones((1, 1, 1, 1), np.float32)] * len(pace)
    for c, image in enumerate(images):
        for n, (values, _) in enumerate(bands.split(image, grid)):
            checkpoint()
            judged = n == bands.COUNT - 1 - _JUDGED
            _smooth(shifted(values, -places), changes[n], wanted.start, work, smooth, frames if judged else drawn)
            totals[c] += smooth
            if c < len(white) and pace[n].flutter:
                flutter[c] += (values[wanted] - smooth) * np.float32(pace[n].flutter / (1 + pace[n].flutter))
    for array in (*totals, *flutter, frames):
        shifted(array, places[wanted])
    return Fused(totals[: len(white)], flutter, frames[None]), None if also is None else totals[len(white) :]


def steadied(result: np.ndarray, frames: np.ndarray, places: np.ndarray) -> None:
    """Smooth denoised (T, Z, Y, X) over the nearest frames, in place, where the fusion drew on many ``frames``.

    The fusion's weights have a sharp peak, and a method decides a little differently in each frame. Both flicker.
    """
    if len(result) < 2:
        return
    drawn = shifted(frames.copy(), -places)[..., ::2, ::2]
    q = np.maximum((_STEADY / np.minimum(drawn[1:], drawn[:-1])) ** 4, _STEADIEST)
    gaps = np.arange(len(q))
    Laps.of(places, result.shape, 2).fill(q, gaps, gaps + 1, _APART)
    work = np.empty((2, max(len(result), 3), result.shape[-1]), np.float32)
    _smooth(shifted(result.copy(), -places), q, 0, work, result, np.empty_like(result))
    shifted(result, places)


def without_noisy_pixels(frames: np.ndarray) -> None:
    """Draw the pixels of (T, Z, Y, X) that flicker far more than their neighbours towards those, in place."""
    if len(frames) < 2 * change.REACH:
        return
    lone = frames - (blur(frames, 0.8) - 0.25 * frames) / 0.75  # A quarter of that blur is the pixel itself.
    steps = np.square(np.diff(lone, axis=0, append=lone[-2:-1])) / 2.2  # As 1 for two frames of even noise.
    variance = over_time(steps, change.REACH)
    # A blinking spot makes its neighbours flicker too.
    excess = variance / np.maximum((blur(variance, 0.8) - 0.25 * variance) / 0.75, 1)
    frames -= lone * np.where(excess > _NOISY, 1 - 1 / np.maximum(excess, 1) ** 2, 0).astype(np.float32)
