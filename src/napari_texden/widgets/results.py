"""A run's outputs as layers or as files."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ..arrays.sources import is_lazy
from ..io.image import Image
from ..io.reading import read
from ..io.writing import write_all
from ..methods import get_method
from ..pipeline.api import apply
from ..pipeline.applying.lazy import reporting
from ..pipeline.progress import Progress
from ..pipeline.recipe import Recipe
from ..pipeline.result import Result
from . import layers

_GLIMPSE = 192


def memory_shortfall(data: Any, method: str) -> str | None:
    """Why a run's layers would not fit in memory, or None if they would."""
    needed = 4 * math.prod(data.shape) * (2 + len(get_method(method).maps))
    free = psutil.virtual_memory().available
    if is_lazy(data) or needed < 0.8 * free:
        return None
    return f"The new layers need {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB is free. Write them to OME-Zarr."


def _by_role(result: Result) -> dict[str, Any]:
    return {"denoised": result.denoised, "residual": result.residual, **result.maps}


@dataclass(frozen=True)
class Outputs:
    """A run's arrays by role, one dict for each level of detail."""

    recipe: Recipe
    levels: list[dict[str, Any]]
    glimpse: dict[str, np.ndarray]
    """Some of each in memory, for contrast limits."""


def compute(data: Any, recipe: Recipe, axes: str, prior: Any, progress: Progress, lazy: bool | None = None) -> Outputs:
    """Apply a recipe. For lazy data that only builds the graph, and computes a piece from the middle."""
    arrays = _by_role(apply(data, recipe, axes=axes, prior=prior, lazy=lazy, progress=progress))
    if isinstance(arrays["denoised"], np.ndarray):
        return Outputs(recipe, [arrays], arrays)
    sides = [_GLIMPSE if letter in "YX" else 1 for letter in axes]
    middle = tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n, side in zip(data.shape, sides, strict=True))
    return Outputs(
        recipe,
        [arrays],
        _by_role(apply(data, recipe, axes=axes, prior=prior, region=middle, progress=progress)),
    )


def write_zarr(outputs: Outputs, like: Image, path: Path, progress: Progress) -> Outputs:
    """Write the denoised image to ``path`` and the rest beside it, and open them again."""
    stem = path.name.removesuffix(".zarr").removesuffix(".ome")
    paths = {role: path.with_name(f"{stem}_{role}.ome.zarr") for role in outputs.glimpse} | {"denoised": path}
    if taken := [other for other in paths.values() if other.exists()]:
        raise ValueError(f"{taken[0]} exists. Choose another name.")
    with reporting(progress):
        write_all(
            {paths[role]: replace(like, data=data) for role, data in outputs.levels[0].items()},
            {path.with_name(f"{path.name}.recipe.json"): outputs.recipe.to_json()},
        )
    return replace(outputs, levels=[{role: read(store).data for role, store in paths.items()}])


def look_for(role: str, source: Any, values: np.ndarray, method: str | None) -> dict[str, Any]:
    """How an output is shown."""
    if role == "denoised" or (method and role in get_method(method).intensity_maps):
        return layers.look_of(source)
    if role == "residual":
        return {
            "colormap": layers.DIVERGING,
            "contrast_limits": layers.limits(values, centred=True),
            "gamma": 1.0,
        }
    return {"colormap": "viridis", "contrast_limits": layers.limits(values), "gamma": 1.0}


def add_layers(viewer: Any, source: Any, outputs: Outputs) -> None:
    """Add the maps and the residual, hidden, and the denoised image on top."""
    method = outputs.recipe.method

    def shown(role: str, array: Any) -> Any:
        if not source.rgb or role == "denoised":
            return array
        colours = array[..., :3]
        return colours if role in ("residual", *get_method(method).intensity_maps) else colours.mean(axis=-1)

    with layers.adding(viewer):
        for role in reversed(outputs.glimpse):
            data = [shown(role, level[role]) for level in outputs.levels]
            layers.add(
                viewer,
                source,
                data if len(data) > 1 else data[0],
                f"{source.name} {method} {role}",
                visible=role == "denoised",
                metadata={"recipe": outputs.recipe.model_dump(mode="json"), "role": role},
                **look_for(role, source, shown(role, outputs.glimpse[role]), method),
            )
        if source.blending == "additive":  # The noise would shine through.
            source.visible = False
