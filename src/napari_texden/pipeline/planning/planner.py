"""Planning: look at a sample, and fix every global number in a recipe."""

import hashlib
import math
from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...arrays.layout import Layout, as_image, parse_axes
from ...methods import METHODS, get_method
from ...methods.base import Method
from ...noise.model import NoiseModel
from ...numerics import networks
from ...numerics.threads import parallel_map
from .. import destriping
from ..binning import after_binning
from ..block import Denoiser
from ..inputs import Inputs
from ..options import Options
from ..progress import Progress, check_workers, part_of
from ..recipe import Plan, Recipe, check_parameters, with_strength
from .background import background_of
from .movie import clips_of, lag_of, plan_movie
from .noise import (
    check_positive,
    glimpse,
    is_odd,
    kind_to_estimate,
    models_of,
    noise_choices,
    survey_stack,
    typical_level,
)
from .sample import Sample, Source
from .trial import SampleTrial

_REMEMBERED: OrderedDict[Any, Plan] = OrderedDict()
_MOST_REMEMBERED = 32


def survey_noise(
    image: Any, *, axes: str | None = None, kind: str = "auto", volumetric: bool = False, where: Any = None
) -> list[NoiseModel]:
    """Each channel's noise model, in the order that ``noise=`` takes."""
    image = as_image(image)
    source = Source(image, Layout(parse_axes(axes, len(image.shape), volumetric), image.shape, volumetric))
    check_positive(image, [kind])
    kinds, plans = [kind] * source.layout.colour_count, range(math.prod(source.layout.plan_shape))
    if where is None:
        return [model for index in plans for model in survey_stack(source, index, kinds, True)[1]]
    source = replace(source, background=background_of(source, where))
    return [model for index in plans for model in models_of(source.sample(index), kinds, volumetric, True)]


def with_background(options: Options, image: Any, where: Any, twin: Any = None) -> Options:
    """The options with the noise that a mask of empty places shows: in the mean of any twins, before binning."""
    inputs = Inputs.of(image, options.axes, replace(options, bin=1), twin)
    if inputs.frames is not None and np.shape(where) == image.shape[: np.ndim(where)] != inputs.image.shape:
        where = np.any(where, axis=inputs.frames)
    image, axes = inputs.image, parse_axes(inputs.axes, len(inputs.image.shape))
    if options.stripes != "off":
        image = destriping.Destriped(image, axes, destriping.find(image, axes, options.stripes, 1))
    return replace(options, noise=survey_noise(image, axes=inputs.axes, kind=str(options.noise), where=where))


def plan(
    image: Any, options: Options, workers: int | None = None, progress: Progress | None = None, twin: Any = None
) -> Recipe:
    """The recipe that :func:`napari_texden.denoise` would use for an image, or its :class:`Inputs`."""
    method, preset, volumetric = options.method, options.preset, options.volumetric
    chosen, inputs = get_method(method), Inputs.of(image, options.axes, options, twin)
    image = inputs.image
    if volumetric and not chosen.volumetric:
        able = ", ".join(name for name, other in METHODS.items() if other.volumetric)
        raise ValueError(f"{method} is a 2D method. Run it slice by slice, or use a volumetric one: {able}.")
    if options.temporal and not chosen.volumetric:
        able = ", ".join(name for name, other in METHODS.items() if other.volumetric)
        raise ValueError(f"{method} cannot draw on other frames. Run it frame by frame, or use one that can: {able}.")
    settings = check_parameters(method, {**_preset(chosen, preset), **options.parameters})
    if "learned" in type(settings).model_fields and "learned" not in options.parameters and not networks.available():
        settings = settings.model_copy(update={"learned": False})
    if options.temporal and (preset or chosen.fixed_scale(settings) is not None):
        raise ValueError("temporal sets the smoothing at each place by itself. Leave out the preset or the weight.")
    axes = parse_axes(inputs.axes, len(image.shape), volumetric, bool(options.temporal))
    layout = Layout(
        axes,
        image.shape,
        bool(volumetric),
        bool(options.per_slice),
        chosen.couples_channels(settings),
        bool(options.temporal),
    )
    draft = Recipe.model_construct(
        method=method,
        preset="paper" if preset else None,
        parameters=settings.model_dump(),
        weights=chosen.weights_for(settings),
        axes=axes,
        volumetric=layout.volumetric,
        spacing=_voxel(inputs.per_axis(options.spacing), layout) if volumetric else None,
        per_slice=layout.per_slice,
        needs_prior=options.needs_prior,
        needs_twin=inputs.difference is not None and not options.halves,
        halves=bool(options.halves),
        bin=int(options.bin),
        temporal=bool(options.temporal),
        defects=bool(options.defects) and not preset and chosen.fixed_scale(settings) is None,
        grain=options.grain,
        stripes=options.stripes,
        unbinned=inputs.unbinned,
        plans=(),
    )
    draft = with_strength(draft, options.strength)
    choices = noise_choices(options.noise, layout, chosen.needs_noise(settings))
    check_positive(image, choices)
    choices = [
        kind_to_estimate(c, chosen, settings, preset)
        if isinstance(c, str)
        else after_binning(c, draft.bin, layout.volumetric)
        for c in choices
    ]
    workers, start = check_workers(workers), part_of(progress, 0, 0)
    found = parallel_map(lambda _: destriping.find(image, axes, draft.stripes, draft.bin), [0], 1, start)[0]
    draft = draft.model_copy(update={"stripes_found": found})
    source = parallel_map(lambda _: inputs.source(layout, draft), [0], 1, start)[0]
    if layout.temporal:
        draft = draft.model_copy(update={"lag": lag_of(source)})
        source = replace(source, layout=replace(layout, lag=draft.lag))

    def plan_one(index: int, tick: Progress | None = None) -> Plan:
        position = dict(zip(layout.planned, np.unravel_index(index, layout.plan_shape), strict=True))
        first = int(position.get(layout.axes.find("C"), 0)) * layout.colour_count
        own = [choices[(first + c) % len(choices)] for c in range(layout.colour_count)]
        sample, models = parallel_map(
            lambda i: survey_stack(source, i, own, draft.defects, draft.grain), [index], 1, tick
        )[0]
        models = [model.model_copy(update={"bin": draft.bin}) for model in models]
        return _plan_of(sample, models, draft, workers, tick, clips_of(source, index) if layout.temporal else None)

    # Slices planned alone share the threads; a few channels each use all of them for their trials.
    indices = range(math.prod(layout.plan_shape))
    if layout.per_slice:
        plans = parallel_map(plan_one, indices, workers, progress)
    else:
        plans = [plan_one(index, part_of(progress, *[index / len(indices)] * 2)) for index in indices]
    return Recipe(**{**dict(draft), "plans": plans})


