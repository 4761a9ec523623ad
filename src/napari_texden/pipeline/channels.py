"""One recipe for channels that were each planned alone."""

from collections.abc import Sequence
from typing import Any

from .documents import changed
from .recipe import Recipe


def joined(recipes: Sequence[Recipe]) -> Recipe:
    """The recipe of an image with a C axis before Y, from which :meth:`Recipe.select` gives each of these again."""
    first = recipes[0]
    if len(recipes) == 1:
        return first
    if any(set("CS") & set(recipe.axes) or recipe.per_slice for recipe in recipes):
        raise ValueError("Only images of one channel and one plan each can share a recipe.")
    shared = [name for name in Recipe.model_fields if name not in ("plans", "steps", "noise", "psf")]
    if differing := [name for name in shared if any(getattr(r, name) != getattr(first, name) for r in recipes)]:
        raise ValueError(
            f"The channels differ in {' and '.join(differing)}, so they cannot share a recipe. Select one."
        )

    def merged(name: str, values: list[Any]) -> Any:
        if all(isinstance(value, tuple) and len(value) == 1 for value in values):
            return tuple(value[0] for value in values)
        if any(value != values[0] for value in values):
            raise ValueError(f"The channels differ in {name}, so they cannot share a recipe.")
        return values[0]

    steps = []
    for step in first.steps:
        alike = [own for recipe in recipes for own in recipe.steps if type(own) is type(step)]
        try:
            fields = {name: merged(name, [getattr(own, name) for own in alike]) for name, _ in step}
        except ValueError:
            if step.is_on(first):
                raise
        else:  # A step that is off is there only for its notes, and may be left out.
            steps += [step.model_copy(update=fields)] * (len(alike) == len(recipes))
    noises = [r.noise[0] if isinstance(r.noise, tuple) else r.noise for r in recipes]
    noise = noises[0] if all(one == noises[0] for one in noises) else None if None in noises else tuple(noises)
    plans = [recipe.plans[0] for recipe in recipes]
    psf = [blur for recipe in recipes for blur in recipe.psf]
    return changed(first, axes=first.axes.replace("Y", "CY"), noise=noise, psf=psf, steps=steps, plans=plans)
