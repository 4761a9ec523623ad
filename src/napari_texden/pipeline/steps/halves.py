"""The step ``halves``: the even and the odd frames of an aligned movie are summed into twins."""

import math
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy import fft

from ...arrays.layout import Layout, frame_axis
from ...notes import Note
from ...numerics.significance import Z_CERTAIN
from ..options import Options
from ..planning.sample import middle
from ..setup import Setup
from .base import ImageStep, Inputs
from .twins import for_arithmetic

_SIDE, _SMALLEST = 1024, 32
"""Drift is measured in a square of the first side in the middle of the frames, if they have the second."""
_HARMFUL = 2
"""A smaller shift between the movie's start and its end, in pixels, blurs less than the denoiser does."""
_RINGS = 64
_FINEST = 0.2
"""In cycles a pixel. Beyond this, what frames share is more likely the camera's pattern than the specimen."""


class Halves(ImageStep):
    step: Literal["halves"] = "halves"
    option = "halves"

    @classmethod
    def geometry(cls, options: Options) -> dict[str, Any]:
        if options.temporal:
            raise ValueError("halves sums the frames, which leaves none for temporal. Leave one of the two out.")
        return {"summed": True}

    def forward(self, inputs: Inputs, setup: Setup) -> Inputs:
        if inputs.twin is not None:
            raise ValueError("halves makes twins of one movie. Leave that out, or the twin.")
        axis = frame_axis(inputs.axes)
        movie = for_arithmetic(inputs.image, inputs.axes)
        if (count := movie.shape[axis]) < 2:
            raise ValueError("Halves need a movie of at least two frames.")
        # Means are scaled to sums of half the frames, so that the twins match even if one has a frame more.
        frames = (movie[(slice(None),) * axis + (slice(first, None, 2),)] for first in (0, 1))
        even, odd = (part.mean(axis, dtype=float) * (count / 2) for part in frames)
        axes, doubts = inputs.axes[:axis] + inputs.axes[axis + 1 :], inputs.doubts
        if (moved := _drift(_middle_of(movie, inputs.axes, axis))) >= max(_HARMFUL, setup.bin):
            text = f"The frames drift: the last third lies {moved:.0f} pixels from the first, so their sum is blurred."
            doubts += (Note("frames_drift", text, "Align the movie first, with a motion correction.", doubt=True),)
        return replace(inputs, image=even, twin=odd, axes=axes, doubts=doubts)


def _middle_of(movie: Any, axes: str, axis: int) -> np.ndarray:
    """The means of the first and of the last third of the frames, in the middle of one slice, shaped (2, Y, X)."""
    whole, third = Layout(axes, movie.shape).whole, max(movie.shape[axis] // 3, 1)
    region = [middle(part, _SIDE if letter in "YX" else 1) for letter, part in zip(axes, whole, strict=True)]
    spans = [(*region[:axis], part, *region[axis + 1 :]) for part in (slice(third), slice(-third, None))]
    means = np.array([np.asarray(movie[span].mean(axis, dtype=float, keepdims=True)) for span in spans])
    means = np.moveaxis(means, (axes.index("Y") + 1, axes.index("X") + 1), (-2, -1))
    return means.reshape(2, *means.shape[-2:])


def _drift(pair: np.ndarray) -> float:
    """The distance between two images in pixels, by cross-correlation. It is 0 unless they clearly fit better there."""
    shape, known = pair.shape[1:], np.isfinite(pair).all(axis=0)
    if min(shape) < _SMALLEST or not known.any() or not np.ptp(pair[:, known], axis=1).all():
        return 0.0
    pair = np.where(known, pair - pair.mean(axis=(1, 2), where=known, keepdims=True), 0)
    tapers = [np.minimum(np.hanning(n + 2)[1:-1] * 8, 1) for n in shape]
    first, last = fft.fft2(pair / pair.std() * np.outer(*tapers))
    radius = np.hypot(fft.fftfreq(shape[0])[:, None], fft.fftfreq(shape[1]))
    ring = (radius * min(_RINGS * 2, min(shape) // 2)).astype(int)
    power = np.bincount(ring.ravel(), (np.abs(first) ** 2 + np.abs(last) ** 2).ravel() / 2) / np.bincount(ring.ravel())
    power = power[ring] + 1e-3 * power[ring].mean()  # What is fainter has leaked from other frequencies.
    # Each frequency counts by the share of it that stands above the noise, which is what the finest ones hold.
    share = np.maximum(1 - np.median(power[radius > _FINEST]) / power, 0) * np.exp(-((radius / _FINEST) ** 2))
    agreement = fft.ifft2(last * first.conj() * share / power).real
    peak = np.unravel_index(agreement.argmax(), shape)
    spread = fft.ifft2(share**2).real / agreement.size  # The covariance of that agreement between two shifts.
    error = math.sqrt(max(2 * (spread[0, 0] - spread[peak]), 0)) * 1.2  # The taper leaves fewer samples.
    if agreement[peak] - agreement[0, 0] <= Z_CERTAIN * error:
        return 0.0
    return math.hypot(*(min(at, n - at) for at, n in zip(peak, shape, strict=True)))
