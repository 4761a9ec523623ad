"""The steps for frames that share their noise, as after a sliding average or interpolation in time.

At the finest scale a difference of two frames holds little but noise. It is as large for neighbours as for frames that
are further apart, unless they share some of that noise. Then it grows with the lag until they share none.
"""

import math
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field

from ...notes import Note
from ...numerics.significance import Z_CLEAR
from ...numerics.spacetime import FRAME_HOP
from ..denoiser import Inner, Tile, TileStep
from ..planning.clips import runs_of_frames
from ..planning.sample import as_crops, spread
from ..setup import Setup, layout_of
from .base import ImageStep, Inputs, Outputs

_MOST_LAG = 32
_MOST_CHANNELS = 6
_CLIP_SIDES = (2, 64, 64)
_CELL = 16
"""Lags are compared within squares of this side, whose median ignores the places that move."""
_LEVEL = 0.92
"""The variance of the difference has levelled off at a lag where it is this share of that at twice the lag."""
_COARSER = 1.05
"""Shared noise makes the difference grow equally at all scales, while motion makes it grow faster at a coarser one.
Simulated moving textures gave ratios of 1.1 to 2."""


class SharedFrames(ImageStep):
    step: Literal["frames"] = "frames"
    lag: int = Field(1, ge=1, le=_MOST_LAG)
    """How many frames apart the noise is independent, in the channel where that is most."""
    option = "temporal"

    @classmethod
    def fit(cls, inputs: Inputs, setup: Setup) -> Self:
        source = inputs.source(layout_of(setup, inputs.axes, inputs.image.shape))
        lags = [1]
        for plan in spread(math.prod(source.layout.plan_shape), _MOST_CHANNELS):
            for clip in as_crops(runs_of_frames(source, plan, 2 * _MOST_LAG, 1, _CLIP_SIDES))[0]:
                known = clip[np.isfinite(clip)]
                if known.size and np.ptp(known):
                    lags.append(lag_in(((clip - known.min()) / np.ptp(known)).astype(np.float32)))
        return cls(lag=max(lags))

    def forward(self, inputs: Inputs, setup: Setup) -> Inputs:
        return replace(inputs, lag=self.lag)

    def notes(self, setup: Setup, notes: list[Note]) -> list[Note]:
        text = (
            "Neighbouring frames share their noise, as after a sliding average or interpolation in time. "
            f"Only frames that are {self.lag} apart were averaged."
        )
        return notes + [Note("shared_frames", text, "The movie as it was recorded would gain more.")] * (self.lag > 1)


class Interleave(TileStep):
    """Runs a movie as ``lag`` interleaved movies, within each of which the frames have independent noise."""

    option = "temporal"

    def run(self, tile: Tile, inner: Inner) -> Outputs:
        wanted = range(tile.wanted.start, tile.wanted.stop)
        parts = []
        for first in wanted[: tile.lag]:
            start, phase = divmod(first, tile.lag)
            stop = start + len(range(first, wanted.stop, tile.lag))
            movie = tile.part((slice(phase, None, tile.lag),))
            # The filters after the fusion work on a lattice of frames, and need one hop of it on each side.
            near = slice(max(start // FRAME_HOP - 1, 0) * FRAME_HOP, min(stop + FRAME_HOP, len(movie.frames)))
            outputs = inner(replace(movie, wanted=near))
            parts.append({name: array[:, start - near.start : stop - near.start] for name, array in outputs.items()})
        if len(parts) == 1:
            return parts[0]
        order = np.argsort(np.argsort(np.arange(len(wanted)) % tile.lag, kind="stable"))
        return {name: np.concatenate([part[name] for part in parts], axis=1)[:, order] for name in parts[0]}


def lag_in(clip: np.ndarray) -> int:
    """How many frames apart the noise of (T, Z, Y, X) is independent. NaN marks where there is no data."""
    longest = min(len(clip) // 2, _MOST_LAG)
    if longest < 2 or min(clip.shape[-2:]) < 8:
        return 1
    fine, coarse = finest_bands(clip)
    first, second = _steps(fine, 1), _steps(fine, 2)
    if not (noisy := (first > 0) & (second > 0)).any():
        return 1

    def growth(band: np.ndarray, lag: int, later: int) -> float:
        """The variance of the difference at the later lag, over that at the other."""
        with np.errstate(divide="ignore"):
            return float(np.median(_steps(band, later)[noisy] / _steps(band, lag)[noisy]))

    chance = chance_in(fine.size * noisy.mean())
    if growth(fine, 1, 2) < 1 / _LEVEL + chance:
        return 1
    level = (lag for lag in range(2, longest) if growth(fine, lag, min(2 * lag, longest)) < 1 / _LEVEL)
    lag = next(level, longest)
    if growth(coarse, 1, lag) > (_COARSER + chance / 2) * growth(fine, 1, lag):
        return 1
    return lag if lag < max(longest, 4) else min(len(clip), _MOST_LAG)  # It never levelled off.


def finest_bands(planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fourth and the second difference along both Y and X, at the same pixels."""
    coarse = np.diff(np.diff(planes, 2, axis=-1), 2, axis=-2)
    return np.diff(np.diff(coarse, 2, axis=-1), 2, axis=-2), coarse[..., 1:-1, 1:-1]


def power_in_cells(band: np.ndarray) -> np.ndarray:
    """The sum of a band's squares within each square of its slices. NaN counts for nothing."""
    squares = np.nan_to_num(np.square(band), copy=False)
    for axis in (-1, -2):
        squares = np.add.reduceat(squares, np.arange(0, squares.shape[axis], _CELL), axis)
    return squares


def chance_in(samples: float) -> float:
    """The most by which chance makes a ratio of two powers in the finest band, over so many pixels, differ from 1."""
    return Z_CLEAR * math.sqrt(14 / samples)  # Seven pixels hold one independent sample.


def _steps(band: np.ndarray, lag: int) -> np.ndarray:
    return power_in_cells(band[lag:] - band[:-lag]).mean(axis=0)
