"""Adding a run's outputs as layers, and removing them."""

from collections.abc import Iterable
from typing import Any

from ...io.layers import CHANNEL
from ...pipeline.recipe import Recipe
from . import looks, origins, showing
from .axes import chosen_for
from .origins import Run


def title_in(recipe: Recipe, role: str) -> str:
    """What one of a run's outputs is called on screen."""
    return "deconvolved" if recipe.psf and role == looks.DENOISED else looks.title_of(role, recipe.method)


def add_output(viewer: Any, source: Any, run: Run, role: str, levels: list[Any], look: Any, below: Any = None) -> Any:
    """Add one of a run's layers, hidden. It takes the place of the same output of a run with the same settings."""
    recipe = run.recipe
    data = [run.place.aligned(looks.for_colour(role, level, source, recipe), source) for level in levels]
    metadata = {"recipe": recipe.model_dump(mode="json"), "role": role, "notes": list(map(str, run.notes))}
    metadata |= {CHANNEL: source.metadata.get(CHANNEL)} if role == looks.DENOISED else {}
    title = "deconvolved " * bool(recipe.psf and role != looks.DENOISED) + title_in(recipe, role)
    name = f"{source.name} {recipe.method} {title}" + f" ({run.tag})" * bool(run.tag)
    origin = origins.Origin.on(source, role, run=run, settings=(recipe.method, run.settings))
    index = origins.index_above(viewer, source) if below is None else viewer.layers.index(below)
    options = {"metadata": metadata, "visible": False, "index": index, **look}
    layer = origins.add(viewer, origin, data if len(data) > 1 else data[0], name, run.place, **options)
    if looks.is_intensity(role, recipe.method):
        ends = [float(end) for end in (*source.contrast_limits_range, *layer.contrast_limits)]  # int64 would overflow.
        layer.contrast_limits_range = min(ends), max(ends)
    else:
        looks.show_colour_bar(layer, role)
    chosen_for(layer).update({name: True for name in ("temporal", "volumetric") if getattr(recipe, name)})
    showing.follow_eye(viewer, layer)
    return layer


def remove_untouched(viewer: Any, layers: Iterable[Any]) -> list[Any]:
    """Remove those of the layers that are still as we made them, and return the rest."""
    kept = []
    for layer in list(layers):
        if origins.is_untouched(layer):
            origins.remove(viewer, layer)
        else:
            kept.append(layer)
    return kept
