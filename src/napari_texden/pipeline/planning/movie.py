"""Planning a temporal run on a few short clips: how fast the scene changes, and trials on their fused frames."""

import math
from dataclasses import replace

import numpy as np

from ...arrays.layout import Region
from ...numerics import bands
from ...numerics.threads import parallel_map
from ...temporal import drift, fusion
from ...temporal.change import Pace
from .. import movie
from ..block import Denoiser
from ..progress import Progress
from .probe import NUDGE, Batch
from .sample import Source, spread

_FRAMES = 32
_SIDES = (128, 128)
_VOLUME_SIDES = (12, 48, 48)
_CANDIDATES = 9
_VOXELS = 1 << 20


def clips_of(source: Source, plan: int) -> list[np.ndarray]:
    """Blocks shaped (colours, T, Z, Y, X), from the places in a movie that have most to show."""
    layout = source.layout
    limits = (_FRAMES, *(_VOLUME_SIDES if layout.volumetric else _SIDES))
    sides = [min(layout.shape[axis], limit) for axis, limit in zip(layout.spatial, limits, strict=True)]
    counts = [layout.shape[axis] // side for axis, side in zip(layout.spatial, sides, strict=True)]
    movies = math.prod(layout.shape[axis] for axis in layout.stacked)
    # An additive recurrence covers the cells evenly, and begins in the middle.
    ratios = np.array([0.8566748839, 0.7338918566, 0.6287067210, 0.5385972572, 0.7548776662][: len(counts) + 1])
    cells = ((0.5 + np.arange(_CANDIDATES)[:, None] * ratios) % 1 * [movies, *counts]).astype(int).tolist()
    regions: list[Region] = []
    for number, *cell in sorted(set(map(tuple, cells))):
        region = list(layout.slice_of(plan, number))
        for axis, side, count, index in zip(layout.spatial, sides, counts, cell, strict=True):
            start = index * side + (layout.shape[axis] - count * side) // 2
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
    order = np.argsort(contrast, kind="stable")[::-1][: max(_VOXELS // math.prod(sides), 1)]
    return source.read(source.image, [regions[n] for n in sorted(order)])


def plan_movie(
    denoiser: Denoiser, clips: list[np.ndarray], workers: int, tick: Progress | None
) -> tuple[list[Pace], list[Batch]]:
    """The pace of each band, and batches of fused frames for the method's trials."""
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

    def batches(n: int) -> list[Batch]:
        (white, places), clip = prepared[n], clips[n]
        probe = np.random.default_rng(n).integers(0, 2, white.shape).astype(np.float32) * 2 - 1
        movie.calm(denoiser, white)
        fused, echo = fusion.fuse(white, places, pace, grid, slice(0, clip.shape[1]), probe)
        assert echo is not None
        chosen = spread(clip.shape[1], count)
        groups = [[t] for t in chosen] if grid.z > 0 else [chosen[::2], chosen[1::2]]
        found = []
        for frames in filter(None, groups):
            batch = Batch.of(denoiser, movie.flat(clip[:, frames]), np.ones((1, 1, 1), np.float32), n, None, True)
            left = movie.left_by(
                batch.whitened, movie.flat(fused.image[:, frames]), movie.flat(fused.frames[:, frames])
            )
            noise = movie.flat(echo[:, frames]) / left.level
            coloured = left.whitened.colour(noise)
            nudged, weighted = left.whitened.white + NUDGE * noise, coloured * batch.weight
            energy = float(np.sum(coloured * weighted))
            found.append(
                replace(batch, whitened=left.whitened, nudged=nudged, weighted_probe=weighted, noise_energy=energy)
            )
        return found

    return pace, [batch for found in parallel_map(batches, range(len(clips)), workers, tick) for batch in found]
