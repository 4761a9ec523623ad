"""The step ``temporal``: frames are fused, and then the method denoises each at the noise level that it has left."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ...arrays.layout import Layout
from ...noise.transform import Whitened
from ...numerics import bands
from ...numerics.filters import blur
from ...numerics.spacetime import FRAME_HOP
from ...numerics.threads import parallel_map
from ...temporal import drift, events, fusion, pixels
from ...temporal.change import Pace
from ..denoiser import Denoiser, Fitting, Halo, Inner, Tile, TileStep, flat
from ..documents import changed
from ..planning.clips import clips_of
from ..planning.probe import NUDGE, Batch
from ..planning.sample import Source, spread
from ..progress import Progress
from ..setup import Plan
from .base import Outputs
from .repair import repaired

_POOLED = 32
"""Changes between frames are pooled over so many pixels, or over a third as many in a volume."""
_THINNING = 4
"""Changes are looked for on a grid with up to this step, which must be the same grid in every tile."""
_DRIFT_SLICES = 8
"""So many slices from the middle of a volume show its drift."""
_UNDERCOUNT = 1.4
_MANY_FRAMES = 6
"""The fusion counts a pixel's frames by the weight of its own frame, which is the largest of them. So from this many
frames on, the noise's variance is ``_UNDERCOUNT`` times lower than the count says."""
_BASE_WIDTH = 8.0
"""Only detail that is finer than this many pixels is divided by the noise level, so that the level draws no pattern."""
_MOVING, _STILL = 3.0, 12.0
"""A place that drew on at most the first number of frames counts as moving, and from the second on as still."""


