"""Planning: look at a sample, and fix every global number in a recipe."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from ...arrays.layout import Layout, as_image, parse_axes
from ...noise.model import NoiseModel
from ..documents import changed
from ..inputs import prepare
from ..options import Options
from ..per_slice import uncorrected
from ..progress import Progress, check_workers, part_of, run_each, stoppable
from ..recipe import Recipe
from ..sequence import denoiser_of, geometry_of
from ..setup import Plan, layout_of, set_up
from .background import background_of
from .last import completed
from .noise import check_positive, first_plan, models_of, noise_choices, survey
from .sample import Source
from .tomograms import reconstructed


def survey_noise(
    image: Any, *, axes: str | None = None, kind: str = "auto", volumetric: bool = False, where: Any = None
) -> list[NoiseModel]:
    """Each channel's noise model, in the order that ``noise=`` takes."""
    image = as_image(image)
    source = Source(image, Layout(parse_axes(axes, len(image.shape), volumetric), image.shape, volumetric))
    check_positive(image, [kind])
    kinds = [kind] * source.layout.colour_count
    plans = range(math.prod(source.layout.plan_shape))
    if where is None:
        return [model for index in plans for model in survey(source, index, kinds, reconstructed(source, index))[1]]
    source = replace(source, background=background_of(source, where))
    return [model for index in plans for model in models_of(source.sample(index), kinds, volumetric, True)]


def background_noise(image: Any, options: Options, where: Any, twin: Any = None) -> list[NoiseModel]:
    """The noise that a mask of empty places shows. It is measured on the prepared image, but at its full size."""
    inputs = prepare(image, changed(options, bin=1), options.axes, twin)
    frames = geometry_of(options).summed_axis(inputs.given_axes)
    if frames is not None and np.shape(where) == image.shape[: np.ndim(where)] != inputs.image.shape:
        where = np.any(where, axis=frames)
    return survey_noise(inputs.image, axes=inputs.axes, kind=str(options.noise), where=where)


def plan(
    image: Any,
    options: Options,
    workers: int | None = None,
    progress: Progress | None = None,
    measured: Sequence[NoiseModel] = (),
) -> Recipe:
    """The recipe for an image or its :class:`Inputs`. ``measured`` is the :func:`background_noise`, if any."""
    inputs = prepare(image, options, options.axes, progress=progress)
    given = {"needs_twin": inputs.difference is not None and not options.halves, "background": bool(measured)}
    setup = set_up(changed(options, **given), inputs.given_axes, inputs.axes)
    layout = layout_of(setup, inputs.axes, inputs.image.shape, inputs.lag)
    source = inputs.source(layout)
    choices = noise_choices(measured or setup.noise, setup, layout)
    check_positive(uncorrected(inputs.image), choices)
    for step in inputs.steps:
        choices = [choice if isinstance(choice, str) else step.noise_after(choice, setup) for choice in choices]

    in_channel = cache(partial(reconstructed, source))

    def plan_one(index: int, workers: int, tick: Progress | None) -> Plan:
        position = dict(zip(layout.planned, np.unravel_index(index, layout.plan_shape), strict=True))
        channel = int(position.get(layout.axes.find("C"), 0))
        own = choices[channel * layout.colour_count :][: layout.colour_count]
        found = stoppable(partial(in_channel, channel), tick)
        sample, models = stoppable(partial(survey, source, index, own, found, setup.defects, setup.grain), tick)
        models = [model.model_copy(update={"bin": setup.bin}) for model in models]
        return denoiser_of(setup, first_plan(sample, models)).fit(sample, source, index, workers, tick)

    plans = run_each(plan_one, range(math.prod(layout.plan_shape)), check_workers(workers), progress, layout.per_slice)
    return completed(
        Recipe(**dict(setup), steps=inputs.steps, plans=tuple(plans)), inputs, layout, part_of(progress, 1, 1)
    )
