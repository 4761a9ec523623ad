"""A run's outputs as layers."""

import weakref
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...io.layers import CHANNEL
from ...notes import Note
from ...pipeline.recipe import Recipe
from ...pipeline.result import Result
from ..layers import looks, origins, showing
from ..layers.axes import chosen_for
from ..layers.looks import DENOISED, RESIDUAL
from ..layers.origins import Run
from ..layers.places import Place
from .planning import Request
from .settings import differences


def by_role(result: Result) -> dict[str, Any]:
    """A result's arrays."""
    return {DENOISED: result.denoised, RESIDUAL: result.residual, **result.maps}


@dataclass(frozen=True)
class Outputs:
    """A run's arrays by role, one dict for each level of detail."""

    recipe: Recipe
    levels: list[dict[str, Any]]
    glimpse: dict[str, np.ndarray]
    """Some of each in memory, for contrast limits."""
    notes: tuple[Note, ...]
    scene: looks.Span | None = None
    """The range of the slice, if the glimpse is only a piece of it."""


def add_output(viewer: Any, source: Any, run: Run, role: str, levels: list[Any], look: Any, index: int) -> Any:
    """Add one of a run's layers, hidden."""
    recipe = run.recipe
    data = [run.place.aligned(looks.for_colour(role, level, source, recipe), source) for level in levels]
    metadata = {"recipe": recipe.model_dump(mode="json"), "role": role, "notes": list(map(str, run.notes))}
    metadata |= {CHANNEL: source.metadata.get(CHANNEL)} if role == DENOISED else {}
    name = f"{source.name} {recipe.method} {role}" + f" ({run.tag})" * bool(run.tag)
    origin, options = origins.Origin(weakref.ref(source), role, run), {"metadata": metadata, "visible": False, **look}
    layer = origins.add(viewer, origin, data if len(data) > 1 else data[0], name, run.place, index=index, **options)
    if looks.is_intensity(role, recipe.method):
        ends = [float(end) for end in (*source.contrast_limits_range, *layer.contrast_limits)]  # int64 would overflow.
        layer.contrast_limits_range = min(ends), max(ends)
    else:
        layer.colorbar.visible = not layer.rgb
    chosen_for(layer).update({name: True for name in ("temporal", "volumetric") if getattr(recipe, name)})
    showing.follow_eye(viewer, layer)
    return layer


def add_layers(viewer: Any, source: Any, request: Request, outputs: Outputs) -> Any:
    """Put the denoised image in the source's place, with the residual and the maps hidden below it. Return it."""
    recipe, glimpse, family = outputs.recipe, outputs.glimpse, origins.family_of(viewer, source)
    run = Run(recipe, Place.of(recipe, request.image.axes), request.image.axes, request.settings, notes=outputs.notes)
    earlier = (origins.origin_of(layer).run for layer in family if layer is not source)
    if first := next((other for other in earlier if other and other.recipe.method == recipe.method), None):
        run = replace(run, tag=differences(run.settings, first.settings))
    own = looks.own_contrast(glimpse, recipe, outputs.scene)
    for index, role in enumerate(reversed(glimpse), viewer.layers.index(family[-1]) + 1):
        if looks.is_intensity(role, recipe.method):
            look = looks.look_of(source, own, recipe.halves)
        else:
            look = looks.look_for(role, looks.for_colour(role, glimpse[role], source, recipe))
        layer = add_output(viewer, source, run, role, [level[role] for level in outputs.levels], look, index)
    showing.show(viewer, source, run, DENOISED)
    return layer
