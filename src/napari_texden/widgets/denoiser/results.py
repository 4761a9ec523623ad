"""A run's outputs as layers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...notes import Note
from ...pipeline.recipe import Recipe
from ...pipeline.result import Result
from ..layers import looks, origins, showing
from ..layers.looks import DENOISED, IN_NOISE, RESIDUAL
from ..layers.origins import Run
from ..layers.places import Place
from ..layers.runs import add_output, remove_untouched
from .planning import Request
from .settings import differences

TUNED = "tuned"
"""The tag of a run that Segment made."""


def by_role(result: Result) -> dict[str, Any]:
    """A result's arrays."""
    return {DENOISED: result.denoised, RESIDUAL: result.residual, **result.maps}


@dataclass(frozen=True)
class Outputs:
    """A run's arrays by role, one dict for each level of detail."""

    recipe: Recipe
    levels: list[dict[str, Any]]
    sample: dict[str, np.ndarray]
    """Some of each in memory, for contrast limits."""
    notes: tuple[Note, ...]
    scene: looks.Span | None = None
    """The range of the slice, if the sample is only a piece of it."""


def _kind(recipe: Recipe) -> tuple[str, bool]:
    return recipe.method, bool(recipe.psf)


def contrast_of(arrays: dict[str, Any], recipe: Recipe, scene: looks.Span | None) -> looks.Span | None:
    """Limits for a result that would look flat under the raw image's or, as a deconvolved one does, burnt out."""
    return looks.limits(arrays[DENOISED], left_out=0.05) if recipe.psf else looks.own_contrast(arrays, recipe, scene)


def look_of_result(source: Any, own: looks.Span | None, recipe: Recipe) -> dict[str, Any]:
    """How an image in the source's units is shown, given its :func:`contrast_of`."""
    return looks.look_of(source, own, recipe.geometry.summed or bool(recipe.psf))


def add_layers(viewer: Any, source: Any, request: Request, outputs: Outputs) -> Any:
    """Put the denoised image in the source's place, with the residual and the maps hidden below it. Return it."""
    recipe, sample, family = outputs.recipe, outputs.sample, origins.family_of(viewer, source)
    run = Run(recipe, Place.of(recipe, request.image.axes), request.image.axes, request.settings, notes=outputs.notes)
    earlier = (origins.origin_of(layer).run for layer in family if layer is not source)
    if first := next((x for x in earlier if x and _kind(x.recipe) == _kind(recipe) and x.tag != TUNED), None):
        run = replace(run, tag=differences(run.settings, first.settings))
    own = contrast_of(sample, recipe, outputs.scene)
    for role in reversed(sample):
        if looks.is_intensity(role, recipe.method):
            look = look_of_result(source, own, recipe)
        else:
            look = looks.look_for(role, looks.for_colour(role, sample[role], source, recipe))
        layer = add_output(viewer, source, run, role, [level[role] for level in outputs.levels], look)
    made = origins.origin_of(layer)  # What was made on demand for the run that this one replaces is out of date.
    remove_untouched(viewer, (x for x in family if replace(made, role=IN_NOISE).repeats(origins.origin_of(x))))
    showing.show(viewer, source, run)
    return layer
