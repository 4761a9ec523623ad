"""Denoising files, each with its recipe saved beside it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.layout import with_depth, with_time
from ..arrays.sources import is_lazy
from ..io.formats import PICTURES, format_of
from ..io.image import Image
from ..io.mrc import holds_particles
from ..io.reading import read
from ..io.writing import after, convert_type, write_all
from ..methods import get_method, maps_of
from ..notes import said, warn_of
from ..pipeline.api import apply
from ..pipeline.applying.lazy import reporting
from ..pipeline.inputs import Inputs
from ..pipeline.options import Options
from ..pipeline.planning.planner import plan, survey_noise
from ..pipeline.progress import Progress, part_of
from ..pipeline.recipe import Recipe
from .names import beside, expand, recipe_path
from .running import Batch, Outcome, Watch, run

_LARGEST_EAGER = 1 << 24
"""Pixels. A larger image goes from file to file piece by piece."""


def denoise_files(
    batch: Batch,
    options: Options,
    *,
    recipe: Recipe | Path | None = None,
    prior: Path | None = None,
    twin: Path | None = None,
    background: Path | None = None,
    residual: bool = False,
    maps: bool = False,
    keep_dtype: bool = False,
    lazy: bool = False,
    workers: int | None = None,
    watch: Watch | None = None,
) -> Iterator[Outcome]:
    """Denoise each image as its outcome is asked for. A mistake in the options is raised before any file is touched.

    The axes are those of ``batch`` or of each file. ``background`` is a mask of empty places, in which each
    image's noise is measured. ``lazy`` sends even small images through dask.
    """
    options = replace(options, axes=None, needs_prior=prior is not None)
    replay = None if recipe is None else options.replay(recipe)
    method = get_method(replay.method if replay else options.method)
    if twin and len(expand(batch.inputs)) > 1 and not batch.stack:
        raise ValueError("A twin belongs to one input, but there are several. Run them one by one.")
    if keep_dtype and (replay or options).halves:
        raise ValueError("The sum of a movie's frames may not fit their type. Leave out --keep-dtype.")
    if not replay:
        plan(np.ones((2, 2, 2, 2)), replace(options, halves=False, bin=1))
    if background and (replay or twin or options.halves or options.noise != "auto"):
        raise ValueError(
            "A background measures the noise of the image as it is. Leave out what else sets or changes it."
        )
    roles = ["residual"] * residual + list(
        maps_of(method, (replay or options).temporal, (replay or options).parameters)
    ) * maps
    protect, other, empty = (read(path).data if path else None for path in (prior, twin, background))
    work = _Denoising(options, replay, protect, other, empty, roles, keep_dtype, lazy, workers)
    return run(
        batch,
        "denoised",
        work,
        companions=lambda target: [recipe_path(target), *(beside(target, role) for role in roles)],
        protected=[path for path in (prior, twin, background) if path],
        watch=watch,
    )


@dataclass(frozen=True)
class _Denoising:
    options: Options
    replay: Recipe | None
    prior: Any
    twin: Any
    background: Any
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
        if (self.replay or self.options).temporal:
            axes = with_time(axes)
        own = replace(self.options, axes=axes, spacing=self.options.spacing or image.spacing)
        if self.background is not None:
            own = replace(own, noise=survey_noise(image.data, axes=axes, where=self.background))
        lazy, rest = self.lazy or is_lazy(image.data) or image.data.size > _LARGEST_EAGER, part_of(progress, 0.1, 1)
        inputs = Inputs.of(image.data, axes, self.replay or own, self.twin)
        recipe = self.replay or plan(inputs, own, self.workers, part_of(progress, 0, 0.1))
        result = apply(
            inputs, recipe, prior=self.prior, lazy=lazy, check=bool(self.replay), workers=self.workers,
            progress=None if lazy else rest,
        )  # fmt: skip
        warn_of(result.notes, stacklevel=1)
        source_type, image = image.data.dtype, after(image, recipe)
        denoised = result.denoised
        if (self.keep_dtype or format_of(target) in PICTURES) and source_type.kind != "f":
            denoised = convert_type(denoised, source_type)
        outputs = {target: image.derived(denoised, recipe.method, intensities=True)}
        layers, scaled = {"residual": result.residual, **result.maps}, get_method(recipe.method).intensity_maps
        for role in self.roles:
            made = image.derived(layers[role], f"{recipe.method} {role}", intensities=role in scaled)
            outputs[beside(target, role)] = made
        target.parent.mkdir(parents=True, exist_ok=True)
        with reporting(rest):
            write_all(outputs, {recipe_path(target): recipe.to_json()})
        return " ".join(said(result.notes, "shell", doubts=False))
