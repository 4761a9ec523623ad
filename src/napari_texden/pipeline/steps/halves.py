"""The step ``halves``: the even and the odd frames of an aligned movie are summed into twins."""

from dataclasses import replace
from typing import Any, Literal

from ...arrays.layout import frame_axis
from ..options import Options
from ..setup import Setup
from .base import ImageStep, Inputs
from .twins import for_arithmetic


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
        return replace(inputs, image=even, twin=odd, axes=inputs.axes[:axis] + inputs.axes[axis + 1 :])
