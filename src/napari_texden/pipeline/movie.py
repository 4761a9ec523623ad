"""A time-lapse's way through a method: frames are fused, and then each is denoised at the noise that it has left."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..noise.transform import Whitened
from ..numerics import spacetime
from ..numerics.filters import blur
from ..numerics.threads import checkpoint, parallel_map
from ..temporal import change, drift, events, fusion, pixels
from ..temporal.change import Pace
from .block import Denoiser, Outcome, Repaired, graded
from .progress import Progress

HALO = fusion.REACH
LATTICE = spacetime.FRAME_HOP
"""The work after the fusion starts at a multiple of so many frames, and looks at least as far on each side."""
LEAST_REACH = 32
"""Pixels over which changes are pooled."""
THINNING = 4
"""Changes are looked for at up to every so many pixels, which must be the same ones in every tile."""
_BATCH_PIXELS = 1 << 18
_SPARED, _MANY = 1.4, 6
"""Over many frames, the noise's variance falls this much further than one over their count: own weights are high."""
_BASE_WIDTH = 8.0
"""Only what is finer than this many pixels is divided by the noise that is left, so that it draws no pattern."""
_MEAN_FRAMES = 2.0
"""The local mean is restored over about so many frames. Within one, it would let back noise that the fusion removed."""
_STILL = (3.0, 12.0)
"""From the first count of frames to the second, a place goes from moving to still."""

Held = list[tuple[slice, Repaired]]
"""Runs of frames. To whiten them again costs less than to keep that too."""