def own_plan(source: Source, recipe: Recipe, usual: Plan) -> Plan | None:
    """The plan of a source of one slice, or None if the usual one fits it. It depends on nothing else."""
    if not is_odd(glimpse(source), usual.noise):
        return None
    shown = {model.next_slices for model in usual.noise}  # The recipe stands in for the neighbours.
    sample = source.sample(0)._replace(neighbours=None, fresh="new_grain" in shown)
    grain = "specimen" if "same_grain" in shown else recipe.grain
    kinds = [model.slices.kind if model.slices else "auto" for model in usual.noise]
    # A preview asks for the same slice again at every pan.
    content = hashlib.blake2b(np.stack([sample.crops, *([] if sample.noise is None else [sample.noise])]).data)
    key = (
        content.digest(),
        sample.crops.shape,
        repr((kinds, grain, sample.fresh, recipe.model_dump(exclude={"plans", "strength"}))),
    )
    found = _REMEMBERED.get(key) or _plan_of(sample, models_of(sample, kinds, False, recipe.defects, grain), recipe)
    _REMEMBERED[key] = found
    if len(_REMEMBERED) > _MOST_REMEMBERED:
        _REMEMBERED.popitem(last=False)
    return found


def _plan_of(
    sample: Sample,
    models: list[NoiseModel],
    draft: Recipe,
    workers: int = 1,
    tick: Progress | None = None,
    clips: list[np.ndarray] | None = None,
) -> Plan:
    levels = tuple(typical_level(crops) for crops in sample.crops.swapaxes(0, 1))
    found = Plan(noise=tuple(models), levels=levels, numbers={"amount": 1.0})
    denoiser = Denoiser.of(with_strength(draft, 1.0), found)
    timing, batches = ({}, None) if clips is None else plan_movie(denoiser, clips, workers, tick)
    trial = SampleTrial(denoiser, sample, workers, tick, batches=batches)
    numbers = denoiser.method.plan(denoiser.parameters, trial)
    automatic = draft.preset is None and denoiser.parameters == denoiser.method.parameters()
    return Plan(
        noise=found.noise,
        levels=levels,
        numbers=numbers,
        doubt=trial.doubt_about(numbers) if automatic else None,
        **timing,
    )


def _preset(method: Method[Any], preset: str | None) -> dict[str, Any]:
    if preset is None:
        return {}
    if preset != "paper":
        raise ValueError(f"Unknown preset {preset!r}. Use 'paper' or None.")
    if method.paper is None:
        raise ValueError(f"{method.name} has no paper, so it has no 'paper' preset. Leave preset out.")
    return method.paper


def _voxel(spacing: Sequence[float | None] | None, layout: Layout) -> tuple[float, float, float]:
    if spacing is None:
        return (1.0, 1.0, 1.0)
    if not hasattr(spacing, "__len__") or len(spacing) not in (3, len(layout.axes)):
        raise ValueError(f"spacing needs one size for each axis, or three for Z, Y and X, not {spacing!r}.")
    sizes = [spacing[axis] for axis in layout.spatial[-3:]] if len(spacing) == len(layout.axes) else spacing
    if any(size is None for size in sizes):  # A file that does not know one size says nothing of the ratio.
        return (1.0, 1.0, 1.0)
    z, y, x = (float(size or 0) for size in sizes)
    if not all(0 < size < math.inf for size in (z, y, x)):
        raise ValueError(f"spacing must be positive and finite along Z, Y and X, not {spacing!r}.")
    return z, y, x