class Fuse(TileStep):
    option = "temporal"
    adds = {"frames": "How many frames each pixel drew on: few where the scene changes"}

    def halo(self, denoiser: Denoiser) -> Halo:
        pooled = _POOLED // 3 if denoiser.setup.volumetric else _POOLED
        return Halo(least=pooled, lattice=_THINNING, frames=fusion.REACH, frame_lattice=FRAME_HOP)

    def window(self, denoiser: Denoiser, layout: Layout) -> Mapping[str, int]:
        return {"Z": _DRIFT_SLICES, "Y": drift.SIDE, "X": drift.SIDE}

    def look(self, denoiser: Denoiser, source: Source, workers: int, tick: Progress | None) -> np.ndarray:
        """Where the scene lies in each frame. A volume's drift is that of the sum of its slices."""
        (block,) = source.read(source.image, [source.layout.whole])
        step = drift.step_for(block.shape)

        def small(part: slice) -> np.ndarray:
            return drift.binned(_white(denoiser, block[:, part])[0].reshape(-1, *block.shape[2:]), step)

        frames = np.concatenate(parallel_map(small, denoiser.batches(block), workers, tick))
        places = np.zeros((len(frames), 2), int)
        lag = source.layout.lag
        for first in range(lag):
            places[first::lag] = drift.track(frames[first::lag], step)
        return places

    def fit(self, fitting: Fitting, inner: Callable[[Fitting], Plan]) -> Plan:
        """Measure how fast the scene changes in a few clips, and let the method plan on their fused frames."""
        denoiser = fitting.denoiser
        grid = denoiser.grid
        clips = clips_of(fitting.source, fitting.number)

        def tracked(clip: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            (white,) = denoiser.by_batch(clip, lambda part: [_white(denoiser, clip[:, part])])
            return white, drift.track(drift.binned(white[0], 1))

        prepared = parallel_map(tracked, clips, fitting.workers, fitting.tick)
        pace = [Pace(0.0, 0.0)] * bands.COUNT
        if clips[0].shape[1] > 1:
            each = [(frames, places) for white, places in prepared for frames in white]
            pace = [Pace(*(float(f"{min(value, 1e12):.3g}") for value in band)) for band in fusion.paces(each, grid)]
        count = max(denoiser.method.trial_pixels // (len(clips) * clips[0][0, 0].size), 2)
        chosen = spread(clips[0].shape[1], count)
        groups = [[t] for t in chosen] if grid.z > 0 else [chosen[::2], chosen[1::2]]

        def fuse(n: int) -> tuple[list[events.Clip], list[Batch]]:
            white, places = prepared[n]
            probe = np.random.default_rng(n).integers(0, 2, white.shape).astype(np.float32) * 2 - 1
            _calm(denoiser, white)
            fused, echo = fusion.fuse(white.copy(), places, pace, grid, slice(0, white.shape[1]), probe)
            arrays = clips[n], fused.image, fused.frames, np.asarray(echo)
            batches = [_batch(denoiser, n, *(flat(a[:, frames]) for a in arrays)) for frames in groups if frames]
            pairs = zip(white, fused.image, strict=True)
            return [events.Clip(*pair, fused.frames[0], places, grid) for pair in pairs], batches

        done = parallel_map(fuse, range(len(clips)), fitting.workers, fitting.tick)
        rate = events.rate_in([clip for colours, _ in done for clip in colours])
        plan = inner(fitting._replace(batches=[batch for _, batches in done for batch in batches]))
        return changed(plan, pace=pace, events=float(f"{rate:.3g}"))

    def run(self, tile: Tile, inner: Inner) -> Outputs:
        denoiser = tile.denoiser
        context = denoiser.context
        pace = [Pace(*band) for band in denoiser.plan.pace or ()]
        places = tile.found[Fuse][0][tile.frames]
        _calm(denoiser, tile.data)
        noisy = tile.data[:, tile.wanted].copy()
        result, irregular, frames = fusion.fuse(tile.data, places, pace, context.grid, tile.wanted)[0]
        tile.data[:, tile.wanted] = noisy  # The fusion has overwritten the tile, whose memory can serve again.
        places = places[tile.wanted]
        tile = tile.part((tile.wanted,))
        noisy = tile.data
        if tile.prior is not None:
            result += tile.prior * (noisy - result)
            frames += tile.prior * (1 - frames)

        def denoise(part: slice) -> list[np.ndarray]:
            left, level = _noise_left(tile.whitened(part), flat(result[:, part]), flat(frames[:, part]))
            prior = None if tile.prior is None else tile.prior[:, part]
            outputs = inner(
                Tile(denoiser, left.white[:, None], prior, whitened=lambda _: left, told={"frame": part.start})
            )
            result[:, part] += ((flat(outputs.pop("denoised")) - left.white) * level).reshape(result[:, part].shape)
            names[:] = outputs
            return list(outputs.values())

        names: list[str] = []
        maps = denoiser.by_batch(result, denoise)
        for colour in result:
            colour[...] = fusion.steadied(colour, frames[0], places)
        result += irregular
        if context.grid.z == 0 and pace[-1].process < fusion.APART:
            moving = irregular[0]  # Its memory is free now.
            for part in denoiser.batches(result):
                moving[part] = np.clip((_STILL - 1 / blur(1 / frames[0, part], 3.0)) / (_STILL - _MOVING), 0, 1)
            denoiser.method.follow_motion(noisy[:, :, 0], result[:, :, 0], moving[:, 0], denoiser.parameters, context)
        for pair in zip(noisy, result, strict=True):
            clip = events.Clip(*pair, frames[0], places, context.grid)
            if denoiser.plan.events is not None:  # A recipe of format 2 has no rate of events.
                events.give_back(clip, denoiser.plan.events, pace[-1].process, context.strength)
            events.draw_spots(clip, context.strength)
        return {
            "denoised": result,
            "frames": np.broadcast_to(frames, result.shape),
            **dict(zip(names, maps, strict=True)),
        }


def _white(denoiser: Denoiser, frames: np.ndarray) -> np.ndarray:
    return denoiser.whitened(repaired(denoiser, flat(frames))[0]).white


def _calm(denoiser: Denoiser, white: np.ndarray) -> None:
    """Scale down the camera's noisiest pixels in whitened frames, in place."""
    for frames, model in zip(white, denoiser.models, strict=True):
        if model.defects and not model.sparse:
            pixels.calm(frames)


def _noise_left(whitened: Whitened, image: np.ndarray, frames: np.ndarray) -> tuple[Whitened, np.ndarray]:
    """``image``, fused from so many ``frames``, in units of the noise that is left. Also that noise's level."""
    frames = blur(frames, 2.0)
    frames *= np.clip(1 + (frames - 1) * ((_UNDERCOUNT - 1) / (_MANY_FRAMES - 1)), 1, _UNDERCOUNT)
    level = 1 / np.sqrt(frames)
    base = blur(image, _BASE_WIDTH)
    parts = [
        part._replace(
            local=level[0] if part.local is None else part.local * level[0],
            photons=None if part.photons is None else part.photons * frames[0],
        )
        for part in whitened.parts
    ]
    return replace(whitened, white=base + (image - base) / level, parts=parts), level


def _batch(
    denoiser: Denoiser, seed: int, raw: np.ndarray, image: np.ndarray, frames: np.ndarray, echo: np.ndarray
) -> Batch:
    """Fused frames for the method's trials. Their probe is ``echo``: white noise that went through the same fusion."""
    batch = Batch.of(denoiser, raw, np.ones((1, 1, 1), np.float32), seed, None, True)
    left, level = _noise_left(batch.whitened, image, frames)
    noise = echo / level
    coloured = left.colour(noise)
    weighted = coloured * batch.weight
    energy = float(np.sum(coloured * weighted))
    return replace(
        batch, whitened=left, nudged=left.white + NUDGE * noise, weighted_probe=weighted, noise_energy=energy
    )
