"""A time-lapse's way through a method: frames are fused, and then each is denoised at the noise that it has left."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..noise.transform import Whitened
from ..numerics.filters import blur
from ..numerics.threads import checkpoint
from ..temporal import change, drift, fusion
from ..temporal.change import Pace
from .block import Denoiser, Outcome, Repaired, graded
from .recipe import Plan, Recipe

HALO = fusion.REACH
NEAR = 6
"""Frames on each side that the work after the fusion looks at."""
LEAST_REACH = 40
"""Pixels over which changes are pooled, with some room for drift."""
_BATCH_PIXELS = 1 << 18
_SPARED = 1.4
"""Over many frames, the noise's variance falls this much further than one over their count: own weights are high."""
_BASE_WIDTH = 8.0
"""Only what is finer than this many pixels is divided by the noise that is left, so that it draws no pattern."""
_MEAN_FRAMES = 2.0
"""The local mean is restored over about so many frames. Within one, it would let back noise that the fusion removed."""
_STILL = (3.0, 18.0)
"""From the first count of frames to the second, a place goes from moving to still."""


@dataclass(frozen=True)
class MovieDenoiser:
    """A pure function of a block shaped (colours, T, Z, Y, X), and of where the scene lies in its frames."""

    denoiser: Denoiser
    pace: tuple[Pace, ...]
    places: np.ndarray

    @classmethod
    def of(cls, recipe: Recipe, plan: Plan, places: np.ndarray) -> "MovieDenoiser":
        """The denoiser for one of a recipe's plans."""
        return cls(Denoiser.of(recipe, plan), tuple(Pace(*pair) for pair in plan.pace or ()), places)

    def __call__(self, block: np.ndarray, prior: np.ndarray | None, inside: Any, wanted: Any) -> Outcome:
        """Denoise ``block[inside][wanted]``. Both index the last axes, from T on."""
        denoiser, count = self.denoiser, block.shape[1]
        core, within = wanted[1], (..., *inside[2:])
        near = slice(max(core.start - NEAR, 0), min(core.stop + NEAR, count))
        white = np.empty((len(block), count, *block[:, 0][within].shape[1:]), np.float32)
        held: list[tuple[slice, Repaired, Whitened]] = []
        for part in batches(denoiser, block, (0, near.start, near.stop, count)):
            repaired = Repaired(*(array[within] for array in denoiser.repaired(flat(block[:, part]))))
            whitened = denoiser.whitened(repaired.data)
            white[:, part] = whitened.white.reshape(white[:, part].shape)
            if near.start <= part.start < near.stop:
                held.append((slice(part.start - near.start, part.stop - near.start), repaired, whitened))
        fused, _ = fuse(denoiser, white, self.places, self.pace, near)
        white = white[:, near].copy()
        protect = None if prior is None else graded(prior[near][within])
        if protect is not None:
            fused.image[...] += protect * (white - fused.image)
            fused.frames[...] += protect * (1 - fused.frames)

        result, maps = fused.image, []
        for part, _, whitened in held:
            image = flat(fused.image[:, part])
            left = left_by(whitened, image, flat(fused.frames[:, part]))
            context = replace(denoiser.context, prior=None if protect is None else flat(protect[None, part])[0])
            denoised, found = denoiser.method.run(
                left.whitened.softened(left.whitened.white), denoiser.parameters, context
            )
            result[:, part] += ((denoised - left.whitened.white) * left.level).reshape(result[:, part].shape)
            maps.append([array.reshape(result[:, part].shape) for array in found])
        for frames in result:
            fusion.steadied(frames, fused.frames[0], self.places[near])
        result += fused.flutter
        moving = np.interp(1 / blur(1 / fused.frames[0], 3.0), _STILL, (1, 0)).astype(np.float32)
        if denoiser.context.grid.z == 0:
            denoiser.method.follow_motion(white[:, :, 0], result[:, :, 0], moving[:, 0], denoiser.parameters)
        change.give_back(white, result, moving, denoiser.context.grid, denoiser.context.strength)
        every = [np.concatenate(same, axis=1) for same in zip(*maps, strict=True)]
        every.append(np.broadcast_to(fused.frames, result.shape))
        outcome = self._in_intensity(block[:, near][within], held, result, every, protect)
        return outcome.cropped((..., slice(core.start - near.start, core.stop - near.start), *wanted[2:]))

    def _in_intensity(
        self, block: np.ndarray, held: list[Any], result: np.ndarray, maps: list[np.ndarray], protect: np.ndarray | None
    ) -> Outcome:
        denoiser, lost = self.denoiser, np.empty_like(result)
        for part, repaired, whitened in held:
            checkpoint()
            centred = denoiser.restored(whitened.stable_for(flat(result[:, part])))
            prior = None if protect is None else flat(protect[None, part])[0]
            result[:, part] = centred.reshape(result[:, part].shape)
            lost[:, part] = denoiser.lost_mean(repaired.data, centred, prior).reshape(result[:, part].shape)
        result += change.over_time(lost, _MEAN_FRAMES)
        maps, replaced = [np.array(array) for array in maps], np.empty(result.shape, bool)
        for part, repaired, _ in held:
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


def places_in(denoiser: Denoiser, block: np.ndarray) -> np.ndarray:
    """Where the scene lies in each frame of a block. A volume's drift is that of the sum of its slices."""
    frames = [
        denoiser.whitened(denoiser.repaired(flat(block[:, part])).data)
        .white[0]
        .reshape(-1, *block.shape[2:])
        .sum(axis=1)
        for part in batches(denoiser, block, (0, block.shape[1]))
    ]
    return drift.track(np.concatenate(frames) / np.float32(np.sqrt(block.shape[2])))


def fuse(
    denoiser: Denoiser, white: np.ndarray, places: np.ndarray, pace: Any, wanted: slice, also: np.ndarray | None = None
) -> tuple[fusion.Fused, np.ndarray | None]:
    """Fuse whitened frames, once the camera's noisy pixels are calmed in place."""
    for frames, model in zip(white, denoiser.models, strict=True):
        if model.defects and not model.sparse:
            fusion.without_noisy_pixels(frames)
    return fusion.fuse(white, places, pace, denoiser.context.grid, wanted, also)


@dataclass(frozen=True)
class Left:
    """Fused frames in units of the noise that is left in them."""

    whitened: Whitened
    level: np.ndarray
    """That noise's standard deviation over one frame's."""


def left_by(whitened: Whitened, image: np.ndarray, frames: np.ndarray) -> Left:
    """What the fusion of ``frames`` at each pixel leaves of whitened frames, as ``image``."""
    frames = blur(frames, 2.0)
    frames *= np.interp(frames, (1, 6), (1, _SPARED)).astype(np.float32)
    level, base = 1 / np.sqrt(frames), blur(image, _BASE_WIDTH)
    parts = [
        part._replace(
            local=level[0] if part.local is None else part.local * level[0],
            photons=None if part.photons is None else part.photons * frames[0],
        )
        for part in whitened.parts
    ]
    return Left(replace(whitened, white=base + (image - base) / level, parts=parts), level)
