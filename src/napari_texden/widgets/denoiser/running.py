"""The work of a run, on a worker: into memory, lazily, or into OME-Zarr stores."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ...arrays.sources import is_lazy
from ...io.plugin import LARGEST_SINGLE_LEVEL
from ...io.reading import read
from ...io.writing import after, write_all
from ...pipeline.api import apply
from ...pipeline.applying.lazy import reporting
from ...pipeline.documents import changed
from ...pipeline.inputs import prepare
from ...pipeline.per_slice import uncorrected
from ...pipeline.planning.planner import plan
from ...pipeline.progress import Progress
from ...pipeline.recipe import Recipe
from ...pipeline.sequence import geometry_of, maps_of
from ...pipeline.steps.base import Inputs
from ..layers.looks import DENOISED, is_intensity, scene_range
from ..shared.tasks import share
from .planning import Planner, Request
from .results import Outputs, by_role

_SAMPLE_SIDE = 192
"""Pixels of a lazy result that are computed at once: a few dozen then lie beyond its contrast limits."""
_PLANNING_SHARE = 0.1
"""Of the progress bar, as in ``denoise``."""


def memory_shortfall(requests: list[Request]) -> str | None:
    """Why the runs' layers would not fit in memory, or None if they would."""
    needed = 0.0
    for data, options in ((request.image.data, request.options) for request in requests):
        geometry = geometry_of(options)
        if not (is_lazy(data) or geometry.summed):
            needed += 4 * math.prod(data.shape) * (2 + len(maps_of(options))) / geometry.factor ** len(geometry.binned)
    free = psutil.virtual_memory().available
    if needed < 0.8 * free:
        return None
    return f"The new layers need {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB is free. Write them to OME-Zarr."


def coarser_levels(layer: Any, request: Request) -> list[Any]:
    """The further levels of a lazy pyramid that is too large to show without them."""
    data, options = request.image.data, request.options
    plain = request.prior is None and request.twin is None and geometry_of(options).factor == 1
    huge = layer.multiscale and is_lazy(data) and max(data.shape) > LARGEST_SINGLE_LEVEL
    return list(layer.data)[1:] if huge and plain else []


def compute(inputs: Inputs, recipe: Recipe, request: Request, progress: Progress, lazy: bool | None = None) -> Outputs:
    """Apply a recipe. For lazy data that only builds the graph, and computes a piece from the middle."""
    result = apply(inputs, recipe, prior=request.prior, lazy=lazy, check=bool(request.loaded), progress=progress)
    arrays = by_role(result)
    if isinstance(result.denoised, np.ndarray):
        return Outputs(recipe, [arrays], arrays, result.notes)
    sides = zip(result.denoised.shape, (_SAMPLE_SIDE if letter in "YX" else 1 for letter in recipe.axes), strict=True)
    middle = tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n, side in sides)
    sample = apply(inputs, recipe, prior=request.prior, region=middle, progress=progress)
    return Outputs(
        recipe, [arrays], by_role(sample), result.notes, scene_range(uncorrected(inputs.image), recipe.axes, middle)
    )


def into_layers(planner: Planner, request: Request, coarser: list[Any], progress: Progress) -> Outputs:
    """Run a request."""
    inputs, recipe = planner.prepare(request, share(progress, 0, _PLANNING_SHARE))
    rest = share(progress, _PLANNING_SHARE, 1)
    outputs = compute(inputs, recipe, request, rest)
    # Shrinking the result would compute all of it. So each coarser level is denoised by its own plan.
    options = changed(request.options, noise="auto", psf=())  # Their pixels are too coarse to show the blur.
    options = changed(options, stripes="rings") if isinstance(options.stripes, tuple) else options
    for level in (prepare(data, options, options.axes, progress=rest) for data in coarser):
        outputs.levels.append(by_role(apply(level, plan(level, options, progress=rest), lazy=True)))
    return outputs


def into_zarr(planner: Planner, request: Request, path: Path, progress: Progress) -> Outputs:
    """Write the denoised image to ``path`` and the rest beside it, and open them again."""
    inputs, recipe = planner.prepare(request, share(progress, 0, _PLANNING_SHARE))
    outputs = compute(inputs, recipe, request, lambda _: progress(_PLANNING_SHARE), lazy=True)
    stem, like = path.name.removesuffix(".zarr").removesuffix(".ome"), after(request.image, recipe)
    paths = {role: path.with_name(f"{stem}_{role}.ome.zarr") for role in outputs.sample} | {DENOISED: path}
    if taken := [other for other in paths.values() if other.exists()]:
        raise ValueError(f"{taken[0]} exists. Choose another name.")
    images = {
        paths[role]: like.derived(data, f"{recipe.method} {role}", intensities=is_intensity(role, recipe.method))
        for role, data in outputs.levels[0].items()
    }
    with reporting(share(progress, _PLANNING_SHARE, 1)):
        write_all(images, {path.with_name(f"{path.name}.recipe.json"): recipe.to_json()})
    return replace(outputs, levels=[{role: read(store).data for role, store in paths.items()}])