@dataclass(frozen=True)
class MovieDenoiser:
    """A pure function of a block shaped (colours, T, Z, Y, X), and of where the scene lies in its frames."""

    denoiser: Denoiser
    pace: tuple[Pace, ...]
    rate: float | None
    """Of events, in a million pixels. A recipe of format 2 has none, and replays without their shapes."""
    places: np.ndarray

    def __call__(self, block: np.ndarray, prior: np.ndarray | None, inside: Any, wanted: Any) -> Outcome:
        """Denoise ``block[inside][wanted]``. Both index the last axes, from T on."""
        core, within = wanted[1], (..., *inside[2:])
        near = slice(max(core.start // LATTICE - 1, 0) * LATTICE, min(core.stop + LATTICE, block.shape[1]))
        protect = None if prior is None else graded(prior[near][within])
        held, result, maps = self._in_white(block, within, near, protect)
        outcome = self._in_intensity(block[:, near][within], held, result, maps, protect)
        return outcome.cropped((..., slice(core.start - near.start, core.stop - near.start), *wanted[2:]))

    def _fused(self, block: np.ndarray, within: Any, near: slice) -> tuple[Held, np.ndarray, fusion.Fused]:
        """The frames that are ``near``: repaired, whitened, and fused with all of the block's."""
        denoiser, count, held = self.denoiser, block.shape[1], []
        white = np.empty((len(block), count, *block[:, 0][within].shape[1:]), np.float32)
        for part in batches(denoiser, block, (0, near.start, near.stop, count)):
            repaired = Repaired(*(array[within] for array in denoiser.repaired(flat(block[:, part]))))
            white[:, part] = denoiser.whitened(repaired.data).white.reshape(white[:, part].shape)
            if near.start <= part.start < near.stop:
                masks = (mask if mask.any() else np.broadcast_to(False, mask.shape) for mask in repaired[1:])
                held.append((slice(part.start - near.start, part.stop - near.start), Repaired(repaired.data, *masks)))
        calm(denoiser, white)
        return held, white[:, near].copy(), fusion.fuse(white, self.places, self.pace, denoiser.context.grid, near)[0]

    def _in_white(
        self, block: np.ndarray, within: Any, near: slice, protect: np.ndarray | None
    ) -> tuple[Held, np.ndarray, list[np.ndarray]]:
        """The repaired frames, their result in unit noise, and the maps."""
        denoiser, context = self.denoiser, self.denoiser.context
        held, white, (result, irregular, frames) = self._fused(block, within, near)
        if protect is not None:
            result += protect * (white - result)
            frames += protect * (1 - frames)
        maps = [np.empty_like(result) for _ in denoiser.method.maps_for(denoiser.parameters)]
        for part, repaired in held:
            left, level = left_by(denoiser.whitened(repaired.data), flat(result[:, part]), flat(frames[:, part]))
            own = replace(context, frame=part.start, prior=None if protect is None else flat(protect[None, part])[0])
            denoised, found = denoiser.method.run(left.softened(left.white), denoiser.parameters, own)
            result[:, part] += ((denoised - left.white) * level).reshape(result[:, part].shape)
            for whole, piece in zip(maps, found, strict=True):
                whole[:, part] = piece.reshape(whole[:, part].shape)
        for colour in result:
            colour[...] = fusion.steadied(colour, frames[0], self.places[near])
        result += irregular
        moving = irregular[0]  # Its memory is free now.
        for part, _ in held:
            moving[part] = np.clip((_STILL[1] - 1 / blur(1 / frames[0, part], 3.0)) / (_STILL[1] - _STILL[0]), 0, 1)
        if context.grid.z == 0 and self.pace[-1].process < fusion.APART:
            denoiser.method.follow_motion(white[:, :, 0], result[:, :, 0], moving[:, 0], denoiser.parameters, context)
        for noisy, colour in zip(white, result, strict=True):
            clip = events.Clip(noisy, colour, frames[0], self.places[near], context.grid)
            if self.rate is not None:
                events.give_back(clip, self.rate, self.pace[-1].process, context.strength)
            events.draw_spots(clip, context.strength)
        return held, result, [*maps, np.require(np.broadcast_to(frames, result.shape), requirements="W")]

    def _in_intensity(
        self, block: np.ndarray, held: Held, result: np.ndarray, maps: list[np.ndarray], protect: np.ndarray | None
    ) -> Outcome:
        denoiser, lost, replaced = self.denoiser, np.empty_like(result), np.empty(result.shape, bool)
        for part, repaired in held:
            checkpoint()
            centred = denoiser.restored(denoiser.whitened(repaired.data).stable_for(flat(result[:, part])))
            prior = None if protect is None else flat(protect[None, part])[0]
            result[:, part] = centred.reshape(result[:, part].shape)
            lost[:, part] = denoiser.lost_mean(repaired.data, centred, prior).reshape(result[:, part].shape)
        result += change.over_time(lost, _MEAN_FRAMES)
        for part, repaired in held:
            own = [flat(array[:, part]) for array in maps]
            done = denoiser.finished(flat(block[:, part]), repaired, flat(result[:, part]), own)
            for whole, piece in zip((result, replaced, *maps), (done.denoised, done.replaced, *done.maps), strict=True):
                whole[:, part] = piece.reshape(whole[:, part].shape)
        return Outcome(result, maps, replaced)


def flat(frames: np.ndarray) -> np.ndarray:
    """(colours, T, Z, Y, X) as a block for a method: one volume, or frames as slices."""
    return frames.reshape(len(frames), -1, *frames.shape[-2:])


def batches(denoiser: Denoiser, block: np.ndarray, edges: tuple[int, ...]) -> Iterator[slice]:
    """Runs of frames that are transformed together, none of which crosses an edge."""
    size = 1 if denoiser.context.grid.z > 0 else max(_BATCH_PIXELS // block[0, 0].size, 1)
    for start, stop in itertools.pairwise(edges):
        for first in range(start, stop, size):
            checkpoint()
            yield slice(first, min(first + size, stop))


def places_in(denoiser: Denoiser, block: np.ndarray, lag: int, workers: int, tick: Progress | None) -> np.ndarray:
    """Where the scene lies in each frame of a block. A volume's drift is that of the sum of its slices."""
    step = drift.step_for(block.shape)

    def summed(part: slice) -> np.ndarray:
        white = denoiser.whitened(denoiser.repaired(flat(block[:, part])).data).white[0]
        return drift.binned(white.reshape(-1, *block.shape[2:]), step)

    parts = list(batches(denoiser, block, (0, block.shape[1])))
    frames, places = np.concatenate(parallel_map(summed, parts, workers, tick)), np.zeros((block.shape[1], 2), int)
    for first in range(lag):
        places[first::lag] = drift.track(frames[first::lag], step)
    return places


def calm(denoiser: Denoiser, white: np.ndarray) -> None:
    """Calm the camera's noisy pixels in whitened frames, in place."""
    for frames, model in zip(white, denoiser.models, strict=True):
        if model.defects and not model.sparse:
            pixels.calm(frames)


def left_by(whitened: Whitened, image: np.ndarray, frames: np.ndarray) -> tuple[Whitened, np.ndarray]:
    """``image``, fused from so many ``frames``, in units of the noise that is left. Also that noise's level."""
    frames = blur(frames, 2.0)
    frames *= np.clip(1 + (frames - 1) * ((_SPARED - 1) / (_MANY - 1)), 1, _SPARED)
    level, base = 1 / np.sqrt(frames), blur(image, _BASE_WIDTH)
    parts = [
        part._replace(
            local=level[0] if part.local is None else part.local * level[0],
            photons=None if part.photons is None else part.photons * frames[0],
        )
        for part in whitened.parts
    ]
    return replace(whitened, white=base + (image - base) / level, parts=parts), level
