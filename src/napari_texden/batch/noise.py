"""Each image's noise, and the images whose noise is far from the others'."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..notes import Note
from ..pipeline.planning.planner import survey_noise
from ..pipeline.recipe import Recipe

_FAR = 1.5
"""A factor between standard deviations. A replayed recipe warns at the same, since estimates seldom err by 15%."""
_FEWEST = 3


def noise_in(recipe: Recipe) -> tuple[float, ...]:
    """Each channel's typical standard deviation, by the recipe that was planned for an image."""
    sigmas = [model.sigma for plan in recipe.plans for model in plan.noise]
    return (float(np.median(sigmas)),) if recipe.per_slice else tuple(sigmas)


def noise_of(image: Any, axes: str) -> tuple[float, ...]:
    """The same for an image that had no planning of its own."""
    return tuple(model.sigma for model in survey_noise(image, axes=axes))


def odd_ones(noises: Sequence[Sequence[float]]) -> dict[int, Note]:
    """A doubt for each image whose noise is far from the median of those with as many channels, by its index."""
    found = {}
    for count in {len(noise) for noise in noises} - {0}:
        alike = [n for n, noise in enumerate(noises) if len(noise) == count]
        usual = np.median([noises[n] for n in alike], axis=0)
        for n in alike if len(alike) >= _FEWEST else ():
            for c, (own, others) in enumerate(zip(noises[n], usual, strict=True)):
                if max(own, others) > _FAR * min(own, others):
                    text = f"Channel {c + 1}: " * (count > 1) + f"Its noise is {own:.3g}, where most have {others:.3g}."
                    found[n] = Note("odd_noise", text, "Check how it was taken.", doubt=True)
                    break
    return found
