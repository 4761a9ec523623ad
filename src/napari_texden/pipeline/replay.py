"""Whether a recipe suits the data that it is replayed on."""

import math

import numpy as np

from ..methods import get_method
from ..noise import slices
from ..noise.model import NoiseModel
from ..notes import Note, labelled
from .planning.noise import follows_slices, glimpse, models_of
from .planning.sample import Source, spread
from .recipe import Recipe
from .setup import check_parameters

_CLEARLY = 1.5
"""The noise counts as different if its standard deviation differs by this factor. Estimates seldom err by 15%."""
_MOST_PLANS = 8


def misfit(source: Source, recipe: Recipe) -> tuple[Note, ...]:
    """A doubt if the noise is clearly not the one that the recipe was planned for."""
    if get_method(recipe.method).fixed_scale(check_parameters(recipe.method, recipe.parameters)) is not None:
        return ()
    count = math.prod(source.layout.plan_shape)
    for index in spread(count, _MOST_PLANS):
        planned = recipe.plans[index % len(recipe.plans)].noise
        if recipe.plans[index % len(recipe.plans)].enlarged:
            continue  # Its model is not that of the image as it stands.
        if follows_slices(source.layout) and any(model.slices for model in planned):
            continue  # A slice with other noise gets a plan of its own.
        crops = glimpse(source, index)
        ratios = [_at_fine_scales(crops[:, c], model) for c, model in enumerate(planned)]
        if all(ratio and 1 / _CLEARLY < ratio**2 < _CLEARLY for ratio in ratios):
            continue
        # Fine texture raises those ratios, but can lower a new estimate. So a weaker noise must show in both.
        found = models_of(source.sample(index), ["auto"] * len(planned), recipe.volumetric, False, recipe.grain)
        for c, (old, new) in enumerate(zip(planned, found, strict=True)):
            known = crops[:, c][np.isfinite(crops[:, c])]
            before, now = (math.sqrt(np.mean(model.std(known) ** 2)) if known.size else 0.0 for model in (old, new))
            if now > before * _CLEARLY or (0 < now < before / _CLEARLY and (ratios[c] or 0) < 1):
                text = f"The recipe expects noise of about {before:.3g} here, but this image has {now:.3g}. So "
                text += "noise is left." if now > before else "specimen was removed with it."
                note = Note("other_noise", text, "To plan for this image, {no_recipe}.", doubt=True)
                return (labelled(f"Channel {index + 1}: " * (count > 1 and not recipe.per_slice), note),)
    return ()


def _at_fine_scales(crops: np.ndarray, model: NoiseModel) -> float | None:
    """The crops' noise at the finest scales, over the model's. It is None for tiny crops or with no noise."""
    found = slices.signature(crops, model)
    return math.exp((found[0] + found[1]) / 4) if found else None
