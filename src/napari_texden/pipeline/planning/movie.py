"""Planning a temporal run on a few short clips: how fast the scene changes, and trials on their fused frames."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays.layout import Region
from ...numerics import bands
from ...numerics.threads import parallel_map
from ...temporal import drift, events, fusion
from ...temporal.change import Pace
from .. import movie
from ..block import Denoiser
from ..frames import MOST_LAG, lag_in
from ..progress import Progress
from .probe import NUDGE, Batch
from .sample import Source, as_crops, spread

_FRAMES = 32
_SIDES = (128, 128)
_VOLUME_SIDES = (12, 48, 48)
_LAG_SIDES = (2, 64, 64)
_CHANNELS = 6
_CANDIDATES = 9
_VOXELS = 1 << 20


def lag_of(source: Source) -> int:
    """How many frames apart a movie's noise is independent, in the channel where that is most."""
    lags = []
    for plan in spread(math.prod(source.layout.plan_shape), _CHANNELS):
        for clip in as_crops(_blocks_of(source, plan, 2 * MOST_LAG, 1, _LAG_SIDES))[0]:
            known = clip[np.isfinite(clip)]
            if known.size and np.ptp(known):
                lags.append(lag_in(((clip - known.min()) / np.ptp(known)).astype(np.float32)))
    return max(lags, default=1)


def clips_of(source: Source, plan: int) -> list[np.ndarray]:
    """Blocks shaped (colours, T, Z, Y, X), whose frames have independent noise."""
    lag, sides = source.layout.lag, _VOLUME_SIDES if source.layout.volumetric else _SIDES
    blocks = _blocks_of(source, plan, _FRAMES * lag, _VOXELS * lag, sides)
    length = max(blocks[0].shape[1] // lag, 1)
    firsts = range(min(lag, _FRAMES // length, blocks[0].shape[1]))
    return [block[:, first::lag][:, :length] for block in blocks for first in firsts]


def _blocks_of(source: Source, plan: int, count: int, voxels: int, space: tuple[int, ...]) -> list[np.ndarray]:
    """Runs of so many frames, from the places in a movie that have most to show. There is one at least."""
    layout = source.layout
    limits = (count, *space[-2 - layout.volumetric :])
    sides = [min(layout.shape[axis], limit) for axis, limit in zip(layout.spatial, limits, strict=True)]
    counts = [layout.shape[axis] // side for axis, side in zip(layout.spatial, sides, strict=True)]
    movies = math.prod(layout.shape[axis] for axis in layout.stacked)
    # An additive recurrence covers the cells evenly, and begins in the middle.
    ratios = np.array([0.8566748839, 0.7338918566, 0.6287067210, 0.5385972572, 0.7548776662][: len(counts) + 1])
    cells = ((0.5 + np.arange(_CANDIDATES)[:, None] * ratios) % 1 * [movies, *counts]).astype(int).tolist()
    regions: list[Region] = []
    for number, *cell in sorted(set(map(tuple, cells))):
        region = list(layout.slice_of(plan, number))
        for axis, side, cells_along, index in zip(layout.spatial, sides, counts, cell, strict=True):
            start = index * side + (layout.shape[axis] - cells_along * side) // 2
            region[axis] = slice(start, start + side)
        regions.append(tuple(region))

    time = layout.spatial[0]
    firsts = [
        (*region[:time], slice(region[time].start, region[time].start + 1), *region[time + 1 :]) for region in regions
    ]
    contrast = [
        np.var(frame[np.isfinite(frame)], dtype=float) if np.isfinite(frame).any() else 0.0
        for frame in source.read(source.image, firsts)
    ]
    order = np.argsort(contrast, kind="stable")[::-1][: max(voxels // math.prod(sides), 1)]
    return source.read(source.image, [regions[n] for n in sorted(order)])


def plan_movie(
    denoiser: Denoiser, clips: list[np.ndarray], workers: int, tick: Progress | None
) -> tuple[dict[str, Any], list[Batch]]:
    """What a plan holds of a movie's changes, and batches of fused frames for the method's trials."""
    grid = denoiser.context.grid

    def whitened(clip: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = movie.batches(denoiser, clip, (0, clip.shape[1]))
        frames = [denoiser.whitened(denoiser.repaired(movie.flat(clip[:, part])).data).white for part in parts]
        white = np.concatenate(frames, axis=1).reshape(clip.shape)
        return white, drift.track(drift.binned(white[0], 1))

    prepared = parallel_map(whitened, clips, workers, tick)
    pace = [Pace(0.0, 0.0)] * bands.COUNT
    if clips[0].shape[1] > 1:
        each = [(frames, places) for white, places in prepared for frames in white]
        pace = [Pace(*(float(f"{min(value, 1e12):.3g}") for value in band)) for band in fusion.paces(each, grid)]
    count = max(denoiser.method.trial_pixels // (len(clips) * clips[0][0, 0].size), 2)

    def batches(n: int) -> tuple[list[events.Clip], list[Batch]]:
        (white, places), clip = prepared[n], clips[n]
        probe = np.random.default_rng(n).integers(0, 2, white.shape).astype(np.float32) * 2 - 1
        movie.calm(denoiser, white)
        fused, echo = fusion.fuse(white.copy(), places, pace, grid, slice(0, clip.shape[1]), probe)
        assert echo is not None
        chosen = spread(clip.shape[1], count)
        groups = [[t] for t in chosen] if grid.z > 0 else [chosen[::2], chosen[1::2]]
        found = []
        for frames in filter(None, groups):
            batch = Batch.of(denoiser, movie.flat(clip[:, frames]), np.ones((1, 1, 1), np.float32), n, None, True)
            left, level = movie.left_by(
                batch.whitened, movie.flat(fused.image[:, frames]), movie.flat(fused.frames[:, frames])
            )
            noise = movie.flat(echo[:, frames]) / level
            coloured = left.colour(noise)
            nudged, weighted = left.white + NUDGE * noise, coloured * batch.weight
            energy = float(np.sum(coloured * weighted))
            found.append(replace(batch, whitened=left, nudged=nudged, weighted_probe=weighted, noise_energy=energy))
        return [
            events.Clip(*pair, fused.frames[0], places, grid) for pair in zip(white, fused.image, strict=True)
        ], found

    done = parallel_map(batches, range(len(clips)), workers, tick)
    rate = events.rate_in([clip for clips, _ in done for clip in clips])
    return {"pace": tuple(pace), "events": float(f"{rate:.3g}")}, [batch for _, found in done for batch in found]
