"""Taking an image through the image steps, which are fitted on the way unless a recipe has them."""

from dataclasses import replace
from functools import partial
from typing import Any

from ..arrays.layout import as_image, parse_axes
from .documents import changed
from .options import Options
from .progress import Progress, stoppable
from .recipe import Recipe, axes_for
from .sequence import IMAGE_STEPS, geometry_of
from .setup import Setup, set_up
from .steps.base import ImageStep, Inputs


def prepare(
    image: Any, asked: Options, axes: str | None = None, twin: Any = None, progress: Progress | None = None
) -> Inputs:
    """What a request or a recipe works on. Planning and applying take this too, so that it is made only once."""
    if isinstance(image, Inputs):
        return image
    image = as_image(image)
    if isinstance(asked, Recipe) and not asked.geometry.summed:
        axes = axes_for(asked, len(image.shape), axes)
    axes = parse_axes(axes, len(image.shape), asked.volumetric, asked.temporal)
    inputs = Inputs(image, axes, axes, twin)
    if isinstance(asked, Recipe):
        if twin is not None and not asked.geometry.paired:
            raise ValueError("The recipe was made for one exposure. Leave the twin out, or the recipe.")
        for step in asked.steps:
            inputs = stoppable(partial(_taken, step, inputs, asked), progress)
        return inputs
    setup = set_up(asked, axes, geometry_of(asked).axes_after(axes))
    # A preset or a stated weight turns off only the repair of tiles, so the image steps are told what was asked.
    setup = changed(setup, needs_twin=twin is not None, defects=asked.defects)
    for kind in IMAGE_STEPS:
        if (kind.is_on(setup) or kind.watches) and (fitted := stoppable(partial(kind.fit, inputs, setup), progress)):
            inputs = stoppable(partial(_taken, fitted, inputs, setup), progress)
    return inputs


def preparation_of(options: Options) -> Options:
    """The options without those that no image step reads. Requests for which this is equal can share their inputs."""
    return changed(options, strength=1.0, noise="auto", grain="auto", needs_prior=False, parameters={}, preset=None)


def _taken(step: ImageStep, inputs: Inputs, setup: Setup) -> Inputs:
    inputs = replace(inputs, steps=(*inputs.steps, step))
    return step.forward(inputs, setup) if step.is_on(setup) else inputs
