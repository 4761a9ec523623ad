"""Denoising files, each with its recipe saved beside it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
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
from ..pipeline.planning.planner import plan, with_background
from ..pipeline.progress import Progress, part_of
from ..pipeline.recipe import Recipe
from .names import beside, expand, recipe_path
from .running import Batch, Outcome, Watch, run

_LARGEST_EAGER = 1 << 24
"""Pixels. A larger image goes from file to file piece by piece, since each of its outputs would pass 64 MB."""
_OF_THE_IMAGE = {"axes", "spacing", "lag", "unbinned", "stripes_found", "plans", "parameters", "weights"}
"""The fields of a recipe that are no setting."""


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
    redo: bool = False,
    workers: int | None = None,
    watch: Watch | None = None,
) -> Iterator[Outcome]:
    """Denoise each image as its outcome is asked for. A mistake in the options is raised before any file is touched.

    The axes are those of ``batch`` or of each file. ``background`` is a mask of empty places, in which each
    image's noise is measured. ``lazy`` sends even small images through dask. ``redo`` replaces an output
    that would be skipped, if it was made with other settings.
    """
    options = replace(options, axes=None, needs_prior=prior is not None)
    replay = None if recipe is None else options.replay(recipe)
    if twin and len(expand(batch.inputs)) > 1 and not batch.stack:
        raise ValueError("A twin belongs to one input, but there are several. Run them one by one.")
    if background and (replay or not isinstance(options.noise, str)):
        raise ValueError("A background measures the noise. Leave out the recipe or the number that states it.")
    asked = replay or plan(np.ones((2, 2, 2, 2)), replace(options, halves=False, bin=1, stripes="off")).model_copy(
        update={"halves": options.halves, "bin": options.bin, "stripes": options.stripes, "needs_twin": bool(twin)}
    )
    if keep_dtype and asked.halves:
        raise ValueError("The sum of a movie's frames may not fit their type. Leave out --keep-dtype.")
    method, roles = get_method(asked.method), ["residual"] * residual + list(maps_of(asked)) * maps
    protect, other, empty = (read(path).data if path else None for path in (prior, twin, background))

    def work(image: Image, source: Path, target: Path, progress: Progress) -> str:
        axes = image.axes
        if asked.volumetric and "Z" not in axes:
            if holds_particles(source.name):
                raise ValueError("It is a stack of particles. If it is really one volume, add --axes ZYX.")
            axes = with_depth(axes)
        axes = with_time(axes) if asked.temporal else axes
        own = replace(options, axes=axes, spacing=options.spacing or image.spacing)
        own = own if empty is None else with_background(own, image.data, empty, other)
        streamed, rest = lazy or is_lazy(image.data) or image.data.size > _LARGEST_EAGER, part_of(progress, 0.1, 1)
        inputs = Inputs.of(image.data, axes, replay or own, other)
        used = replay or plan(inputs, own, workers, part_of(progress, 0, 0.1))
        result = apply(
            inputs, used, prior=protect, lazy=streamed, check=bool(replay), workers=workers,
            progress=None if streamed else rest,
        )  # fmt: skip
        warn_of(result.notes, stacklevel=1)
        source_type, image, denoised = image.data.dtype, after(image, used), result.denoised
        if (keep_dtype or format_of(target) in PICTURES) and source_type.kind != "f":
            denoised = convert_type(denoised, source_type)
        outputs = {target: image.derived(denoised, method.name, intensities=True)}
        for role in roles:
            data, scaled = {"residual": result.residual, **result.maps}[role], role in method.intensity_maps
            outputs[beside(target, role)] = image.derived(data, f"{method.name} {role}", intensities=scaled)
        target.parent.mkdir(parents=True, exist_ok=True)
        with reporting(rest):
            write_all(outputs, {recipe_path(target): used.to_json()})
        return " ".join(said(result.notes, "shell", doubts=False))

    return run(
        batch,
        "denoised",
        work,
        companions=lambda target: [recipe_path(target), *(beside(target, role) for role in roles)],
        protected=[path for path in (prior, twin, background) if path],
        differences=partial(_differences, asked, None if replay else options.noise, bool(background)),
        redo=redo,
        watch=watch,
    )


def _differences(asked: Recipe, noise: Any, background: bool, target: Path) -> str:
    """How the recipe beside an output differs from what is asked now. ``noise`` is None if that is a replay."""
    try:
        made = Recipe.load(recipe_path(target))
    except (ValueError, OSError):
        return "unknown: no recipe can be read beside it"
    old, new = (recipe.model_dump(exclude=_OF_THE_IMAGE) | recipe.parameters for recipe in (made, asked))
    names = ["method"] if made.method != asked.method else [name for name in new if old.get(name) != new[name]]
    found, model = [f"{name} {old.get(name)}, not {new[name]}" for name in names], made.plans[0].noise[0]
    if noise is None:
        other_noise = made.plans != asked.plans
    elif isinstance(noise, str):
        stated = model.sigma and model.sigma == float(f"{model.sigma:.7g}")  # An estimate has all its digits.
        remeasured = not (made.needs_twin or made.halves) and model.measured != background
        other_noise = bool(stated or remeasured or (model.sigma and noise not in ("auto", model.kind)))
    else:
        other_noise = model.sigma != asked.plans[0].noise[0].sigma
    return "; ".join(found + ["another noise model"] * other_noise)
