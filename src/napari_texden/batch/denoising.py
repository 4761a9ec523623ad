"""Denoising files, each with its recipe saved beside it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.layout import with_depth
from ..arrays.sources import is_lazy
from ..io.formats import PICTURES, format_of
from ..io.image import Image
from ..io.mrc import holds_particles
from ..io.reading import read
from ..io.writing import convert_type, write_all
from ..methods import get_method
from ..pipeline.api import apply
from ..pipeline.applying.lazy import reporting
from ..pipeline.options import Options
from ..pipeline.planning.planner import plan
from ..pipeline.progress import Progress, part_of
from ..pipeline.recipe import Recipe
from .names import beside, recipe_path
from .running import Batch, Outcome, Watch, run

_LARGEST_EAGER = 1 << 25
"""Pixels. A larger image goes from file to file piece by piece."""


def denoise_files(
    batch: Batch,
    options: Options,
    *,
    recipe: Recipe | Path | None = None,
    prior: Path | None = None,
    residual: bool = False,
    maps: bool = False,
    keep_dtype: bool = False,
    lazy: bool = False,
    workers: int | None = None,
    watch: Watch | None = None,
) -> Iterator[Outcome]:
    """Denoise each image as its outcome is asked for. A mistake in the options is raised before any file is touched.

    The axes are those of ``batch`` or of each file. ``lazy`` sends even small images through dask.
    """
    options = replace(options, axes=None, needs_prior=prior is not None)
    replay = None if recipe is None else options.replay(recipe)
    method = get_method(replay.method if replay else options.method)
    if not replay:
        plan(np.ones((2, 2, 2)), options)
    roles = ["residual"] * residual + list(method.maps) * maps
    work = _Denoising(options, replay, read(prior).data if prior else None, roles, keep_dtype, lazy, workers)
    return run(
        batch,
        "denoised",
        work,
        companions=lambda target: [recipe_path(target), *(beside(target, role) for role in roles)],
        protected=[prior] if prior else [],
        watch=watch,
    )


@dataclass(frozen=True)
class _Denoising:
    options: Options
    replay: Recipe | None
    prior: Any
    roles: list[str]
    """The outputs beside the denoised image."""
    keep_dtype: bool
    lazy: bool
    workers: int | None

    def __call__(self, image: Image, source: Path, target: Path, progress: Progress) -> str:
        axes = image.axes
        if (self.replay or self.options).volumetric and "Z" not in axes:
            if holds_particles(source.name):
                raise ValueError("It is a stack of particles. If it is really one volume, add --axes ZYX.")
            axes = with_depth(axes)
        own = replace(self.options, axes=axes, spacing=self.options.spacing or image.spacing)
        recipe = self.replay or plan(image.data, own, self.workers, part_of(progress, 0, 0.1))
        lazy, rest = self.lazy or is_lazy(image.data) or image.data.size > _LARGEST_EAGER, part_of(progress, 0.1, 1)
        result = apply(
            image.data, recipe, axes=axes, workers=self.workers, prior=self.prior, lazy=lazy,
            progress=None if lazy else rest,
        )  # fmt: skip
        denoised = result.denoised
        if (self.keep_dtype or format_of(target) in PICTURES) and image.data.dtype.kind != "f":
            denoised = convert_type(denoised, image.data.dtype)
        outputs = {target: image.derived(denoised, recipe.method, intensities=True)}
        layers, scaled = {"residual": result.residual, **result.maps}, get_method(recipe.method).intensity_maps
        for role in self.roles:
            made = image.derived(layers[role], f"{recipe.method} {role}", intensities=role in scaled)
            outputs[beside(target, role)] = made
        target.parent.mkdir(parents=True, exist_ok=True)
        with reporting(rest):
            write_all(outputs, {recipe_path(target): recipe.to_json()})
        return str(recipe.plans[0].noise[0]).replace("σ", "sigma")
